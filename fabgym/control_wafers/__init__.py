"""Control wafers: the downgrading LP of Chung et al. (2004), and a daily stochastic plant."""

from fabgym.control_wafers.codec import ControlWafersCodec, Orders, Stock
from fabgym.control_wafers.model import Model
from fabgym.control_wafers.plan import Plan
from fabgym.control_wafers.plot import plot_plan
from fabgym.control_wafers.scenario import ControlWafersScenario, Production, solve

__all__ = [
    "ControlWafersCodec",
    "ControlWafersScenario",
    "Model",
    "Orders",
    "Plan",
    "Production",
    "Stock",
    "plot_plan",
    "solve",
]
