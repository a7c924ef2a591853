"""The generated fabs and the lines on which `learned-2` is trained, and those it is chosen on.

Each function returns scenarios of `FabDispatch`, as keywords.
"""

import random
from typing import Any

import gymnasium as gym

from fabgym.fab import Fab, generate_fab
from fabgym.toolkit import CALIBRATION_SEEDS

Keywords = dict[str, Any]

# Lateness is paid for by the day, and most late lots are late by hours. At this price, 1% of the
# lots being late costs about as much as 0.5% more WIP.
LATE_COST = 15
_WARMUP_STAYS, _EPISODE_STAYS = 2, 4  # a stay is a lot's mean time in the fab under FIFO
_PILOT_DAYS_PER_LAYER = 1.5


def lines() -> list[Keywords]:
    """The six-class lines, and the Intel mini-fab for its setups and batches."""
    six_class = [{"fab": f"six-class-{stations}", "days": 120} for stations in range(2, 8)]
    return [*six_class, {"fab": "intel", "release_factor": 5 / 6, "days": 70}]


def training_fabs() -> list[Keywords]:
    """Larger fabs have shorter routes, so that all episodes take about as long to run."""
    scenarios = []
    for seed in range(101, 121):
        machines, layers = [(200, 24), (300, 16), (450, 12), (700, 8), (250, 20)][seed % 5]
        scenarios.append(_scenario(seed, machines, layers, long_limits=seed % 4 != 0))
    return scenarios


def held_out_fabs() -> list[Keywords]:
    """Other seeds, and sizes on both sides of the training's."""
    return [
        _scenario(201, machines=100, layers=10, long_limits=True),
        _scenario(202, machines=300, layers=20, long_limits=False),
        _scenario(203, machines=400, layers=30, long_limits=True),
        _scenario(204, machines=900, layers=16, long_limits=True),
        _scenario(205, machines=1400, layers=30, long_limits=True),
    ]


def _scenario(seed: int, machines: int, layers: int, long_limits: bool) -> Keywords:
    """A fab with a drawn load, mix, limits and due dates, and what its costs are."""
    draw = random.Random(f"learned-2 {seed}").random
    design: Keywords = {
        "machines": machines,
        "layers": layers,
        "load": 0.93 + 0.07 * draw(),
        "products": 2 + int(5 * draw()),
        "limit_factor": 0.7 + 0.6 * draw() if long_limits else None,
    }
    pilot = _under_fifo(generate_fab(seed, **design), _PILOT_DAYS_PER_LAYER * layers)
    # FIFO then finishes between half and nearly all of the lots on time.
    flow_factor = round(pilot["x_factor"] * (1 + 0.15 * draw()), 2)
    stay = pilot["cycle_time_days"]
    # At this price, 1% of the long limits being missed costs as much as 1% more WIP.
    miss_cost = pilot["wip"] / pilot["limits_per_day"] if long_limits else 0
    return {
        "fab": generate_fab(seed, **design, flow_factor=flow_factor),
        "rule": "learned",
        "warmup": round(_WARMUP_STAYS * stay),
        "days": round(_EPISODE_STAYS * stay),
        "late_cost": LATE_COST,
        "queue_limit_cost": round(miss_cost, 2),
    }


def _under_fifo(fab: Fab, days: float) -> dict[str, float]:
    env: Any = gym.make("fabgym/FabDispatch-v0", fab=fab, warmup=days, days=days).unwrapped
    env.run_rule("fifo", CALIBRATION_SEEDS[0])
    metrics = {name: float(value) for name, value in env.metrics().items()}
    return metrics | {"limits_per_day": metrics["queue_limits_checked"] / days}
