"""The procedure of Yang et al. (2011, section 6): curves at design mixes, region by region."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from pydantic import Field

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError, unknown
from fabgym.core.parameters import checked_number
from fabgym.core.scenario import Frozen
from fabgym.cycle_time.capacity import Capacity, Region
from fabgym.cycle_time.curves import FIRST_REPLICATIONS, CurveRuns, Curves, levels, replicate
from fabgym.cycle_time.progressive import MixSurface, fit_surface
from fabgym.cycle_time.scope import Scope, require
from fabgym.cycle_time.simulator import Runs

DESIGNS = ("edges", "maxmin")


@dataclass(frozen=True)
class PaperMethod:
    """The published method. Its precision holds for one product, in the middle of the range."""

    product: str | None = None
    """That product; by default the first."""
    sigma: float | None = None
    """The standard error of each curve; by default precision x shortest cycle time / 4."""
    design: str = "edges"
    """The first mixes: vertices, edge midpoints and centroid, or the paper's fewer "maxmin"."""

    def __post_init__(self) -> None:
        if self.design not in DESIGNS:
            raise unknown("design", self.design, DESIGNS)
        if self.sigma is not None:
            checked_number("sigma", self.sigma, above=0)


class RegionRecord(Frozen):
    bottleneck: str
    vertices: list[list[float]] = Field(min_length=1)
    curves: list[Curves] = Field(min_length=1, max_length=5000)


class PaperRecord(Frozen):
    """All that defines the surfaces. It is what the model file holds."""

    method: Literal["paper"] = "paper"
    regions: list[RegionRecord] = Field(min_length=1)


def candidates(region: Region) -> FloatArray:
    """Vertices, edge midpoints, the centroid, and the points halfway from a vertex to it."""
    vertices, centroid = region.vertices, region.vertices.mean(axis=0)
    midpoints = [vertices[list(edge)].mean(axis=0) for edge in region.edges]
    mixes = np.vstack([vertices, *midpoints, centroid, (vertices + centroid) / 2])
    return mixes[np.sort(np.unique(mixes.round(12), axis=0, return_index=True)[1])]


