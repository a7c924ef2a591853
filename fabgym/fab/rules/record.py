"""A dispatching rule: a name, a key function with its parameters, and a summary."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, overload

import cloudpickle
import numpy as np

from fabgym.core.errors import InputError, unknown
from fabgym.core.parameters import checked_number
from fabgym.core.policy import Policy, Tunable
from fabgym.fab.rules.freezing import frozen
from fabgym.fab.rules.view import MAX_NUMBERS, Lot

Key = Callable[..., float]
Value = float | tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Rule:
    """Of the lots that a machine may take, the one with the least key goes first. See `rule`."""

    name: str
    key: Key
    summary: str = ""
    parameters: Mapping[str, Value] = field(default_factory=dict, hash=False)
    ranges: Mapping[str, Tunable] = field(default_factory=dict, hash=False)  # for `optimise`
    falls_back: bool = False
    """If all keys are infinite, the rule that the fab file gives the station chooses."""
    prefers_earlier: bool = False
    """A promise that a later arrival or due date never lowers the key, all else being equal.

    The engine then does not ask about a lot that is behind a like one in both. Changing a
    parameter takes the promise back.
    """
    steps: int | None = None
    """If it fits only one fab's queues: the number of steps of all that fab's lot types."""

    def __call__(self, lot: Lot) -> float:
        """The key of any object that has the fields which the rule reads."""
        return self.key(lot, **self.parameters)

    def with_parameters(self, **parameters: Any) -> "Rule":
        """The same rule with other values. It is not compiled again."""
        for name in parameters:
            if name not in self.parameters:
                raise unknown(f"parameter of {self.name}:", name, self.parameters)
        values = {name: _checked(self.name, name, value) for name, value in parameters.items()}
        for name, value in values.items():
            if np.shape(value) != np.shape(self.parameters[name]):
                count = np.size(self.parameters[name])
                raise InputError(f"{self.name}: {name} takes {count} number(s), not {value!r:.60}.")
        if not values:
            return self
        return replace(self, parameters={**self.parameters, **values}, prefers_earlier=False)

    def as_policy(self, env: Any, /, **parameters: Any) -> Policy:
        """The rule as a policy of a dispatching environment. `fabgym.compare` calls this."""
        make = getattr(getattr(env, "unwrapped", None), "policy_of", None)
        if make is None:
            raise InputError(
                f"{self.name} is a dispatching rule, and so a policy only in FabDispatch and its "
                "like. FabRelease takes it as its keyword `rule`."
            )
        policy: Policy = make(self.with_parameters(**parameters))
        return policy

    @property
    def __name__(self) -> str:
        return self.name

    def __str__(self) -> str:
        listed = (f"{k}={v:.12g}" for k, v in self.parameters.items() if isinstance(v, float))
        return f"{self.name}:{','.join(listed)}".removesuffix(":")

    def __repr__(self) -> str:
        return f"<Rule {self}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Rule":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # The function's name now stands for this rule, so `pickle` would not find it.
        fields = vars(self) | {"key": frozen(self.key)}
        return _unpickle, (cloudpickle.dumps(fields), self.key.__code__.co_filename)


def _unpickle(fields: bytes, file: str) -> Rule:
    found = Rule(**cloudpickle.loads(fields))
    found.key.__code__ = found.key.__code__.replace(co_filename=file)  # cloudpickle drops it
    return found


@overload
def rule(key: Key, /) -> Rule: ...
@overload
def rule(**ranges: Tunable | tuple[float, float]) -> Callable[[Key], Rule]: ...
def rule(key: Key | None = None, /, **ranges: Any) -> Rule | Callable[[Key], Rule]:
    """Make a dispatching rule of a plain function, which is compiled into the run.

    A free machine takes the waiting lot for which the function returns the least number. The
    function may use arithmetic, `if`, loops, `math`, numbers and arrays from outside itself, and
    plain functions that keep to the same. It may draw no random numbers.

    Parameters
    ----------
    key : function
        Takes a waiting lot, with the fields of `LOT_FIELDS`, all of them floats. Its further
        arguments are the rule's parameters. Each needs a default: a number or a tuple of numbers.
    **ranges : (low, high) or Tunable
        Where `fabgym.optimise` searches a parameter, as in `@rule(k=(0.5, 8))`. By default that
        is from a tenth to ten times its value.

    Returns
    -------
    Rule
        For `simulate(rule=...)`, an environment's `rule=`, `compare` and `optimise`. Without
        `key`, a decorator that makes one.

    Examples
    --------
    Two lots wait for one machine. The shorter goes first, unless the parameter turns that round.

    >>> from fabgym.fab import rule, simulate
    >>> @rule
    ... def by_length(lot, sign=1.0):
    ...     return sign * lot.process_time
    >>> fab = {
    ...     "time_unit": "day",
    ...     "stations": {"etch": {}},
    ...     "products": {
    ...         "long": {"route": [{"station": "etch", "time": 3}]},
    ...         "short": {"route": [{"station": "etch", "time": 1}]},
    ...     },
    ...     "initial": [{"product": "long"}, {"product": "short"}],
    ... }
    >>> list(simulate(fab, 5, rule=by_length, events=True).events["product"])
    ['short', 'long']
    >>> longest = by_length.with_parameters(sign=-1)
    >>> list(simulate(fab, 5, rule=longest, events=True).events["product"])
    ['long', 'short']
    """
    if key is None:
        return lambda function: _make(function, ranges)
    return _make(key, ranges)


def _make(key: Key, ranges: Mapping[str, Any]) -> Rule:
    if not inspect.isfunction(key):
        raise InputError(f"a rule is made of a plain function of one lot, not of {key!r:.80}.")
    name = key.__name__.strip("<>")
    arguments = list(inspect.signature(key).parameters.values())
    plain = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    if not arguments or arguments[0].kind not in plain:
        raise InputError(f"{place_of(key)}: a rule takes the lot, as in `def {name}(lot)`.")
    values = {}
    for argument in arguments[1:]:
        if argument.default is argument.empty:
            raise InputError(
                f"{place_of(key)}: a rule takes one lot, and then parameters with defaults. "
                f"Write `{argument.name}=1.0`, or remove it."
            )
        values[argument.name] = _checked(place_of(key), argument.name, argument.default)
    if sum(map(np.size, values.values())) > MAX_NUMBERS:
        raise InputError(f"{place_of(key)}: parameters may hold {MAX_NUMBERS} numbers in all.")
    numbers = {each: value for each, value in values.items() if isinstance(value, float)}
    for each in ranges:
        if each not in numbers:
            raise unknown(f"parameter of {name}:", each, numbers)
    space = {
        each: Tunable(*ranges[each]) if each in ranges else _default_range(value)
        for each, value in numbers.items()
    }
    return Rule(name, key, (inspect.getdoc(key) or "").partition("\n")[0], values, space)


def place_of(key: Key, line: int | None = None) -> str:
    return f"{key.__code__.co_filename}, line {line or key.__code__.co_firstlineno}"


def _checked(owner: str, name: str, value: Any) -> Value:
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1:
        return tuple(checked_number(f"{owner}: each of {name}", each) for each in value)
    number: float = checked_number(f"{owner}: {name}", value)
    return number


def _default_range(value: float) -> Tunable:
    if value > 0:
        return Tunable(value / 10, value * 10, log=True)
    if value < 0:
        return Tunable(10 * value, value / 10)
    return Tunable(-1.0, 1.0)
