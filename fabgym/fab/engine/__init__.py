"""The discrete-event engine behind every fab. Internal: docs/architecture.md explains it."""

from fabgym.fab.engine.engine import DeadlockWarning, Engine

__all__ = ["DeadlockWarning", "Engine"]
