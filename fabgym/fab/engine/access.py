from fabgym.core.compiler import prefetch as prefetch_rows  # noqa: F401
