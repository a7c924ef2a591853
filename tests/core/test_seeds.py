"""Nothing is scored on a seed that served for something else."""

import re
from itertools import combinations
from pathlib import Path

from fabgym.core import seeds
from fabgym.toolkit import policy_seed

ROOT = Path(__file__).parents[2]
RANGES = {name: value for name, value in vars(seeds).items() if isinstance(value, range)}
PARTS_OF_TRAINING = {"RULE_TRAINING_SEEDS", "TWIN_SEEDS"}


def overlap(first, second):
    return max(first.start, second.start) < min(first.stop, second.stop)


def test_the_ranges_are_disjoint_but_for_those_that_say_otherwise():
    found = {frozenset(pair) for pair in combinations(RANGES, 2) if overlap(*map(RANGES.get, pair))}
    expected = {frozenset({"TRAINING_SEEDS", part}) for part in PARTS_OF_TRAINING}
    for shared in "TUNING_SEEDS", "AUDIT_SEEDS", "CALIBRATION_SEEDS":
        expected.add(frozenset({"METAMODEL_SEEDS", shared}))
    assert found == expected


def test_a_scored_policy_gets_no_seed_of_a_plant():
    for seed in seeds.SCORING_SEEDS[0], seeds.SUITE_SEEDS[-1]:
        assert [name for name, own in RANGES.items() if policy_seed(seed) in own] == [
            "POLICY_SEEDS"
        ]


def test_no_other_file_picks_a_range():
    own_range = re.compile(r"^(?!MAX_)\w*SEEDS? = .*(_000_000|\*\*)", re.M)
    files = [*ROOT.glob("fabgym/**/*.py"), *ROOT.glob("baselines/**/*.py")]
    names = {path.name for path in files if own_range.search(path.read_text("utf-8"))}
    assert names == {"seeds.py"}
