"""A batch of fabs that pause at each real choice."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from fabgym.core.arrays import FloatArray, IntArray, Records
from fabgym.core.errors import FabgymWarning, InputError
from fabgym.core.plants import Plants, report_type
from fabgym.fab.dispatch.codec import DispatchCodec
from fabgym.fab.dispatch.dynamics import ACCOUNT, close_steps, pass_choices, pick_candidates
from fabgym.fab.dispatch.episodes import Episodes
from fabgym.fab.dispatch.scenario import DispatchScenario
from fabgym.fab.engine import EngineStep, tables
from fabgym.fab.engine.rulebook import Rulebook
from fabgym.fab.rules.compiling import ask_for
from fabgym.fab.rules.view import KEY
from fabgym.fab.simulation import warn_if_overloaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DispatchPlants(Plants):
    report = report_type(
        ("mean_cost", np.float64),
        ("wip", np.int64),
        ("day", np.float64),
        ("elapsed_days", np.float64),
        ("deadlocked", np.bool_),
        ("queue_limits_checked", np.int64),
        ("queue_limits_missed", np.int64),
    )
    codec: DispatchCodec

    def __init__(
        self, scenario: DispatchScenario, size: int, codec: DispatchCodec | None = None
    ) -> None:
        self.episodes = Episodes(scenario, size, codec.fab if codec else None)
        self.engine, self.horizon = self.episodes.engine, self.episodes.horizon
        warn_if_overloaded(self.engine.fab, scenario.warmup + scenario.days)
        true = self.episodes.codec
        super().__init__(scenario, codec or true, size)
        if (true.lot_types, [*true.fab.stations], true.fab.day) != (
            self.codec.lot_types,
            [*self.codec.fab.stations],
            self.codec.fab.day,
        ):
            raise InputError(
                "ranges: each fab needs the nominal one's stations, lot types and time unit."
            )
        if true.queues != self.codec.queues:
            raise InputError(
                "ranges: with queue_lengths, each fab needs routes as long as the nominal one's."
            )
        self._scales = self.codec.scales.copy()
        self._scales["end"] = true.scales["end"]
        self.offered = np.full((size, scenario.candidates), tables.NONE)  # lots, by action
        self.accounts = np.zeros(size, ACCOUNT)
        self._readers = np.zeros(1, KEY)
        ask_for(scenario.features, self._readers[0])

    def restart(self, plant: int, seed: int) -> None:
        self.episodes.begin(plant, seed)
        self.accounts[plant] = 0, self.engine.status["now"][plant], 0, 0, 0
        self.engine.run(self.horizon, plant, plant + 1)
        close_steps(plant, plant + 1, *self._closing(stepped=False))
        if self.offered[plant, 0] == tables.NONE:
            warnings.warn(
                "no machine had a real choice in this episode, so it has a single step and all "
                "policies score alike. Lots of one type at one step differ only by due date.",
                FabgymWarning,
                stacklevel=1,
            )

    def bind_step(self) -> EngineStep:
        before = pass_choices, self.engine.handles, self.offered, self.actions
        after = close_steps, *self._closing(stepped=True)
        return EngineStep(self.engine, before, self.horizon, after)

    def metrics(self) -> dict[str, FloatArray]:
        return self.episodes.metrics()

    def pick(self, rulebook: Rulebook) -> IntArray:
        """The candidate that these rules rank first, per plant."""
        engine, picks = self.engine, np.zeros(self.size, np.int64)
        pick_candidates(engine.handles, self.offered, rulebook.keys_by_station(), picks)
        for plant in np.flatnonzero(picks == tables.NONE):
            raise rulebook.failure(engine.status["settling"][plant], engine.shown[plant, 0])
        return picks

    def describe(self, plant: int) -> str:
        return "\n".join([self.headline(plant), *self._candidate_lines(plant)])

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        from fabgym.fab.dispatch.plot import draw_dispatch

        draw_dispatch(figure, self.engine, plant, self.headline(plant), trail)

    def headline(self, plant: int) -> str:
        status, fab = self.engine.status[plant], self.engine.fab
        day = status["now"] / fab.day - self.scenario.warmup
        text = f"day {day:.2f}: {status['wip']} lots in the fab"
        if status["outcome"] == tables.DECISION:
            text += f", choosing at {list(fab.stations)[status['settling']]}"
        return text

    def _candidate_lines(self, plant: int) -> list[str]:
        state = self.codec.decode(self.observations[plant : plant + 1])
        return [
            f"{slot}: {self.codec.lot_types[state.lot_type[0, slot]]} step {state.step[0, slot]}, "
            f"waited {state.waited[0, slot]:.4g}, setup {state.setup_time[0, slot]:.4g}, "
            f"due in {state.time_to_due[0, slot]:.4g} {self.engine.fab.time_unit}s"
            for slot in np.flatnonzero(self.offered[plant] != tables.NONE)
        ]

    def _closing(self, *, stepped: bool) -> tuple[Any, ...]:
        shown = self.offered, self.observations
        views = self.engine.shown.view(np.float64)
        constants = self._scales, self._readers, views, stepped
        return self.engine.handles, *shown, self.accounts, self.reports, *constants
