"""Each fault is brought about, and the same command must then end with the same numbers."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest
from filelock import FileLock

import fabgym
from fabgym import InputError
from tests.bench.toy import Proportional, ToyEnv

SMALL = ("bench", "RunToRun", "--set", "runs=20", "--episodes", 12, "--json")
BOTH = (*SMALL, "--policy", "product-ewma", "--policy", "mine.py:Mine")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

pytestmark = pytest.mark.usefixtures("no_pictures")


def rows(folder):
    log = Path(folder, "episodes.jsonl")
    return log.read_text().splitlines() if log.exists() else []


def costs(outcome):
    return {result["policy"]: result["cost"] for result in outcome.json()["results"]}


def assert_continues(cli):
    kept = [line for line in rows("out") if line.endswith("}}")]
    assert 0 < len(kept) < 24
    resumed = cli(*BOTH, "--out", "out")
    assert "episodes were reused" in resumed.err
    assert resumed.json()["results"] == cli(*BOTH, "--out", "whole").json()["results"]
    for name in ("episodes.csv", "summary.csv"):
        assert Path("out", name).read_text() == Path("whole", name).read_text()
    assert set(kept) <= set(rows("out"))
    assert len(rows("out")) <= 24 + 3  # at most one block ran twice


@posix
def test_ctrl_c(cli, controller, launch, wait_for, tmp_path):
    def heed_it():  # a shell's background job ignores the signal, and so would its children
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    process = launch(*BOTH, "--out", "out", "--jobs", 1, hold=7, preexec_fn=heed_it)
    wait_for(lambda: list(tmp_path.glob("held-*")))
    os.killpg(process.pid, signal.SIGINT)
    out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "")
    assert "the same command continues" in err
    assert "Traceback" not in err
    assert_continues(cli)


@posix
def test_kill_9_leaves_no_worker_behind(cli, controller, launch, wait_for, tmp_path):
    process = launch(*BOTH, "--out", "out", "--jobs", 2, hold=7)
    wait_for(lambda: list(tmp_path.glob("held-*")) and len(rows("out")) == 21)
    process.kill()
    process.communicate(timeout=60)  # returns only when the workers have closed its pipes too
    assert_continues(cli)


@posix
def test_a_full_disk(cli, controller, launch):
    import resource

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))

    process = launch(*BOTH, "--out", "out", preexec_fn=small_disk)
    _, err = process.communicate(timeout=240)
    assert process.returncode == 1
    assert "run the same command again" in err
    assert "Traceback" not in err
    assert Path("out/episodes.jsonl").stat().st_size == 6000
    assert_continues(cli)


def test_the_default_folder_is_that_of_the_experiment(cli):
    command = (*SMALL, "--policy", "jade")
    first, again, other = cli(*command), cli(*command), cli(*command, "--seed", 1)
    assert first.json()["folder"] == again.json()["folder"] != other.json()["folder"]
    assert len(rows(first.json()["folder"])) == 12
    manifest = json.loads(Path(first.json()["folder"], "manifest.json").read_text())
    (experiment,) = manifest["experiments"]
    assert (experiment["seed"], experiment["policies"]) == (0, {"jade": 12})
    assert experiment["scenario"]["runs"] == 20
    assert manifest["versions"]["fabgym"] == fabgym.__version__


def test_a_different_experiment_is_refused_unless_it_extends(cli):
    command = (*SMALL, "--policy", "jade", "--out", "out")
    cli(*command).json()
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    for change, words in [
        (("--seed", 1), "another seed"),
        (("--set", "noise=2"), "another scenario"),
        (("--policy", "random"), "other policies"),
        (("--episodes", 13), "numbers of episodes"),
        (("RunToRunCyclic",), "other environments"),
    ]:
        refused = cli(*command, *change)
        assert refused.status == 2
        assert words in refused.err
    assert before == {path: path.read_bytes() for path in Path("out").iterdir()}
    more = cli(*command, "--policy", "random", "--extend")
    assert "12 episodes were reused" in more.err
    noisier = cli(*command, "--set", "noise=2", "--extend")
    assert "reused" not in noisier.err
    assert costs(noisier)["jade"] > costs(more)["jade"]


@pytest.mark.parametrize(("file", "old", "new"), [("mine.py", "01", "02"), ("helper.py", "5", "7")])
def test_an_edited_controller_inherits_nothing(cli, controller, file, old, new):
    before = costs(cli(*BOTH, "--out", "out"))
    Path(file).write_text(Path(file).read_text().replace(old, new))
    rerun = cli(*BOTH, "--out", "out")
    assert "12 episodes were reused" in rerun.err  # those of the baseline
    assert costs(rerun) == costs(cli(*BOTH, "--out", "new"))
    assert costs(rerun)["mine.py:Mine"] != before["mine.py:Mine"]


def test_a_replaced_agent_inherits_nothing(cli):
    import baselines.rl

    first, second, *_ = sorted(Path(baselines.rl.__file__).parent.glob("agents/RunToRun-*"))
    command = (*SMALL, "--policy", "my.agent", "--out")
    shutil.copy(first, "my.agent")
    before = costs(cli(*command, "out"))
    assert "12 episodes were reused" in cli(*command, "out").err
    shutil.copy(second, "my.agent")
    assert before != costs(cli(*command, "out")) == costs(cli(*command, "new"))


FAB = """time_unit = "hour"
[stations.etch]
machines = 1
[products.A]
route = [{ station = "etch", time = { distribution = "exponential", mean = 0.5 } }]
[release]
arrivals = "poisson"
rate = 1.0
mix = { A = 1.0 }
"""


@pytest.mark.parametrize(
    ("env", "key", "text", "more"),
    [
        ("RunToRun", "scenario", "noise = 0.5\n", "runs=20"),
        ("FabDispatch", "fab", FAB, "days=3"),
        ("MiniFab", "demand", "demand\n4\n0.5\n6\n", "shifts=3"),
    ],
)
def test_an_edited_plant_inherits_nothing(cli, env, key, text, more):
    file = Path("my.csv" if key == "demand" else "my.toml")
    file.write_text(text)
    command = ("bench", env, "--set", f"{key}={file}", "--set", more, "--policy", "random")
    command += ("--episodes", 2, "--json", "--out", "out")
    before = costs(cli(*command))
    file.write_text(text.replace("0.5", "0.8"))
    assert "edited since" in cli(*command).err
    assert costs(cli(*command, "--extend")) != before


def test_python_objects_are_reused_only_while_code_and_values_are_the_same(tmp_path):
    def defined(source):
        scope = {"__name__": "__main__"}
        exec(source, scope)
        return scope["policy"]

    source = "GAIN = 0.5\ndef share(): return GAIN * 1\ndef policy(seen): return -share() * seen"
    instance = Proportional(ToyEnv())
    changed = Proportional(ToyEnv())
    changed.gain = 0.1
    for policy, new_rows in [
        (defined(source), 2),
        (defined(source), 0),
        (defined(source.replace("0.5", "0.6")), 2),
        (defined(source.replace("* 1", "* 2")), 2),
        (instance, 2),
        (instance, 0),
        (changed, 2),
    ]:
        before = len(rows(tmp_path))
        found = fabgym.compare({"mine": policy}, ToyEnv(), episodes=2, out=tmp_path)["mine"]
        assert len(rows(tmp_path)) - before == new_rows
        assert found.cost == fabgym.evaluate(policy, ToyEnv(), episodes=2).cost


def test_a_folder_that_is_not_ours_or_is_in_use_is_refused(tmp_path):
    def run(out):
        fabgym.evaluate(Proportional, ToyEnv(), episodes=2, out=out)

    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        run(tmp_path)
    with pytest.raises(InputError, match="is a file"):
        run(tmp_path / "report.html")
    run(tmp_path / "out")
    with FileLock(tmp_path / "out/.lock"), pytest.raises(InputError, match="another run"):
        run(tmp_path / "out")
    for text, words in [("{", "damaged"), ("[]", "damaged"), ('{"format_version": 2}', "Upgrade")]:
        (tmp_path / "out/manifest.json").write_text(text)
        with pytest.raises(InputError, match=words):
            run(tmp_path / "out")
    assert (tmp_path / "report.html").read_text() == "mine"
