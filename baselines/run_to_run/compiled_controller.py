"""Controllers written as routines for one run, which then decide without Python."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from baselines.run_to_run.bound_step import HasBoundStep, overrides
from baselines.run_to_run.controller import RunToRunController, packed
from baselines.run_to_run.loops import Loops, loops_of
from fabgym.compiled import KernelChain
from fabgym.run_to_run import History, Measured, RunToRunCodec, Upcoming
from fabgym.toolkit import Array, FloatArray, IntArray

_SPAN = 128
_HOOKS = "learn", "estimate", "forget", "measured_at", "decide", "follow"
_CODEC_HOOKS = {"decode": RunToRunCodec.decode, "encode": RunToRunCodec.encode}


class _Step(NamedTuple):
    buffers: Any
    decode: KernelChain
    decide: KernelChain

    def read(self, observations: FloatArray) -> int:
        """Returns how many plants begin an episode."""
        rows = self.buffers.observations
        rows[...] = observations[:, : rows.shape[1]]
        return self.decode.run(0, len(rows))


class CompiledController(HasBoundStep, RunToRunController):
    """A `RunToRunController` whose `learn`, `estimate` and `forget` are compiled.

    It is internal, and only for the shipped controllers, whose speed every benchmark depends on.
    A subclass writes `start`, gathers its arrays in `_arrays`, and gives three routines:

        _learn_run(arrays, run, applied, residual)
        _estimate_run(arrays, run) -> offset
        _forget_product(arrays, plant, product)

    `arrays` is what `_arrays` returned, `run` is a `Run`, and `applied` is the offset that the
    run's recipe cancelled. The NumPy methods run the same routines, so users can still override
    and call them. A controller that does override one decides through Python.
    """

    _learn_run: ClassVar[Any]
    _estimate_run: ClassVar[Any]
    _forget_product: ClassVar[Any]
    _hooks: ClassVar[dict[str, Any]]  # the methods as they were when the routines were written

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_estimate_run" in vars(cls):
            cls._hooks = {name: getattr(cls, name) for name in _HOOKS}

    @abstractmethod
    def _arrays(self) -> tuple[Any, ...]: ...

    def _per_plant(self, parameter: Any) -> FloatArray:
        values = np.ascontiguousarray(parameter, dtype=float)
        return values if values.shape == self.plants.shape else np.full(len(self.plants), values)

    def learn(self, run: Measured) -> None:
        runs = np.column_stack([run.plants, run.tool, run.product, self.measured_at(run), run.wear])
        applied = self.model.offset(run.product, run.recipe)
        _, applied, residuals = packed(runs[:, 0], applied, run.residual)
        self._loops.learn_all(self._arrays(), runs, applied, residuals)

    def estimate(self, run: Upcoming) -> FloatArray:
        number = self.clock[self.plants, run.tool]
        runs = np.column_stack([self.plants, run.tool, run.product, number, run.wear])
        offsets = self.model.gain[run.product] * 0.0  # indexed here, since kernels check no index
        self._loops.estimate_all(self._arrays(), runs, offsets)
        return offsets

    def forget(self, plants: IntArray, product: IntArray) -> None:
        checked = self.plants[plants], np.arange(self.model.products)[product]
        self._loops.forget_all(self._arrays(), *packed(*map(np.atleast_1d, checked)))

    def choose(self, observations: FloatArray) -> Array:
        if self._step is None:
            return super().choose(observations)
        if self._step.read(observations):
            self.reset(self._step.buffers.upcoming["first"])
            self._step.read(observations)  # a new step, since the arrays are new
        buffers, _, decide = self._step
        if decide.run(0, len(observations)):
            self.clipped += ~buffers.fitted
            self.on_clipped(~buffers.fitted)
        return buffers.actions.copy()

    def _replay(self, history: History, copies: int) -> FloatArray:
        if not self._is_compiled():
            return super()._replay(history, copies)
        self._begin_replay(copies)
        errors = np.empty((copies, len(history.residual)))
        self._loops.replay(self._arrays(), self._guard_arrays(), history.timeline, errors)
        return errors

    def _is_compiled(self) -> bool:
        """Whether the compiled loops may run: nobody has overridden a method that they skip."""
        return not overrides(self, self._hooks) and not overrides(self.codec, _CODEC_HOOKS)

    @property
    def _loops(self) -> Loops:
        return loops_of(self._learn_run, self._estimate_run, self._forget_product)

    @cached_property
    def _step(self) -> _Step | None:
        if not self._is_compiled():
            return None
        buffers = self.codec.buffers(len(self.plants))
        state = self._arrays(), self._guard_arrays(), self.model.records(), self.clock
        runs = buffers.upcoming, buffers.measured, self.known_offset, buffers.recipes
        decide = KernelChain((self._loops.step, *state, *runs), buffers.encoding, span=_SPAN)
        return _Step(buffers, KernelChain(buffers.decoding, span=_SPAN), decide)
