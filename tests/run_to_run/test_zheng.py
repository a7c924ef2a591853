import tomllib

import pytest

from baselines.papers import zheng
from baselines.reproduction import reproduce
from baselines.run_to_run import ProductEwma
from fabgym.run_to_run import plants
from tests.run_to_run import printed_formulas as paper
from tests.run_to_run.reference import exact_errors

CHECKS = {check["item"]: check for check in tomllib.loads(zheng.PRINTED.read_text())["checks"]}
WHITE = True, 0.4, (0.8, 1.2), (0.2, 0.8), 0, 1
ALIKE = True, 0.4, (0.8, 0.8), (0.2, 1.2), 0.1, 0.5
PRODUCT = False, 0.4, (0.8, 1.2), (0.2, 0.8), 0.1, 0.5


def mismatches():
    return {check.item for check in reproduce("zheng").checks if check.verdict == "mismatch"}


def test_the_paper_reproduces(cli, tmp_path):
    document = cli("reproduce", "zheng", "--json", "--out", "out").json()
    verdicts = [check["verdict"] for check in document["checks"]]
    assert (verdicts.count("match"), verdicts.count("erratum"), len(verdicts)) == (32, 8, 40)
    assert [check["computed"] for check in document["unsettled"]] == [False, False]
    assert "Figure 4, drift 0.1: campaign length" in document["unsettled"][0]["item"]
    assert len(list(tmp_path.glob("out/zheng-figure[3-8].png"))) == 6


def test_a_changed_controller_is_a_mismatch(monkeypatch):
    def learn_for_all_products(self, run):
        tool = run.plants, run.tool
        self.offset[tool] += (self.weight * (run.residual - self.offset[tool][:, 0]))[:, None]

    monkeypatch.setattr(ProductEwma, "learn", learn_for_all_products)
    assert "Figure 6, reading A: product-based control stays bounded" in mismatches()


def test_a_changed_plant_is_a_mismatch(monkeypatch):
    original = plants.Parameters.write

    def half_the_drift(parameters, row, scenario):
        original(parameters, row, scenario)
        parameters.tools["drift"][row] /= 2

    monkeypatch.setattr(plants.Parameters, "write", half_the_drift)
    assert "Figure 5, drift 0.1, i = 10: least error, simulated" in mismatches()


@pytest.mark.parametrize(
    ("item", "as_printed", "loop", "campaigns"),
    [
        ("Corollary 1 at j = 1, i = 4", paper.corollary_1(1, 3), WHITE, (1, 3)),
        ("Corollary 1 at j = 2, i = 5", paper.corollary_1(2, 3), WHITE, (2, 3)),
        ("Corollary 1 at j = 1, i = 2", paper.corollary_1(1, 1), WHITE, (1, 1)),
        ("Corollary 2 at j = 2, i = 5", paper.corollary_2(2, 3), ALIKE, (2, 3)),
        ("Corollary 2 at j = 2, i = 3", paper.corollary_2(2, 1), ALIKE, (2, 1)),
        ("Theorem 2 at j = 2, i = 5", paper.theorem_2(2, 3), PRODUCT, (2, 3)),
        ("Appendix E at j = 2, i = 5", paper.appendix_e(2, 3), PRODUCT, (2, 3)),
        ("Appendix G, first display", paper.appendix_g_first(), PRODUCT, (1, 0)),
        ("Appendix G, second display", paper.appendix_g_second(), PRODUCT, (1, 0)),
    ],
)
def test_the_data_file_holds_the_printed_formulas_and_the_truth(item, as_printed, loop, campaigns):
    check = CHECKS[item]
    assert as_printed == pytest.approx(check["printed"], abs=1e-6)
    exact = exact_errors(*loop[:3], campaigns, *loop[3:], cycles=100)[: campaigns[0]]
    right = check.get("corrected", check["printed"])
    assert (exact if isinstance(right, list) else exact.mean()) == pytest.approx(right, abs=1e-6)
