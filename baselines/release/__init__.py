"""Release controllers: Tolboom's (2004) planners, their closed loops, and stock rules."""

from collections.abc import Callable

from baselines.release.base_stock import BaseStock, Conwip
from baselines.release.echelon import Echelon
from baselines.release.mpc import Mpc, Mrp, MrpC, SafetyStockMpc
from baselines.release.open_loop import OpenLoopMpc, OpenLoopMrp, OpenLoopMrpC
from baselines.release.push import Push
from fabgym import Policy
from fabgym.fab.release import ReleaseCodec

__all__ = [
    "POLICIES",
    "BaseStock",
    "Conwip",
    "Echelon",
    "Mpc",
    "Mrp",
    "MrpC",
    "OpenLoopMpc",
    "OpenLoopMrp",
    "OpenLoopMrpC",
    "Push",
    "SafetyStockMpc",
    "default_policies",
]

POLICIES: dict[str, Callable[..., Policy]] = {
    "mpc": Mpc,
    "mrp-c": MrpC,
    "mrp": Mrp,
    "mpc-open": OpenLoopMpc,
    "mrp-c-open": OpenLoopMrpC,
    "mrp-open": OpenLoopMrp,
    "mpc-safety": SafetyStockMpc,
    "push": Push,
    "base-stock": BaseStock,
    "conwip": Conwip,
    "echelon": Echelon,
}
"""The factory of each policy, by the name that `baselines.make` takes."""


def default_policies(codec: ReleaseCodec) -> list[str]:
    """The stock rules, and the planners where they are quick."""
    stages, quotas = len(codec.stage_product), codec.scenario.quotas
    small = stages == len(codec.group_product) and stages <= 8 and codec.period == 1
    if not small:
        return ["push", "base-stock", "conwip"]
    replayable = quotas and codec.shifts <= 1000 and not codec.scenario.warmup_shifts()
    replayed = ["mpc-open", "mrp-c-open"] if replayable else []
    return [
        *replayed,
        "mpc",
        "mrp-c",
        "mpc-safety",
        "base-stock",
        "echelon" if quotas else "conwip",
    ]
