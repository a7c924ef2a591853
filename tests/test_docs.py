"""The README and the docs work as written, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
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


def follow(page, cli, tmp_path, languages):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    namespace = {"__name__": "page"}
    for language, text in steps(page):
        if language == "python":
            exec(compile(text, name_of(page), "exec"), namespace)
        elif language in languages:
            outcome = cli(*shlex.split(text, comments=True)[1:])
            assert outcome.status == 0, f"{text}\n{outcome.err}"
    return namespace


def test_the_readmes_code_runs(cli, tmp_path):
    assert follow(PAGES[0], cli, tmp_path, ["python"])["info"]["cost"] >= 0


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if any(steps(page))], ids=name_of)
def test_each_page_can_be_followed(page, cli, tmp_path):
    follow(page, cli, tmp_path, ["python", "sh"])


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [name_of(page) for page in PAGES[1:] if f"({name_of(page)})" not in readme] == []


def test_the_readmes_scores_are_the_leaderboards():
    def scores(page):
        rows = re.findall(r"^\| `?((?:RunToRun|ControlWafers|MiniFab)\w*)\S* (.*)", page, re.M)
        return {name: re.findall(r"\d[\d.]+", cells) for name, cells in rows}

    summary = (ROOT / "docs" / "leaderboard.md").read_text().split("\n## ")[0]
    assert len(scores(summary)) == 6
    assert scores(PAGES[0].read_text()) == scores(summary)
