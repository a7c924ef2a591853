"""A fab of our engine as a source of data, with run lengths and a budget that suit its size."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.parameters import checked_number
from fabgym.cycle_time.capacity import MAX_PRODUCTS, Capacity
from fabgym.cycle_time.simulator import Outcome, Simulator
from fabgym.fab import Fab
from fabgym.fab.engine import Engine
from fabgym.fab.files import FabSource, load_fab
from fabgym.fab.replications import DeadlockError, Replication
from fabgym.fab.rules.choice import RuleChoice, checked_rule

STEPS_PER_RUN = 400_000
FEWEST_LOTS, MOST_LOTS = 10_000, 100_000  # in a run, at a utilisation up to 0.85
WARMUP_LOTS, WARMUP_PROCESS_TIMES = 0.1, 5
# Overloaded: in each of several windows, the lots of one product that are inside grow by over
# this share of its releases. A stable fab's WIP wanders, but it does not keep rising.
GROWTH, WINDOWS = 0.004, 5
PLAIN_GROWTH = 0.05  # needs only two windows


@dataclass(frozen=True)
class FabRun:
    """One run from an empty fab: a warm-up, then the time in which `lots` lots are released."""

    fab: Fab
    lots: int
    rule: RuleChoice | None = None

    def spans(self, rate: float) -> tuple[float, float]:
        """The warm-up and the counted time."""
        longest = max(map(self.fab.raw_process_time, self.fab.products))
        warmup = max(WARMUP_LOTS * self.lots / rate, WARMUP_PROCESS_TIMES * longest)
        return warmup, max(self.lots / rate, warmup)

    def events(self, rate: float, mix: FloatArray) -> float:
        """Roughly, the events in one run."""
        return self._engine(rate, mix).event_rate * sum(self.spans(rate))

    def _engine(self, rate: float, mix: FloatArray) -> Engine:
        shares = dict(zip(self.fab.products, mix.tolist(), strict=True))
        return Engine(self.fab.with_release(rate, shares), rule=self.rule)

    def __call__(self, rate: float, mix: FloatArray, seed: int) -> Outcome:
        """The products' cycle times, which are infinite if the fab cannot keep up.

        A fit makes hundreds of single runs, and must not take a slow one for an overloaded one.
        So unlike `fab.steady_state`, this test runs on for more windows while it is in doubt.
        """
        products, engine = self.fab.products, self._engine(rate, mix)
        replication = Replication(engine, seed)
        kinds = [kind.product for kind in engine.lot_types]
        rows = [kinds.index(name) for name in products]
        warmup, window = self.spans(rate)
        times, windows = None, 1
        with suppress(DeadlockError):  # a fab that deadlocks does not keep up
            replication.advance(warmup)
            for windows in range(1, WINDOWS + 1):
                engine.clear_statistics()
                replication.advance(window)
                totals = engine.totals[0][rows]
                if not totals["finished"].all():
                    break
                if times is None:  # later windows only decide, or the estimate would be biased
                    times = totals["cycle_time"] / totals["finished"]
                growth = totals["released"] - totals["finished"] - totals["scrapped"]
                if np.all(growth <= GROWTH * totals["released"] + 5):
                    return Outcome(times, warmup + windows * window)
                if windows > 1 and growth.sum() > PLAIN_GROWTH * totals["released"].sum():
                    break
        return Outcome(np.full(len(products), np.inf), warmup + windows * window)


def fab_capacity(source: FabSource, limits: Iterable[str] = ()) -> Capacity:
    """The capacity analysis of a fab. It needs no simulation."""
    fab = load_fab(source)
    checked_number("the number of products", len(fab.products), high=MAX_PRODUCTS)
    return Capacity(
        fab.workload(),
        products=list(fab.products),
        stations=list(fab.stations),
        machines=[station.machines for station in fab.stations.values()],
        limits=limits,
    )


def fab_simulator(
    fab: Fab, high: float, lots: int | None, smallest_share: float | None, rule: RuleChoice | None
) -> Simulator:
    """`high` is the highest utilisation, since a queue settles in a time of 1 / (1 - high)^2."""
    if lots is None:
        steps = np.mean([1 + fab.visits(name).sum() for name in fab.products])
        lots = np.clip(STEPS_PER_RUN / steps, FEWEST_LOTS, MOST_LOTS)
        lots = round(lots * max(0.15 / (1 - high), 1) ** 2)
    fab = fab.model_copy(update={"initial": (), "outages": ()})
    batches = any(station.setup.min_run for station in fab.stations.values()) or any(
        fab.batch_lots(name, index)[0] > 1
        for name, product in fab.products.items()
        for index in range(len(product.route))
    )
    rates = np.array(list(fab.release_rates().values()))
    usual = rates / rates.sum() if rates.any() else None
    if smallest_share is not None:
        checked_number("smallest_share", smallest_share, low=0.002)
    else:
        smallest_share = min(0.02, 0.2 / len(rates))
        if batches:  # a rare product starves, so stay well away, but keep the fab's own mix
            rarest = 1 if usual is None else usual[usual > 0].min()
            smallest_share = round(min(0.1, 0.3 / len(rates), max(rarest / 2, 0.01)), 3)
    return Simulator(
        FabRun(
            fab, checked_number("lots", lots, low=1000, high=1e9, integer=True), checked_rule(rule)
        ),
        fab_capacity(fab),
        day=fab.day,
        smallest_share=smallest_share,
        batches=batches,
        usual_mix=usual,
    )
