"""A Kalman filter over all that explains a module's residuals, with or without its sensors."""

from typing import Any

import numpy as np

from baselines.module import kalman_filter
from baselines.module.controller import ModuleController
from baselines.module.kalman_filter import Filter, Terms, Variances
from fabgym import InputError, Tunable
from fabgym.run_to_run.module import ModuleState, Run
from fabgym.toolkit import BoolArray, FloatArray, IntArray, checked_number

MAX_TERMS = 2000
MAX_BYTES = 4 * 2**30
SENSOR_PRIOR = 100.0  # the variance of a sensor's gain before any measurement


class Kalman(ModuleController):
    """residual = tool level + product offset + thread offset + gain errors x inputs + noise.

    A level drifts and wanders, and starts anew at maintenance. The inputs are the knobs and the
    incoming measurements. The parameters are deviations in scales, a quarter of the tolerance:
    of the `noise`, of a level's `wander` in a run, of its `drift`, of its `step` at maintenance,
    of the product and thread offsets, and of a gain's error per unit of its input.
    """

    uses_sensors = False

    def __init__(
        self,
        env: Any,
        *,
        noise: float = 0.5,
        wander: float = 0.32,
        drift: float = 0.035,
        step: float = 0.7,
        product_spread: float = 1.5,
        thread_spread: float = 0.5,
        gain_spread: float = 0.14,
        **guards: Any,
    ) -> None:
        super().__init__(env, **guards)
        self.noise = checked_number("noise", noise, low=1e-3, high=1e3)
        self.wander = checked_number("wander", wander, low=0, high=1e3)
        self.drift = checked_number("drift", drift, low=0, high=1e3)
        self.step = checked_number("step", step, low=0, high=1e3)
        self.product_spread = checked_number("product_spread", product_spread, low=0, high=1e3)
        self.thread_spread = checked_number("thread_spread", thread_spread, low=0, high=1e3)
        self.gain_spread = checked_number("gain_spread", gain_spread, low=0, high=1e3)
        model = self.model
        self._input_units = np.hstack([model.knob_unit, model.incoming_unit])
        self._terms = Terms.of(model)
        self._check_size(1)

    def search_space(self) -> dict[str, Tunable]:
        return {
            "wander": Tunable(0.02, 2.0, log=True),
            "drift": Tunable(0.002, 0.5, log=True),
            "gain_spread": Tunable(0.01, 1.0, log=True),
        }

    def start(self) -> None:
        super().start()
        model, at, plants = self.model, self._terms, len(self.plants)
        self._check_size(plants)
        outputs, sensors = len(model.target), model.sensors * self.uses_sensors
        deviations = 0, self.drift, self.product_spread, self.thread_spread, self.gain_spread, 0
        prior = np.tile(np.repeat(deviations, np.diff(at)) ** 2.0, outputs)
        self.mean = np.zeros((plants, outputs * at.size))
        self.covariance = np.tile(np.diag(prior), (plants, 1, 1))
        self.runs = np.zeros(plants, np.int64)
        self.sensor_gain = np.zeros((plants, sensors, outputs))
        self.sensor_doubt = np.tile(SENSOR_PRIOR * np.eye(outputs), (plants, 1, 1))
        self.sensor_squares = np.zeros((plants, sensors, 2))
        self.calibrations = np.zeros(plants, np.int64)

    def follow(self, state: ModuleState, measured: BoolArray) -> None:
        previous, upcoming, memory = state.previous, state.upcoming, self._memory_arrays()
        variances = Variances(self.noise**2, self.wander**2, self.step**2)
        made = state.has_previous, previous.tool, previous.product, self._inputs(previous)
        kalman_filter.add_runs(memory, variances, *made)
        super().follow(state, measured)
        if self.uses_sensors:
            kalman_filter.sense(memory, np.array(previous.sensors))
        kalman_filter.age_tools(memory, variances, upcoming.tool, state.maintained)

    def learn(self, run: Run, plants: IntArray) -> None:
        residuals = run.residual / self.model.scale
        kalman_filter.measure(self._memory_arrays(), plants, residuals, run.sensors)

    def estimate(self, run: Run) -> FloatArray:
        at, model = self._terms, self.model
        means = self.mean.reshape(len(self.plants), -1, at.size)
        thread = at.threads + run.tool * model.products + run.product
        offsets = means[self.plants, :, run.tool] + means[self.plants, :, thread]
        offsets += means[self.plants, :, at.products + run.product]
        errors = self._gain_errors(run)[..., len(model.recipe) :]
        return offsets * model.scale + (errors @ run.incoming[..., None])[..., 0]

    def gains(self, run: Run) -> FloatArray:
        return self.model.gain + self._gain_errors(run)[..., : len(self.model.recipe)]

    def _gain_errors(self, run: Run) -> FloatArray:
        """(plants, outputs, inputs) of the upcoming products, in engineering units."""
        at, model = self._terms, self.model
        means = self.mean.reshape(len(self.plants), -1, at.size)[..., at.gains : at.pending]
        errors = means.reshape(*means.shape[:2], model.products, -1)[self.plants, :, run.product]
        return errors * (model.scale[:, None] / self._input_units)

    def _inputs(self, run: Run) -> FloatArray:
        return np.hstack([run.recipe - self.model.recipe, run.incoming]) / self._input_units

    def _memory_arrays(self) -> Filter:
        sensing = self.sensor_gain, self.sensor_doubt, self.sensor_squares, self.calibrations
        scratch = np.empty((2, self.mean.shape[1]))
        return Filter(self._terms, self.mean, self.covariance, self.runs, *sensing, scratch)

    def _check_size(self, plants: int) -> None:
        terms = len(self.model.target) * self._terms.size
        if terms > MAX_TERMS or 8 * plants * terms**2 > MAX_BYTES:
            raise InputError(
                f"{type(self).__name__} would follow {terms} terms on {plants} plants, and the "
                f"limits are {MAX_TERMS} terms and {MAX_BYTES // 2**30} GiB. Use 'double-ewma', or "
                "fewer products, plants or runs of metrology_delay."
            )


class VirtualMetrologyKalman(Kalman):
    """The Kalman controller, which also reads every run's sensors.

    It learns what they mean from the measured runs, by least squares, and trusts them accordingly.
    """

    uses_sensors = True
