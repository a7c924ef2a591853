"""A Kalman filter over tools, products and gains."""

from types import MappingProxyType
from typing import Any

import numpy as np

from baselines.run_to_run import analysis, kalman_filter
from baselines.run_to_run.compiled_controller import CompiledController
from baselines.run_to_run.controller import BATCH_BYTES
from fabgym import Analysis, InputError, Tunable
from fabgym.run_to_run import RunToRunScenario
from fabgym.toolkit import checked_number

MAX_STATES = 16_000  # whose covariance takes 2 GB, and some 200 ms a run
MAX_BYTES = 4 * 2**30
THETA_SPREAD = 0.25


class Kalman(CompiledController):
    """Learns each tool's level, drift, theta and noise, and each product's offset and gain.

    It is told none of them. The keywords are its prior beliefs: standard deviations in the
    model's `scale`, except `gain_spread`, which is a share of the model's gain. `thread_walk`
    is how far a thread's own offset wanders between two of its measurements, and
    `thread_reversion` is the share of that offset that fades between them.
    """

    # A replay takes the gain as right, and uncertainty about it would shrink each estimate.
    _fixed_in_replay = MappingProxyType({"gain_spread": 0.0})
    # One gross value would spoil the estimates of the gain and the drift for good.
    _needs_gross_check = True

    _learn_run = staticmethod(kalman_filter.update)
    _estimate_run = staticmethod(kalman_filter.predict)
    _forget_product = staticmethod(kalman_filter.reset_product)

    def __init__(
        self,
        env: Any,
        *,
        theta: float = 0.6,
        gain_spread: float = 0.25,
        drift_spread: float = 0.15,
        level_spread: float | None = None,
        offset_spread: float | None = None,
        thread_spread: float | None = None,
        thread_walk: float = 0.0,
        thread_reversion: float = 0.0,
        **guards: Any,
    ) -> None:
        super().__init__(env, **guards)

        def spread(name: str, value: float | None, usual: float = 0, high_mix: float = 0) -> float:
            default = high_mix if self.model.high_mix else usual
            return checked_number(name, default if value is None else value, low=0, high=1e4)

        self.theta = checked_number("theta", theta, low=0, high=1)
        self.gain_spread = checked_number("gain_spread", gain_spread, low=0, high=10)
        self.drift_spread = spread("drift_spread", drift_spread)
        self.level_spread = spread("level_spread", level_spread, 1.0, 2.0)
        self.offset_spread = spread("offset_spread", offset_spread, 1.0, 3.0)
        self.thread_spread = spread("thread_spread", thread_spread, 0.0, 0.5)
        self.thread_walk = spread("thread_walk", thread_walk)
        self.thread_reversion = checked_number("thread_reversion", thread_reversion, low=0, high=1)
        self._size = 3 * self.model.tools + 2 * self.model.products + 1
        if self._size > MAX_STATES:
            raise InputError(
                f"the filter would have {self._size} states, and the limit is {MAX_STATES}: it "
                f"has 3 for each of {self.model.tools} tools, and 2 for each of the products. "
                "Group the products into families, or use jade, which has no such limit."
            )
        self.max_plants = min(self.max_plants, max(BATCH_BYTES // (8 * self._size**2), 1))

    def search_space(self) -> dict[str, Tunable]:
        return {
            "gain_spread": Tunable(0.02, 1.0, log=True),
            "drift_spread": Tunable(0.001, 1.0, log=True),
            "thread_spread": Tunable(0.0, 2.0),
            "thread_walk": Tunable(0.0, 1.0),
        }

    def replay_space(self) -> dict[str, Tunable]:
        space = {
            "drift_spread": Tunable(0.001, 1.0, log=True),
            "thread_spread": Tunable(0.0, 2.0),
            "thread_walk": Tunable(0.0, 2.0),
        }
        if self.model.maintenance_interval:
            space["level_spread"] = Tunable(0.3, 30.0, log=True)
        return space

    def effort(self) -> int:
        return self._size**2

    def analyse(self, scenario: RunToRunScenario) -> Analysis:
        learns_all = self.gain_spread > 0 and self.drift_spread > 0 and not self.thread_walk
        return self._guarded(analysis.kalman(scenario, learns_all))

    def start(self) -> None:
        super().start()
        count, tools, products = len(self.plants), self.model.tools, self.model.products
        self._check_memory(count)
        self.priors = np.zeros(count, kalman_filter.PRIOR)
        self.priors["level"] = self.level_spread**2
        self.priors["offset"] = self.offset_spread**2
        self.priors["gain"] = self.gain_spread**2
        self.priors["thread"] = self.thread_spread**2
        self.priors["thread_walk"] = self.thread_walk**2
        self.tools = np.zeros((count, tools), kalman_filter.TOOL)
        self.tools["noise"] = 1.0
        self.threads = np.zeros((count, tools, products), kalman_filter.THREAD)
        self.known_products = np.zeros((count, products), bool)
        self.mean = np.zeros((count, self._size))
        self.covariance = np.zeros((count, self._size, self._size))

        levels = 3 * np.arange(tools)
        self.mean[:, levels + 2] = np.reshape(1 - self.theta, (-1, 1))
        self.covariance[:, levels, levels] = self.priors["level"][:, None]
        self.covariance[:, levels + 2, levels + 2] = THETA_SPREAD**2
        # Tools of one kind drift alike: half of the prior variance is common to them.
        drifts = np.multiply.outer(self.drift_spread**2, (1 + np.eye(tools)) / 2)
        self.covariance[:, levels[:, None] + 1, levels + 1] = drifts
        kalman_filter.reset_all_products(self._arrays())

    def _arrays(self) -> kalman_filter.FilterArrays:
        return kalman_filter.FilterArrays(
            float(self.model.scale),
            self.model.intercept / self.model.scale,
            self.priors,
            self.mean,
            self.covariance,
            self.tools,
            self.threads,
            self.known_products,
            self._per_plant(self.thread_reversion),
            np.empty(self._size),
        )

    def _check_memory(self, plants: int) -> None:
        needed = 8 * plants * self._size**2
        if needed > MAX_BYTES:
            raise InputError(
                f"the filter needs {needed / 2**30:.0f} GiB for {plants} plants of this size, and "
                f"the limit is {MAX_BYTES // 2**30}. Use fewer plants at once, or fewer products."
            )
