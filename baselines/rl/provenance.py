"""How the environment on which an agent runs differs from the one on which it was trained."""

from typing import Any

from pydantic_core import to_jsonable_python

from baselines.rl.agent_file import Header
from fabgym.plant import Scenario
from fabgym.toolkit import attribute_of, id_of

_MOST_NAMED = 4


def described_scenario(env: Any) -> dict[str, Any]:
    """A plant's whole scenario, or the keywords of another environment, as an agent file has it."""
    if isinstance(scenario := attribute_of(env, "scenario"), Scenario):
        return scenario.model_dump(mode="json", warnings=False)
    keywords = dict(spec.kwargs) if (spec := attribute_of(env, "spec")) else {}
    for key in ("render_mode", "num_envs", "vectorization_mode"):
        keywords.pop(key, None)
    return to_jsonable_python(keywords, fallback=repr)


def training_caveats(header: Header, env: Any) -> tuple[str, ...]:
    """Says so if the plant is another. The length of an episode makes no other plant."""
    env_id, scenario = id_of(env), attribute_of(env, "scenario")
    if env_id is None and not isinstance(scenario, Scenario):
        return ()  # only a codec was given
    then = dict(header.scenario)
    now = chosen = described_scenario(env)
    if isinstance(scenario, Scenario):
        chosen = scenario.model_dump(mode="json", warnings=False, exclude_defaults=True)
        then[scenario.length_field] = now[scenario.length_field] = None
    keys = _differing_keys(then, now, chosen)
    parts = []
    if env_id not in (None, header.environment):
        parts.append(f"on {header.environment}")
    if keys:
        more = f" and {len(keys) - _MOST_NAMED} more" if len(keys) > _MOST_NAMED else ""
        parts.append(f"with another {', '.join(keys[:_MOST_NAMED])}{more}")
    if not parts:
        return ()
    return (
        f"was trained {' '.join(parts)}. For a fair comparison, train one with `fabgym train`.",
    )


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
