"""A run-to-run controller on real tools: by names, in engineering units, with no environment."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from baselines.run_to_run import live_file
from baselines.run_to_run.controller import NOTHING_MEASURED
from baselines.run_to_run.policies import POLICIES, NameOrClass, controller_for, name_of
from fabgym import FabgymWarning, InputError
from fabgym.run_to_run import Measured, Model, RunToRunCodec, RunToRunState, Upcoming
from fabgym.toolkit import PathLike, checked_number, unknown

LARGEST = 1e30
MAX_THREADS = 1_000_000
_REQUIRED = "intercept", "gain", "target"
_OPTIONAL = {"incoming_gain": 0.0, "recipe_min": -LARGEST, "recipe_max": LARGEST}


@dataclass(frozen=True)
class _Waiting:
    """A run whose measurement may yet come."""

    tool: str
    product: str
    number: int  # on its tool, from 1
    wear: int
    recipe: float
    known_offset: float


class Live:
    """Gives each run its recipe, and learns from measurements whenever they come.

    `policy` is a controller's name or a subclass of `RunToRunController`, and `parameters` are its
    keywords, guards included. `products` holds each product's nominal model,

        measurement = intercept + gain * recipe + incoming_gain * incoming

    as a mapping with `intercept`, `gain` and `target`, and perhaps `incoming_gain`, `recipe_min`
    and `recipe_max`. `scale` is the rough size of the noise, in the measurement's unit: `kalman`
    and the flyer filter start from it. `maintenance_interval` and `high_mix` choose the defaults
    that a controller has in such an environment. The latest `remember` runs can be measured.

    A call that raises `InputError` has changed nothing.
    """

    def __init__(
        self,
        policy: NameOrClass,
        tools: Iterable[str],
        products: Mapping[str, Mapping[str, float]],
        *,
        scale: float = 1.0,
        maintenance_interval: int = 0,
        high_mix: bool = False,
        remember: int = 10_000,
        **parameters: Any,
    ) -> None:
        if isinstance(tools, str) or not isinstance(tools, Iterable):
            raise InputError(f"tools must be a list of names, not {tools!r:.80}.")
        if not isinstance(products, Mapping):
            raise InputError(f"products must map each name to its model, not {products!r:.80}.")
        self._tools, self._products = _numbered("tools", tools), _numbered("products", products)
        if len(self._tools) * len(self._products) > MAX_THREADS:
            raise InputError(f"the limit is {MAX_THREADS} pairs of tool and product. Use several.")
        self._models = [_checked_model(name, model) for name, model in products.items()]
        self._policy, self._parameters = name_of(policy), parameters
        self._settings: dict[str, Any] = {
            "scale": checked_number("scale", scale, low=1 / LARGEST, high=LARGEST),
            "maintenance_interval": checked_number(
                "maintenance_interval", maintenance_interval, low=0, high=1e6, integer=True
            ),
            "high_mix": bool(high_mix),
        }
        self._remember = checked_number("remember", remember, low=1, high=1e7, integer=True)
        self._model = Model(len(self._tools), *np.zeros((4, len(products))), **self._settings)
        for number in self._products.values():
            self._adopt_model(number)
        self._controller = controller_for(policy, RunToRunCodec(self._model), parameters)
        self._controller._begin_with(1)
        self._maintained_at = np.zeros(len(self._tools), np.int64)  # on each tool's clock
        self._last_residuals = np.zeros((len(self._tools), len(self._products)))
        self._runs: dict[str, _Waiting | str] = {}  # oldest first; a text says what became of it

    def __repr__(self) -> str:
        waiting = sum(isinstance(run, _Waiting) for run in self._runs.values())
        return (
            f"Live({self._policy!r}, tools: {len(self._tools)}, products: {len(self._products)}, "
            f"runs: {self._controller.clock.sum()}, not measured: {waiting})"
        )

    def recipe(self, run: str, tool: str, product: str, *, incoming: float | None = None) -> float:
        """The recipe for a new run, by whose name it is later measured."""
        if str(run) in self._runs:
            raise InputError(f"run {run!r} has had its recipe. Give each run a name of its own.")
        at, of = _find("tool", tool, self._tools), _find("product", product, self._products)
        model, controller = self._models[of], self._controller
        known = 0.0
        if model["incoming_gain"] or incoming is not None:
            known = model["incoming_gain"] * _amount(f"incoming of run {run!r}", incoming)
            if not model["incoming_gain"]:
                message = f"product {product!r} has no incoming_gain, so incoming has no effect."
                warnings.warn(message, FabgymWarning, stacklevel=2)

        number = int(controller.clock[0, at]) + 1
        wear = number - int(self._maintained_at[at])
        controller.known_offset[0] = known
        upcoming = Upcoming(*_batch(at, of, False, False, wear, self._last_residuals[at, of]))
        [recipe] = controller.decide(RunToRunState(upcoming, NOTHING_MEASURED))
        if not np.isfinite(recipe):
            raise ArithmeticError(f"{self._policy} decided on a recipe of {recipe}.")
        recipe = float(min(max(recipe, model["recipe_min"]), model["recipe_max"]))
        self._runs[str(run)] = _Waiting(str(tool), str(product), number, wear, recipe, known)
        if len(self._runs) > self._remember:
            del self._runs[next(iter(self._runs))]
        return recipe

    def measure(self, run: str, value: float, *, recipe: float | None = None) -> bool:
        """Learn a run's measurement. Give the `recipe` if the tool applied another than was asked.

        Returns False if it was not learnt: it is a flyer, or its product has been replaced.
        """
        made = self._runs.get(str(run))
        if made is None:
            raise InputError(
                f"run {run!r} is not among the latest {self._remember} that had a recipe. "
                "Measure a run by the name that recipe() was given."
            )
        if made == "measured":
            raise InputError(f"run {run!r} has been measured. Give one value for each run.")
        value = _amount(f"the measurement of run {run!r}", value)
        recipe = None if recipe is None else _amount(f"the recipe of run {run!r}", recipe)
        self._runs[str(run)] = "measured"
        if isinstance(made, str):
            return False

        at, of = self._tools[made.tool], self._products[made.product]
        recipe = made.recipe if recipe is None else recipe
        output = value - self._models[of]["target"]
        residual = output + self._model.offset(*_batch(of, recipe))[0] - made.known_offset
        lag = self._controller.clock[0, at] - made.number
        measured = Measured(*_batch(0, at, of, recipe, output, residual, lag, made.wear))
        [flyer] = self._controller._receive(measured)
        if not flyer:
            self._last_residuals[at, of] = residual
        return not flyer

    def maintenance(self, tool: str) -> None:
        """The tool has been serviced since its last run."""
        at = _find("tool", tool, self._tools)
        self._maintained_at[at] = self._controller.clock[0, at]

    def replace_product(
        self, product: str, name: str | None = None, model: Mapping[str, float] | None = None
    ) -> None:
        """Forget all that was learnt of a product. A new `name` and `model` may take its place."""
        of = _find("product", product, self._products)
        names = [
            str(name) if name is not None and n == of else old for old, n in self._products.items()
        ]
        products = _numbered("products", names)
        if model is not None:
            self._models[of] = _checked_model(names[of], model)
        self._products = products
        self._adopt_model(of)
        self._controller._replace_product(*_batch(0, of))
        self._last_residuals[:, of] = 0
        for run, made in self._runs.items():
            if isinstance(made, _Waiting) and made.product == str(product):
                self._runs[run] = "replaced"

    def save(self, path: PathLike) -> None:
        """Write the whole state as JSON. It replaces the file in one step, or not at all."""
        description = {
            "policy": self._policy,
            "parameters": self._parameters,
            "tools": list(self._tools),
            "products": dict(zip(self._products, self._models, strict=True)),
            "settings": {**self._settings, "remember": self._remember},
            "runs": [
                [run, made if isinstance(made, str) else asdict(made)]
                for run, made in self._runs.items()
            ],
        }
        live_file.write(path, description, self._arrays())

    @classmethod
    def load(cls, path: PathLike, policy: NameOrClass | None = None) -> Self:
        """Continue from `save`. A file names no code to run, so give your own class as `policy`."""
        with live_file.reading(path) as saved:
            name = saved["policy"]
            if name != (name_of(policy) if policy else name) or not (policy or name in POLICIES):
                raise InputError(f"it was saved by {name!r}. Pass that class as policy.")
            keywords = {**saved["settings"], **saved["parameters"]}
            live = cls(policy or name, saved["tools"], saved["products"], **keywords)
            live_file.fill(live._arrays(), saved["arrays"])
            live._runs = {str(run): live._checked_run(made) for run, made in saved["runs"]}
        return live

    def _arrays(self) -> dict[str, Any]:
        controller = self._controller
        own = {"maintained_at": self._maintained_at, "last_residuals": self._last_residuals}
        return own | {
            f"controller.{name}": getattr(controller, name) for name in sorted(controller._memory)
        }

    def _checked_run(self, saved: Any) -> _Waiting | str:
        if saved in ("measured", "replaced"):
            return str(saved)
        made = _Waiting(**saved)
        _find("product", made.product, self._products)
        clock = self._controller.clock[0, _find("tool", made.tool, self._tools)]
        for name in ("number", "wear"):
            checked_number(name, saved[name], low=1, high=clock, integer=True)
        for name in ("recipe", "known_offset"):
            checked_number(name, saved[name])
        return made

    def _adopt_model(self, number: int) -> None:
        """The controller's outputs count from the target."""
        model = self._models[number]
        self._model.intercept[number] = model["intercept"] - model["target"]
        for name in ("gain", "recipe_min", "recipe_max"):
            getattr(self._model, name)[number] = model[name]


