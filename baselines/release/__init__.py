"""Release controllers: Tolboom's (2004) planners, their closed loops, and stock rules."""

from collections.abc import Callable

from baselines.release.base_stock import BaseStock, Conwip
from baselines.release.echelon import Echelon
from baselines.release.mpc import Mpc, Mrp, MrpC, SafetyStockMpc
from baselines.release.open_loop import OpenLoopMpc, OpenLoopMrp, OpenLoopMrpC
from baselines.release.rehearsal import Push
from fabgym import Policy
from fabgym.fab.release import ReleaseCodec

__all__ = ["POLICIES", "default_policies"]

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


def default_policies(codec: ReleaseCodec) -> list[str]:
    """The stock rules, and the planners where they are quick."""
    stages, names = len(codec.stage_product), []
    if codec.scenario.quotas and stages * codec.shifts <= 6000:
        names += ["mpc-open", "mrp-c-open"]
    if stages == len(codec.group_product) and stages <= 40 and codec.period == 1:
        names += ["mpc", "mrp-c", "mpc-safety"]
    names = [*(names or ["push"]), "base-stock", "conwip"]
    return [*names, "echelon"] if codec.scenario.quotas and stages <= 40 else names
