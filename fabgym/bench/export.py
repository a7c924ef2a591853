from fabgym.core.text_table import to_csv

__all__ = ["to_csv"]
