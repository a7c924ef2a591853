import shlex
from pathlib import Path

import gymnasium as gym
import pytest

import baselines
import fabgym
from fabgym.core.values import parse_assignments
from tests.bench.toy import by_hand

SHORT = ("--set", "runs=20", "--episodes", 3)

pytestmark = pytest.mark.usefixtures("no_pictures")


def test_the_json_of_the_contract(cli):
    Path("my.toml").write_text("runs = 30\nnoise = 2\n")
    outcome = cli(
        *("bench", "fabgym/RunToRun-v0", "--policy", "product-ewma:weight=0.4", "--json"),
        *("--set", "scenario=my.toml", "--set", "drift=0.1,0.3", "--episodes", 4, "--seed", 5),
    )
    (result,) = outcome.json()["results"]
    env = gym.make("fabgym/RunToRun-v0", runs=30, noise=2, drift=[0.1, 0.3])
    policy = baselines.make("product-ewma", env, weight=0.4)
    expected = by_hand(env, policy.act, range(5, 9), policy.reset)
    assert (result["env"], result["policy"]) == ("fabgym/RunToRun-v0", "product-ewma:weight=0.4")
    assert result["cost"] == pytest.approx(sum(expected) / 4, rel=1e-12)
    assert result["ci95"][0] < result["cost"] < result["ci95"][1]
    assert result["theory"] == policy.analyse(env.unwrapped.scenario).cost > 0
    assert result["metrics"].keys() == env.unwrapped.metrics().keys()


def test_without_arguments_three_plants_fit_one_screen(cli):
    sizes = ("--set", "runs=20", "--set", "days=10", "--set", "shifts=10", "--episodes", 2)
    outcome = cli("bench", *sizes)
    assert outcome.status == 0, outcome.err
    assert "failed" not in outcome.out
    assert max(map(len, outcome.out.splitlines())) <= 100
    for word in ("RunToRun-v0", "ControlWafers-v0", "MiniFab-v0", "jade", "lp", "mpc", "random"):
        assert word in outcome.out
    assert Path(outcome.out.split("Report: ")[1].strip()).exists()
    assert len(outcome.out.splitlines()) <= 45
    assert (outcome.out.count(" is best"), "worst 10%" in outcome.out) == (3, False)
    detailed = cli("bench", *sizes, "--details").out
    assert max(map(len, detailed.splitlines())) <= 100
    assert (detailed.count("worst 10%"), "chosen automatically" in detailed) == (3, True)


def test_each_policy_runs_where_its_name_is_known(cli):
    outcome = cli(
        "bench", "--policy", "jade", "--policy", "lp", *SHORT, "--set", "days=5", "--json"
    )
    found = [(result["env"], result["policy"]) for result in outcome.json()["results"]]
    assert found == [("fabgym/RunToRun-v0", "jade"), ("fabgym/ControlWafers-v0", "lp")]


def test_the_forms_of_a_users_controller(cli, controller):
    controller.with_name("baselines.py").write_text(
        "from dataclasses import dataclass\n"
        "@dataclass\n"
        "class Plain:\n"
        "    scale: float = 0.005\n"
        "    def predict(self, observation): return [self.scale * observation[0]], None\n"
        "def function(observation, scale=1): return [scale * observation[0]]\n"
        "def factory(env): return Plain()\n"
        "instance = Plain()\n"
        "class Broken:\n"
        "    def act(self, observation): return 1 / 0\n"
    )
    members = ("Plain", "function:scale=0.005", "factory", "instance", "Broken")
    specs = ["mine.py:Mine", *(f"baselines.py:{member}" for member in members)]
    outcome = cli("bench", "RunToRun", *SHORT, "--json", *(f"--policy={spec}" for spec in specs))
    *good, broken = outcome.json()["results"]
    assert [result["cost"] for result in good] == 5 * [pytest.approx(good[0]["cost"])]
    assert (broken["status"], broken["cost"]) == ("failed", None)
    assert "baselines.py, line 10" in broken["error"]
    assert "chatter" in outcome.err
    assert cli("bench", "RunToRun", *SHORT, "--policy", specs[-1]).status == 1


