"""A batch of fabs that pause at each real choice."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from fabgym.core.arrays import FloatArray, Records
from fabgym.core.errors import FabgymWarning
from fabgym.core.plants import Plants, report_type
from fabgym.fab.dispatch.codec import DispatchCodec
from fabgym.fab.dispatch.dynamics import ACCOUNT, close_steps, pass_choices
from fabgym.fab.dispatch.scenario import DispatchScenario
from fabgym.fab.engine import Engine, EngineStep, tables
from fabgym.fab.results import lot_figures, ratio, station_figures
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
    )
    codec: DispatchCodec

    def __init__(self, scenario: DispatchScenario, size: int) -> None:
        fab = scenario.loaded_fab()
        self.engine = Engine(
            fab,
            size,
            rule=scenario.rule,
            controlled=scenario.stations or fab.stations,
            count_late=scenario.late_cost > 0,
        )
        self.horizon = scenario.days * fab.day
        self.engine.check_length(self.horizon)
        warn_if_overloaded(fab, scenario.days)
        names = [kind.name or kind.product for kind in self.engine.lot_types]
        super().__init__(scenario, DispatchCodec(scenario, fab, names), size)
        self.offered = np.zeros((size, scenario.candidates), np.int64)  # lots, by action
        self.accounts = np.zeros(size, ACCOUNT)

    def restart(self, plant: int, seed: int) -> None:
        self.engine.restart(plant, seed)
        self.accounts[plant] = 0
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
        engine, day = self.engine, self.engine.fab.day
        engine.close_accounts()
        now = engine.status["now"]
        pooled = {name: engine.totals[name].sum(axis=1) for name in tables.TOTAL.names or ()}
        lots = lot_figures(pooled, now, day)
        by_type = lot_figures(engine.totals, now[:, None], day)["cycle_time_days"]
        stations = station_figures(engine.stations, day)
        return {
            "wip": lots["wip"],
            "throughput_per_day": ratio(pooled["finished"] * day, now),
            "cycle_time_days": lots["cycle_time_days"],
            "on_time": lots["on_time"],
            "tardiness_days": ratio(pooled["tardiness"] / day, pooled["counted"]),
            "setup_share": np.nan_to_num(stations["setup"]).max(axis=1),
            "deadlocked": engine.status["deadlocked"].astype(float),
            **{
                f"cycle_time_days[{kind.name}]": by_type[:, column]
                for column, kind in enumerate(engine.lot_types)
                if kind.name is not None
            },
        }

    def describe(self, plant: int) -> str:
        return "\n".join([self.headline(plant), *self._candidate_lines(plant)])

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        from fabgym.fab.dispatch.plot import draw_dispatch

        draw_dispatch(figure, self, plant, trail)

    def headline(self, plant: int) -> str:
        status, fab = self.engine.status[plant], self.engine.fab
        text = f"day {status['now'] / fab.day:.2f}: {status['wip']} lots in the fab"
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
        return self.engine.handles, *shown, self.accounts, self.reports, self.codec.scales, stepped
