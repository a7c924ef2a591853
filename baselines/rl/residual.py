"""Wrappers in which an agent learns a correction to a baseline policy."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from baselines.rl.agent import make_baseline
from baselines.rl.correction import corrected, residual_masks, residual_spaces, with_advice
from fabgym import InputError, Policy
from fabgym.toolkit import BoolArray, FloatArray, checked_number, plant_codec, policy_seed

DEFAULT_SCALE = 0.25


class _Advised:
    """What the single and the vector wrapper share."""

    env: Any

    def _take_baseline(self, baseline: Any, scale: float, parameters: Any) -> None:
        self._codec: Any = plant_codec(self.env, "a residual agent")
        if isinstance(baseline, str):
            baseline = make_baseline(baseline, self.env, parameters or {})
        elif parameters:
            raise InputError("parameters go with a baseline's name. Give them to the policy.")
        self.baseline: Policy = baseline
        self.scale = checked_number("scale", scale, above=0, high=2)
        self._advice: Any = None

    def _advise(self, observations: FloatArray) -> FloatArray:
        self._observations, self._advice = observations, self.baseline.act(observations)
        return with_advice(self._codec, observations, self._advice)

    def _step(self, correction: Any) -> tuple[Any, ...]:
        if self._advice is None:
            raise ResetNeeded("Call reset() before step().")
        actions = corrected(self._codec, self._advice, correction, self.scale)
        if isinstance(self.baseline, Policy):
            self.baseline.on_corrected(actions)
        return self.env.step(actions)

    def action_masks(self) -> BoolArray:
        if self._advice is None:
            raise ResetNeeded("Call reset() before action_masks().")
        rows, single = self._codec.rows(self._observations)
        masks = self._codec.action_masks(rows)
        if masks is None:
            masks = np.ones((len(rows), self._codec.action_space.n), dtype=bool)
        return residual_masks(masks[0] if single else masks)


class Residual(_Advised, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """The plant gets the baseline's action plus `scale` times the agent's.

    The observation ends with the baseline's action, one-hot if it is discrete. A discrete action
    gains a last choice, which follows the baseline. `baseline` is a policy, or a name with its
    `parameters`. Only with a name can the environment's spec be written as JSON.
    """

    def __init__(
        self,
        env: Any,
        baseline: Policy | str,
        scale: float = DEFAULT_SCALE,
        *,
        parameters: dict[str, Any] | None = None,
    ) -> None:
        arguments = {"baseline": baseline, "scale": scale, "parameters": parameters}
        RecordConstructorArgs.__init__(self, _disable_deepcopy=True, **arguments)
        gym.Wrapper.__init__(self, env)
        self._take_baseline(baseline, scale, parameters)
        self.observation_space, self.action_space = residual_spaces(self._codec)

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """A new copy each time, so that environments made from it share no baseline's memory."""
        return deepcopy(super().spec)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self.baseline.seed(policy_seed(seed))
        self.baseline.reset()
        return self._advise(observation), info

    def step(self, action: Any) -> Any:
        observation, *outcome = self._step(action)
        return self._advise(observation), *outcome


class VectorResidual(_Advised, gym.vector.VectorWrapper):
    """`Residual` for a vector environment, with one baseline that acts on the whole batch.

    A `reset_mask` that selects only some plants is accepted on a step that ended an episode.
    """

    def __init__(
        self,
        env: Any,
        baseline: Policy | str,
        scale: float = DEFAULT_SCALE,
        *,
        parameters: dict[str, Any] | None = None,
    ) -> None:
        gym.vector.VectorWrapper.__init__(self, env)
        if env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
            raise InputError("VectorResidual cannot advise on final_obs. Leave out autoreset_mode.")
        self._take_baseline(baseline, scale, parameters)
        self.single_observation_space, self.single_action_space = residual_spaces(self._codec)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._ended = np.zeros(self.num_envs, dtype=bool)
        self._unadvised = self.baseline

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        mask = np.asarray((options or {}).get("reset_mask", True), dtype=bool)
        if not (mask.all() or self._ended.any()):
            raise InputError("reset all plants, or use reset_mask on a step that ends an episode.")
        observations, info = self.env.reset(seed=seed, options=options)
        first = seed if np.ndim(seed) == 0 else seed[0]
        if first is not None and mask.all():
            self.baseline.seed(policy_seed(first))
        if not mask.all():
            self.baseline = self._unadvised
        self.baseline.reset(None if mask.all() else mask)
        return self._advise_batch(observations, self._ended & ~mask), info

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self._step(actions)
        self.baseline.reset(self._ended)
        seen = self._advise_batch(observations, terminated | truncated)
        return seen, rewards, terminated, truncated, info

    def _advise_batch(self, observations: FloatArray, ended: BoolArray) -> FloatArray:
        self._ended = ended
        if ended.any():
            # After a partial reset the other plants' observations come again, and a baseline with
            # memory must not learn from them twice.
            shared = {id(each): each for each in (self._codec, self.unwrapped)}
            self._unadvised = deepcopy(self.baseline, shared)
        return self._advise(observations)
