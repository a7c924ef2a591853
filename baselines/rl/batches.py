"""The environments of one training run: batches of a plant, or of any Gymnasium id."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from baselines.rl.hyperparameters import Hyperparameters
from baselines.rl.wrappers import AsPlant, Masked, Signal, Staggered
from fabgym import InputError
from fabgym.plant import PlantEnv, scenario_of
from fabgym.toolkit import checked_number, env_type, usable_cores


class Batches:
    """Makes them all from the same `keywords`, and keeps a `single` one to describe them."""

    def __init__(self, env_id: str, keywords: Mapping[str, Any], threads: int | None) -> None:
        self.env_id, self._keywords = env_id, dict(keywords)
        try:
            kind = env_type(env_id)
            self.of_plants = isinstance(kind, type) and issubclass(kind, PlantEnv)
            self.reward = self._load_scenario(kind) if self.of_plants else "own"
            self.single = gym.make(env_id, **self._keywords)
        except (gym.error.Error, ImportError, TypeError) as error:
            raise InputError(f"{env_id} cannot be made: {error}") from error
        self.scenario = scenario_of(self.single)
        # Another environment is stepped one at a time, so its learning curve takes fewer.
        stated = self.scenario.training_defaults if self.of_plants else {"evaluation_episodes": 4}
        self.training_defaults = stated
        if threads is None:  # PyTorch gets one core, and only a long step is worth another
            threads = min(stated.get("threads", 1), usable_cores())
        self.threads = checked_number("threads", threads, low=1, integer=True)

    def batch(self, size: int, wrappers: Any = ()) -> Any:
        if self.of_plants and gym.spec(self.env_id).vector_entry_point:
            return gym.make_vec(self.env_id, size, threads=self.threads, **self._keywords)
        return gym.make_vec(self.env_id, size, "sync", wrappers=wrappers, **self._keywords)

    def for_training(self, chosen: Hyperparameters, seed: int) -> Any:
        """A batch as the learner sees it. `seed` is for the episodes that scale a signal."""
        env = self.batch(chosen.plants, () if self.of_plants else [AsPlant])
        if chosen.signal != "reward":
            env = Signal(env, chosen.signal, seed)
        length = self.scenario.episode_steps or 0
        if length > 2 * chosen.settings.get("n_steps", 1):  # else a rollout covers much of it
            env = Staggered(env, length)
        discrete = isinstance(env.single_action_space, gym.spaces.Discrete)
        return Masked(env) if discrete and self.of_plants else env

    def _load_scenario(self, kind: Any) -> str:
        """Read the scenario's files once for all batches. Returns the reward that was chosen."""
        given = self._keywords
        reward, source = given.pop("reward", "scaled"), given.pop("scenario", None)
        registered = gym.spec(self.env_id).kwargs
        fields = {
            key: registered[key] for key in registered.keys() & kind.scenario_type.model_fields
        }
        scenario = kind.scenario_type.load(source or registered.get("scenario"), **fields | given)
        # The id's own keywords are overridden, or they would be laid over the scenario again.
        self._keywords = {key: getattr(scenario, key) for key in fields}
        self._keywords.update(scenario=scenario, reward=reward)
        return reward