def _batch(*values: Any) -> list[Any]:
    return [np.array([value]) for value in values]


def _amount(name: str, value: Any) -> float:
    return float(checked_number(name, value, low=-LARGEST, high=LARGEST))


def _numbered(kind: str, names: Iterable[object]) -> dict[str, int]:
    numbers: dict[str, int] = {}
    for name in map(str, names):
        if name in numbers:
            raise InputError(f"{kind} has {name!r} twice. Give each a name of its own.")
        numbers[name] = len(numbers)
    if not numbers:
        raise InputError(f"{kind} is empty. Name at least one.")
    return numbers


def _find(kind: str, name: object, numbers: Mapping[str, int]) -> int:
    if str(name) not in numbers:
        raise unknown(kind, name, numbers)
    return numbers[str(name)]


def _checked_model(name: object, given: Any) -> dict[str, float]:
    place, keys = f"product {name!r}", [*_REQUIRED, *_OPTIONAL]
    if not isinstance(given, Mapping):
        raise InputError(
            f"{place} needs a mapping of intercept, gain and target, not {given!r:.80}."
        )
    for key in given:
        if key not in keys:
            raise InputError(f"{place}: {unknown('key', key, keys)}")
    values = {**_OPTIONAL, **given}
    model = {key: _amount(f"{key} of {place}", values.get(key)) for key in keys}
    if abs(model["gain"]) < 1 / LARGEST:
        raise InputError(f"{place} has a gain of 0, so no recipe can move it. Give its true gain.")
    if model["recipe_min"] > model["recipe_max"]:
        raise InputError(f"{place} has its recipe_min above its recipe_max. Exchange them.")
    return model
