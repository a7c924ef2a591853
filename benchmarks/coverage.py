"""How often the 95% intervals hold the true mean on the mini-fab: `python -m benchmarks.coverage`.

Many real episodes stand for the whole population, and samples are drawn from them.
"""

import numpy as np
from scipy import stats

import baselines
import fabgym
from fabgym.bench import Comparison, Evaluation
from fabgym.bench.results.episode import Episode
from fabgym.core.arrays import FloatArray
from fabgym.core.text_table import TextTable

POPULATION = 10_000
FIRST_SEED = 1_200_000_000
SAMPLES = 1000
SIZES = ((5, 5), (20, 20), (100, 100), (300, 300), (500, 500), (2000, 2000), (20, 500))


def coverage(
    first: FloatArray, second: FloatArray, short: int, long: int, samples: int = SAMPLES
) -> FloatArray:
    """Hit rates for the first policy's cost and for its difference from the second.

    Each is Student's and then fabgym's. The first policy runs `short` of the `long` episodes.
    """
    generator = np.random.default_rng(0)
    truths = 2 * [first.mean()] + 2 * [first.mean() - second.mean()]
    hits = []
    for chosen in generator.integers(len(first), size=(samples, long)):
        own, other = first[chosen[:short]], second[chosen]
        result = Comparison("", {}, [_evaluation("first", own), _evaluation("second", other)])
        intervals = (
            _student(own),
            result["first"].ci95,
            _student(own - other[:short]),
            result.difference("first", "second").ci95,
        )
        hits.append([low <= x <= high for x, (low, high) in zip(truths, intervals, strict=True)])
    return np.mean(hits, axis=0)


def _evaluation(name: str, costs: FloatArray) -> Evaluation:
    episodes = [Episode(seed, cost, 1, 0, {}) for seed, cost in enumerate(costs.tolist())]
    return Evaluation("", name, episodes, heavy_tailed=True)


def _student(values: FloatArray) -> tuple[float, float]:
    margin = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / len(values) ** 0.5
    return values.mean() - margin, values.mean() + margin


def table(first: FloatArray, second: FloatArray) -> TextTable:
    header = "episodes", "cost, Student", "cost, fabgym", "difference, Student"
    rows = [
        [f"{short}" if short == long else f"{short} of {long}"]
        + [f"{rate:.1%}" for rate in coverage(first, second, short, long)]
        for short, long in SIZES
    ]
    return TextTable("", (*header, "difference, fabgym"), rows)


def populations() -> tuple[FloatArray, FloatArray]:
    """Two close rivals, whose difference lies almost wholly in a few episodes."""
    policies = [baselines.recipe("conwip"), baselines.recipe("base-stock")]
    found = fabgym.compare(policies, "MiniFab", episodes=POPULATION, seed=FIRST_SEED)
    return found["conwip"].costs, found["base-stock"].costs


if __name__ == "__main__":
    print(table(*populations()).to_markdown())
