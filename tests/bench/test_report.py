import base64
import csv
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

import fabgym
from fabgym.core.formats import with_interval
from fabgym.core.text_table import TextTable
from tests.bench.toy import Proportional, ToyEnv

NAMES = [
    "</td><script>document.title='ran'</script><img src=x>",
    "=1+1",
    "_a|b_ *c* [d](e) `f` &amp; $\\frac{$ 100% #1",
    "[1] 控制器",
]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out, env = tmp_path_factory.mktemp("report"), ToyEnv()
    policies = {name: Proportional(env, gain=0.8 - 0.2 * n) for n, name in enumerate(NAMES)}
    fabgym.compare(policies, env, episodes=20, out=out)
    return out


def test_the_report_is_one_file_in_which_names_stay_text(folder):
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert set(NAMES) <= set(page.texts)
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 2
    for source in sources:
        drawing = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
        labels = {text.strip() for text in ElementTree.fromstring(drawing).itertext()}
        assert set(NAMES[1:]) <= labels


def test_the_report_in_a_browser(folder, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("chromium is not on PATH")
    # The report runs no script, so a page around it asks the browser what it made of it.
    shutil.copy(folder / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(
        """<iframe src="report.html" width="1000" height="800" onload="
        const page = this.contentDocument, root = page.documentElement;
        document.querySelector('p').textContent = [
          page.title, [...page.images].filter(image => image.naturalWidth > 500).length,
          page.images.length, root.scrollWidth <= root.clientWidth,
          this.contentWindow.performance.getEntriesByType('resource').length,
          page.querySelectorAll('tbody')[0].rows[1].cells[0].innerText].join(';')
        "></iframe><p></p>"""
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom "
    flags += "--disable-background-networking --disable-component-update "
    flags += "--allow-file-access-from-files"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    profile, probe = f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "probe.html").as_uri()
    shown = subprocess.run(
        [browser, *flags.split(), profile, probe], capture_output=True, text=True, timeout=180
    )
    assert "<p>fabgym report;2;2;true;0;=1+1</p>" in shown.stdout, shown.stderr


def test_no_csv_cell_is_a_formula(folder):
    for name, count in (("summary.csv", 4), ("episodes.csv", 80)):
        with (folder / name).open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        assert len(rows) == count
        assert {row["policy"] for row in rows} == {"'=1+1", *NAMES} - {"=1+1"}
        assert all(float(row["cost"]) > 0 for row in rows)


def test_markdown_renders_the_names_as_typed(folder):
    text = (folder / "summary.md").read_text(encoding="utf-8")
    page = Page(MarkdownIt("commonmark").enable("table").render(text))
    assert set(NAMES) <= set(page.texts)
    assert not {"script", "img", "a", "em", "code"} & {tag for tag, _ in page.tags}


def test_latex_escapes_every_special_character():
    latex = TextTable("", ["a"], [[r"[x] \input{y} 5% a_b & #$ ~^"]]).to_latex()
    assert (
        r"{[}x{]} \textbackslash{}input\{y\} 5\% a\_b \& \#\$ "
        r"\textasciitilde{}\textasciicircum{} \\"
    ) in latex.splitlines()


def test_the_report_holds_the_command_that_repeats_it(cli, tmp_path):
    first = cli("bench", "RunToRun", "--set", "runs=9", "--policy", "jade", "--json").json()
    (command,) = re.findall("<pre>fabgym (.*)</pre>", (tmp_path / first["report"]).read_text())
    assert cli(*command.split(), "--json", "--out", "new").json()["results"] == first["results"]


def test_a_long_name_does_not_widen_the_text_table():
    lines = str(TextTable("", ["policy", "cost"], [["x" * 99, "1"], ["y\x1b", "22"]])).splitlines()
    assert lines[2:] == ["x" * 99, "           1", "y         22"]


def test_digits_follow_the_width_of_the_interval():
    assert with_interval(1.08234, (1.0761, 1.0882)) == "1.082 [1.076, 1.088]"
    assert with_interval(4019.4, (3855.1, 4303.2), "+") == "+4019 [3855, 4303]"
    assert with_interval(2e30, (1e30, 3e30)) == "2e+30 [1e+30, 3e+30]"
