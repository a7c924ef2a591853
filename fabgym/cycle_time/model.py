"""A fitted model: its predictions, their inverse, and its file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Discriminator, Field, Tag

from fabgym.core.arrays import FloatArray
from fabgym.core.display import fields_html, short_repr
from fabgym.core.errors import InputError, unknown
from fabgym.core.files import PathLike, check_format_version, write_json
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Frozen
from fabgym.core.text import read_text
from fabgym.cycle_time.capacity import TOLERANCE, Capacity, Mix
from fabgym.cycle_time.paper import PaperRecord, PaperSurface
from fabgym.cycle_time.pooled import PooledRecord, PooledSurface
from fabgym.cycle_time.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
KIND = "fabgym cycle-time model"

Utilisation = Annotated[float, Field(gt=0, lt=1)]


@dataclass(frozen=True)
class Prediction:
    """Each product's mean cycle time at one mix and load."""

    mix: dict[str, float]
    utilisation: float
    rate: float
    """Lots per time unit."""
    lots_per_day: float
    bottleneck: str
    cycle_time_days: dict[str, float]
    standard_error_days: dict[str, float]

    _repr_html_ = fields_html

    __repr__ = short_repr


def _method(surface: Any) -> str:
    return str(
        surface.get("method") if isinstance(surface, dict) else getattr(surface, "method", "")
    )


class ModelRecord(Frozen):
    """The content of a model file."""

    kind: Literal["fabgym cycle-time model"] = "fabgym cycle-time model"
    products: list[str]
    stations: list[str]
    machines: list[float]
    workload: list[list[float]]
    limits: list[list[Annotated[float, Field(ge=-1e100, le=1e100)]]]
    """Each row's last entry bounds the product of the others with the mix."""
    utilisation: tuple[Utilisation, Utilisation]
    day: float = Field(ge=1e-100, le=1e100)
    rule: str | None = None
    """The name of the rule that replaced the fab's own. It does not identify a rule's code."""
    report: Report
    surface: Annotated[
        Annotated[PooledRecord, Tag("pooled")] | Annotated[PaperRecord, Tag("paper")],
        Discriminator(_method),
    ]


