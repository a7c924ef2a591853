"""The page "Add a feature to the engine" can be followed, and what it warns of fails loudly."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fabgym.fab import load_fab
from fabgym.fab.engine import Engine

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "engine.md").read_text(encoding="utf-8")


def edited_files():
    """The text of each file after the page's edits, each of which must fit in one place."""
    texts = {}
    for block in re.findall(r"^```diff\n(.*?)^```", PAGE, re.M | re.S):
        for name, edit in re.findall(r"^@@ (\S+)\n((?:[-+ ].*\n)+)", block, re.M):
            lines = edit.splitlines(keepends=True)
            before = "".join(line[1:] for line in lines if line[0] != "+")
            after = "".join(line[1:] for line in lines if line[0] != "-")
            if not before:
                texts[name] = after
                continue
            text = texts.get(name) or (ROOT / name).read_text(encoding="utf-8")
            assert text.count(before) == 1, f"docs/engine.md no longer fits {name}:\n{before}"
            texts[name] = text.replace(before, after)
    return texts


def test_the_pages_edits_fit_the_source():
    assert "fabgym/fab/engine/plain.py" in edited_files()


@pytest.mark.slow
def test_the_pages_feature_passes_the_pages_tests(tmp_path):
    shutil.copytree(ROOT / "fabgym", tmp_path / "fabgym", ignore=shutil.ignore_patterns("*.nb?"))
    (tmp_path / "tests" / "fab").mkdir(parents=True)
    for name, text in edited_files().items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "tests/fab/test_curing.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("plain", [True, False])
def test_an_event_of_an_unknown_kind_is_an_error(plain):
    engine = Engine(load_fab("I"), station_statistics=not plain)
    assert engine.plain == plain
    engine.growing[0]["events"]["code"][0] = 99 << 56
    with pytest.raises(AssertionError, match=r"fab/engine/(plain|loop)\.py"):
        engine.run(100)
