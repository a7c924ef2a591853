"""Capacity at each product mix, and the regions of the mix that share a bottleneck."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fabgym.core.arrays import BoolArray, FloatArray
from fabgym.core.display import short_repr
from fabgym.core.errors import InputError, unknown
from fabgym.core.parameters import checked_number
from fabgym.cycle_time import polytope
from fabgym.cycle_time.limits import describe_limit, parse_limit, share_limit

Mix: TypeAlias = Mapping[str, float] | Sequence[float] | FloatArray

MAX_PRODUCTS = 100
MAX_PRODUCTS_FOR_REGIONS = 10  # the number of vertices grows exponentially
TOLERANCE = 1e-9
SUM_TOLERANCE = 0.0015  # lets 0.333, 0.333, 0.333 pass


class Region(NamedTuple):
    """The convex set of mixes at which one station is the bottleneck."""

    bottleneck: str
    vertices: FloatArray
    """(vertices, products); with three products, in order around the region."""
    edges: list[tuple[int, int]]
    """Pairs of rows of `vertices`."""


class Capacity:
    """What a fab can make at each mix: `1 / max(mix @ workload)` lots per time unit.

    `workload[k, j]` is the time that one lot of product k takes at station j, over all visits,
    divided by the station's `machines`. `limits` restrict the mix: "A <= 0.6", "A + B >= 2 C".
    """

    def __init__(
        self,
        workload: ArrayLike,
        *,
        products: Sequence[str] | None = None,
        stations: Sequence[str] | None = None,
        machines: ArrayLike = 1,
        limits: Iterable[str] = (),
    ) -> None:
        try:
            self.workload = np.array(workload, dtype=float)
            count, width = self.workload.shape
            self.machines = np.broadcast_to(np.array(machines, dtype=float), width).copy()
        except (TypeError, ValueError):
            raise InputError(
                "workload must be a (products, stations) table of numbers, and machines one "
                "number or one per station."
            ) from None
        checked_number("the number of products", count, low=1, high=MAX_PRODUCTS)
        self.products = _names("products", products, count)
        self.stations = _names("stations", stations, width)
        if not np.all((self.machines >= 1) & (self.machines <= 1e9)):
            raise InputError(f"machines must be from 1 to 1e9, not {machines!r:.80}.")
        for name, row in zip(self.products, self.workload, strict=True):
            if not (np.all((row >= 0) & (row < 1e30)) and np.any(row > 1e-30)):
                raise InputError(
                    f"the workload of product {name!r} must be finite, nowhere negative, and "
                    "above 0 at some station."
                )
        limits = [limits] if isinstance(limits, str) else limits
        rows = [parse_limit(text, self.products) for text in limits]
        self.limit_rows = np.reshape(rows, (-1, count + 1))

    def __repr__(self) -> str:
        return short_repr(self, {"products": self.products, "stations": self.stations})

    @property
    def limits(self) -> list[str]:
        return [describe_limit(row, self.products) for row in self.limit_rows]

    def limited(self, rows: ArrayLike) -> "Capacity":
        """A copy with more limits, each `row[:-1] @ mix <= row[-1]`."""
        tightest: dict[tuple[float, ...], float] = {}
        for *factors, bound in (*self.limit_rows, *np.asarray(rows, dtype=float)):
            tightest[tuple(factors)] = min(bound, tightest.get(tuple(factors), bound))
        narrower = copy(self)
        rows = [(*factors, bound) for factors, bound in tightest.items()]
        narrower.limit_rows = np.reshape(rows, (-1, len(self.products) + 1))
        return narrower

    def scaled(self, factor: float) -> "Capacity":
        """A copy with `factor` times the capacity."""
        other = copy(self)
        other.workload = self.workload / factor
        return other

    def with_smallest_share(self, share: float) -> "Capacity":
        count = len(self.products)
        floors = [share_limit(count, k, share, upper=False) for k in range(count)]
        return self.limited(floors) if share and count > 1 else self

    def rate(self, mix: ArrayLike) -> Any:
        """The capacity at a mix, or at each row of mixes, in lots per time unit."""
        return 1 / (np.asarray(mix) @ self.workload).max(axis=-1)

    def bottleneck(self, mix: ArrayLike) -> str:
        """The busiest station; of several, the first."""
        load = np.asarray(mix) @ self.workload
        return self.stations[int(np.argmax(load >= load.max() * (1 - TOLERANCE)))]

    def allows(self, mixes: FloatArray) -> BoolArray:
        return np.all(mixes @ self._cone().T <= TOLERANCE, axis=-1)

    def checked_mix(self, mix: Mix) -> FloatArray:
        """The shares in the order of `products`, if they sum to 1 and keep the limits."""
        if isinstance(mix, Mapping):
            for name in mix:
                if name not in self.products:
                    raise unknown("product", name, self.products)
            mix = [mix.get(name, 0.0) for name in self.products]
        if not isinstance(mix, Sequence | np.ndarray) or len(mix) != len(self.products):
            raise InputError(
                f"the mix needs one share for each of {', '.join(self.products)}, not {mix!r:.80}."
            )
        pairs = zip(self.products, mix, strict=True)
        shares = np.array([checked_number(f"the share of {n}", s) for n, s in pairs])
        if shares.min() < -TOLERANCE:
            raise InputError(f"the mix has a share of {shares.min():g}. Give shares from 0 to 1.")
        if abs(shares.sum() - 1) > SUM_TOLERANCE:
            raise InputError(f"the mix sums to {shares.sum():.6g}. Give shares that sum to 1.")
        slack = abs(shares.sum() - 1) + TOLERANCE
        shares = shares.clip(0) / shares.clip(0).sum()
        for row in self.limit_rows:
            if row[:-1] @ shares > row[-1] + slack * np.abs(row).max():
                raise InputError(
                    f"the mix is outside the fitted range, as it breaks "
                    f"{describe_limit(row, self.products)}. Keep to: {', '.join(self.limits)}."
                )
        return shares

    def checked_mixes(self, mixes: ArrayLike) -> FloatArray:
        """As `checked_mix`, for rows of mixes. Only suspect rows are checked one by one."""
        rows = np.atleast_2d(mixes)
        if rows.dtype != float or rows.shape[1:] != (len(self.products),):
            return np.array([self.checked_mix(mix) for mix in rows])
        shares = rows.clip(0)
        for row in np.flatnonzero(
            ~(self.allows(rows) & (np.abs(rows.sum(axis=1) - 1) < TOLERANCE))
        ):
            shares[row] = self.checked_mix(rows[row])
        return shares

    def regions(self) -> list[Region]:
        """The regions that have an interior. Of stations with one region, the first names it."""
        count = len(self.products)
        checked_number("products, to list regions,", count, high=MAX_PRODUCTS_FOR_REGIONS)
        mixes = self._vertices()
        load = mixes @ self.workload
        busiest = load >= load.max(axis=1, keepdims=True) * (1 - 100 * TOLERANCE)
        tight = np.hstack([busiest, np.abs(mixes @ self._cone().T) < 100 * TOLERANCE])
        found: dict[tuple[int, ...], Region] = {}
        for station, members in zip(self.stations, map(np.flatnonzero, busiest.T), strict=True):
            is_new = len(members) >= count and tuple(members) not in found
            if is_new and np.linalg.matrix_rank(mixes[members], tol=1e-7) == count:
                order = members[polytope.around(mixes[members])]
                found[tuple(members)] = Region(station, mixes[order], polytope.edges(tight[order]))
        return list(found.values())

    def corners(self, random: np.random.Generator) -> FloatArray:
        """The vertices of all regions; with many products, a sample of them."""
        count = len(self.products)
        if count <= 6:
            return self._vertices()
        sides, bounds = self._release_rates()
        aims = np.vstack([np.eye(count), random.normal(0.5, 1, (150, count))])
        return polytope.distinct_mixes(
            np.array([polytope.maximise(aim, sides, bounds) for aim in aims]) / self._size
        )

    def richest(self, product: int) -> FloatArray:
        """A mix with as much of one product as the limits allow."""
        cone = self._cone()
        mix = polytope.maximise(
            np.eye(len(self.products))[product], cone, np.zeros(len(cone)), total=1
        )
        return mix.clip(0)

    def centre(self) -> FloatArray:
        """The mix farthest from every limit."""
        count, cone = len(self.products), self._cone()
        if count == 1 and self.allows(np.ones(1)):
            return np.ones(1)
        lengths = np.linalg.norm(cone - cone.mean(axis=1, keepdims=True), axis=1)
        sides = np.column_stack([cone, lengths.clip(1e-3)])
        *mix, room = polytope.maximise(
            np.eye(count + 1)[-1], sides, np.zeros(len(cone)), total=1, free=1
        )
        if room < 1e-5:
            raise InputError(
                f"the limits on the mix leave no room: {', '.join(self.limits)}. Loosen them."
            )
        return np.array(mix)

    def sample(self, count: int, random: np.random.Generator) -> FloatArray:
        """Mixes spread evenly within the limits, by hit-and-run walks."""
        mixes, cone = np.tile(self.centre(), (count, 1)), self._cone()
        for _ in range(30 * (len(self.products) - 1)):
            direction = random.normal(size=mixes.shape)
            direction -= direction.mean(axis=1, keepdims=True)
            nearness = (direction @ cone.T) / -(mixes @ cone.T).clip(max=-1e-300)
            step = random.uniform(1 / nearness.min(axis=1), 1 / nearness.max(axis=1))
            mixes += step[:, None] * direction
        return mixes.clip(0)

    def _cone(self) -> FloatArray:
        """Rows r with `r @ mix <= 0`. They hold for any multiple of a mix as well."""
        rows = self.limit_rows[:, :-1] - self.limit_rows[:, -1:]
        rows = rows[np.any(rows > 0, axis=1)]
        return np.vstack([-np.eye(len(self.products)), rows / np.abs(rows).max(axis=1)[:, None]])

    @property
    def _size(self) -> FloatArray:
        return self.workload.max(axis=1)

    def _release_rates(self) -> tuple[FloatArray, FloatArray]:
        """The products' feasible release rates, times `_size`, as `sides @ rates <= bounds`.

        Each region is one face of this polytope, seen from the origin.
        """
        cone = self._cone() / self._size
        cone /= np.abs(cone).max(axis=1)[:, None]
        loads = np.unique(self.workload.T / self._size, axis=0)
        loads = loads[loads.sum(axis=1) >= 1 - TOLERANCE]  # the others never reach their limit
        return np.vstack([loads, cone]), np.repeat([1.0, 0.0], [len(loads), len(cone)])

    def _vertices(self) -> FloatArray:
        from scipy.spatial import HalfspaceIntersection

        centre = self.centre()
        if len(centre) == 1:
            return centre[None]
        sides, bounds = self._release_rates()
        inside = 0.5 * self.rate(centre) * centre * self._size
        hull = HalfspaceIntersection(
            np.column_stack([sides, -bounds]), inside, qhull_options="Qx Q12"
        )
        return polytope.distinct_mixes(
            hull.intersections[hull.intersections.sum(axis=1) > 0.5] / self._size
        )


def _names(kind: str, names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    given = tuple(map(str, range(1, count + 1) if names is None else names))
    if len(given) != count or len(set(given)) != count or "" in given:
        raise InputError(f"{kind} must be {count} different names, not {names!r:.80}.")
    return given
