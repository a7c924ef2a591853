"""A model that Stable-Baselines3 saved, as a policy. Loading one unpickles, and so runs code."""

from typing import Any

from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from fabgym import InputError, Policy
from fabgym.toolkit import Array, FloatArray, PathLike


class SavedModel(Policy):
    """Only the network is rebuilt, so this serves every algorithm without memory."""

    def __init__(self, env: Any, path: PathLike) -> None:
        super().__init__(env)
        self.path = path
        try:
            with open(path, "rb") as file:
                data, parameters, _ = load_from_zip_file(file, device="cpu")
            assert data is not None
            spaces = data["observation_space"], data["action_space"]
            keywords = dict(data["policy_kwargs"])
            if data.get("use_sde"):
                keywords["use_sde"] = True
            self._network = data["policy_class"](*spaces, lambda _: 0.0, **keywords)
            self._network.load_state_dict(parameters["policy"])
        except Exception as error:  # a pickle can raise anything
            raise InputError(
                f"{path}: Stable-Baselines3 could not load it ({str(error)[:200]}). "
                "Save it again with the installed version."
            ) from error
        if hasattr(self._network, "lstm_actor"):
            raise InputError(f"{path} is recurrent. Wrap it in a fabgym.Policy with its state.")
        if spaces[0].shape != self.codec.observation_space.shape or (
            spaces[1] != self.codec.action_space
        ):
            raise InputError(
                f"{path} was trained on observations {spaces[0].shape} and actions {spaces[1]}, "
                f"and does not fit this environment ({self.codec.observation_space.shape} and "
                f"{self.codec.action_space}). Train an agent on this scenario."
            )

    def choose(self, observations: FloatArray) -> Array:
        masks = {}
        if isinstance(self._network, MaskableActorCriticPolicy):
            masks["action_masks"] = self.codec.action_masks(observations)
        return self._network.predict(observations, deterministic=True, **masks)[0]
