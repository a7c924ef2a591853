"""The discrete-event engine behind every fab. Internal: docs/architecture.md explains it."""

from fabgym.fab.engine.engine import DeadlockWarning, Engine
from fabgym.fab.engine.step import EngineStep

__all__ = ["DeadlockWarning", "Engine", "EngineStep"]
