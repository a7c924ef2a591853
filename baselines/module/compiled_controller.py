"""The shipped controllers of a module, whose whole decision is one chain of kernels."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from baselines.module.controller import ModuleController
from baselines.run_to_run.bound_step import HasBoundStep, overrides
from fabgym import InputError
from fabgym.compiled import KernelChain, kernel
from fabgym.run_to_run.module import ModuleCodec, ModuleState, Run
from fabgym.toolkit import Array, BoolArray, FloatArray, IntArray

Call = tuple[Any, ...]  # a kernel `work(first, last, *arguments)`, and those arguments

_SPAN = 16
_HOOKS = "learn", "estimate", "gains", "follow", "decide"
_CODEC_HOOKS = {"decode": ModuleCodec.decode, "encode": ModuleCodec.encode}
_FOREIGN_RUN = "the run names a tool or product that this module does not have."


class _Step(NamedTuple):
    buffers: Any
    decode: KernelChain
    decide: KernelChain

    def read(self, observations: FloatArray) -> int:
        """Returns how many plants begin an episode."""
        self.buffers.observations[...] = observations
        return self.decode.run(0, len(observations))


class CompiledModuleController(HasBoundStep, ModuleController):
    """A `ModuleController` that learns and estimates in kernels. It is internal.

    Its methods run the same kernels, so users can still override and call them. A controller that
    does override one, or that has a flyer filter, decides through Python.
    """

    _hooks: ClassVar[dict[str, Any]]  # the methods as they were when the kernels were written

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_learning" in vars(cls):
            cls._hooks = {name: getattr(cls, name) for name in _HOOKS}

    @abstractmethod
    def _learning(self, run: Run, measured: BoolArray) -> Call:
        """The call that learns from `run` on the plants that `measured` flags."""

    @abstractmethod
    def _estimating(self, run: Run, residuals: FloatArray) -> Call:
        """The call that writes the `residuals` expected in `run`."""

    def _predicting(
        self, state: ModuleState, residuals: FloatArray, gains: FloatArray
    ) -> list[Call]:
        """The calls that do the work of `follow`, `estimate` and `gains`.

        `gains` holds the model's for each plant, unless a call changes them.
        """
        learning = self._learning(state.measured, state.has_measured)
        return [learning, self._estimating(state.upcoming, residuals)]

    def learn(self, run: Run, plants: IntArray) -> None:
        measured = np.zeros(len(self.plants), bool)
        measured[plants] = True
        whole = Run._make(np.zeros((len(measured), *each.shape[1:]), each.dtype) for each in run)
        for column, rows in zip(whole, run, strict=True):
            column[plants] = rows
        self._run_on(whole, self._learning(whole, measured))

    def estimate(self, run: Run) -> FloatArray:
        residuals = np.empty((len(self.plants), len(self.model.target)))
        self._run_on(run, self._estimating(run, residuals))
        return residuals

    def choose(self, observations: FloatArray) -> Array:
        if self._step is None:
            return super().choose(observations)
        if self._step.read(observations):
            self.reset(~self._step.buffers.state.has_previous)
            self._step.read(observations)  # a new step, since the arrays are new
        self._step.decide.run(0, len(observations))
        return self._step.buffers.actions.copy()

    def _run_on(self, run: Run, *calls: Call) -> None:
        """Make calls that read `run` now, on all plants."""
        plants = len(self.plants)
        if any(len(column) != plants for column in run):
            raise InputError(f"the run must have a row for each of the {plants} plants.")
        for work, *arguments in (self._checking(run), *calls):
            work(0, plants, *arguments)

    def _checking(self, run: Run) -> Call:
        return _check_threads, run.tool, run.product, self.model.tools, self.model.products

    @cached_property
    def _step(self) -> _Step | None:
        overridden = overrides(self, self._hooks) or overrides(self.codec, _CODEC_HOOKS)
        if overridden or self._guards.flyer_limit:
            return None
        plants = len(self.plants)
        buffers = self.codec.buffers(plants)
        state = buffers.state
        residuals = np.zeros((plants, len(self.model.target)))
        gains = np.tile(self.model.gain, (plants, 1, 1))
        decide = KernelChain(
            *map(self._checking, (state.upcoming, state.previous, state.measured)),
            *self._predicting(state, residuals, gains),
            self._choosing(state, residuals, gains, buffers.recipes),
            buffers.encoding,
            span=_SPAN,
        )
        return _Step(buffers, KernelChain(buffers.decoding, span=_SPAN), decide)


@kernel
def _check_threads(
    first: int, last: int, tools: IntArray, products: IntArray, tool_count: int, product_count: int
) -> None:
    """The other kernels index their arrays unchecked."""
    for plant in range(first, last):
        if not (0 <= tools[plant] < tool_count and 0 <= products[plant] < product_count):
            raise InputError(_FOREIGN_RUN)
