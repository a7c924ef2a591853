"""The paper's simulations, run through the public environments and controllers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

import baselines
from fabgym.run_to_run import RunToRunScenario, theory
from fabgym.toolkit import FloatArray, IntArray

WEIGHT = 0.4
RATIO = 0.8  # of Figures 4 and 5
DRIFTS = (0.01, 0.1)
SIMULATED_WEIGHTS = (0.2, 0.4, 0.57, 0.8, 1.0)
# Figures 4 and 5: (campaign, cycle). The text gives only their ratio.
FREQUENT = ((1, 2), (5, 10), (50, 100))
INFREQUENT = ((1, 10), (2, 20), (5, 50))

# Figure 3. The text gives only the kind of each case.
CAMPAIGN = 5
CASES: dict[str, dict[str, Any]] = {
    "a": {"gain": (0.8, 1.2), "theta": 1.0, "drift": 0.1},
    "b": {"gain": (0.8, 1.2), "theta": 0.0, "drift": 0.0},
    "c": {"gain": (0.8, 0.8), "theta": 0.5, "drift": 0.1},
    "d": {"gain": (0.8, 1.2), "theta": 1.0, "drift": 0.0},
}

# Section 5 lists gain ratios that are the inverse of what its gains give.
_LISTED = RunToRunScenario()
READINGS: dict[str, dict[str, Any]] = {
    "A": {},
    "B": {"gain": _LISTED.model_gain, "model_gain": _LISTED.gain},
}


class Runs(NamedTuple):
    """Each array is (runs, plants)."""

    output: FloatArray
    tool: IntArray
    product: IntArray
    scenario: RunToRunScenario

    def error(self, part: slice = slice(None)) -> float:
        return float(np.mean(self.output[part] ** 2))

    def growth(self) -> float:
        """The last quarter's error over the second quarter's: 1 once a loop has settled."""
        quarter = len(self.output) // 4
        return self.error(slice(3 * quarter, None)) / self.error(slice(quarter, 2 * quarter))


def simulate(
    name: str, policy: str, plants: int, weights: Sequence[float] = (WEIGHT,), **scenario: Any
) -> Runs:
    """`plants` plants for each weight, side by side."""
    env: Any = gym.make_vec(f"fabgym/{name}-v0", plants * len(weights), **scenario)
    controller: Any = baselines.make(policy, env)
    controller.weight = np.repeat(weights, plants)
    observations, _ = env.reset(seed=0)
    records = []
    for _ in range(env.scenario.runs):
        observations, _, _, _, info = env.step(controller.act(observations))
        records.append((info["output"], info["tool"], info["product"]))
    output, tool, product = map(np.array, zip(*records, strict=True))
    return Runs(output, tool, product, env.scenario)


def divergence(case: str) -> Runs:
    return simulate("RunToRunCyclic", "tool-ewma", 200, campaigns=CAMPAIGN, **CASES[case])


def two_tools(policy: str, reading: str) -> Runs:
    return simulate("RunToRun", policy, 200, **READINGS[reading])


def campaign_theory(weight: float, campaign: int, cycle: int, drift: float) -> float:
    errors = theory.product_ewma_cyclic(weight, RATIO, campaign, cycle, drift=drift, theta=1)
    return float(errors.mean())


def campaign_optimum(campaign: int, cycle: int, drift: float) -> theory.Optimum:
    return theory.optimal_weight(lambda weight: campaign_theory(weight, campaign, cycle, drift))


def campaign_simulation(campaign: int, cycle: int) -> FloatArray:
    """The first product's settled error, (drifts, weights)."""
    errors = []
    for drift in DRIFTS:
        plant = {"gain": RATIO, "drift": drift, "campaigns": (campaign, cycle - campaign)}
        settling = cycle * -(-25 // campaign)
        runs = settling + 600
        result = simulate(
            "RunToRunCyclic", "product-ewma", 150, SIMULATED_WEIGHTS, runs=runs, **plant
        )
        outputs = result.output[settling:][result.product[settling:, 0] == 0]
        errors.append(
            np.mean(outputs.reshape(len(outputs), len(SIMULATED_WEIGHTS), -1) ** 2, (0, 2))
        )
    return np.array(errors)
