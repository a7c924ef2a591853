"""Zheng et al. (2006): stability and performance of mixed-product run-to-run control."""

from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from baselines.papers.zheng import experiments, figures
from baselines.papers.zheng.experiments import FREQUENT, INFREQUENT, WEIGHT, Runs
from baselines.reproduction import Computed
from fabgym.run_to_run import RunToRunScenario, theory
from fabgym.toolkit import FloatArray

PRINTED = Path(__file__).with_name("printed.toml")

# An error in proportion to time would grow 2.3 times from the second quarter to the last.
DIVERGING = 1.5
SETTLED = 0.1
NEGLIGIBLE = 0.03


def compute() -> Computed:
    cases = {case: experiments.divergence(case) for case in experiments.CASES}
    frequent = {each: experiments.campaign_simulation(*each) for each in FREQUENT}
    infrequent = {each: experiments.campaign_simulation(*each) for each in INFREQUENT}
    study = {
        policy: {name: experiments.two_tools(policy, name) for name in experiments.READINGS}
        for policy in ("product-ewma", "tool-ewma", "jade")
    }
    values = {
        **_stability(cases),
        **_formulas(),
        **_tuning({**frequent, **infrequent}),
        **_two_tools(study),
    }
    drawings: dict[str, Any] = {
        "figure3": partial(figures.divergence, cases),
        "figure4": partial(figures.tuning, "Figure 4. A frequent product", frequent),
        "figure5": partial(figures.tuning, "Figure 5. An infrequent product", infrequent),
        "figure6": partial(
            figures.two_tools, "Figure 6. Product-based EWMA", study["product-ewma"]
        ),
        "figure7": partial(figures.two_tools, "Figure 7. Tool-based EWMA", study["tool-ewma"]),
        "figure8": partial(figures.two_tools, "Figure 8. JADE", study["jade"]),
    }
    return Computed(values, drawings)


def _settles(runs: Runs) -> bool:
    return abs(runs.growth() - 1) < SETTLED


def _diverges(runs: Runs) -> bool:
    return runs.growth() > DIVERGING


def _stability(cases: dict[str, Runs]) -> dict[str, Any]:
    return {
        "figure3.a": _diverges(cases["a"]),
        "figure3.b": _diverges(cases["b"]),
        "figure3.c": _settles(cases["c"]),
        "figure3.d": _settles(cases["d"]),
        "theorem1.drift_alone": not _settles(cases["c"]),
        "theorem1.gains_alone": not _settles(cases["d"]),
    }


def _formulas() -> dict[str, Any]:
    """Our formulas at the points where printed.toml evaluates the paper's."""
    white = partial(
        theory.tool_ewma_cyclic, WEIGHT, (0.8, 1.2), drift=0, theta=1, errors=(0.2, 0.8)
    )
    tool: dict[str, Any] = {"drift": 0.1, "theta": 0.5}
    alike: Any = partial(theory.tool_ewma_cyclic, WEIGHT, (0.8, 0.8), errors=(0.2, 1.2), **tool)
    product = theory.product_ewma_cyclic(WEIGHT, 0.8, 2, 5, **tool)
    return {
        "corollary1.short_campaign": white((1, 3)),
        "corollary1.long_campaign": white((2, 3)),
        "corollary1.short_break": white((1, 1)),
        "corollary2.long_break": alike((2, 3)),
        "corollary2.short_break": alike((2, 1)),
        "theorem2": product.mean(),
        "appendix_e": product,
        "appendix_g": theory.single_product(WEIGHT, 0.8, **tool),
    }


def _tuning(simulated: dict[tuple[int, int], FloatArray]) -> dict[str, Any]:
    small, large = (
        {each: experiments.campaign_optimum(*each, drift) for each in [(1, 1), *simulated]}
        for drift in experiments.DRIFTS
    )
    single, often, seldom = (1, 1), FREQUENT[0], INFREQUENT[0]
    at = experiments.SIMULATED_WEIGHTS.index
    by_break = [simulated[each][1].min() for each in INFREQUENT]
    alone = [experiments.campaign_theory(w, *single, 0.1) for w in experiments.SIMULATED_WEIGHTS]
    bunched = experiments.campaign_optimum(5, 5 + seldom[1] - seldom[0], 0.1)
    grows = all(shorter < longer for shorter, longer in pairwise(by_break))
    return {
        "single.small.error": small[single].error,
        "single.large.weight": large[single].weight,
        "single.large.error": large[single].error,
        "frequent.large.weight": large[often].weight,
        "frequent.large.error": large[often].error,
        "frequent.large.simulated": simulated[often][1, at(0.57)],
        "frequent.large.loss": 100 * (large[often].error / large[single].error - 1),
        "frequent.small.campaign": small[FREQUENT[2]].error / small[often].error < 1 + NEGLIGIBLE,
        "frequent.large.campaign": large[FREQUENT[2]].error / large[often].error < 1 + NEGLIGIBLE,
        "infrequent.small.weight": small[seldom].weight,
        "infrequent.small.error": small[seldom].error,
        "infrequent.small.simulated": simulated[seldom][0, at(0.4)],
        "infrequent.small.loss": 100 * (small[seldom].error / small[single].error - 1),
        "infrequent.large.weight": large[seldom].weight,
        "infrequent.large.error": large[seldom].error,
        "infrequent.large.simulated": simulated[seldom][1, at(1.0)],
        "infrequent.break": grows,
        "infrequent.bunching": by_break[-1] < by_break[0],
        "infrequent.bunching.period": bunched.error < large[seldom].error,
        "corollary3": all(np.all(errors[1] > alone) for errors in simulated.values()),
    }


def _two_tools(study: dict[str, dict[str, Runs]]) -> dict[str, Any]:
    values: dict[str, Any] = {"section5.ratios": RunToRunScenario().gain_ratios()}
    for reading in experiments.READINGS:
        product, tool, jade = (runs[reading] for runs in study.values())
        values[f"figure6.{reading}"] = _settles(product)
        values[f"figure7.{reading}"] = _diverges(tool)
        values[f"figure8.{reading}"] = _diverges(jade) and jade.error() < tool.error() / 2
    return values
