"""What theory says of each controller on a whole plant, for `Policy.analyse`.

A cost is the long-run mean over all runs. None is given where the episode draws its own plant, the
user has limited the recipes, or there are flyers or extra terms in the disturbance, since the
formulas cover none of those.
"""

import numpy as np

from fabgym import Analysis
from fabgym.run_to_run import CyclicScenario, HighMixScenario, RunToRunScenario, theory
from fabgym.toolkit import FloatArray

_TOOL_FIELDS = "drift", "theta", "noise"  # that the formulas take
_UNEQUAL_GAIN_ERRORS = (
    "unstable: the disturbance wanders and the products' gain errors differ, so the error grows "
    "without limit (Zheng et al. 2006, {})."
)


class _Plant:
    """A scenario's tools, and those of its products that ever run."""

    def __init__(self, scenario: RunToRunScenario) -> None:
        shares = scenario.shares()
        self.numbers = made = np.flatnonzero(shares)
        self.shares = shares[made]
        self.ratios = scenario.gain_ratios()[made]
        self.errors = scenario.nominal_errors()[made]
        self.campaigns: list[int] = []
        if isinstance(scenario, CyclicScenario):
            self.campaigns = scenario.array("campaigns")[made].astype(int).tolist()
        columns = zip(*(scenario.array(name) for name in _TOOL_FIELDS), strict=True)
        self.tools = [dict(zip(_TOOL_FIELDS, tool, strict=True)) for tool in columns]
        self.alike = bool(np.allclose(self.ratios, self.ratios[0], rtol=1e-9, atol=0))
        lasting_shocks = (1 - scenario.array("theta")) * scenario.array("noise")
        walks = (lasting_shocks != 0) & (scenario.array("reversion") == 0)
        self.wanders = bool(walks.any() or scenario.array("drift").any())
        # Unequal sensitivities may offset unequal gain errors, which Theorem 1 does not cover.
        sensitivities = scenario.sensitivities()[:, made]
        self.wanders &= bool(sensitivities.all() and np.ptp(sensitivities) == 0)
        self.exact = scenario.recipe_min is None and scenario.recipe_max is None
        self.exact &= not (scenario.flyer_rate or scenario.has_extra_terms)
        if isinstance(scenario, HighMixScenario):
            self.exact = False
            self.alike &= not scenario.gain_spread
            self.wanders &= not scenario.maintenance_interval

    def analysis_of(self, errors: list[float]) -> Analysis:
        """From each tool's error. Tools share the runs equally."""
        return Analysis(float(np.mean(errors)) if self.exact else None)

    def unstable_loop(self, weight: float) -> Analysis | None:
        for number, ratio in zip(self.numbers, self.ratios, strict=True):
            if not theory.product_ewma_is_stable(weight, ratio):
                return Analysis(
                    warning=f"unstable: the loop gain of product {number} is {weight * ratio:.3g} "
                    f"(true gain / model gain is {ratio:.3g}), and must lie between 0 and 2."
                )
        return None


def product_ewma(scenario: RunToRunScenario, weight: float) -> Analysis:
    plant = _Plant(scenario)
    cycle = sum(plant.campaigns)

    def error(product: int, tool: dict[str, float]) -> float:
        ratio = plant.ratios[product]
        if not plant.campaigns:
            return theory.product_ewma_random(weight, ratio, plant.shares[product], **tool)
        campaign = plant.campaigns[product]
        return theory.product_ewma_cyclic(weight, ratio, campaign, cycle, **tool).mean()

    if unstable := plant.unstable_loop(weight):
        return unstable
    if not plant.exact:
        return Analysis()
    return plant.analysis_of(
        [sum(s * error(p, tool) for p, s in enumerate(plant.shares)) for tool in plant.tools]
    )


def tool_ewma(scenario: RunToRunScenario, weight: float) -> Analysis:
    plant = _Plant(scenario)
    if len(plant.shares) == 1:
        return product_ewma(scenario, weight)
    if plant.campaigns:
        shrinks = theory.tool_ewma_is_stable(weight, plant.ratios.tolist(), plant.campaigns)
    else:
        shrinks = plant.shares @ (1 - weight * plant.ratios) ** 2 < 1
    if not shrinks:
        return plant.unstable_loop(weight) or Analysis()
    if plant.wanders and not plant.alike:
        return Analysis(warning=_UNEQUAL_GAIN_ERRORS.format("Theorem 1"))
    if not plant.campaigns:
        return plant.analysis_of([_tool_ewma_random(plant, weight, tool) for tool in plant.tools])
    if len(plant.campaigns) > 2:
        return Analysis()
    return plant.analysis_of([_tool_ewma_cyclic(plant, weight, tool) for tool in plant.tools])


def _tool_ewma_random(plant: _Plant, weight: float, tool: dict[str, float]) -> float:
    """The part of the products' errors that one offset cannot cancel acts as more white noise."""
    shares, ratios = plant.shares, plant.ratios
    scatter = shares @ (plant.errors - ratios * (shares @ plant.errors) / (shares @ ratios)) ** 2
    amplification = 1 + weight**2 * (shares @ ratios**2) / (1 - shares @ (1 - weight * ratios) ** 2)
    if plant.alike:
        return scatter * amplification + theory.single_product(weight, ratios[0], **tool)
    return (scatter + tool["noise"] ** 2) * amplification


