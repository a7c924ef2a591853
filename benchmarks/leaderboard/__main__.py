import argparse
import sys
from typing import Any

import gymnasium as gym

from benchmarks.leaderboard import pictures, suite
from benchmarks.leaderboard.page import PICTURES, page, with_suite
from benchmarks.leaderboard.plan import BOARDS
from benchmarks.leaderboard.record import (
    FORMAT_VERSION,
    PAGE,
    README,
    RECORD,
    agent_hashes,
    fingerprint,
    read_record,
    same,
    seal,
    suite_record,
)
from benchmarks.leaderboard.scoring import Scorer
from fabgym.core.executors import workers
from fabgym.core.files import write_json, write_text
from fabgym.core.ids import full_id
from fabgym.figures import save_figure
from fabgym.tasks import SPLITS, TASKS

CACHE = PAGE.parents[1] / ".cache" / "leaderboard"


def with_stale_agents(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The environments that changed and still have an agent from before."""
    return [
        env
        for env, now in new.items()
        if env in old
        and not same(now["fingerprint"], old[env]["fingerprint"])
        and now["agents"].items() & old[env]["agents"].items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.leaderboard")
    parser.add_argument("--jobs", type=int, help="by default, the idle cores")
    parser.add_argument("--keep-agents", action="store_true", help="even if their plant changed")
    options = parser.parse_args()

    plants: dict[str, Any] = {
        board.env: {
            "fingerprint": fingerprint(gym.make(full_id(board.env))),
            "agents": agent_hashes(board.env),
        }
        for board in BOARDS
    }
    for task in TASKS.values():
        plants |= {task.env_id(split): suite_record(task, split) for split in SPLITS}
    stale = with_stale_agents(read_record()["environments"], plants) if RECORD.exists() else []
    if stale and not options.keep_agents:
        sys.exit(f"{', '.join(stale)} changed. Train the agents again, or pass --keep-agents.")

    with workers(options.jobs) as executor:
        scorer = Scorer(CACHE, executor)
        results, everything = suite.results(scorer), [scorer.scores(board) for board in BOARDS]

    trained = [scores for scores in everything if scores.agents]
    figures = {
        "overview": pictures.overview(trained),
        "learning": pictures.learning_curves(trained),
    }
    for scores in everything:
        plants[scores.board.env]["first_episode"] = {
            str(recipe): float(scores.comparison[name].costs[0])
            for name, recipe in scores.recipes.items()
        }
        if scores.sweep:
            figures[f"{scores.board.env}-sweep"] = scores.sweep.plot()
    for name, figure in figures.items():
        save_figure(figure, PAGE.parent / PICTURES / f"{name}.png", overwrite=True)
    record = {"format_version": FORMAT_VERSION, "environments": plants}
    write_text(PAGE, page(results, everything, seal(record)), overwrite=True)
    write_text(README, with_suite(README.read_text(encoding="utf-8"), results), overwrite=True)
    write_json(RECORD, record, overwrite=True)
    print(f"wrote {PAGE}")


if __name__ == "__main__":
    main()
