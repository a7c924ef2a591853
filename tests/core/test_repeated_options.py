"""No command lets the last of two values win in silence."""

import pytest
import typer.main

from fabgym import FabgymWarning
from fabgym.cli import build_app

LOG = "tool,product,a,b,measurement\n" + "".join(f"T,A,{k},{k % 3},{k % 5}\n" for k in range(9))


def commands(group):
    for command in group.commands.values():
        if hasattr(command, "commands"):
            yield from commands(command)
        else:
            yield command


def test_every_option_of_one_value_warns_of_two():
    checked = 0
    for command in commands(typer.main.get_command(build_app())):
        for option in command.params:
            if option.param_type_name == "option" and not option.multiple and not option.is_flag:
                arguments = [option.opts[0], "1", f"{option.opts[-1]}=2"]
                with pytest.warns(FabgymWarning, match="given twice, as '1' and as '2'"):
                    command.make_context(command.name, arguments, resilient_parsing=True)
                checked += 1
    assert checked > 100


def test_an_appended_option_still_overrides(cli, tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    outcome = cli("replay", "log.csv", "--json", "--policy=jade", "--weight=0.2", "--weight=0.5")
    assert outcome.json()["controllers"][1]["weight"] == 0.5
    assert "Only the last counts" in outcome.err


def test_the_same_value_or_flag_may_be_repeated(cli, tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    once = "--weight", 0.5, "--json", "--policy", "jade", "--column", "time=a", "--target", 2
    assert cli("replay", "log.csv", *once, *once).json() == cli("replay", "log.csv", *once).json()


@pytest.mark.parametrize("command", ["replay", "ept", "fit-fab"])
def test_two_columns_for_one_of_ours_are_refused(cli, tmp_path, command):
    (tmp_path / "log.csv").write_text(LOG)
    out = ["--out", "fab.toml"] if command == "fit-fab" else []
    outcome = cli(command, "log.csv", *out, "--column", "time=a", "--column", "Time=b")
    assert outcome.status == 2
    assert "both 'a' and 'b'" in outcome.err


@pytest.mark.parametrize(
    "arguments",
    [
        ["optimise", "RunToRun", "--policy=jade", "--range=weight=0.1:0.5", "--range=weight=0.6:1"],
        ["bench", "RunToRun", "--set", "noise=1", "--set", "noise=2"],
    ],
)
def test_a_key_that_is_given_twice_is_refused(cli, arguments):
    outcome = cli(*arguments)
    assert outcome.status == 2
    assert "is given twice" in outcome.err
