"""The dispatching environments."""

import copy
from typing import Any, Self

import numpy as np
from gymnasium.utils import seeding

from fabgym.core.arrays import BoolArray, FloatArray, IntArray
from fabgym.core.env import PlantEnv, episode_seed, plant_seed
from fabgym.core.errors import InputError
from fabgym.core.parameters import checked_number
from fabgym.core.vector import PlantVectorEnv
from fabgym.fab.dispatch.drawn_forks import in_another_fab
from fabgym.fab.dispatch.look_ahead import LookAhead
from fabgym.fab.dispatch.plants import DispatchPlants
from fabgym.fab.dispatch.policy import DispatchRule
from fabgym.fab.dispatch.scenario import (
    DispatchScenario,
    FoundryDispatchScenario,
    MiniFabDispatchScenario,
)
from fabgym.fab.engine import tables
from fabgym.fab.engine.rulebook import Rulebook
from fabgym.fab.rules import Rule, RuleChoice

MAX_FUTURES = 10_000
_FORKS = 0x666F726B  # keeps a fork's seed apart from every episode's


class _Dispatching:
    """What a controller may ask of a single and of a vector environment."""

    _plants: Any
    _look_ahead: LookAhead | None = None

    def observations(self) -> FloatArray:
        """The latest observation of each plant."""
        return np.array(self._plants.observations)

    def policy_of(self, rule: Rule) -> DispatchRule:
        """A rule as a policy of this environment."""
        return DispatchRule(self, rule=rule)

    def rulebook(self, rule: RuleChoice) -> Rulebook:
        """A rule, compiled for `pick`."""
        return self._member(0)[0].episodes.rulebook(rule)

    def pick(self, rulebook: Rulebook) -> IntArray:
        """The action with which a rule takes the best candidate, per plant."""
        return np.concatenate([each.pick(rulebook) for each in self._plants.members()])

    def look_ahead(
        self,
        days: float,
        *,
        seed: int,
        futures: int = 8,
        rule: RuleChoice | None = None,
        plant: int = 0,
        continues_releases: bool = False,
    ) -> FloatArray:
        """The mean cost of the next `days` after each candidate: (candidates on offer, futures).

        Each entry comes from a fork in which `rule` makes the later choices. All candidates meet
        the same futures, and none of those is the true one. Under `ranges`, the forks follow the
        nominal fab from the true one's state. If the ranges draw the rate of regular releases, pass
        `continues_releases=True`. Without it, the forks catch up with the nominal schedule as
        counted from day 0, by a burst of lots or by a pause.
        """
        days = checked_number("days", days, above=0, high=1e9)
        futures = checked_number("futures", futures, low=1, high=MAX_FUTURES, integer=True)
        plant = checked_number("plant", plant, low=0, high=self._plants.size - 1, integer=True)
        plants, plant = self._member(plant)
        plants.engine.check_length(days * plants.engine.fab.day * futures)
        if self._look_ahead is None or self._look_ahead.futures != futures:
            self._look_ahead = LookAhead(self._plants.scenario.nominal(), futures)
        lots = plants.offered[plant][plants.offered[plant] != tables.NONE]
        seeds = _futures(seed, futures)
        return self._look_ahead.costs(
            plants.engine, plant, lots, days, seeds, rule, continues_releases
        )

    def _member(self, plant: int) -> tuple[DispatchPlants, int]:
        found: tuple[DispatchPlants, int] = self._plants.member(plant)
        return found


def _futures(seed: int, count: int) -> IntArray:
    seed = checked_number("seed", seed, low=0, integer=True)
    return np.random.default_rng([_FORKS, seed]).integers(2**63, size=count)


