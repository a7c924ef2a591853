"""Whether a trained model fits an environment. It needs no PyTorch to tell."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from fabgym.core.caveats import Caveat
from fabgym.core.codec import GymnasiumCodec, codec_of, single_spaces
from fabgym.core.errors import FabgymWarning, InputError

_RICH_OBSERVATION = 16  # features, of which some value always recurs in a plant's next step
_LOST_SCALING = (
    "seems to have been trained under VecNormalize, whose statistics a saved model does not hold. "
    "If that normalised the observations, this is not the model's true score: pass the model from "
    "Python with its environment, as in PPO.load(zip, env=VecNormalize.load(statistics, plants))."
)


def check_model(model: Any, env: Any, name: object) -> tuple[str, ...]:
    """Refuse a Stable-Baselines3 model that cannot act on `env`, or warn of its caveats."""
    return model_caveats(vars(model), env, name)


def model_caveats(attributes: Mapping[str, Any], env: Any, name: object) -> tuple[str, ...]:
    """`check_model` for the attributes of a model, as its zip holds them."""
    trained = attributes["observation_space"], attributes["action_space"]
    given = single_spaces(env)
    if not (_same_shape(trained[0], given[0]) and _takes(given[1], trained[1])):
        raise InputError(
            f"{name} was trained on observations {trained[0].shape} and actions {trained[1]}, and "
            f"does not fit this environment ({given[0].shape} and {given[1]}). Score it with the "
            "scenario and the wrappers that it was trained with, or train an agent on this one."
        )
    caveats = (*space_caveats(*trained, env), *_scaling_caveats(attributes, env))
    for caveat in caveats:  # also for a program that reads the cost and prints no table
        warnings.warn(f"{name} {caveat}", FabgymWarning, stacklevel=3)
    return caveats


def space_caveats(observations: Any, actions: Any, env: Any) -> tuple[str, ...]:
    """What to say of a policy that was trained on these spaces, if those of `env` differ."""
    given = single_spaces(env)
    caveats = []
    if not _takes(given[1], actions):
        text = f"was trained on actions in {actions}, and here they are in {given[1]}."
        caveats.append(Caveat(text, "other spaces"))
    if observations.shape == given[0].shape and not _same_bounds(observations, given[0]):
        text = (
            "was trained on observations with other bounds: "
            "on another scenario, or with another wrapper that scales them."
        )
        caveats.append(Caveat(text, "other spaces"))
    return tuple(caveats)


def _same_shape(trained: Any, given: Any) -> bool:
    shape = given.shape or ()
    channels_first = (*shape[-1:], *shape[:-1])  # as Stable-Baselines3 turns an image
    return (trained.shape or ()) in (shape, channels_first)


def _same_bounds(trained: Any, given: Any) -> bool:
    if not (isinstance(trained, spaces.Box) and isinstance(given, spaces.Box)):
        return bool(trained == given)
    return np.allclose([trained.low, trained.high], [given.low, given.high], atol=0)


def _takes(given: Any, trained: Any) -> bool:
    """Whether an action means in the `given` space what it meant in training."""
    if given.shape != trained.shape:
        return False
    only_clips = isinstance(given, spaces.Box) and np.isinf([given.low, given.high]).all()
    return bool(only_clips) or _same_bounds(trained, given)


def _scaling_caveats(attributes: Mapping[str, Any], env: Any) -> list[str]:
    scaler = attributes.get("_vec_normalize_env")
    if scaler is None:
        return [Caveat(_LOST_SCALING, "lost scaling")] if _was_normalised(attributes, env) else []
    if scaler.norm_obs and attributes["num_timesteps"] and getattr(scaler.obs_rms, "count", 1) < 1:
        text = "has a new VecNormalize. Load the statistics that it was trained with."
        return [Caveat(text, "lost scaling")]
    return []


def _was_normalised(attributes: Mapping[str, Any], env: Any) -> bool:
    raw, seen = attributes.get("_last_original_obs"), attributes.get("_last_obs")
    if raw is None or "replay_buffer_class" not in attributes:
        return raw is not None  # only VecNormalize makes an on-policy model keep it
    # An off-policy model keeps it anyway: then it is the observation before `seen`.
    space = attributes["observation_space"]
    if not isinstance(space, spaces.Box) or seen is None:
        return False
    raw_fits, seen_fits = (((space.low <= x) & (x <= space.high)).all() for x in (raw, seen))
    rich = space.low.size >= _RICH_OBSERVATION and not isinstance(codec_of(env), GymnasiumCodec)
    return bool((raw_fits and not seen_fits) or (rich and not np.intersect1d(raw, seen).any()))
