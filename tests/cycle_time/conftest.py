from pathlib import Path

import numpy as np
import pytest

from fabgym.cycle_time import Capacity, Simulator, fit, jackson_cycle_times


@pytest.fixture(scope="session")
def example():
    """Table 1 of Yang et al."""
    visits = np.array([[1, 2, 3], [3, 2, 1], [2, 1, 1]])
    return Capacity(visits / [4, 3, 2.8], products="ABC")


@pytest.fixture(scope="session")
def example_file():
    return Path(__file__).parents[2] / "examples" / "data" / "jackson.toml"


@pytest.fixture(scope="session")
def noisy():
    """A simulator from a formula, with the relative noise of a run of about 40,000 lots."""

    def simulator(capacity, formula=None, noise=0.04, **options):
        def run(rate, mix, seed):
            exact = formula(rate, mix) if formula else jackson_cycle_times(capacity, rate, mix)
            spread = noise * 0.2 / max(1 - rate / capacity.rate(mix), 0.05)
            return exact * (1 + np.random.default_rng(seed).normal(0, spread, len(mix))).clip(0.1)

        return Simulator(run, capacity, **options)

    return simulator


@pytest.fixture(scope="session")
def errors():
    """A model's relative errors, and those in standard errors, at edges, borders and inside."""

    def measure(model, formula, count=150):
        random, products = np.random.default_rng(1), len(model.products)
        mixes = [random.dirichlet(np.full(products, spread), count) for spread in (1, 0.3)]
        mixes = np.vstack([*mixes, model.capacity.corners(random)])
        mixes = mixes[model.capacity.allows(mixes)]
        loads = random.choice(np.linspace(*model.utilisation, 3), len(mixes))
        rates = loads * model.capacity.rate(mixes)
        truth = np.array([formula(rate, mix) for rate, mix in zip(rates, mixes, strict=True)])
        times, standard_errors = model.predict_many(mixes, loads)
        return np.abs(times / truth - 1), np.abs(times - truth) / standard_errors

    return measure


@pytest.fixture(scope="session")
def model(example, noisy):
    return fit(noisy(example))
