import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from fabgym import FabgymWarning, InputError
from fabgym.cycle_time import Capacity, Simulator, fab_capacity, fit, jackson_cycle_times
from fabgym.fab import load_fab


@pytest.mark.parametrize("products", [1, 2, 3, 7])
def test_jackson_networks_of_any_size(noisy, errors, products):
    random = np.random.default_rng(products)
    machines = random.integers(1, 4, 5)
    capacity = Capacity(random.integers(1, 5, (products, 5)) / 3, machines=machines)
    model = fit(noisy(capacity), precision=0.03)
    relative, scores = errors(model, partial(jackson_cycle_times, capacity))
    assert model.report.is_plain
    assert np.median(relative) < 0.01
    assert relative.max() < 0.04
    assert np.mean(scores < 2) > 0.85


def test_process_times_that_depend_on_the_product(noisy, errors):
    """Pollaczek and Khinchine's M/G/1 wait, which no Jackson formula gives."""
    times = np.array([0.3, 1.0, 2.0])

    def formula(rate, mix):
        return times + rate * (mix @ times**2) / 2 / (1 - rate * mix @ times)

    model = fit(noisy(Capacity(times[:, None]), formula))
    assert errors(model, formula)[0].max() < 0.04


def test_a_surface_unlike_any_queue_is_still_followed(example, noisy, errors):
    def formula(rate, mix):
        return jackson_cycle_times(example, rate, mix) * (1 + 0.3 * np.sin(5 * mix))

    model = fit(noisy(example, formula), precision=0.05)
    relative, scores = errors(model, formula)
    assert np.median(relative) < 0.02
    assert np.mean(scores < 2) > 0.85


def test_waiting_for_a_batch_bounds_the_shares(noisy, errors):
    capacity = Capacity(np.ones((2, 1)), products="AB")

    def formula(rate, mix):
        return 1 / (1 - rate) + 2 / (rate * mix)

    model = fit(noisy(capacity, formula, batches=True))
    assert model.capacity.limits == ["A >= 0.02", "B >= 0.02"]
    assert errors(model, formula)[0].max() < 0.04


def test_a_formula_without_noise_is_met_closely(example, noisy, errors):
    model = fit(noisy(example, noise=0))
    assert errors(model, partial(jackson_cycle_times, example))[0].max() < 1e-4


def test_a_product_that_never_queues(noisy, errors):
    capacity = Capacity([[1, 30 / 1e5], [0, 5 / 1e5]], machines=[1, 1e5])
    model = fit(noisy(capacity), limits="1 >= 0.1")
    assert errors(model, partial(jackson_cycle_times, capacity))[0].max() < 0.03


def test_limits_hold_for_every_run(example):
    seen = []

    def run(rate, mix, seed):
        seen.append((*mix, seed))
        return dict(zip("ABC", jackson_cycle_times(example, rate, mix), strict=True))

    model = fit(Simulator(run, example), limits=["A + B <= 0.6", "A >= B"], utilisation=(0.5, 0.9))
    a, b, _, seeds = np.array(seen).T
    assert np.all((a + b < 0.6 + 1e-8) & (a > b - 1e-8) & (b > 0.02 - 1e-8))
    assert len(set(seeds)) == len(seen) == model.report.runs
    with pytest.raises(InputError, match=r"outside the fitted range.*A \+ B <= 0.6"):
        model.predict([0.4, 0.3, 0.3], 0.8)


def test_a_small_budget_is_kept_and_owned_up_to(example, noisy):
    steps = []
    with pytest.warns(FabgymWarning, match="precision was NOT reached"):
        model = fit(noisy(example), budget=40, progress=lambda *step: steps.append(step))
    assert steps == [(done, 40) for done in range(1, 41)]
    assert model.report.half_width > model.report.precision
    with pytest.raises(InputError, match="budget is too small"):
        fit(noisy(example), budget=10)


def test_the_check_sees_what_the_stopping_rule_cannot(example):
    calls = []

    def run(rate, mix, seed):  # changes once the first design is done
        calls.append(seed)
        return jackson_cycle_times(example, rate, mix) * (1.2 if len(calls) > 124 else 1)

    with pytest.warns(FabgymWarning, match="precision was reached.*the model misfits"):
        model = fit(Simulator(run, example))
    assert model.report.worst_error == pytest.approx(1 / 6, abs=1e-3)


def test_a_capacity_below_the_workloads_is_measured(example, noisy, errors):
    true = example.scaled(0.7)

    def formula(rate, mix):
        if rate >= true.rate(mix) or mix[2] > 0.7:
            return np.full(3, np.inf)
        return jackson_cycle_times(true, rate, mix)

    with pytest.warns(FabgymWarning, match="only 70% of the rate.*C <= 0.6"):
        model = fit(noisy(example, formula))
    assert model.predict([1, 0, 0], 0.8).rate == pytest.approx(0.8 * true.rate([1, 0, 0]))
    assert errors(model, formula)[0].max() < 0.03