def _tool_ewma_cyclic(plant: _Plant, weight: float, tool: dict[str, float]) -> float:
    ratios, campaigns, errors = plant.ratios.tolist(), plant.campaigns, plant.errors.tolist()
    tool = tool if tool["noise"] else {**tool, "theta": 1.0}
    first = theory.tool_ewma_cyclic(weight, ratios, campaigns, errors=errors, **tool)
    second = theory.tool_ewma_cyclic(
        weight, ratios[::-1], campaigns[::-1], errors=errors[::-1], **tool
    )
    return float(np.concatenate([first, second]).mean())


def jade(scenario: RunToRunScenario, weight: float, window: int) -> Analysis:
    plant = _Plant(scenario)
    step = 2 * weight / (1 + weight)  # how far a surprise moves the sum of both terms
    if window == 1 and len(plant.tools) == len(plant.shares) == 1:
        return product_ewma(scenario, step)
    if plant.wanders and not plant.alike and len(plant.tools) > 1:
        return Analysis(warning=_UNEQUAL_GAIN_ERRORS.format("Figure 8"))
    # With some loops stable and others not, the schedule decides, and we have no formula.
    hopeless = (plant.ratios < 0).any() or (step * plant.ratios >= 2).all()
    if hopeless:
        return plant.unstable_loop(step) or Analysis()
    return Analysis()


def kalman(scenario: RunToRunScenario, learns_all: bool) -> Analysis:
    """Once it has learnt a constant plant, only each run's own shock is left."""
    plant = _Plant(scenario)
    if (plant.ratios < 0).any():
        return Analysis(warning="unstable: a product's true gain and model gain differ in sign.")
    return (
        plant.analysis_of([tool["noise"] ** 2 for tool in plant.tools])
        if learns_all
        else Analysis()
    )


def double_ewma(
    scenario: RunToRunScenario, weight: float, trend_weight: float, by_age: bool
) -> Analysis:
    plant = _Plant(scenario)
    if not trend_weight:
        return product_ewma(scenario, weight)
    if unstable := plant.unstable_loop(weight):
        return unstable
    if isinstance(scenario, HighMixScenario):
        return Analysis()
    tools = {name: scenario.array(name) for name in _TOOL_FIELDS}
    errors = np.zeros(len(plant.tools))
    for product, share in enumerate(plant.shares):
        # (how many visits in a row, mean and variance of the tool's runs since the last visit)
        gaps = [(1, 1 / share, (1 - share) / share**2)]
        if plant.campaigns:
            campaign = plant.campaigns[product]
            gaps = [(1, sum(plant.campaigns) - campaign + 1, 0), (campaign - 1, 1, 0)]
        loop = np.array([weight, trend_weight]) * plant.ratios[product]
        error = _double_ewma_error(loop, gaps, by_age, **tools)
        if error is None:
            return Analysis(
                warning=f"unstable: the slope of product {plant.numbers[product]} overshoots more "
                "with each run. Lower trend_weight."
            )
        errors += share * error
    return plant.analysis_of(errors.tolist()) if by_age or not plant.campaigns else Analysis()


def _double_ewma_error(
    loop: FloatArray,
    gaps: list[tuple[int, float, float]],
    by_age: bool,
    *,
    drift: FloatArray,
    theta: FloatArray,
    noise: FloatArray,
) -> FloatArray | None:
    """Each tool's error on one thread, or None if the loop is not stable in mean square.

    The errors e of level and slope move ahead between visits, and a visit leaves
    e - loop * (e[0] + shock) + ((1 - theta) * shock, 0). So their four second moments obey a
    linear recursion, here with the sum of squared outputs and a constant 1 as further states.
    """
    keep = np.eye(2) - np.outer(loop, [1, 0])
    shear = np.array([[0.0, 1.0], [0.0, 0.0]])
    shock = noise[:, None] * (np.outer(1 - theta, [1, 0]) - loop)  # (tools, 2)
    period = identity = np.tile(np.eye(6), (len(noise), 1, 1))
    with np.errstate(all="ignore"):
        for visits, mean, variance in gaps:
            ahead = np.eye(2) + shear * (mean if by_age else 1)
            before = np.zeros((len(noise), 4, 6))
            before[:, :, :4] = np.kron(ahead, ahead)
            before[:, 0, 5] = (mean - 1) * ((1 - theta) * noise) ** 2
            if by_age:  # the gap's variance multiplies the slope's error
                before[:, :, :4] += variance * np.kron(shear, shear)
            else:  # it multiplies the whole drift
                before[:, 0, 5] += variance * drift**2
            visit = identity.copy()
            visit[:, :4] = np.kron(keep, keep) @ before
            visit[:, :4, 5] += (shock[:, :, None] * shock[:, None]).reshape(-1, 4)
            visit[:, 4] += before[:, 0]
            visit[:, 4, 5] += noise**2
            period = np.linalg.matrix_power(visit, visits) @ period
    growth = period[0, :4, :4]
    if not np.isfinite(period).all() or np.abs(np.linalg.eigvals(growth)).max() >= 1:
        return None
    moments = np.linalg.solve(np.eye(4) - growth, period[:, :4, 5].T)
    return (period[0, 4, :4] @ moments + period[:, 4, 5]) / sum(visits for visits, _, _ in gaps)
