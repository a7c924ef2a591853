"""The one reader of users' tables: file, grids, header, rows, then typed columns on demand."""
