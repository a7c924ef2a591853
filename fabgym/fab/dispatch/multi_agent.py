"""Dispatching for PettingZoo: each tool group is an agent. It needs the extra `pettingzoo`."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from fabgym.core.errors import InputError, missing_extra
from fabgym.core.ids import full_id
from fabgym.fab.dispatch.env import FabDispatchEnv

try:
    from pettingzoo import AECEnv
except ImportError:
    raise missing_extra("An agent per tool group", "pettingzoo") from None

__all__ = ["MultiAgentDispatch"]


class MultiAgentDispatch(AECEnv):
    """A dispatching environment in which the station with the next real choice has the turn.

    `env` and the keywords are those of `gym.make`, and the agents are its `stations`. An agent sees
    {"observation", "action_mask"} and acts as the single agent would. All agents get each step's
    reward, since they share the fab's cost, and all are truncated together.
    """

    def __init__(self, env: str = "FoundryDispatch", **keywords: Any) -> None:
        super().__init__()
        single = gym.make(full_id(env), **keywords).unwrapped
        if not isinstance(single, FabDispatchEnv):
            raise InputError(f"{env} has no dispatching. Use FoundryDispatch or its like.")
        self.single, self.render_mode = single, single.render_mode
        self.metadata = {**single.metadata, "name": env, "is_parallelizable": False}
        self.possible_agents = list(dict.fromkeys(single.scenario.controlled()))
        mask = gym.spaces.Box(0, 1, (single.codec.candidates,), np.int8)
        seen = gym.spaces.Dict(observation=single.observation_space, action_mask=mask)
        self.observation_spaces = {agent: copy.deepcopy(seen) for agent in self.possible_agents}
        self.action_spaces = {
            agent: copy.deepcopy(single.action_space) for agent in self.possible_agents
        }

    def __repr__(self) -> str:
        return f"MultiAgentDispatch({len(self.possible_agents)} agents)"

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Begin the single environment's episode of this seed. There are no options."""
        self._observation, _ = self.single.reset(seed=seed)
        self.agents = list(self.possible_agents)
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        self.agent_selection = self.single.choosing_station() or self.agents[0]

    def observe(self, agent: str) -> dict[str, Any]:
        """Only the agent that has the turn has any action."""
        mask = self.single.action_masks() & (agent == self.agent_selection)
        return {"observation": self._observation.copy(), "action_mask": mask.astype(np.int8)}

    def step(self, action: Any) -> None:
        if self.truncations[self.agent_selection]:
            self._was_dead_step(action)
            return
        self._observation, reward, _, truncated, info = self.single.step(action)
        self._cumulative_rewards[self.agent_selection] = 0.0
        self.rewards = dict.fromkeys(self.agents, reward)
        self.truncations = dict.fromkeys(self.agents, truncated)
        self.infos = dict.fromkeys(self.agents, info)
        self._accumulate_rewards()
        self.agent_selection = self.single.choosing_station() or self.agents[0]

    def render(self) -> Any:
        return self.single.render()

    def close(self) -> None:
        self.single.close()