class FabDispatchEnv(_Dispatching, PlantEnv):
    """Choose which waiting lot a free machine takes, in any fab.

    A step is one real choice: the fab runs on by itself while a machine has at most one lot to
    choose, or a batch has room for all. A batch is chosen lot by lot.

    ## Observation
    `candidates` rows of 28 features and those named in `features`, one row per lot on offer, and
    then 27 features of the fab. `queue_lengths=True` adds the lots at every step. `codec.decode`
    names them; see docs/reference/dispatching.md.

    ## Action
    The row of the lot to take. `action_masks()` marks the rows in use. Row 0 is the pick of the
    station's own rule, and a masked action means row 0.

    ## Reward
    `0.1 * (1 - cost / nominal WIP)`, or minus the cost with `reward="cost"`. The mean of
    `info["cost"]` over the steps so far is exactly the time-average WIP so far (plus `late_cost`
    per late lot). Steps differ in length: see `info["elapsed_days"]`. `info["queue_limits_missed"]`
    counts the step's missed queue-time limits, apart from the cost.

    ## Episode
    It starts from the fab's initial lots, or after `warmup`, and is truncated `days` later. So the
    number of steps depends on the policy. Compare mean costs, not returns.

    ## Arguments
    The fields of `DispatchScenario`.
    """

    scenario_type = DispatchScenario
    plants_type = DispatchPlants

    def action_masks(self) -> BoolArray:
        return self.codec.action_masks(self._plants.observations[0])

    def choosing_station(self) -> str | None:
        """The name of the station whose choice the next action makes; None once there is none."""
        status = self._member(0)[0].engine.status[0]
        if status["outcome"] != tables.DECISION:
            return None
        return str(list(self.codec.fab.stations)[status["settling"]])

    def fork(self, seed: int) -> Self:
        """A copy at the same choice, with a future of its own that depends on `seed` alone.

        Whatever a controller could not know is drawn again: the rest of each running job, repair
        and move, the next failures and releases, and all that follows. So are the hidden parameters
        and the end of a fab that `ranges` drew.
        """
        [future] = _futures(seed, 1)
        if not self._started:
            raise InputError("call reset() before fork().")
        fork = copy.deepcopy(self, {id(self.scenario): self.scenario, id(self.codec): self.codec})
        fork.np_random, _ = seeding.np_random(int(future))
        true, _ = self._member(0)
        if self.scenario.ranges and self.choosing_station() is not None:
            fork._plants.replace(0, in_another_fab(true, self.scenario, int(future)))
        fork._member(0)[0].episodes.redraw(0, 1, np.array([episode_seed(fork.np_random)]))
        return fork

    def run_rule(self, rule: RuleChoice, seed: int) -> float:
        """The mean cost of the episode of `reset(seed=seed)`, with `rule` inside the engine.

        `metrics()` then describes that episode. Call `reset` before any further step.
        """
        seed, self._started = plant_seed(checked_number("seed", seed, low=0, integer=True)), False
        if self.scenario.ranges:
            self._plants.restart(0, seed)  # which draws the fab
        episodes = self._member(0)[0].episodes
        return float(episodes.run_inside(episodes.rulebook(rule), seed))


class MiniFabDispatchEnv(FabDispatchEnv):
    """`FabDispatch-v0` on the Intel mini-fab: 70 days at 70 lots a week.

    ## Observation
    As in `FabDispatchEnv`.

    ## Action
    As in `FabDispatchEnv`.

    ## Reward
    As in `FabDispatchEnv`.

    ## Episode
    As in `FabDispatchEnv`.

    ## Arguments
    As in `FabDispatchEnv`.
    """

    scenario_type = MiniFabDispatchScenario


class FoundryDispatchEnv(FabDispatchEnv):
    """`FabDispatch-v0` as papers run it: half a year of a warm, full-size fab, with due dates.

    The cost is the time-average number of lots in the fab plus that of late lots. The fab is the
    generated "foundry", or with `fab=` any other, such as SMT2020.

    ## Observation
    As in `FabDispatchEnv`, with twelve further features per candidate.

    ## Action
    As in `FabDispatchEnv`.

    ## Reward
    As in `FabDispatchEnv`.

    ## Episode
    As in `FabDispatchEnv`.

    ## Arguments
    As in `FabDispatchEnv`.
    """

    scenario_type = FoundryDispatchScenario


class FabDispatchVectorEnv(_Dispatching, PlantVectorEnv):
    single = FabDispatchEnv

    def action_masks(self) -> BoolArray:
        return self.codec.action_masks(self._plants.observations)


class MiniFabDispatchVectorEnv(FabDispatchVectorEnv):
    single = MiniFabDispatchEnv


class FoundryDispatchVectorEnv(FabDispatchVectorEnv):
    single = FoundryDispatchEnv
