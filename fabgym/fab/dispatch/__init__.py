"""Dispatching: an agent chooses which waiting lot a free machine takes."""

from fabgym.fab.dispatch.codec import DispatchCodec, DispatchState
from fabgym.fab.dispatch.policy import DispatchRule
from fabgym.fab.dispatch.scenario import DispatchScenario

__all__ = ["DispatchCodec", "DispatchRule", "DispatchScenario", "DispatchState"]
