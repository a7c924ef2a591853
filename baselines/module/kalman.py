"""A Kalman filter over all that explains a module's residuals, with or without its sensors."""

from typing import Any

import numpy as np

from baselines.module import kalman_filter
from baselines.module.compiled_controller import Call, CompiledModuleController
from baselines.module.kalman_filter import FilterArrays, Terms, Units, Variances
from fabgym import InputError, Tunable
from fabgym.run_to_run.module import ModuleState, Run
from fabgym.toolkit import BoolArray, FloatArray, checked_number

MAX_TERMS = 2000
MAX_BYTES = 4 * 2**30
SENSOR_PRIOR = 100.0  # the variance of a sensor's gain before any measurement


class Kalman(CompiledModuleController):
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
        self._terms = Terms.of(self.model)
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
        outputs = len(model.target)
        sensors = model.sensors if self.uses_sensors else 0
        # One for each kind of term. Levels and pending residuals get theirs when they are used.
        deviations = 0, self.drift, self.product_spread, self.thread_spread, self.gain_spread, 0
        prior = np.tile(np.repeat(deviations, np.diff(at)) ** 2.0, outputs)
        self.mean = np.zeros((plants, outputs * at.size))
        self.covariance = np.tile(np.diag(prior), (plants, 1, 1))
        self.runs = np.zeros(plants, np.int64)
        self.sensor_gain = np.zeros((plants, sensors, outputs))
        self.sensor_covariance = np.tile(SENSOR_PRIOR * np.eye(outputs), (plants, 1, 1))
        self.sensor_squares = np.zeros((plants, sensors, 2))
        self.calibrations = np.zeros(plants, np.int64)

    def follow(self, state: ModuleState, measured: BoolArray) -> None:
        self._run_on(state.previous, self._adding_run(state))
        super().follow(state, measured)
        self._run_on(state.upcoming, *self._preparing(state))

    def gains(self, run: Run) -> FloatArray:
        gains = np.empty((len(self.plants), *self.model.gain.shape))
        self._run_on(run, self._estimating_gains(run, gains))
        return gains

    def _predicting(
        self, state: ModuleState, residuals: FloatArray, gains: FloatArray
    ) -> list[Call]:
        return [
            self._adding_run(state),
            self._learning(state.measured, state.has_measured),
            *self._preparing(state),
            self._estimating(state.upcoming, residuals),
            self._estimating_gains(state.upcoming, gains),
        ]

    def _adding_run(self, state: ModuleState) -> Call:
        made = state.previous, state.has_previous
        return kalman_filter.add_runs, self._arrays(), self._units, self._variances(), *made

    def _learning(self, run: Run, measured: BoolArray) -> Call:
        scaled = np.empty(len(self.model.target))
        return kalman_filter.measure, self._arrays(), self._units, run, measured, scaled

    def _preparing(self, state: ModuleState) -> list[Call]:
        """Read the last run's sensors, and bring the upcoming tool to its next run."""
        arrays, upcoming = self._arrays(), (state.upcoming.tool, state.maintained)
        ageing = kalman_filter.age_tools, arrays, self._variances(), *upcoming
        if self.uses_sensors:
            return [(kalman_filter.sense, arrays, state.previous.sensors), ageing]
        return [ageing]

    def _estimating(self, run: Run, residuals: FloatArray) -> Call:
        return kalman_filter.estimate, self._terms, self.mean, self._units, run, residuals

    def _estimating_gains(self, run: Run, gains: FloatArray) -> Call:
        return kalman_filter.estimate_gains, self._terms, self.mean, self._units, run.product, gains

    @property
    def _units(self) -> Units:
        return Units.of(self.model)

    def _variances(self) -> Variances:
        return Variances(self.noise**2, self.wander**2, self.step**2)

    def _arrays(self) -> FilterArrays:
        return FilterArrays(
            self._terms,
            self.mean,
            self.covariance,
            self.runs,
            self.sensor_gain,
            self.sensor_covariance,
            self.sensor_squares,
            self.calibrations,
            weights=np.empty(self.mean.shape[1]),
            cross=np.empty(self.mean.shape[1]),
        )

    def _check_size(self, plants: int) -> None:
        terms = len(self.model.target) * self._terms.size
        if terms > MAX_TERMS or 8 * plants * terms**2 > MAX_BYTES:
            raise InputError(
                f"{type(self).__name__} would have {terms} terms on {plants} plants, and the "
                f"limits are {MAX_TERMS} terms and {MAX_BYTES // 2**30} GiB. Use 'double-ewma', or "
                "fewer products, plants or runs of metrology_delay."
            )


class VirtualMetrologyKalman(Kalman):
    """The Kalman controller, which also reads every run's sensors.

    It learns what they mean from the measured runs, by least squares, and trusts them accordingly.
    """

    uses_sensors = True
