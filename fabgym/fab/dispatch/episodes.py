"""The fabs behind a dispatching scenario: their warm-up, their cost and their metrics."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Mapping
from fnmatch import fnmatchcase

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray
from fabgym.core.errors import InputError, unknown
from fabgym.fab.dispatch.codec import DispatchCodec
from fabgym.fab.dispatch.dynamics import price_plants
from fabgym.fab.dispatch.scenario import DispatchScenario
from fabgym.fab.engine import Engine
from fabgym.fab.engine.forking import redraw
from fabgym.fab.engine.layout.outlooks import outlooks
from fabgym.fab.engine.rulebook import Rulebook
from fabgym.fab.engine.storage import SavedPlant
from fabgym.fab.metrics import lot_metrics, pool, ratio, reported_types, station_metrics
from fabgym.fab.model import Fab
from fabgym.fab.rules import RuleChoice, assign_rules

MAX_WARM_BYTES = 256 * 2**20  # of the warm states that one process keeps

_OF_ALL_LOTS = (
    *("wip", "throughput_per_day", "cycle_time_days", "on_time", "tardiness_days"),
    *("x_factor", "released", "finished", "scrapped"),
)
_BY_TYPE = ("cycle_time_days", "on_time", "tardiness_days", "x_factor", "throughput_per_day", "wip")
_SHAPE_THE_WARM_UP = {"fab", "release_factor", "breakdown_factor", "warmup"}

_warm: OrderedDict[tuple[bytes, int], SavedPlant] = OrderedDict()  # least recently used first
_warm_lock = threading.Lock()


class Episodes:
    """An engine whose plants begin episodes of one scenario, for an agent or for a rule.

    If ranges drew the scenario, `nominal` is the fab that they drew it from.
    """

    def __init__(self, scenario: DispatchScenario, size: int, nominal: Fab | None = None) -> None:
        self.scenario, fab = scenario, scenario.loaded_fab()
        self.engine = engine = Engine(
            fab,
            size,
            rule=scenario.rule,
            controlled=scenario.controlled(),
            count_late=scenario.late_cost > 0,
        )
        if nominal:  # a rule reads the planned loads, and not the drawn ones
            planned = nominal if nominal.products == fab.products else scenario.fab
            engine.template["outlooks"][:] = outlooks(planned, engine.template)
        self.horizon = scenario.days * fab.day
        engine.check_length(scenario.warmup * fab.day + self.horizon)
        names = [kind.name or kind.product for kind in engine.lot_types]
        types = engine.template["types"]
        types["weight"] = _weights("wip_weights", scenario.wip_weights, names)
        types["late_weight"] = _weights("late_weights", scenario.late_weights, names)
        self.codec = DispatchCodec(
            scenario, fab, names, [kind.product for kind in engine.lot_types]
        )
        self.own_rules = engine.rulebook
        self._warm_up = self._identify_warm_up() if scenario.warmup else b""

    def rulebook(self, choice: RuleChoice | None) -> Rulebook:
        """`choice` at the agent's stations, and the scenario's own rules elsewhere."""
        chosen = assign_rules(choice, dict.fromkeys(self.scenario.controlled()))
        rulebook = Rulebook(self.own_rules.rules | chosen)
        rulebook.check_size(len(self.engine.template["stages"]))
        return rulebook

    def begin(self, plant: int, seed: int) -> None:
        """Put a plant at the start of an episode, with the agent's stations waiting for it."""
        engine, shared = self.engine, self.scenario.warm_states
        engine.use_rulebook(self.own_rules)
        if not self.scenario.warmup:
            engine.restart(plant, seed)
            return
        engine.restore(plant, plant + 1, self._warm_state(plant, seed % shared if shared else seed))
        engine.stations["controlled"][plant] = engine.template["stations"]["controlled"]
        self.own_rules.assign(engine.stations[plant], engine.status[plant : plant + 1], False)
        if shared:
            self.redraw(plant, plant + 1, np.full(engine.size, seed))

    def redraw(self, first: int, last: int, seeds: IntArray) -> None:
        """Give plants a future of their own. `seeds` has an entry for every plant."""
        status = self.engine.status[first:last]
        events = int((status["imminent"] + status["postponed"]).max())
        redraw(
            first, last, self.engine.handles, seeds, np.zeros(events), np.zeros(events, np.int64)
        )

    def hand_over(self, rulebook: Rulebook) -> None:
        """Leave all further choices of every plant to these rules."""
        self.engine.use_rulebook(rulebook)
        rulebook.assign(self.engine.stations, self.engine.status, True)
        self.engine.stations["controlled"] = False

    def run_inside(self, rulebook: Rulebook, seed: int) -> float:
        """The cost of a whole episode under compiled rules. There must be one plant."""
        self.begin(0, seed)
        self.hand_over(rulebook)
        self.engine.run(self.horizon)
        return float(self.costs()[0])

    def costs(self) -> FloatArray:
        """Each plant's time-average cost since its episode began."""
        costs = np.zeros(self.engine.size)
        price_plants(0, len(costs), self.engine.handles, self.codec.scales, costs)
        return costs

    def metrics(self) -> dict[str, FloatArray]:
        engine, day = self.engine, self.engine.fab.day
        engine.close_accounts()
        length = engine.status["now"] - self.codec.scales["start"]
        totals = pool(engine.totals)
        lots, stations = lot_metrics(totals, length, day), station_metrics(engine.stations, day)
        metrics = {name: lots[name] for name in _OF_ALL_LOTS}
        metrics["setup_share"] = np.nan_to_num(stations["setup"]).max(axis=1)
        metrics["deadlocked"] = engine.status["deadlocked"].astype(float)
        if engine.fab.has_queue_limits:
            for name in ("queue_limits_checked", "queue_limits_missed"):
                metrics[name] = stations[name].sum(axis=1)
        for name, columns in reported_types(engine).items():
            lots = lot_metrics(pool(engine.totals, columns), length, day)
            lots["throughput_per_day"] = ratio(lots["finished"] * day, length)  # no initial lots
            metrics |= {f"{metric}[{name}]": lots[metric] for metric in (*_BY_TYPE, "finished")}
        return metrics

    def _identify_warm_up(self) -> bytes:
        """A digest of all that a warm state depends on, besides its seed."""
        scenario, types = self.scenario, self.engine.template["types"]
        parts = (
            scenario.model_dump_json(include=_SHAPE_THE_WARM_UP),
            scenario.late_cost > 0,
            types[["weight", "late_weight"]].tolist(),
            self.engine.template["outlooks"]["load"].tolist(),
            self.own_rules.identity(),
        )
        return hashlib.sha256(repr(parts).encode()).digest()

    def _warm_state(self, plant: int, seed: int) -> SavedPlant:
        engine, key = self.engine, (self._warm_up, seed)
        with _warm_lock:
            state = _warm.pop(key, None)
        if state is None:
            engine.restart(plant, seed)
            engine.stations["controlled"][plant] = False
            engine.run(self.codec.scales["start"][0], plant, plant + 1)
            engine.clear_statistics(plant)
            state = engine.save(plant)
        with _warm_lock:
            _warm[key] = state
            while len(_warm) > 1 and len(_warm) * state.size > MAX_WARM_BYTES:
                _warm.popitem(last=False)
        return state


def _weights(key: str, weights: Mapping[str, float], names: list[str]) -> list[float]:
    """A type's own entry counts, or else the first pattern that fits it."""
    for pattern in weights:
        if not any(pattern == name or fnmatchcase(name, pattern) for name in names):
            raise InputError(f"{key}: {unknown('lot type', pattern, names)}")
    patterns = sorted(weights, key=lambda each: each == "*")  # "*" comes last
    found = []
    for name in names:
        fitting = (weights[each] for each in patterns if fnmatchcase(name, each))
        found.append(weights.get(name, next(fitting, 1.0)))
    return found
