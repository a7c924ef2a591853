"""The dispatching observation in engineering units."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from fabgym.core.arrays import Array, BoolArray, FloatArray, IntArray
from fabgym.core.codec import Codec
from fabgym.core.errors import InputError, unknown
from fabgym.fab.dispatch import features as f
from fabgym.fab.dispatch.scenario import DispatchScenario
from fabgym.fab.engine.tables import NONE
from fabgym.fab.model import Fab
from fabgym.fab.rules import LOT_FIELDS, RULES
from fabgym.fab.rules.view import ROUTE_TIMES, STEP_TIMES


class DispatchState(NamedTuple):
    """One choice per plant. Times are in the fab's unit, and absent candidates hold 0."""

    station: IntArray  # (plants,) index into `fab.stations`
    queue: IntArray  # (plants,) lots waiting there
    wip: IntArray  # (plants,)
    present: BoolArray  # (plants, candidates), as are all below
    lot_type: IntArray  # index into the codec's `lot_types`
    step: IntArray
    waited: FloatArray
    time_to_due: FloatArray
    process_time: FloatArray
    setup_time: FloatArray
    remaining_time: FloatArray
    alike: IntArray  # lots of this type that wait for this step
    at_next_step: IntArray  # lots of this type at the route's next step
    at_next_station: IntArray  # lots waiting at, or bound for, that step's station


class DispatchCodec(Codec[DispatchState, IntArray]):
    """A decision is the index of a candidate, one per plant."""

    family = "dispatch"
    candidate_features = f.CANDIDATE_FEATURES

    def __init__(
        self,
        scenario: DispatchScenario,
        fab: Fab,
        lot_types: list[str],
        products: list[str] | None = None,
    ) -> None:
        """`products` has the product of each lot type, if that is not its name."""
        self.fab, self.lot_types, self.candidates = fab, tuple(lot_types), scenario.candidates
        self.features = scenario.features
        self.candidate_features = f.CANDIDATE_FEATURES + len(self.features)
        self._width = self.candidates * self.candidate_features
        self.queues: list[tuple[str, int]] = []
        """The lot type and step of each of the `queue_lengths`."""
        if scenario.queue_lengths:
            for name, product in zip(lot_types, products or lot_types, strict=True):
                self.queues += [(name, step) for step in range(len(fab.products[product].route))]
        shape = (self._width + f.FAB_FEATURES + len(self.queues),)
        self.observation_space = spaces.Box(-f.LIMIT, f.LIMIT, shape, np.float32)
        self.action_space = spaces.Discrete(self.candidates)
        self.scales = _scales(scenario, fab)

    def decode(self, observations: FloatArray) -> DispatchState:
        values = np.asarray(observations, dtype=np.float64)
        rows = values[:, : self._width].reshape(len(values), self.candidates, -1)
        whole, amounts, scales = values[:, self._width :], np.sinh(rows), self.scales[0]
        return DispatchState(
            station=_whole(whole[:, f.STATION] * len(self.fab.stations)),
            queue=_whole(2 * np.sinh(whole[:, f.QUEUE])),
            wip=_whole(scales["wip"] * np.sinh(whole[:, f.WIP])),
            present=rows[..., f.PRESENT] > 0,
            lot_type=_whole(rows[..., f.LOT_TYPE] * len(self.lot_types)),
            step=_whole(rows[..., f.STEP] * scales["steps"]),
            waited=amounts[..., f.WAITED] * scales["step_time"],
            time_to_due=amounts[..., f.TIME_TO_DUE] * scales["route_time"],
            process_time=amounts[..., f.PROCESS_TIME] * scales["step_time"],
            setup_time=amounts[..., f.SETUP_TIME] * scales["step_time"] / 10,
            remaining_time=amounts[..., f.REMAINING_TIME] * scales["route_time"],
            alike=_whole(2 * amounts[..., f.ALIKE]),
            at_next_step=_whole(2 * amounts[..., f.AT_NEXT_STEP]),
            at_next_station=_whole(2 * amounts[..., f.AT_NEXT_STATION]),
        )

    def encode(self, decision: IntArray, state: DispatchState) -> tuple[Array, BoolArray]:
        chosen = np.broadcast_to(decision, state.station.shape).astype(np.int64)
        fitted = (chosen >= 0) & (chosen < state.present.sum(axis=1))
        return np.where(fitted, chosen, 0), fitted

    def action_masks(self, observations: FloatArray) -> BoolArray:
        return observations[..., f.PRESENT : self._width : self.candidate_features] > 0

    def pick(self, rule: str, observations: FloatArray) -> IntArray:
        """The candidate that the observation flags as the pick of one of `RULES`, per plant."""
        if rule not in RULES and (rule := str(rule).lower()) not in RULES:
            raise unknown("rule", rule, RULES)
        column = f.FIRST_RULE + RULES.index(rule)
        return observations[..., column : self._width : self.candidate_features].argmax(axis=-1)

    def fields(self, observations: FloatArray) -> dict[str, FloatArray]:
        """The scenario's `features` in their own units: (plants, candidates) each."""
        values = np.asarray(observations, dtype=np.float64)[:, : self._width]
        rows = values.reshape(len(values), self.candidates, -1)[..., f.CANDIDATE_FEATURES :]
        amounts = np.where(rows < f.LIMIT, np.sinh(rows), np.inf)
        scales = self.scales["field_scales"][0]
        return {name: amounts[..., k] * scales[k] for k, name in enumerate(self.features)}

    def queue_lengths(self, observations: FloatArray) -> IntArray:
        """The lots that are bound for, wait for or are in each of `queues`: (plants, queues)."""
        if not self.queues:
            raise InputError("the observation has no queue lengths. Set queue_lengths=True.")
        values = np.asarray(observations, dtype=np.float64)[:, self._width + f.FAB_FEATURES :]
        return _whole(2 * np.sinh(values))


def _whole(values: FloatArray) -> IntArray:
    return np.rint(values).astype(np.int64)


def _scales(scenario: DispatchScenario, fab: Fab) -> Array:
    raw_times = {name: max(fab.raw_process_time(name), 1e-9) for name in fab.products}
    steps = {name: len(product.route) for name, product in fab.products.items()}
    in_process = sum(rate * raw_times[name] for name, rate in fab.release_rates().items())
    busiest = np.argsort([-load for load in fab.loads().values()], kind="stable")[: f.KEY_STATIONS]
    scales = np.zeros(1, f.SCALES)
    scales["step_time"] = sum(raw_times.values()) / sum(steps.values())
    scales["route_time"] = max(raw_times.values())
    scales["wip"] = max(2 * in_process, sum(lots.count for lots in fab.initial), 1)
    scales["steps"] = max(steps.values())
    scales["day"], scales["start"] = fab.day, scenario.warmup * fab.day
    scales["end"] = scales["start"] + scenario.days * fab.day
    scales["late_cost"], scales["queue_limit_cost"] = scenario.late_cost, scenario.queue_limit_cost
    scales["weighted"] = bool(scenario.wip_weights or scenario.late_weights)
    scales["field_count"] = len(scenario.features)
    for column, name in enumerate(scenario.features):
        scale = 1.0
        if name in STEP_TIMES:
            scale = scales["step_time"][0]
        elif name in ROUTE_TIMES:
            scale = scales["route_time"][0]
        scales["fields"][0, column] = list(LOT_FIELDS).index(name)
        scales["field_scales"][0, column] = scale
    scales["key_stations"] = NONE
    scales["key_stations"][0, : len(busiest)] = sorted(busiest)
    return scales