class Model:
    """Each product's mean cycle time as a function of mix and load. See `fit` and `load_model`."""

    def __init__(self, record: ModelRecord) -> None:
        self._record = record
        self.capacity = Capacity(
            record.workload,
            products=record.products,
            stations=record.stations,
            machines=record.machines,
        ).limited(np.reshape(record.limits, (len(record.limits), len(record.products) + 1)))
        if record.utilisation[0] > record.utilisation[1]:
            raise ValueError("its utilisation range runs backwards")
        self.products, self.day = self.capacity.products, record.day
        self.utilisation, self.report = record.utilisation, record.report
        self.method, self.rule = record.surface.method, record.rule
        self._surface = (
            PooledSurface(self.capacity, record.surface)
            if isinstance(record.surface, PooledRecord)
            else PaperSurface(self.capacity, record.surface)
        )

    def __repr__(self) -> str:
        return short_repr(
            self, {name: vars(self)[name] for name in ("products", "utilisation", "method", "rule")}
        )

    @property
    def design(self) -> FloatArray:
        """The mixes that were simulated."""
        return self._surface.mixes

    def predict(
        self, mix: Mix, utilisation: float | None = None, *, rate: float | None = None
    ) -> Prediction:
        """At the bottleneck's `utilisation`, or at a release `rate` in lots per time unit."""
        shares = self.capacity.checked_mix(mix)
        capacity = float(self.capacity.rate(shares))
        if (utilisation is None) == (rate is None):
            raise InputError("give either a utilisation or a release rate.")
        if rate is not None:
            utilisation = checked_number("rate", rate) / capacity
        load = self._checked_utilisation(utilisation, capacity)
        times, errors = self._days(shares[None], np.array([load]))[:, 0].tolist()
        return Prediction(
            mix=dict(zip(self.products, shares.tolist(), strict=True)),
            utilisation=load,
            rate=load * capacity,
            lots_per_day=load * capacity * self.day,
            bottleneck=self.capacity.bottleneck(shares),
            cycle_time_days=dict(zip(self.products, times, strict=True)),
            standard_error_days=dict(zip(self.products, errors, strict=True)),
        )

    def predict_many(
        self, mixes: ArrayLike, utilisations: ArrayLike
    ) -> tuple[FloatArray, FloatArray]:
        """Cycle times and their standard errors in days, both (points, products).

        One mix may stand with many utilisations, and one utilisation with many mixes.
        """
        shares = self.capacity.checked_mixes(mixes)
        loads = np.array([self._checked_utilisation(each) for each in np.ravel(utilisations)])
        count = max(len(shares), len(loads))
        if not count or {len(shares), len(loads)} - {1, count}:
            raise InputError(f"{len(shares)} mixes do not pair with {len(loads)} utilisations.")
        shares, loads = np.resize(shares, (count, len(self.products))), np.resize(loads, count)
        parts = [
            self._days(shares[n : n + 1000], loads[n : n + 1000]) for n in range(0, count, 1000)
        ]
        times, errors = np.concatenate(parts, axis=1)
        return times, errors

    def highest_rate(self, mix: Mix, limit_days: float | Mapping[str, float]) -> Prediction:
        """The highest release rate in the fitted range that keeps mean cycle times in a limit.

        One number limits every product in the mix. If the limit holds at the top of the range,
        that is the answer, and the fab may well do more.
        """
        from scipy.optimize import brentq

        shares = self.capacity.checked_mix(mix)
        if not isinstance(limit_days, Mapping):
            limit_days = {n: limit_days for n, s in zip(self.products, shares, strict=True) if s}
        limits = np.full(len(shares), np.inf)
        for name, days in limit_days.items():
            if name not in self.products:
                raise unknown("product", name, self.products)
            limits[self.products.index(name)] = checked_number("the limit", days, above=0)

        def overrun(loads: Any) -> FloatArray:
            loads = np.atleast_1d(loads)
            return self._days(np.tile(shares, (len(loads), 1)), loads)[0] / limits - 1

        # A scan first: where lots wait for a batch to fill, more load can be faster.
        loads = np.linspace(*self.utilisation, 21)
        overruns = overrun(loads)
        kept = np.flatnonzero(overruns.max(axis=1) <= 0)
        if not len(kept):
            best = overruns[overruns.max(axis=1).argmin()]
            worst = best.argmax()
            raise InputError(
                f"no utilisation from {loads[0]:g} to {loads[-1]:g} keeps that limit: "
                f"{self.products[worst]} takes {(1 + best[worst]) * limits[worst]:.4g} days at "
                "best. Allow more, or fit a lower range."
            )
        if kept[-1] == len(loads) - 1:
            return self.predict(shares, loads[-1])
        bracket = loads[kept[-1] : kept[-1] + 2]
        crossing = brentq(lambda load: overrun(load).max(), *bracket, xtol=1e-10)
        return self.predict(shares, max(crossing - 1e-9, bracket[0]))

    def plot(self, mix: Mix | None = None, utilisation: float | None = None) -> "Figure":
        """The regions, each product's surface at `utilisation`, and the curves at `mix`."""
        from fabgym.cycle_time.plot import plot_model

        shares = self.design.mean(axis=0) if mix is None else self.capacity.checked_mix(mix)
        middle = sum(self.utilisation) / 2
        return plot_model(self, shares, middle if utilisation is None else utilisation)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model as JSON."""
        fields = self._record.model_dump(exclude=set() if self.rule else {"rule"})
        content = {"format_version": FORMAT_VERSION, **fields}
        write_json(path, content, overwrite=overwrite)

    def _days(self, mixes: FloatArray, utilisations: FloatArray) -> FloatArray:
        return self._surface.predict(mixes, utilisations) / self.day

    def _checked_utilisation(self, utilisation: object, capacity: float | None = None) -> float:
        load, (low, high) = checked_number("utilisation", utilisation), self.utilisation
        if not low - TOLERANCE <= load <= high + TOLERANCE:
            rates = ""
            if capacity:
                rates = (
                    f" (at this mix, a rate of {low * capacity:.5g} to {high * capacity:.5g} lots "
                    f"per time unit, or {low * capacity * self.day:.5g} to "
                    f"{high * capacity * self.day:.5g} a day)"
                )
            raise InputError(
                f"utilisation {load:.6g} is outside the fitted range, {low:g} to {high:g}{rates}. "
                "Stay within it, or fit again with another range."
            )
        return float(min(max(load, low), high))


def load_model(path: PathLike) -> Model:
    """Read a cycle-time model.

    Parameters
    ----------
    path : path
        The JSON file that `Model.save` or `fabgym cycle-time fit` wrote.

    Returns
    -------
    Model
        It predicts as the saved one did, and needs neither the fab nor the simulator.

    Examples
    --------
    >>> from fabgym import cycle_time
    >>> one_machine = cycle_time.Capacity([[1.0]], products=["A"])
    >>> def run(rate, mix, seed):
    ...     return [1 / (1 - rate)]  # an M/M/1 queue
    >>> cycle_time.fit(cycle_time.Simulator(run, one_machine), budget=40).save("model.json")
    >>> model = cycle_time.load_model("model.json")
    >>> round(model.predict({"A": 1}, utilisation=0.8).cycle_time_days["A"], 2)
    5.0
    """
    cure = "Name the file that `fabgym cycle-time fit` wrote, or fit again."
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error!s:.100}). {cure}") from None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"{path} is not a cycle-time model. {cure}")
    check_format_version(content.pop("format_version", None), FORMAT_VERSION, path)
    try:
        model = Model(ModelRecord.load(content))
        with np.errstate(all="ignore"):
            probe = model.predict(model.capacity.centre(), model.utilisation[1])
        if not np.isfinite(list(probe.cycle_time_days.values())).all():
            raise ValueError("it gives no finite cycle time")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {str(error).rstrip('.'):.500}. {cure}") from None
    return model
