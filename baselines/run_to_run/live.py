"""A run-to-run controller on real tools: by names, in engineering units, with no environment."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from baselines.run_to_run import live_file
from baselines.run_to_run.controller import NOTHING_MEASURED, batch_of_one
from baselines.run_to_run.gross_values import GrossValues, Verdict
from baselines.run_to_run.log_model import model_of_log
from baselines.run_to_run.log_tuning import Replay
from baselines.run_to_run.policies import (
    POLICIES,
    UNCONTROLLED,
    NameOrClass,
    controller_for,
    name_of,
)
from fabgym import FabgymWarning, InputError
from fabgym.run_to_run import History, Measured, Model, RunToRunCodec, RunToRunState, Upcoming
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
    recipe: float  # as asked, or as applied once that is known
    known_offset: float  # the effect of its incoming value
    estimate: float = 0.0  # the residual that the asked recipe would cancel


class Live:
    """Gives each run its recipe, and learns from measurements whenever they come.

    Each product has the nominal model

        measurement = intercept + gain * recipe + incoming_gain * incoming

    A call that raises `InputError` has changed nothing. To start from a tool's log, use
    `Live.from_replay`, or load the file that `fabgym replay --live` writes.

    Parameters
    ----------
    policy
        A controller's name, a subclass of `RunToRunController`, or "none" for no feedback.
    tools
        The tools' names.
    products
        For each product's name, a mapping with `intercept`, `gain` and `target`, and perhaps
        `incoming_gain`, `recipe_min` and `recipe_max`.
    scale
        The rough size of the noise, in the measurement's unit. `kalman` and the flyer filter
        start from it.
    maintenance_interval, high_mix
        They choose the defaults that the controller has in an environment with these settings.
    remember
        How many of the latest runs can still be measured.
    **parameters
        The controller's keywords, guards included. Give `flyer_limit` on a real tool.

    Examples
    --------
    >>> from baselines.run_to_run import Live
    >>> products = {"A": {"intercept": 470.0, "gain": -5.0, "target": 120.0}}
    >>> loop = Live("product-ewma", ["CMP1"], products, weight=0.5, flyer_limit=5)
    >>> loop.recipe("lot 1", tool="CMP1", product="A")
    70.0
    >>> loop.measure("lot 1", 122.0)
    True
    >>> loop.save("state.json")
    >>> loop = Live.load("state.json")
    >>> loop.recipe("lot 2", tool="CMP1", product="A")  # cancels half of the 2
    70.2
    >>> loop.measure("lot 2", 9999.0)  # a flyer, which is not learnt
    False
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
        threads = len(self._tools), len(self._products)
        self._last_residuals = np.zeros(threads)
        self._last_numbers = np.zeros(threads, np.int64)  # of each thread's last run, on its tool
        self._thread_offsets = np.zeros(threads)  # fed forward, beyond the product's intercept
        self._gross_values = None
        if self._controller._needs_gross_check:
            self._gross_values = GrossValues(*threads, self._settings["scale"])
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
        tool_index, product_index = (
            _find("tool", tool, self._tools),
            _find("product", product, self._products),
        )
        model, controller = self._models[product_index], self._controller
        fed_forward = 0.0
        if model["incoming_gain"] or incoming is not None:
            fed_forward = model["incoming_gain"] * _amount(f"incoming of run {run!r}", incoming)
            if not model["incoming_gain"]:
                message = f"product {product!r} has no incoming_gain, so incoming has no effect."
                warnings.warn(message, FabgymWarning, stacklevel=2)

        number = int(controller.clock[0, tool_index]) + 1
        wear = number - int(self._maintained_at[tool_index])
        known = fed_forward + float(self._thread_offsets[tool_index, product_index])
        controller.known_offset[0] = known
        upcoming = Upcoming(
            *batch_of_one(
                tool_index,
                product_index,
                False,
                False,
                wear,
                self._last_residuals[tool_index, product_index],
            )
        )
        [recipe] = controller.decide(RunToRunState(upcoming, NOTHING_MEASURED))
        if not np.isfinite(recipe):
            raise ArithmeticError(f"{self._policy} decided on a recipe of {recipe}.")
        recipe = float(min(max(recipe, model["recipe_min"]), model["recipe_max"]))
        estimate = float(self._model.offset(*batch_of_one(product_index, recipe))[0]) - known
        self._runs[str(run)] = _Waiting(
            str(tool), str(product), number, wear, recipe, fed_forward, estimate
        )
        self._last_numbers[tool_index, product_index] = number
        if len(self._runs) > self._remember:
            del self._runs[next(iter(self._runs))]
        return recipe

    def applied(self, run: str, recipe: float) -> None:
        """The tool ran with another recipe than was asked, and the result has not come yet.

        If it is the thread's last run, the deadband and the largest move count from this recipe.
        """
        waiting = self._unmeasured(run)
        recipe = _amount(f"the recipe of run {run!r}", recipe)
        if waiting is None:
            return
        self._runs[str(run)] = replace(waiting, recipe=recipe)
        tool_index, product_index = self._tools[waiting.tool], self._products[waiting.product]
        if waiting.number == self._last_numbers[tool_index, product_index]:
            self._controller._set_last_recipe(tool_index, product_index, recipe)

    def measure(self, run: str, value: float, *, recipe: float | None = None) -> bool:
        """Learn a run's measurement. Give the `recipe` if the tool applied another than was asked.

        For a run of several wafers or sites, give their mean. Returns False if it was not learnt:
        it is a flyer or a gross value, or its product has been replaced.
        """
        waiting = self._unmeasured(run)
        value = _amount(f"the measurement of run {run!r}", value)
        if recipe is not None:
            self.applied(run, recipe)
            waiting = self._unmeasured(run)
        self._runs[str(run)] = "measured"
        if waiting is None:
            return False

        tool_index, product_index = self._tools[waiting.tool], self._products[waiting.product]
        output = value - self._models[product_index]["target"]
        [cancelled] = self._model.offset(*batch_of_one(product_index, waiting.recipe))
        residual = (
            output
            + cancelled
            - waiting.known_offset
            - self._thread_offsets[tool_index, product_index]
        )
        lag = self._controller.clock[0, tool_index] - waiting.number
        measured = Measured(
            *batch_of_one(
                0, tool_index, product_index, waiting.recipe, output, residual, lag, waiting.wear
            )
        )
        [is_flyer] = self._controller._find_flyers(measured)
        verdict = Verdict.LEARN
        if self._gross_values:
            verdict = self._gross_values.judge(
                tool_index, product_index, residual, waiting.estimate, self._last_residuals
            )
        if is_flyer:
            return False
        if verdict is Verdict.SHIFT:
            self._thread_offsets[tool_index, product_index] += residual - waiting.estimate
            return True
        if verdict is Verdict.REFUSE:
            warnings.warn(
                f"run {run!r}: {value:g} at the recipe {waiting.recipe:g} is so far from what was "
                f"expected that {self._policy} does not learn it. If the next result agrees, that "
                "one is learnt. If this happens often, `scale` is too small.",
                FabgymWarning,
                stacklevel=2,
            )
            return False
        self._controller.learn(measured)
        self._last_residuals[tool_index, product_index] = residual
        return True

    def maintenance(self, tool: str) -> None:
        """The tool has been serviced since its last run."""
        tool_index = _find("tool", tool, self._tools)
        self._maintained_at[tool_index] = self._controller.clock[0, tool_index]

    def replace_product(
        self, product: str, name: str | None = None, model: Mapping[str, float] | None = None
    ) -> None:
        """Forget all that was learnt of a product. A new `name` and `model` may take its place."""
        product_index = _find("product", product, self._products)
        names = list(self._products)
        if name is not None:
            names[product_index] = str(name)
        products = _numbered("products", names)
        if model is not None:
            self._models[product_index] = _checked_model(names[product_index], model)
        self._products = products
        self._adopt_model(product_index)
        self._controller._replace_product(*batch_of_one(0, product_index))
        self._last_residuals[:, product_index] = 0
        self._thread_offsets[:, product_index] = 0
        if self._gross_values:
            self._gross_values.forget(product_index)
        for run, waiting in self._runs.items():
            if isinstance(waiting, _Waiting) and waiting.product == str(product):
                self._runs[run] = "replaced"

    def save(self, path: PathLike) -> None:
        """Write the whole state as JSON. It replaces the file in one step, or not at all."""
        description = {
            "policy": self._policy,
            "parameters": self._parameters,
            "tools": list(self._tools),
            "products": dict(zip(self._products, self._models, strict=True)),
            "product_order": list(self._products),  # JSON keeps no order of keys
            "settings": {**self._settings, "remember": self._remember},
            "runs": [
                [run, waiting if isinstance(waiting, str) else asdict(waiting)]
                for run, waiting in self._runs.items()
            ],
        }
        live_file.write(path, description, self._arrays())

    @classmethod
    def load(cls, path: PathLike, policy: NameOrClass | None = None) -> Self:
        """Continue from `save`. A file names no code to run, so give your own class as `policy`."""
        with live_file.reading(path) as saved:
            name = saved["policy"]
            if name not in ([name_of(policy)] if policy else [*POLICIES, UNCONTROLLED]):
                raise InputError(f"it was saved by {name!r}. Pass that class as policy.")
            keywords = {**saved["settings"], **saved["parameters"]}
            live = cls(policy or name, saved["tools"], live_file.products(saved, path), **keywords)
            live_file.fill(live._arrays(saved["format_version"]), saved["arrays"])
            live._runs = {str(run): live._checked_run(waiting) for run, waiting in saved["runs"]}
        if saved["format_version"] == 1:
            live._number_last_runs()
        return live

    @classmethod
    def from_replay(
        cls, history: History, result: Replay, policy: NameOrClass | None = None
    ) -> Self:
        """The replayed controller as it stood after the log's last run, ready for the next.

        Parameters
        ----------
        history
            The log, from `read_history`. It gives the names, the gains, each product's latest
            target and each thread's offset.
        result
            What `replay` gave on it. Its `live_parameters` and its `scale` are used. For "none",
            each thread gets the fixed recipe that centres it.
        policy
            The class, if it is your own.

        Returns
        -------
        Live

        Examples
        --------
        >>> from baselines.run_to_run import Live, replay
        >>> from fabgym.run_to_run import read_history
        >>> history = read_history("examples/data/polish-log.csv", gain=-5)
        >>> loop = Live.from_replay(history, replay(history, "product-ewma"))
        >>> 65 < loop.recipe("next lot", "CMP1", "logic", incoming=480) < 80
        True
        """
        model = model_of_log(history)
        live = cls(
            policy or result.policy,
            history.tools,
            model.products,
            scale=result.scale,
            maintenance_interval=history.codec(1).model.maintenance_interval,
            **result.live_parameters,
        )
        live._thread_offsets[:] = model.thread_offsets
        if result.policy == UNCONTROLLED:
            live._thread_offsets += history.thread_means(len(history.residual))
            return live
        controller, log = live._controller, history.timeline
        controller._catch_up(history)
        live._last_residuals[log.tool, log.product] = log.residual  # the last of each stays
        live._maintained_at[log.tool] = np.where(log.wear > 0, log.number - log.wear, 0)
        controller.clock[0] += model.runs_since
        for tool_index, wear in model.wear_if_serviced.items():
            live._maintained_at[tool_index] = controller.clock[0, tool_index] - wear
        for (tool_index, product_index), recipe in model.last_recipes.items():
            controller._set_last_recipe(tool_index, product_index, recipe)
        return live

    def _arrays(self, format_version: int = live_file.FORMAT_VERSION) -> dict[str, Any]:
        """All that a file of this version holds in arrays, by name."""
        arrays = {"maintained_at": self._maintained_at, "last_residuals": self._last_residuals}
        if format_version > 1:
            arrays |= {"last_numbers": self._last_numbers, "thread_offsets": self._thread_offsets}
            if self._gross_values:
                arrays |= self._gross_values.arrays()
        for name in sorted(self._controller._memory):
            arrays[f"controller.{name}"] = getattr(self._controller, name)
        return arrays

    def _number_last_runs(self) -> None:
        """Version 1 did not note each thread's last run. Its last that waits is the best guess."""
        for waiting in self._runs.values():
            if isinstance(waiting, _Waiting):
                thread = self._tools[waiting.tool], self._products[waiting.product]
                self._last_numbers[thread] = waiting.number

    def _unmeasured(self, run: str) -> _Waiting | None:
        """A run that may still be measured. None if its product has been replaced."""
        waiting = self._runs.get(str(run))
        if waiting is None:
            raise InputError(
                f"run {run!r} is not among the latest {self._remember} that had a recipe. "
                "Measure a run by the name that recipe() was given."
            )
        if waiting == "measured":
            raise InputError(f"run {run!r} has been measured. Give one value for each run.")
        return None if isinstance(waiting, str) else waiting

    def _checked_run(self, saved: Any) -> _Waiting | str:
        if saved in ("measured", "replaced"):
            return str(saved)
        waiting = _Waiting(**saved)
        _find("product", waiting.product, self._products)
        clock = self._controller.clock[0, _find("tool", waiting.tool, self._tools)]
        for name in ("number", "wear"):
            checked_number(name, saved[name], low=1, high=clock, integer=True)
        for name in ("recipe", "known_offset", "estimate"):
            checked_number(name, getattr(waiting, name))
        return waiting

    def _adopt_model(self, number: int) -> None:
        """Copy a product's model to the controller, whose outputs count from the target."""
        model = self._models[number]
        self._model.intercept[number] = model["intercept"] - model["target"]
        for name in ("gain", "recipe_min", "recipe_max"):
            getattr(self._model, name)[number] = model[name]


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
