import pytest

from fabgym.tables import read_table


@pytest.fixture
def table(tmp_path):
    """Save some text and read it as a table."""

    def read(text, *columns, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8", newline="")
        return read_table(tmp_path / "t.csv", *columns, **options)

    return read
