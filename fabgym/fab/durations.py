"""Random lengths of time, as a fab file states them."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fabgym.core.errors import unknown
from fabgym.core.scenario import Frozen

Time = Annotated[float, Field(ge=0, le=1e12)]
PositiveTime = Annotated[float, Field(ge=1e-9, le=1e12)]

# The keys that each distribution needs, and those that it may have.
_KEYS = {
    "constant": ({"mean"}, set[str]()),
    "exponential": ({"mean"}, {"low"}),
    "gamma": ({"mean", "scv"}, {"low"}),
    "uniform": ({"low", "high"}, set[str]()),
}


class Duration(Frozen):
    """A plain number, or a table such as `{ distribution = "gamma", mean = 2, scv = 0.5 }`."""

    distribution: Literal["constant", "exponential", "gamma", "uniform"]
    mean: Time | None = None
    scv: Annotated[float, Field(ge=1e-9, le=1e3)] | None = None
    """The squared coefficient of variation of the whole time."""
    low: Time | None = None
    """The shortest time. It shifts an exponential or a gamma, which keeps its mean and SCV."""
    high: Time | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        if isinstance(value, int | float) and not isinstance(value, bool):
            if not 0 <= value <= 1e12:
                raise ValueError(f"a time must lie between 0 and 1e12, not {value}.")
            return {"distribution": "constant", "mean": value}
        if not isinstance(value, dict | Duration):
            raise ValueError(
                f"a time is a number, or a table with a distribution, not {value!r:.60}."
            )
        if isinstance(value, dict) and isinstance(name := value.get("distribution"), str):
            if name.lower() not in _KEYS:
                raise unknown("distribution", name, _KEYS)
            return {**value, "distribution": name.lower()}
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed, optional = _KEYS[self.distribution]
        given = {key for key in ("mean", "scv", "low", "high") if getattr(self, key) is not None}
        if not needed <= given <= needed | optional:
            raise ValueError(
                f"a {self.distribution} time takes {' and '.join(sorted(needed, reverse=True))}, "
                f"but has {', '.join(sorted(given)) or 'nothing'}."
            )
        if self.distribution == "uniform":
            if (self.low or 0) > (self.high or 0):
                raise ValueError("low must not exceed high.")
        elif self.distribution != "constant" and self.average - (self.low or 0) < 1e-9:
            raise ValueError(f"the mean must exceed {self.low or 0:g}.")
        elif self.distribution == "gamma" and self.gamma_shape < 1e-6:
            raise ValueError("low is too close to the mean for this scv. Lower one of them.")
        return self

    @property
    def average(self) -> float:
        if self.mean is None:
            return ((self.low or 0) + (self.high or 0)) / 2
        return self.mean

    @property
    def shortest(self) -> float:
        return self.average if self.distribution == "constant" else self.low or 0.0

    def scaled(self, factor: float) -> "Duration":
        times = {key: getattr(self, key) for key in ("mean", "low", "high")}
        return Duration.load(self, **{k: factor * v for k, v in times.items() if v is not None})

    @property
    def gamma_shape(self) -> float:
        return (1 - (self.low or 0) / self.average) ** 2 / (self.scv or 1)


def _keep_numbers(value: Any) -> Any:
    time = Duration.model_validate(float(value) if isinstance(value, str) else value)
    return time.mean if time.distribution == "constant" else time


TimeOrDuration = Annotated[float | Duration, BeforeValidator(_keep_numbers)]
"""A fixed time stays a plain number."""


def mean_of(time: float | Duration) -> float:
    return time.average if isinstance(time, Duration) else time
