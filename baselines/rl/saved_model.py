"""A model that Stable-Baselines3 saved, as a policy. Loading one unpickles, and so runs code."""

from typing import Any

from numpy.typing import ArrayLike
from sb3_contrib.ars.policies import ARSPolicy
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file

from fabgym import InputError, Policy
from fabgym.toolkit import Array, GymnasiumCodec, PathLike, model_caveats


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
            if not issubclass(data["policy_class"], ARSPolicy):  # which has no optimiser
                keywords["lr_schedule"] = lambda _: 0.0
            self._network = data["policy_class"](*spaces, **keywords)
            self._network.load_state_dict(parameters["policy"])
        except Exception as error:  # a pickle can raise anything
            raise InputError(
                f"{path}: Stable-Baselines3 could not load it ({str(error)[:200]}). "
                "Load it with its algorithm's class, and pass the model to fabgym.compare. "
                "If that fails too, install the version that saved it."
            ) from error
        if hasattr(self._network, "lstm_actor"):
            raise InputError(f"{path} is recurrent. Wrap it in a fabgym.Policy with its state.")
        self.caveats = model_caveats(data, env, path)
        # A plant's own observations are checked. Any others reach the network as they are.
        self._checks = not isinstance(self.codec, GymnasiumCodec) and (
            spaces[0].shape == self.codec.observation_space.shape
        )
        if (
            isinstance(self._network, MaskableActorCriticPolicy)
            and spaces[1] != self.codec.action_space
        ):
            raise InputError(f"{path} needs a wrapper's masks. Pass the model itself from Python.")

    def act(self, observation: ArrayLike) -> Any:
        return super().act(observation) if self._checks else self.choose(observation)

    def choose(self, observations: Any) -> Array:
        masks = {}
        if isinstance(self._network, MaskableActorCriticPolicy):
            masks["action_masks"] = self.codec.action_masks(observations)
        return self._network.predict(observations, deterministic=True, **masks)[0]
