"""What all run-to-run controllers share: learn from a measurement, estimate the next offset."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from fabgym import Controller, InputError, Tunable
from fabgym.run_to_run import History, Measured, Model, RunToRunCodec, RunToRunState, Upcoming
from fabgym.toolkit import FloatArray, IntArray


class RunToRunController(Controller):
    """Picks the recipe that cancels its estimate of the coming run's residual.

    A subclass writes `start`, `learn` and `estimate`, and `forget` if it remembers products.
    Late and missing measurements, and the start of an episode, are dealt with here.

    Where every run is measured at once, a tunable attribute may be an array with a value for each
    plant, so that one batch tries many settings.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if not isinstance(self.codec, RunToRunCodec):
            raise InputError(f"{type(self).__name__} controls only the RunToRun environments.")
        self.model: Model = self.codec.model

    def start(self) -> None:
        self.clock = np.zeros((len(self.plants), self.model.tools), np.int64)  # runs per tool

    @abstractmethod
    def learn(self, run: Measured) -> None:
        """Take in one measurement for each plant in `run.plants`."""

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
            self.forget(self.plants[upcoming.new_product], upcoming.product[upcoming.new_product])
        if len(measured.plants):
            self.learn(measured)
        self.clock[self.plants, upcoming.tool] += 1  # so it counts the upcoming run too
        return self.model.recipe(upcoming.product, self.estimate(upcoming))

    def follow(self, history: History, copies: int = 1) -> Iterator[FloatArray]:
        """Replay a log: for each scored run, the residual less the estimate of each copy."""
        self.plants = np.arange(copies)
        self._begin()
        for state, residual in history.states(copies):
            yield residual - self.model.offset(state.upcoming.product, self.decide(state))

    def replay_space(self) -> dict[str, Tunable]:
        """The keywords worth tuning on a log."""
        return self.search_space()

    def effort(self) -> int:
        """Roughly how many numbers one measurement updates."""
        return 1
