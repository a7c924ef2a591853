"""A fab as a plain workbook, with a sheet for its stations, its routes, its releases and so on."""

from fabgym.fab.workbook.reader import read_workbook
from fabgym.fab.workbook.writer import write_workbook

__all__ = ["read_workbook", "write_workbook"]
