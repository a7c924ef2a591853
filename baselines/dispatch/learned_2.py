"""Train the rule `learned-2` again: `python -m baselines.dispatch.learned_2 FOLDER`.

The same command goes on after an interruption. docs/guides/rules.md describes the method.
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.dispatch import training_fabs
from baselines.dispatch.evolution import train_rule
from fabgym.fab import Rule
from fabgym.fab.rules import Scorer, as_rule, save_rule
from fabgym.toolkit import TUNING_SEEDS, check_writable

ENV = "fabgym/FabDispatch-v0"
LINE_OPTIONS = {"scorer": "line", "generations": 105, "population": 24, "sigma": 0.4}
FAB_OPTIONS = {
    "scorer": "limits",
    "start": "learned",
    "generations": 40,
    "population": 18,
    "sigma": 0.6,
}
# The candidates go this share of the way from the start's weights to the trained ones, since a
# short search also moves weights by chance, and have this factor on the limits' weights.
CANDIDATES = ((0.0, 1.0), (0.5, 1.0), (1.0, 1.0), (0.5, 2.0), (1.0, 2.0))
_USUAL_WEIGHT = 2.0  # a root mean square


def train(folder: Path) -> None:
    """Write the two parts, and then `learned-2.npz`, into this folder."""
    folder.mkdir(parents=True, exist_ok=True)
    out = folder / "learned-2.npz"
    check_writable(out, overwrite=False)
    line = _part(folder / "line.npz", training_fabs.lines(), LINE_OPTIONS)
    line = _scaled(line)
    fab = _part(folder / "fab.npz", training_fabs.training_fabs(), FAB_OPTIONS)
    start = Scorer.named("limits").with_weights(Scorer.of(as_rule("learned")).weights()).weights()
    rules = []
    for share, urgency in CANDIDATES:
        weights = {name: start[name] + share * (fab[name] - start[name]) for name in fab}
        combined = Scorer.named("combined").with_weights(weights | line).rule
        rules.append(combined.with_parameters(urgency=urgency))
    costs = np.mean([_costs(each, rules) for each in training_fabs.held_out_fabs()], axis=0)
    about = {
        "options": {"line": LINE_OPTIONS, "fab": FAB_OPTIONS},
        "candidates": CANDIDATES,
        "held_out_costs": costs.tolist(),
    }
    save_rule(out, rules[costs.argmin()], about, overwrite=False)
    print(f"Wrote {out}, the candidate {CANDIDATES[costs.argmin()]}.")


def _part(path: Path, scenarios: list[dict[str, Any]], options: dict[str, Any]) -> dict[str, float]:
    """The weights in this file, which are trained first if it is not there."""
    if not path.exists():
        first, *further = scenarios
        options = options | {"fabs_per_generation": 1}
        print(train_rule(ENV, path, scenario=first, further_scenarios=further, options=options))
    return Scorer.of(as_rule(path)).weights()


def _scaled(weights: dict[str, float]) -> dict[str, float]:
    """With the spread of `learned`'s weights, so that the limits count as much beside either.

    A common factor changes no choice, and so it drifts during a search.
    """
    size = np.sqrt(np.mean(np.square(list(weights.values()))))
    return {name: _USUAL_WEIGHT * weight / size for name, weight in weights.items()}


def _costs(scenario: dict[str, Any], rules: list[Rule]) -> list[float]:
    """Each rule's cost in one episode, as a share of the first one's."""
    env: Any = gym.make(ENV, **scenario).unwrapped
    costs = [env.run_rule(each, TUNING_SEEDS[0]) for each in rules]
    shares = [cost / costs[0] for cost in costs]
    print(f"{scenario['fab'].name}:", *(f"{share:.3f}" for share in shares), flush=True)
    return shares


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train the rule learned-2 again.")
    parser.add_argument("folder", type=Path, help="for the weights and the checkpoints")
    train(parser.parse_args().folder)
