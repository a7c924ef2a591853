"""How well the 95% intervals fit on the mini-fab: `python -m benchmarks.coverage`.

Many real episodes stand for the whole population, and samples are drawn from them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

import baselines
import fabgym
from fabgym.bench import Comparison, Evaluation
from fabgym.bench.results.episode import Episode
from fabgym.core.arrays import FloatArray
from fabgym.core.intervals import Interval
from fabgym.core.seeds import AUDIT_SEEDS
from fabgym.core.text_table import TextTable

POPULATION = 10_000
SAMPLES = 1000
SIZES = ((5, 5), (20, 20), (100, 100), (300, 300), (500, 500), (2000, 2000), (20, 500))
# Two policies and a first seed. The allowance for rare episodes was set on the first pair alone.
CALIBRATION = "conwip", "base-stock", AUDIT_SEEDS[0]
HELD_OUT = "ppo", "echelon", AUDIT_SEEDS[10_000_000]

Estimates = Sequence[tuple[float, Interval]]  # one for each sample


def fit(estimates: Estimates, truth: float) -> tuple[float, float]:
    """The share of intervals that hold the truth, and their median width over the width needed.

    That is the width of the range which holds 95% of the estimates.
    """
    values, (low, high) = [value for value, _ in estimates], np.array([e for _, e in estimates]).T
    needed = np.ptp(np.quantile(values, [0.025, 0.975]))
    return float(np.mean((low <= truth) & (truth <= high))), float(np.median(high - low) / needed)


def fit_cell(estimates: Estimates, truth: float) -> str:
    rate, width = fit(estimates, truth)
    return f"{rate:.1%}, {width:.2f}"


def sampled(
    first: FloatArray, second: FloatArray, short: int, long: int, samples: int = SAMPLES
) -> list[tuple[Estimates, float]]:
    """Estimates of the first policy's cost and of its difference from the second, and the truths.

    Each is Student's and then fabgym's. The first policy runs `short` of the `long` episodes.
    """
    generator, rows = np.random.default_rng(0), []
    for chosen in generator.integers(len(first), size=(samples, long)):
        own, other = first[chosen[:short]], second[chosen]
        result = Comparison("", {}, [_evaluation("first", own), _evaluation("second", other)])
        cost, difference = result["first"], result.difference("first", "second")
        ours = (cost.cost, cost.ci95), (difference.mean, difference.ci95)
        rows.append((_student(own), ours[0], _student(own - other[:short]), ours[1]))
    truths = 2 * [first.mean()] + 2 * [first.mean() - second.mean()]
    return list(zip(zip(*rows, strict=True), truths, strict=True))


def coverage(
    first: FloatArray, second: FloatArray, short: int, long: int, samples: int = SAMPLES
) -> list[float]:
    """The hit rate of each of `sampled`."""
    return [fit(*each)[0] for each in sampled(first, second, short, long, samples)]


def _evaluation(name: str, costs: FloatArray) -> Evaluation:
    episodes = [Episode(seed, cost, 1, 0, {}) for seed, cost in enumerate(costs.tolist())]
    return Evaluation("", name, episodes, heavy_tailed=True)


def _student(values: FloatArray) -> tuple[float, Interval]:
    margin = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / len(values) ** 0.5
    return values.mean(), (values.mean() - margin, values.mean() + margin)


def table(first: FloatArray, second: FloatArray) -> TextTable:
    header = "episodes", "cost, Student", "cost, fabgym", "difference, Student"
    rows = [
        [f"{short}" if short == long else f"{short} of {long}"]
        + [fit_cell(*each) for each in sampled(first, second, short, long)]
        for short, long in SIZES
    ]
    return TextTable("", (*header, "difference, fabgym"), rows)


def populations(pair: tuple[str, str, int] = CALIBRATION) -> tuple[FloatArray, FloatArray]:
    """Two close rivals, whose difference lies almost wholly in a few episodes."""
    first, second, seed = pair
    policies = [baselines.recipe(first), baselines.recipe(second)]
    found = fabgym.compare(policies, "MiniFab", episodes=POPULATION, seed=seed)
    return found[first].costs, found[second].costs


if __name__ == "__main__":
    print(table(*populations(HELD_OUT)).to_markdown())
