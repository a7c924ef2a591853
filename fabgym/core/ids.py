"""Environments by name. Gymnasium's registry is the only list of them."""

import sys
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from fabgym.core.errors import InputError, unknown
from fabgym.core.user_code import load_file, load_module

NAMESPACE = "fabgym"


def register(
    env_id: str, env: type | str, vector_env: type | str | None = None, **keywords: Any
) -> None:
    """Enter a plant in Gymnasium's registry, with its classes or their "module:Class" names.

    `keywords` are those that the id stands for in `gym.make`.
    """
    earlier = gym.registry.get(env_id)
    if earlier and str(earlier.entry_point).endswith(f":{getattr(env, '__name__', '')}"):
        del gym.registry[env_id]  # the same file or cell has run again, which needs no warning
    # A plant checks its own input, so Gymnasium's wrappers would only cost time.
    gym.register(
        env_id,
        entry_point=_entry_point(env),
        vector_entry_point=_entry_point(vector_env),
        kwargs=keywords,
        order_enforce=False,
        disable_env_checker=True,
    )


def full_id(name: str) -> str:
    """The registered id for a name in any letter case, which may drop namespace and version.

    A name without a version means the first one, so that a later one changes no command.
    "module:Name" and "file.py:Name" first import the code that registers the environment.
    """
    name = name.strip()
    if name in gym.registry:
        return name
    source, _, name = name.rpartition(":")
    if source.lower().endswith(".py"):
        load_file(source)
    elif source:
        load_module(source)
    specs = [spec for spec in gym.registry.values() if name.lower() in _spellings(spec)]
    if not specs:
        raise _unknown_environment(name)
    specs = [spec for spec in specs if spec.id == name] or specs
    specs = [spec for spec in specs if spec.namespace == NAMESPACE and not source] or specs
    specs = [spec for spec in specs if spec.namespace is None and not source] or specs
    if len({spec.namespace for spec in specs}) > 1:
        ids = ", ".join(spec.id for spec in specs)
        raise InputError(f"{name!r} names several environments. Choose from: {ids}.")
    return min(specs, key=lambda spec: spec.version or 0).id


def short_name(env_id: str) -> str:
    """`RunToRun` for `fabgym/RunToRun-v0`, and `RunToRun-v1` for its successor. Others stay."""
    namespace, _, name = env_id.rpartition(":")[2].partition("/")
    return name.removesuffix("-v0") if namespace == NAMESPACE else env_id


def env_type(env_id: str) -> Any:
    """The class, or the function, that makes the environment."""
    entry_point = gym.spec(env_id).entry_point
    return load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point


def id_of(env: Any) -> str | None:
    """The id of a single or vector environment, also of one that was made from its class."""
    inner = getattr(env, "unwrapped", env)
    if spec := getattr(inner, "spec", None) or attribute_of(inner, "spec"):
        return spec.id
    own = _entry_point(type(inner))
    specs = gym.registry.values()
    return next(
        (spec.id for spec in specs if own in (spec.entry_point, spec.vector_entry_point)), None
    )


def attribute_of(env: Any, name: str) -> Any:
    """An attribute of the environment under all wrappers and in any kind of batch, or None."""
    inner = getattr(env, "unwrapped", env)
    if isinstance(inner, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        # Asking a worker process for what it lacks would end it.
        return inner.get_attr(name)[0] if inner.call("has_wrapper_attr", name)[0] else None
    if hasattr(inner, "has_attr"):  # Stable-Baselines3's batches
        return inner.get_attr(name)[0] if inner.has_attr(name) else None
    return getattr(inner, name, None)


def _entry_point(kind: Any) -> Any:
    """By name where that can be imported, since only then can a spec be written as JSON."""
    name = getattr(kind, "__name__", "")
    if isinstance(kind, type) and getattr(sys.modules.get(kind.__module__), name, None) is kind:
        return f"{kind.__module__}:{name}"
    return kind


def _spellings(spec: EnvSpec) -> set[str]:
    names = {spec.name, f"{spec.namespace}/{spec.name}"} if spec.namespace else {spec.name}
    return {f"{name}{version}".lower() for name in names for version in ("", f"-v{spec.version}")}


def _unknown_environment(name: str) -> InputError:
    ours = [short_name(spec.id) for spec in gym.registry.values() if spec.namespace == NAMESPACE]
    bare = name.lower().rpartition("-v")[0]
    versions = [spec.id for spec in gym.registry.values() if bare in _spellings(spec)]
    return InputError(
        f"{unknown('environment', name, versions or ours)} Any other Gymnasium id works too; "
        "name the code that registers it as module:Name or file.py:Name."
    )
