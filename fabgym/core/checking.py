"""`check_plant`: what scoring and training rely on, tried on one plant."""

import copy
import pickle
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env

from fabgym.core.drawn import plants_of
from fabgym.core.env import PlantEnv
from fabgym.core.errors import InputError
from fabgym.core.ids import full_id
from fabgym.core.parameters import checked_number
from fabgym.core.plants import Plants
from fabgym.core.scenario import Scenario

_SEEDS = (11, 12, 13)


def check_plant(env: Any, /, *, max_steps: int = 20_000, **keywords: Any) -> None:
    """Check that a plant keeps the promises on which scoring and training rely.

    It runs about ten episodes of random actions. They must stay within the spaces, end, repeat
    with their seed, and be the same alone, in a batch and in a pickled copy.

    Parameters
    ----------
    env : str, type or PlantEnv
        An id, a `PlantEnv` class or an instance.
    max_steps : int
        The steps within which every episode must end.
    **keywords
        Changes to its scenario, such as a shorter episode.

    Returns
    -------
    None
        If all promises hold.

    Raises
    ------
    AssertionError
        At the first broken promise, with its cure.

    Examples
    --------
    >>> from fabgym.plant import check_plant
    >>> check_plant("examples/my_plant.py:Bath", lots=30)
    >>> check_plant("examples/my_plant.py:Bath", lots=30, max_steps=10)
    Traceback (most recent call last):
    AssertionError: An episode has not ended after 10 steps. ...
    """
    max_steps = checked_number("max_steps", max_steps, low=1, integer=True)
    single = _made(env, keywords)
    _check_spaces(single)
    _check_gymnasium(single)

    def batch(size: int) -> Plants:
        return plants_of(single.plants_type, single.scenario, size)

    single.action_space.seed(0)
    actions = np.array([single.action_space.sample() for _ in range(min(max_steps, 997))])
    alone = [_episode(batch(1), seed, actions, max_steps) for seed in _SEEDS]
    _check_length(single.scenario, alone)
    _check_restart(batch, actions, alone)
    _check_batch(batch(len(_SEEDS)), actions, alone)
    _check_copies(batch(1), actions, alone[0])
    _check_codec(single, alone[0])


def _made(env: Any, keywords: dict[str, Any]) -> Any:
    if isinstance(env, str):
        env = gym.make(full_id(env), **keywords)
    elif isinstance(env, type) and issubclass(env, PlantEnv):
        env = env(**keywords)
    elif isinstance(getattr(env, "unwrapped", None), PlantEnv):
        env = type(env.unwrapped)(env.unwrapped.scenario, **keywords)
    if not isinstance(getattr(env, "unwrapped", None), PlantEnv):
        raise InputError(f"check_plant takes a PlantEnv, its class or its id, not {env!r:.80}.")
    return env.unwrapped


def _require(kept: Any, complaint: str) -> None:
    if not kept:
        raise AssertionError(complaint)


def _equal(one: Any, other: Any) -> bool:
    try:
        np.testing.assert_equal(one, other)
    except AssertionError:
        return False
    return True


def _check_spaces(env: Any) -> None:
    observed, action = env.observation_space, env.action_space
    _require(
        isinstance(getattr(env.codec, "family", None), str),
        "The codec needs a `family`: a name that the plants which share policies have in common.",
    )
    _require(
        isinstance(observed, spaces.Box) and (len(observed.shape), observed.dtype) == (1, "f4"),
        f"The observation space must be a flat float32 Box, not {observed}.",
    )
    if isinstance(action, spaces.Discrete):
        fits = action.start == 0
    else:
        entries = action.shape[0] if action.shape else 1
        fits = action == spaces.Box(-1, 1, (entries,), np.float32)
    _require(
        fits,
        f"The action space must be Discrete(n) or a flat float32 Box(-1, 1), not {action}. "
        "Convert to engineering units in `step`, and from them in the codec's `encode`.",
    )
    names = env.plants_type.report.names or ()
    _require(
        (*names[:1], *names[-2:]) == ("cost", "reward", "truncated"),
        "Make `report` with report_type(...).",
    )


