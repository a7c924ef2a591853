"""Capacity planning: what a change to a fab does to its cycle time."""

from fabgym.planning.case_results import CaseResult
from fabgym.planning.curve import CurvePoint, HighestRate
from fabgym.planning.results import WhatIf
from fabgym.planning.study import what_if

__all__ = ["CaseResult", "CurvePoint", "HighestRate", "WhatIf", "what_if"]
