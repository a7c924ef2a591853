from fabgym.core.ids import full_id

__all__ = ["full_id"]
