"""Drawn plants that cannot share a batch: each is a batch of one, and one kernel steps them all."""

from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from fabgym.core.arrays import Array, FloatArray, Records
from fabgym.core.compiler import Call, KernelChain, SeparateChains, kernel
from fabgym.core.plants import Plants, Stepper, check_batch_size
from fabgym.core.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OBJECT_BYTES = 20_000  # that a batch of one takes beside its data


class PrefetchingChain(KernelChain):
    """The step of a plant whose many small arrays leave the cache while other plants step."""

    def prefetch_call(self) -> Call:
        """The call that starts to load them."""
        raise NotImplementedError


class SeparatePlants(Plants):
    """Each plant is a batch of one with a true scenario of its own, behind the nominal codec."""

    def __init__(self, kind: Any, scenario: Scenario, size: int) -> None:
        self._kind, nominal = kind, kind(scenario.nominal(), 1)
        if size > 1:
            check_batch_size(size, _OBJECT_BYTES + len(cloudpickle.dumps(nominal)))
        self.report = nominal.report  # type: ignore[misc]
        super().__init__(scenario, nominal.codec, size)
        self._members: list[Plants] = [nominal] * size
        self._seeds: dict[int, int] = {}  # from which each member was drawn

    def member(self, plant: int) -> tuple[Plants, int]:
        return self._members[plant], 0

    def members(self) -> list[Plants]:
        return self._members

    def true_scenario(self, plant: int) -> Any:
        return self._members[plant].scenario

    def restart(self, plant: int, seed: int) -> None:
        if self._seeds.get(plant) == seed:  # as when a search tries each candidate on one seed
            self._members[plant].restart(0, seed)
            self.observations[plant] = self._members[plant].observations[0]
            return
        member = self._kind(self.scenario.drawn(seed), 1, codec=self.codec)
        member.restart(0, seed)
        self.replace(plant, member)
        self._seeds[plant] = seed

    def replace(self, plant: int, member: Plants) -> None:
        """Put a batch of one, in whatever state it is, in a plant's place."""
        self._members[plant] = member
        self._seeds.pop(plant, None)
        self.observations[plant] = member.observations[0]
        bound = vars(self).get("_stepper")
        if isinstance(bound, _SeparateStep) and _is_compiled(member):
            bound.bind_member(plant)
        else:
            self.unbind_step()

    def bind_step(self) -> Stepper:
        if all(map(_is_compiled, self._members)):
            return _SeparateStep(self)
        return super().bind_step()

    def step(self, plant: int) -> None:
        member = self._members[plant]
        member.actions[0] = self.actions[plant]
        member.advance(0, 1)
        self.observations[plant] = member.observations[0]
        self.reports[plant] = member.reports[0]

    def metrics(self) -> dict[str, FloatArray]:
        found = [member.metrics() for member in self._members]
        names = dict.fromkeys(name for each in found for name in each)
        return {
            name: np.concatenate([each.get(name, [np.nan]) for each in found]) for name in names
        }

    def describe(self, plant: int) -> str:
        return self._members[plant].describe(0)

    def draw(self, figure: "Figure", plant: int, trail: Records) -> None:
        self._members[plant].draw(figure, 0, trail)


def _is_compiled(member: Plants) -> bool:
    """Whether its step is nothing but the kernels of a chain."""
    if type(member).advance is not Plants.advance:
        return False
    return isinstance(member._stepper, KernelChain) and type(member._stepper).run is KernelChain.run


class _SeparateStep(KernelChain):
    """What `SeparatePlants.step` does, for many plants and without Python."""

    def __init__(self, plants: SeparatePlants) -> None:
        # Not `plants` itself, which holds this step: a cycle would keep its memory in use.
        self._members: list[Any] = plants.members()
        self._actions, self._observations = plants.actions, plants.observations
        self._reports = plants.reports
        self._chains = SeparateChains([self._chain_of(plant) for plant in range(plants.size)])
        first_step: Any = self._members[0]._stepper
        super().__init__(self._chains.call(), span=first_step.span)

    def bind_member(self, plant: int) -> None:
        self._chains.replace(plant, self._chain_of(plant))

    def finish(self, first: int, last: int) -> None:
        for plant in (first + np.flatnonzero(self._chains.counts[first:last])).tolist():
            member = self._members[plant]
            member._stepper.finish(0, 1)
            self._observations[plant] = member.observations[0]
            self._reports[plant] = member.reports[0]

    def _chain_of(self, plant: int) -> KernelChain:
        member, row = self._members[plant], slice(plant, plant + 1)
        prefetching = []
        if len(self._members) > 1 and isinstance(member._stepper, PrefetchingChain):
            prefetching.append(member._stepper.prefetch_call())
        return KernelChain(
            *prefetching,
            (_copy, _words(self._actions[row]), _words(member.actions)),
            *member._stepper.calls,
            (_copy, _words(member.observations), _words(self._observations[row])),
            (_copy, _words(member.reports), _words(self._reports[row])),
            span=1,
        )


def _words(rows: Array) -> Array:
    """The same memory as 32-bit words, so that one build of `_copy` serves every type."""
    return rows.reshape(-1).view(np.uint32)


@kernel
def _copy(first: int, last: int, source: Array, target: Array) -> None:
    for index in range(len(source)):
        target[index] = source[index]
