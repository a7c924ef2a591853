"""The parts of the published method, and its reproduction."""

import tomllib
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from baselines.papers import yang
from baselines.reproduction import judge
from fabgym import InputError
from fabgym.cycle_time import Capacity, PaperMethod, fit, jackson_cycle_times, progressive, queueing
from fabgym.cycle_time.curves import fit_curves, levels
from fabgym.cycle_time.paper import candidates, first_design


def test_the_initial_design_and_its_curvature(example):
    region = example.regions()[0]
    mixes = first_design(region, "maxmin")
    assert_allclose(mixes[5:], [(0.2018, 0.5877, 0.2105), (0, 0.5, 0.5)], atol=5e-5)
    assert len(first_design(region, "edges")) == 11
    times = jackson_cycle_times(example, 0.8 * example.rate(mixes), mixes)[:, 0]
    direction, eigenvalue, _ = progressive.curvature_direction(mixes[:, :2], times)
    assert_allclose(direction * np.sign(direction[0]), (0.9734, -0.2291), atol=5e-5)
    assert eigenvalue == pytest.approx(33.89, abs=5e-3)


def test_a_curve_recovers_its_formula_with_an_honest_error():
    loads, random = levels(0.5, 0.9), np.random.default_rng(0)
    truth = (2 + loads - loads**2) / (1 - loads) ** 2
    noise = random.normal(size=(5, len(loads), 2000)) / (1 - loads)[:, None] ** 2
    times, errors = fit_curves(np.ones(1), loads, truth[:, None] + 0.1 * noise).at(0.75)
    assert times.mean() == pytest.approx(35, abs=0.03)
    assert times.std() == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.05)


def test_terms_are_added_only_while_the_data_ask_for_them(example):
    cover = candidates(example.regions()[0])
    times = jackson_cycle_times(example, 0.8 * example.rate(cover), cover)[:, 0]
    sharp, blunt = (progressive.fit_surface(cover, times, sigma, cover) for sigma in (0.07, 5))
    assert len(blunt.ratios.directions) == 1 < len(sharp.ratios.directions)
    assert_allclose(sharp.predict(cover)[0], times, rtol=0.03)


def test_the_jacobian_equals_differences():
    random = np.random.default_rng(0)
    model = progressive.Ratios(2 + random.random(7), random.random((2, 2)))
    shares = random.random((5, 2))
    moved = [model._replace(parameters=model.parameters + 1e-7 * step) for step in np.eye(7)]
    slopes = np.array([(each(shares) - model(shares)) / 1e-7 for each in moved]).T
    assert_allclose(model.jacobian(shares), slopes, atol=1e-5)


@pytest.mark.parametrize(("products", "stations"), [(1, 2), (2, 3), (4, 2), (6, 1)])
def test_it_fits_any_number_of_products(noisy, errors, products, stations):
    capacity = Capacity(np.random.default_rng(products).uniform(0.5, 1, (products, stations)))
    model = fit(noisy(capacity), method="paper", check=False)
    relative, _ = errors(model, partial(jackson_cycle_times, capacity))
    assert model.report.precision_reached
    assert np.median(relative) < 0.02


def test_what_it_cannot_do_is_said(example, noisy):
    with pytest.raises(InputError, match="for the paper's 27 first mixes"):
        fit(noisy(example), method="paper", budget=100)
    with pytest.raises(InputError, match="unknown product 'D'"):
        fit(noisy(example), method=PaperMethod(product="D"))


def verdicts(values):
    entries = tomllib.loads(yang.PRINTED.read_text(encoding="utf-8"))["checks"]
    return {
        e["key"]: judge("yang", e, values[e["key"]]).verdict for e in entries if e["key"] in values
    }


def exact_verdicts():
    printed = tomllib.loads(yang.PRINTED.read_text(encoding="utf-8"))
    return verdicts(yang.exact.values(printed["equations"]))


def test_the_exact_part_of_the_paper_reproduces():
    others = {key: verdict for key, verdict in exact_verdicts().items() if verdict != "match"}
    assert others == {"eq28.deviation": "unsettled", "eq29.last": "erratum"}


def test_another_queueing_law_is_a_mismatch(monkeypatch):
    monkeypatch.setattr(queueing, "congestion", lambda load, machines: load / (1 - load) / 2)
    assert exact_verdicts()["eq29.is_eq8"] == exact_verdicts()["range"] == "mismatch"


def test_a_fit_that_never_adds_a_term_is_a_mismatch(monkeypatch):
    monkeypatch.setattr(yang.procedure, "REPEATS", 5)
    monkeypatch.setattr(progressive, "COLLINEAR", -1)
    assert verdicts(yang.procedure.on_formula())["error_at_0.8"] == "mismatch"


@pytest.mark.slow
def test_the_whole_paper_reproduces(cli):
    document = cli("reproduce", "yang", "--json").json()
    assert [check["verdict"] for check in document["checks"]].count("match") == 13
    assert len(document["figures"]) == 2
