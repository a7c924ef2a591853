"""Users' tables (CSV, TSV, xlsx) as people save them. See docs/reference/files.md."""

from fabgym.core.tables.layout import Layout
from fabgym.core.tables.table import Table, read_table

__all__ = ["Layout", "Table", "read_table"]
