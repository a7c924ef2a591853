"""Capacity planning: what a change to a fab does to its cycle time."""

from fabgym.planning.case_results import CaseResult, LotTypeResult
from fabgym.planning.curve import CurvePoint, HighestRate
from fabgym.planning.front import LimitFront, PriceRange, limit_front
from fabgym.planning.reach import Reach
from fabgym.planning.results import WhatIf
from fabgym.planning.study import what_if

__all__ = [
    "CaseResult",
    "CurvePoint",
    "HighestRate",
    "LimitFront",
    "LotTypeResult",
    "PriceRange",
    "Reach",
    "WhatIf",
    "limit_front",
    "what_if",
]
