"""How the environment on which an agent runs differs from the one on which it was trained."""

from typing import Any

from pydantic_core import to_jsonable_python

from baselines.rl.agent_file import Header
from fabgym.plant import Codec, Scenario, scenario_of
from fabgym.toolkit import Caveat, attribute_of, id_of

_MOST_NAMED = 4


def described_scenario(env: Any) -> dict[str, Any]:
    """A plant's whole scenario, or the keywords of another environment, as an agent file has it."""
    if isinstance(scenario := attribute_of(env, "scenario"), Scenario):
        return scenario.model_dump(mode="json", warnings=False)
    keywords = dict(spec.kwargs) if (spec := attribute_of(env, "spec")) else {}
    for key in ("render_mode", "num_envs", "vectorization_mode"):
        keywords.pop(key, None)
    return to_jsonable_python(keywords, fallback=repr)


def changed_fields(stored: dict[str, Any], env: Any) -> list[str]:
    """The fields in which the scenario of `env` differs from one that was `described` earlier."""
    now = chosen = described_scenario(env)
    if isinstance(scenario := attribute_of(env, "scenario"), Scenario):
        chosen = scenario.model_dump(mode="json", warnings=False, exclude_defaults=True)
    return _differing_keys(stored, now, chosen)


def training_caveats(header: Header, env: Any) -> tuple[str, ...]:
    """A caveat if `env` is not the plant of the training. The episodes' length does not count."""
    if isinstance(env, Codec):
        return ()  # a codec does not say which plant it belongs to
    env_id, length = id_of(env), scenario_of(env).length_field
    keys = [key for key in changed_fields(header.scenario, env) if key != length]
    other = env_id not in (None, header.environment)
    if not (other or keys):
        return ()
    where = header.environment if other else "another scenario"
    if keys:
        more = f" and {len(keys) - _MOST_NAMED} more" if len(keys) > _MOST_NAMED else ""
        where += f", which differs in {', '.join(keys[:_MOST_NAMED])}{more}"
    text = f"was trained on {where}. For a fair comparison, train one with `fabgym train`."
    return (Caveat(text, "other environment" if other else "other scenario"),)


def _differing_keys(then: dict[str, Any], now: dict[str, Any], chosen: Any) -> list[str]:
    """`chosen` is `now` without defaults. A field added since, and left alone, is no difference."""
    chosen = chosen if isinstance(chosen, dict) else {}
    return [
        key
        for key in {**now, **then}
        if key not in now
        or (_differs(then[key], now[key], chosen.get(key)) if key in then else key in chosen)
    ]


def _differs(then: Any, now: Any, chosen: Any) -> bool:
    if isinstance(then, dict) and isinstance(now, dict):
        return bool(_differing_keys(then, now, chosen))
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return any(map(_differs, then, now, chosen or [None] * len(now)))
    return bool(then != now)