def first_design(region: Region, kind: str) -> FloatArray:
    pool, (vertices, products) = candidates(region), region.vertices.shape
    fewest = min(max(products * (products + 1) // 2, 1 + 2 * products), len(pool))
    if kind == "edges":
        return pool[: max(fewest, vertices + len(region.edges) + 1)]
    chosen = list(range(vertices))
    distances = np.linalg.norm(pool[:, None] - pool, axis=2).round(12)
    while len(chosen) < fewest:
        # The largest smallest distance; a tie goes to the second smallest, and so on.
        free = [n for n in range(len(pool)) if n not in chosen]
        chosen.append(max(free, key=lambda n: sorted(distances[n, chosen])))
    return pool[chosen]


def _cover(vertices: FloatArray) -> FloatArray:
    """The vertices, and mixes all over their hull, most of them near its boundary."""
    random, (count, products) = np.random.default_rng(0), vertices.shape
    weights = random.dirichlet(np.full(products, 0.5), 1000)
    corners = vertices[random.integers(count, size=(1000, products))]
    return np.vstack([vertices, np.einsum("nc,nck->nk", weights, corners)])


def _surface(curves: list[Curves], cover: FloatArray, product: int, at: float) -> MixSurface:
    times, errors = np.array([each.at(at)[:, product] for each in curves]).T
    sigma = np.sqrt(np.mean(errors**2))
    return fit_surface(np.array([each.mix for each in curves]), times, sigma, cover)


def fit_paper(
    scope: Scope, runs: Runs, budget: int, precision: float, method: PaperMethod
) -> tuple[PaperRecord, float]:
    """The curves, and the largest relative half-width that remains for the chosen product."""
    products, regions = scope.capacity.products, scope.capacity.regions()
    if scope.low == scope.high:
        raise InputError("the paper's method fits curves, so it needs a range of utilisations.")
    product = products.index(method.product) if method.product else 0
    utilisations, middle = levels(scope.low, scope.high), (scope.low + scope.high) / 2
    designs = [
        [CurveRuns(mix, utilisations) for mix in first_design(region, method.design)]
        for region in regions
    ]
    pending = [each for design in designs for each in design]
    cost = FIRST_REPLICATIONS * len(utilisations)
    require(cost * len(pending), runs, budget, f"for the paper's {len(pending)} first mixes")
    replicate(pending, [FIRST_REPLICATIONS] * len(pending), scope, runs)
    shortest = min(each.times[:, :, product].mean() for each in pending)
    sigma = method.sigma or precision * shortest / 4

    def sharpen(design: list[CurveRuns]) -> None:
        while True:
            counts = np.array([each.wanted(product, sigma) for each in design])
            left = (budget - runs.count) // len(utilisations)
            counts = counts * min(left, counts.sum()) // max(counts.sum(), 1)
            if not counts.any():
                return
            replicate(design, counts.tolist(), scope, runs)

    sharpen(pending)
    records, widths = [], []
    for region, design in zip(regions, designs, strict=True):
        cover, most = _cover(region.vertices), len(design) + 3 * len(products) + 3
        grid = np.vstack([candidates(region), cover])
        while True:
            curves = [each.curves() for each in design]
            times, errors = _surface(curves, cover, product, middle).predict(grid)
            width = np.max(2 * errors / np.abs(times))
            if width < precision or len(design) >= most or runs.count + cost > budget:
                break
            design.append(CurveRuns(grid[errors.argmax()], utilisations))  # the D-optimal choice
            sharpen(design[-1:])
        vertices = region.vertices.tolist()
        records.append(RegionRecord(bottleneck=region.bottleneck, vertices=vertices, curves=curves))
        widths.append(width)
    return PaperRecord(regions=records), float(max(widths))


class PaperSurface:
    """Fits the stored curves over the mix, anew for each region, product and utilisation."""

    def __init__(self, capacity: Capacity, record: PaperRecord) -> None:
        count = len(capacity.products)
        for region in record.regions:
            shapes: list[tuple[tuple[int, ...], ...]] = [(np.shape(region.vertices)[1:], (count,))]
            for each in region.curves:
                size = len(each.covariance)
                shapes += [(np.shape(part), (count,)) for part in (each.mix, each.scatter)]
                shapes += [(np.shape(each.coefficients), (count, size))]
                shapes += [(np.shape(each.covariance), (size, min(size, 3)))]
            if any(found != wanted for found, wanted in shapes):
                raise ValueError(f"its lists must fit {count} products")
        self.record = record
        bottlenecks = [capacity.stations.index(region.bottleneck) for region in record.regions]
        self._covers = [_cover(np.array(region.vertices)) for region in record.regions]
        self._workload = capacity.workload[:, bottlenecks]
        self._capacity, self.surface = capacity, lru_cache(4096)(self._fit)

    def __reduce__(self) -> tuple[type, tuple[Capacity, PaperRecord]]:
        return PaperSurface, (self._capacity, self.record)

    @property
    def mixes(self) -> FloatArray:
        return np.array([each.mix for region in self.record.regions for each in region.curves])

    def _fit(self, region: int, product: int, utilisation: float) -> MixSurface:
        curves = self.record.regions[region].curves
        return _surface(curves, self._covers[region], product, utilisation)

    def predict(self, mixes: FloatArray, utilisations: FloatArray) -> FloatArray:
        """(2, points, products): the means and their standard errors."""
        result = np.empty((2, *mixes.shape))
        load = mixes @ self._workload
        regions = np.argmax(load >= load.max(axis=1, keepdims=True) * (1 - 1e-9), axis=1)
        for region, utilisation in set(zip(regions.tolist(), utilisations.tolist(), strict=True)):
            rows = (regions == region) & (utilisations == utilisation)
            for product in range(mixes.shape[1]):
                surface = self.surface(region, product, utilisation)
                result[:, rows, product] = surface.predict(mixes[rows])
        return result