def test_an_overload_that_only_the_design_meets_narrows_the_range(example, noisy):
    def formula(rate, mix):
        return jackson_cycle_times(example, rate, mix) + (np.inf if min(mix[:2]) > 0.42 else 0)

    with pytest.warns(FabgymWarning, match="does not keep up at every mix"):
        model = fit(noisy(example, formula))
    with pytest.raises(InputError, match="outside the fitted range"):
        model.predict([0.48, 0.48, 0.04], 0.8)


@pytest.mark.parametrize(
    ("result", "message"),
    [([1, np.nan, 1], "above 0 for each"), ([1, 2], "above 0"), ([np.inf] * 3, "at any rate")],
)
def test_a_simulator_that_gives_no_cycle_times(example, result, message):
    with pytest.raises(InputError, match=message):
        fit(Simulator(lambda *_: result, example))


@pytest.mark.parametrize(
    "options",
    [
        {"utilisation": (0.9, 0.8)},
        {"utilisation": (75, 85)},
        {"utilisation": 0.8},
        {"precision": 5},
        {"budget": 10**15},
        {"method": "papers"},
        {"lots": 5000},
        {"seed": -1},
    ],
)
def test_bad_options(example, noisy, options):
    with pytest.raises(InputError, match=next(iter(options))):
        fit(noisy(example), **options)


def test_the_executor_does_not_change_the_model(example, noisy, model):
    with ThreadPoolExecutor(3) as threads:
        parallel = fit(noisy(example), executor=threads)
    assert parallel.predict([0.2, 0.3, 0.5], 0.8) == model.predict([0.2, 0.3, 0.5], 0.8)
    assert parallel.report.check == model.report.check


def line(time, **station):
    route = [{"station": "tool", "time": time}]
    products = {"A": {"route": route}, "B": {"route": route}}
    return load_fab({"time_unit": "hour", "stations": {"tool": station}, "products": products})


def test_a_fab_gives_the_m_d_1_cycle_time_in_days():
    model = fit(line(2), lots=10_000, precision=0.04)
    for days in model.predict([1, 0], 0.8).cycle_time_days.values():
        assert days == pytest.approx((2 + 2 * 0.8 / (2 * 0.2)) / 24, rel=0.04)
    hours = model.report.runs * 11_000 / (0.8 / 2)
    assert model.report.simulated_days == pytest.approx(hours / 24, rel=0.05)


def test_setups_that_overload_a_fab_are_found():
    # At an even mix, half the lots need a setup of 2, which doubles the work.
    with pytest.warns(FabgymWarning, match="keeps up with only"):
        model = fit(line(1, setup={"product": 2}), lots=5000, budget=50)
    assert model.report.efficiency == pytest.approx(0.5, abs=0.025)


def random_network(seed):
    random = np.random.default_rng(seed)
    count = random.integers(2, 9)
    visits = random.integers(0 if seed % 2 else 1, 5, (3, count))
    visits[visits.sum(axis=1) == 0, 0] = 1
    machines = random.integers(1, 5, count) if seed % 3 == 0 else np.ones(count, int)
    means = machines / (random.uniform(2.5, 4, count) if seed % 4 else random.uniform(1, 8, count))
    steps = [
        {"station": f"s{j}", "time": {"distribution": "exponential", "mean": mean}}
        for j, mean in enumerate(means)
    ]
    orders = [random.permutation(np.repeat(np.arange(count), row)) for row in visits]
    return {
        "time_unit": "day",
        "stations": {f"s{j}": {"machines": number} for j, number in enumerate(machines)},
        "products": {f"P{k}": {"route": [steps[j] for j in row]} for k, row in enumerate(orders)},
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(13))
def test_accuracy_on_simulated_jackson_networks(example_file, errors, seed):
    fab = load_fab(random_network(seed) if seed else example_file)
    with warnings.catch_warnings(action="ignore"):
        model = fit(fab, seed=seed)
    relative, scores = errors(model, partial(jackson_cycle_times, fab_capacity(fab)), 500)
    print(
        f"\nnetwork {seed}: median {np.median(relative):.2%}, worst {relative.max():.2%}, within "
        f"two standard errors {np.mean(scores < 2):.0%}, {model.report.runs} runs of "
        f"{model.report.budget}, {model.report.cpu_seconds:.0f} s, plain {model.report.is_plain}"
    )
    assert np.median(relative) < 0.02
    assert relative.max() < 0.06