def _check_gymnasium(env: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*infinity")  # an unbounded observation is allowed
        check_env(copy.deepcopy(env), skip_render_check=True, skip_close_check=True)


def _step(plants: Plants, action: Any, first: int, last: int) -> None:
    plants.accept(np.array([action] * plants.size), (plants.size,))
    plants.advance(first, last)


def _row(plants: Plants, plant: int) -> tuple[Any, ...]:
    return plants.observations[plant].copy(), plants.reports[plant].item()


def _episode(plants: Plants, seed: int, actions: Any, max_steps: int) -> list[tuple[Any, ...]]:
    """The observation and report after each step of plant 0, and last its metrics."""
    plants.restart(0, seed)
    episode: list[tuple[Any, ...]] = [(plants.observations[0].copy(), None)]
    while len(episode) == 1 or not plants.reports["truncated"][0]:
        _require(
            len(episode) <= max_steps,
            f"An episode has not ended after {max_steps} steps. Set `truncated` in the report, "
            "or pass a shorter scenario or a larger max_steps.",
        )
        _step(plants, actions[(len(episode) - 1) % len(actions)], 0, 1)
        episode.append(_row(plants, 0))
        report = plants.reports[0]
        _require(
            np.isfinite([report["cost"], report["reward"]]).all(),
            f"Step {len(episode) - 1} has the cost {report['cost']} and the reward "
            f"{report['reward']}. Both must be finite under any action.",
        )
    space = plants.codec.observation_space
    for step, (observation, _) in enumerate(episode):
        outside = np.flatnonzero(~((space.low <= observation) & (observation <= space.high)))
        _require(
            not len(outside),
            f"After step {step}, entries {outside.tolist()} of the observation lie outside its "
            "space. Clip them, or widen the space.",
        )
    return [*episode, (_metrics(plants, 0), None)]


def _metrics(plants: Plants, plant: int) -> dict[str, float]:
    metrics = plants.metrics()
    for name, values in metrics.items():
        _require(
            np.shape(values) == (plants.size,), f"The metric {name!r} needs a value per plant."
        )
    return {name: float(values[plant]) for name, values in metrics.items()}


def _check_length(scenario: Scenario, episodes: Sequence[list[Any]]) -> None:
    lengths = {len(episode) - 2 for episode in episodes}
    _require(
        scenario.fixed_steps is None or lengths == {scenario.fixed_steps},
        f"The scenario's episode_steps is {scenario.episode_steps}, but episodes had "
        f"{sorted(lengths)} steps.",
    )
    _require(
        scenario.length_field in ("", *type(scenario).model_fields),
        f"The scenario's length_field {scenario.length_field!r} is none of its fields.",
    )


def _check_restart(batch: Callable[[int], Plants], actions: Any, alone: list[list[Any]]) -> None:
    plants, longest = batch(1), max(map(len, alone))
    _require(
        _equal(_episode(plants, _SEEDS[0], actions, longest), alone[0]),
        "The same seed and actions gave another episode. Draw all random numbers from generators "
        "that `restart` makes from its seed.",
    )
    _require(
        _equal(_episode(plants, _SEEDS[1], actions, longest), alone[1]),
        "An episode depends on the one before it. `restart` must set all of a plant's state, "
        "the sums behind its metrics too.",
    )


def _check_batch(plants: Plants, actions: Any, alone: list[list[Any]]) -> None:
    """Plant i starts i steps late, so that restarts and ends fall amid the others' episodes."""
    complaint = (
        "A plant in a batch differs from the same plant alone. Keep all state, generators too, in "
        "a row per plant, and touch only the row that is restarted or stepped."
    )
    for clock in range(max(map(len, alone)) + plants.size):
        steps = [clock - plant for plant in range(plants.size)]
        plants.accept(actions[(np.array(steps) - 1) % len(actions)], (plants.size,))
        running = [plant for plant, step in enumerate(steps) if 0 < step < len(alone[plant]) - 1]
        if len(running) == plants.size:
            plants.advance(0, plants.size)
        else:
            for plant in running:
                plants.advance(plant, plant + 1)
        if clock < plants.size:
            plants.restart(clock, _SEEDS[clock])
        for plant in running:
            _require(_equal(_row(plants, plant), alone[plant][steps[plant]]), complaint)
    for plant, episode in enumerate(alone):
        _require(_equal(_metrics(plants, plant), episode[-1][0]), complaint)


def _check_copies(plants: Plants, actions: Any, episode: list[Any]) -> None:
    plants.restart(0, _SEEDS[0])
    _step(plants, actions[0], 0, 1)
    try:
        pickled = pickle.loads(cloudpickle.dumps(plants))
    except Exception as error:
        raise AssertionError(f"Workers need the plants pickled, and that fails: {error}") from error
    for each in (pickled, plants):
        for step in range(2, min(len(episode) - 1, 50)):
            _step(each, actions[(step - 1) % len(actions)], 0, 1)
            _require(
                _equal(_row(each, 0), episode[step]),
                "A pickled copy does not go on as the original does. Keep the state in arrays "
                "that the plants own: no views of other arrays, and nothing on the class.",
            )
    _require(isinstance(plants.describe(0), str), "`describe` must return text.")


def _check_codec(env: Any, episode: list[Any]) -> None:
    codec, observations = env.codec, np.array([step[0] for step in episode[:-2][:50]])
    given = observations.copy()
    codec.decode(given)
    _require(_equal(given, observations), "`decode` must not change the observations.")
    masks = codec.action_masks(observations)
    if masks is not None:
        _require(
            np.shape(masks) == (len(observations), env.action_space.n) and masks.any(axis=1).all(),
            "`action_masks` must allow at least one action in each row of (plants, actions).",
        )
