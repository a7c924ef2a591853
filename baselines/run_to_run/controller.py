"""What all run-to-run controllers share: learn from a measurement, estimate the next offset."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from baselines.run_to_run import guards
from fabgym import Analysis, Controller, InputError, Tunable
from fabgym.run_to_run import History, Measured, Model, RunToRunCodec, RunToRunState, Upcoming
from fabgym.toolkit import BoolArray, FloatArray, IntArray

_NONE, _NOTHING = np.zeros(0, np.int64), np.zeros(0)
NOTHING_MEASURED = Measured(_NONE, _NONE, _NONE, _NOTHING, _NOTHING, _NOTHING, _NONE, _NONE)
BATCH_BYTES = 2**28  # where the size of a batch is ours to choose
THREAD_BYTES = 128  # roughly, in a plant and its controller together


class RunToRunController(Controller[RunToRunCodec]):
    """Picks the recipe that cancels its estimate of the coming run's residual.

    This is the class to subclass for a run-to-run controller of your own. Write `start`, `learn`
    and `estimate`, and `forget` if it remembers products. It then works in the environments, in
    `replay` and in `Live`. Late and missing measurements, the start of an episode and the guards
    are dealt with here. For an estimate D, the recipe is

        recipe = -(model intercept + D) / model gain

    One controller serves a batch of plants, so each of its arrays has a row per plant. Where every
    run is measured at once, a tunable attribute may be an array with a value for each plant, so
    that one batch tries many settings.

    Parameters
    ----------
    env
        A run-to-run environment, or its codec.
    deadband
        A thread keeps its last recipe while the new one is closer than this, in the recipe's unit.
    max_move
        The largest change of a thread's recipe from run to run. By default there is no limit.
    flyer_limit
        A measurement more than so many sigmas off is not learnt. By default all are learnt.
    flyer_runs
        After so many such measurements in a row, the shift is taken to be real.

    Examples
    --------
    >>> import numpy as np
    >>> from baselines.run_to_run import Live, RunToRunController
    >>> class LastResidual(RunToRunController):
    ...     def start(self):
    ...         super().start()
    ...         self.last = np.zeros((len(self.plants), self.model.tools, self.model.products))
    ...
    ...     def learn(self, run):
    ...         self.last[run.plants, run.tool, run.product] = run.residual
    ...
    ...     def estimate(self, run):
    ...         return self.last[self.plants, run.tool, run.product]
    >>> loop = Live(LastResidual, ["CMP1"], {"A": {"intercept": 470, "gain": -5, "target": 120}})
    >>> loop.recipe("lot 1", "CMP1", "A")
    70.0
    >>> loop.measure("lot 1", 130)  # 10 too thick, which takes 2 more seconds
    True
    >>> loop.recipe("lot 2", "CMP1", "A")
    72.0
    """

    max_plants: int
    _fixed_in_replay: ClassVar[Mapping[str, float]] = MappingProxyType({})  # attributes, by name
    _needs_gross_check: ClassVar[bool] = False  # whether `Live` must keep gross values from it

    def __init__(
        self,
        env: Any,
        *,
        deadband: float = 0.0,
        max_move: float | None = None,
        flyer_limit: float | None = None,
        flyer_runs: int = 3,
    ) -> None:
        super().__init__(env)
        if not isinstance(self.codec, RunToRunCodec):
            raise InputError(f"{type(self).__name__} controls only the RunToRun environments.")
        self.model: Model = self.codec.model
        self._guards = guards.Guards(deadband, max_move, flyer_limit, flyer_runs)
        threads = self.model.tools * self.model.products
        self.max_plants = max(BATCH_BYTES // (THREAD_BYTES * threads), 1)

    def start(self) -> None:
        shape = len(self.plants), self.model.tools
        self.clock = np.zeros(shape, np.int64)  # runs per tool
        # What is known of the upcoming run's offset and fed forward; no part of its residual.
        self.known_offset = np.zeros(len(self.plants))
        if self._guards:
            self._guarded_threads = np.zeros((*shape, self.model.products), guards.THREAD)
            self._guarded_tools = np.zeros(shape, guards.TOOL)
            self._guarded_tools["sigma"] = self.model.scale

    @abstractmethod
    def learn(self, run: Measured) -> None:
        """Update the estimates with one measurement for each plant in `run.plants`."""

    @abstractmethod
    def estimate(self, run: Upcoming) -> FloatArray:
        """The offset to cancel in each plant's upcoming run."""

    def forget(self, plants: IntArray, product: IntArray) -> None:
        """A new product has taken the number `product` in each of `plants`."""

    def measured_at(self, run: Measured) -> IntArray:
        """The measured run's number on its tool, from 1."""
        return self.clock[run.plants, run.tool] - run.lag

    def decide(self, state: RunToRunState) -> FloatArray:
        upcoming, measured = state
        if np.count_nonzero(upcoming.first):
            self.reset(upcoming.first)
        if np.count_nonzero(upcoming.new_product):
            self._replace_product(
                self.plants[upcoming.new_product], upcoming.product[upcoming.new_product]
            )
        self._receive(measured)
        self.clock[self.plants, upcoming.tool] += 1  # so it counts the upcoming run too
        recipes = self.model.recipe(upcoming.product, self.estimate(upcoming) + self.known_offset)
        if guard_arrays := self._guard_arrays():
            nominal = self.model.recipe(upcoming.product, self.known_offset)
            tool, product = packed(upcoming.tool, upcoming.product)
            guards.limit_recipes(guard_arrays, tool, product, recipes, nominal)
        return recipes

    def follow(self, history: History, copies: int = 1) -> Iterator[FloatArray]:
        """Replay a log: for each scored run, the error that each copy would have left."""
        self._begin_replay(copies)
        log, model = history.timeline, self.model
        never = np.zeros(copies, bool)
        zeros = np.zeros(copies, np.int64)
        waiting: dict[int, Measured] = {}
        arrived = 0
        for run, residual in enumerate(log.residual):
            self.clock[:, log.tool[run]] = log.number[run] - 1  # past the unmeasured runs
            measured = NOTHING_MEASURED
            while arrived < len(log.arrivals) and log.known_from[log.arrivals[arrived]] <= run:
                self._receive(measured)  # a state holds only the last of them
                then = log.arrivals[arrived]
                lag = self.clock[:, log.tool[then]] - log.number[then]
                measured = waiting.pop(then)._replace(lag=lag)
                arrived += 1
            tool = np.full(copies, log.tool[run], np.int64)
            product = np.full(copies, log.product[run], np.int64)
            wear = np.full(copies, log.wear[run], np.int64)
            self.known_offset[:] = log.known_offset[run]
            upcoming = Upcoming(tool, product, never, never, wear, np.zeros(copies))
            recipe = self.decide(RunToRunState(upcoming, measured))
            error = residual + log.known_offset[run] - model.offset(product, recipe)
            waiting[run] = Measured(
                self.plants, tool, product, recipe, error, np.full(copies, residual), zeros, wear
            )
            yield error

    def replay_space(self) -> dict[str, Tunable]:
        """The keywords worth tuning on a log."""
        return self.search_space()

    def effort(self) -> int:
        """Roughly how many numbers one measurement updates."""
        return 1

    def _guarded(self, analysis: Analysis) -> Analysis:
        """The formulas hold for a loop without guards."""
        return analysis._replace(cost=None) if self._guards else analysis

    # For the rest of this package, which also drives controllers without an environment.

    def _begin_with(self, plants: int) -> None:
        self.plants = np.arange(plants)
        self._begin()

    def _begin_replay(self, copies: int) -> None:
        for name, value in self._fixed_in_replay.items():
            setattr(self, name, value)
        self._begin_with(copies)

    def _replay(self, history: History, copies: int) -> FloatArray:
        """All that `follow` yields, as (copies, scored runs)."""
        return np.column_stack(list(self.follow(history, copies)))

    def _catch_up(self, history: History) -> None:
        """Put one plant in the state after a log's last run, with every result learnt."""
        [errors], log = self._replay(history, 1), history.timeline
        self.clock[0, log.tool] = log.number  # the last of each tool stays
        for run in log.arrivals[log.known_from[log.arrivals] >= len(errors)]:
            tool, product, residual = log.tool[run], log.product[run], log.residual[run]
            recipe = self.model.recipe(product, residual + log.known_offset[run] - errors[run])
            lag = self.clock[0, tool] - log.number[run]
            wear = int(log.wear[run])
            self._receive(
                Measured(*batch_of_one(0, tool, product, recipe, errors[run], residual, lag, wear))
            )

    def _replace_product(self, plants: IntArray, product: IntArray) -> None:
        self.forget(plants, product)
        if self._guards:
            self._guarded_threads[plants, :, product] = 0

    def _receive(self, run: Measured) -> BoolArray:
        """Learn the measurements that are no flyers. Returns which were flyers."""
        flyers = self._find_flyers(run)
        if flyers.any():
            run = Measured._make(column[~flyers] for column in run)
        if len(run.plants):
            self.learn(run)
        return flyers

    def _find_flyers(self, run: Measured) -> BoolArray:
        flyers = np.zeros(len(run.plants), bool)
        if guard_arrays := self._guard_arrays():
            self._guarded_threads[run.plants, run.tool, run.product]  # the kernel checks no index
            columns = packed(run.plants, run.tool, run.product, run.output, run.residual)
            guards.find_flyers(guard_arrays, flyers, *columns)
        return flyers

    def _set_last_recipe(self, tool: int, product: int, recipe: float) -> None:
        """For the deadband and the largest move: this is what the thread last ran with."""
        if self._guards:
            self._guarded_threads["recipe"][:, tool, product] = recipe
            self._guarded_threads["has_run"][:, tool, product] = True

    def _guard_arrays(self) -> guards.GuardArrays | None:
        if not self._guards:
            return None
        return self._guards.arrays(self.model, self._guarded_tools, self._guarded_threads)


def batch_of_one(*values: Any) -> list[Any]:
    return [np.array([value]) for value in values]


def packed(*columns: Any) -> Any:
    """Contiguous copies of one length, so that a kernel is compiled for one kind of array."""
    return [column.copy() for column in np.broadcast_arrays(*columns)]
