"""Forks under ranges: the true fab's state, in a fab whose hidden parameters are drawn again."""

from typing import Any

from fabgym.core.draws import random_values
from fabgym.core.errors import InputError
from fabgym.core.ranges import Range
from fabgym.core.scenario import parsed_ranges, with_values
from fabgym.fab.dispatch.look_ahead import continue_releases, drawn_fields, move_state
from fabgym.fab.dispatch.plants import DispatchPlants
from fabgym.fab.dispatch.scenario import DispatchScenario

_MOST_FABS = 100  # that are tried for one whose tables can take the state
_MOST_LENGTHS = 100_000  # that are tried for one that is not yet over


def in_another_fab(true: DispatchPlants, scenario: DispatchScenario, seed: int) -> DispatchPlants:
    """The one plant of `true` at its present choice, with new values from `scenario`'s ranges.

    The fab's layout is no secret, and the state fits no other. So a choice of fab is kept, and so
    is any key of the fab that is not drawn as a real number, such as a number of machines.
    """
    ranges = parsed_ranges(scenario)
    elapsed = true.engine.status["now"][0] / true.engine.fab.day - scenario.warmup
    length = {}
    if "days" in ranges:
        length["days"] = _length_beyond(elapsed, ranges.pop("days"), seed) or true.scenario.days
    for attempt in range(_MOST_FABS):
        drawn = random_values(ranges, f"fork {seed} {attempt}")
        values = {key: value for key, value in drawn.items() if not _is_layout(key, value)}
        other: Any = with_values(scenario, {**values, **length, "fab": true.scenario.fab})
        fork = DispatchPlants(other, 1, true.codec)
        fields = drawn_fields(true.engine, fork.engine)
        if fields is not None:
            move_state(true.engine, 0, fork.engine, fields)
            continue_releases(true.engine.sources[0], fork.engine.sources[0])
            fork.engine.status["until"] += fork.horizon - true.horizon
            for name in ("observations", "reports", "offered", "accounts"):
                getattr(fork, name)[:] = getattr(true, name)
            return fork
    raise InputError(
        "a fork needs a fab with the same breakdowns and releases as the running one, and the "
        "ranges seldom draw one. Keep their rates above 0."
    )


def _is_layout(key: str, value: Any) -> bool:
    return key == "fab" or (key.startswith("fab.") and not isinstance(value, float))


def _length_beyond(elapsed: float, lengths: Range, seed: int) -> float | None:
    """An episode's days, given that it has lasted until now. None if hardly any is so long."""
    for attempt in range(_MOST_LENGTHS):
        days = float(random_values({"days": lengths}, f"fork {seed} {attempt}")["days"])
        if days > elapsed:
            return days
    return None
