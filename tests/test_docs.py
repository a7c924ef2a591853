"""The README and the docs work as written, and their links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from gymnasium.envs.registration import parse_env_id

import fabgym
from tests.released.surface import public_modules

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A command that needs a running cluster, or data that the user must fetch.
NOT_HERE = ("--scheduler", "$FABGYM_DATA")


def name_of(page):
    return str(page.relative_to(ROOT))


def steps(page):
    """The page's Python blocks and fabgym commands, in order."""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            yield language, block
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                if line.startswith("fabgym ") and not any(word in line for word in NOT_HERE):
                    yield language, line


@pytest.mark.parametrize("page", [page for page in PAGES if any(steps(page))], ids=name_of)
def test_each_page_can_be_followed(page, cli, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")  # a copy would be a second my_plant.py
    namespace = {"__name__": "page"}
    for language, text in steps(page):
        if language == "python":
            exec(compile(text, name_of(page), "exec"), namespace)
        else:
            outcome = cli(*shlex.split(text, comments=True)[1:])
            assert outcome.status == 0, f"{text}\n{outcome.err}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/tutorials/*.ipynb")), ids=name_of)
def test_each_tutorial_runs_and_shows_its_pictures(path):
    tutorials = pytest.importorskip("docs.site.tutorials")

    def pictures(cells):
        outputs = [output for cell in cells for output in cell.get("outputs", ())]
        return sum("image/png" in output.get("data", ()) for output in outputs)

    saved = json.loads(path.read_text())["cells"]
    assert pictures(tutorials.executed(path).cells) == pictures(saved) >= 2


def test_the_site_builds_without_a_warning_and_has_every_public_name(tmp_path):
    pytest.importorskip("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for module in public_modules():
        page = (tmp_path / "reference" / "api" / f"{module.__name__}.html").read_text()
        shown = re.findall(r'(?:id="|href="[^"]*#)[\w.]+\.(\w+)"', page)
        assert set(module.__all__) <= set(shown), module.__name__
    for env_id in fabgym.ENVIRONMENTS:
        name = parse_env_id(env_id)[1]
        page = (tmp_path / "reference" / "environments" / f"{name}.html").read_text()
        assert f'src="{name}.png"' in page
        assert all(f'id="{part}"' in page for part in ("observation", "action", "policies"))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_readmes_scores_are_the_leaderboards():
    def scores(page):
        rows = re.findall(r"^\| `?((?:RunToRun|ControlWafers|MiniFab)\w*)\S* (.*)", page, re.M)
        return {name: re.findall(r"\d[\d.]+", cells) for name, cells in rows}

    summary = (ROOT / "docs" / "leaderboard.md").read_text().split("\n### ")[0]
    assert len(scores(summary)) >= 6
    assert scores(PAGES[0].read_text()) == scores(summary)
    leading = re.search(r"(^\|.*\n)+", summary, re.M)[0]
    assert "| overall |" in leading
    assert leading in PAGES[0].read_text()