def test_an_unstable_scenario_is_warned_of(cli):
    unstable = ("--set", "gain=5", "--set", "model_gain=1", "--policy", "product-ewma:weight=0.9")
    outcome = cli("bench", "RunToRun", *unstable, "--episodes", 2)
    assert "unstable" in outcome.out
    assert "diverged" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("bench RunToRum", "Did you mean 'RunToRun'"),
        ("bench RunToRun --policy kalmann", "Did you mean 'kalman'"),
        ("bench RunToRun ControlWafers --policy jade", "none of the policies is for"),
        ("bench RunToRun --policy jade:wieght=1", "Did you mean 'weight'"),
        ("bench RunToRun --policy jade:weight=high", "weight must be"),
        ("bench RunToRun --policy jade:0.3", "write KEY=VALUE"),
        ("bench RunToRun --policy gone.py:Mine", "no file gone.py"),
        ("bench RunToRun --policy gone.zip", "no file gone.zip"),
        ("bench RunToRun --policy mine.py", "mine.py:Mine"),
        ("bench RunToRun --policy mine.py:Mien", "Did you mean 'Mine'"),
        ("bench RunToRun --policy mine.py:Mine:scal=1", "Did you mean 'scale'"),
        ("bench RunToRun --policy baselines.py:Mine", "the wrong baselines (baselines.py, line 1)"),
        ("bench RunToRun --set drifts=1", "Did you mean 'drift'"),
        ("bench RunToRun --set drift=0,1", "0.1 or [0,1]"),
        ("bench RunToRun --set runs=1000000000000000", "runs"),
        ("bench RunToRun --set scenario=gone.toml", "gone.toml"),
        ("bench RunToRun --set render_mode=human", "render_mode"),
        ("bench RunToRun --episodes 1000000000000", "episodes must be"),
        ("bench FabDispatch --set fab=gone", "no such fab"),
        ("sweep RunToRun --vary drift", "write KEY=VALUE"),
        ("sweep RunToRun --vary runs=5,-1", "runs"),
        ("sweep RunToRun --vary runs=5 --policy lp", "unknown policy 'lp'"),
        ("optimise RunToRun --policy jade --range weight=1", "LOW:HIGH"),
        ("list Wafers", "Did you mean 'ControlWafers'"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, controller, arguments, words):
    outcome = cli(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
    assert not Path("results").exists()


def test_values_as_people_type_them():
    typed = ["a=1", "b=.5", "c=[1, [2,3]]", "d=II", "e=true", "f=1.5,2", "g=a,b.csv", "h={x=1}"]
    typed += ["i=2024-01-02", "j='7'", "k=False", "l=None", r"m=C:\fabs\a=b.toml"]
    expected = [1, 0.5, [1, [2, 3]], "II", True, [1.5, 2], "a,b.csv", {"x": 1}]
    expected += ["2024-01-02", "7", False, None, r"C:\fabs\a=b.toml"]
    assert list(parse_assignments(typed, "").values()) == expected


def test_sweep(cli):
    swept = cli("sweep", "RunToRun", "--vary", "noise=1,2", "--policy", "jade", *SHORT, "--json")
    plain = cli("bench", "RunToRun", "--set", "noise=2", "--policy", "jade", *SHORT, "--json")
    assert swept.json()["results"][1] == {
        "field": "noise",
        "value": 2,
        **plain.json()["results"][0],
    }


def test_optimise_prints_a_command_that_repeats_its_score(cli):
    command = (
        "optimise",
        "RunToRun",
        "--policy",
        "product-ewma:weight=0.05",
        *SHORT,
        "--trials",
        6,
    )
    tuned, start = cli(*command, "--json").json()["results"]
    assert (tuned["policy"], start["policy"]) == ("tuned", "start")
    suggested = shlex.split(cli(*command).out.split("Use it with: fabgym")[1])
    assert cli(*suggested, "--json").json()["results"][0]["cost"] == tuned["cost"]


def test_list(cli):
    entries = cli("list", "--json").json()["environments"]
    assert [entry["env"] for entry in entries] == list(fabgym.ENVIRONMENTS)
    for entry in entries:
        for item in (entry, *entry["policies"], *entry["fields"]):
            assert item["description"], item
    assert "product-ewma" in cli("list").out
    full = cli("list", "RunToRun").out
    assert "runs = 1000" in full
    assert max(map(len, full.splitlines())) <= 100


def test_a_users_rule_is_a_policy_or_the_fabs_own_rule(cli, controller):
    rule = "from fabgym.fab import rule\n@rule\ndef mine(lot, k=1.0): return k * lot.waited\n"
    Path("my.py").write_text(rule)

    def costs(*arguments):
        outcome = cli("bench", *arguments, "--episodes", 2, "--json").json()
        return [result["cost"] for result in outcome["results"]]

    newest, oldest, fifo = (
        costs("FabDispatch", "--set", "days=3", "--policy", policy)
        for policy in ("my.py:mine", "my.py:mine:k=-1", "fifo")
    )
    assert newest != oldest == pytest.approx(fifo, rel=1e-12)
    release = "FabRelease", "--set", "shifts=20", "--policy", "push"
    before = costs(*release, "--set", "rule=my.py:mine")
    Path("my.py").write_text(rule.replace("k * ", "-k * "))
    assert (
        before
        != costs(*release, "--set", "rule=my.py:mine")
        == costs(*release, "--set", "rule=fifo")
    )
