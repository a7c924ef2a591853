"""Write the pins of a release: `python tests/released/record.py COMMIT`, on that commit only."""

import json
import sys
from pathlib import Path

import surface
import trajectories

import baselines
import fabgym
from fabgym.fab import RULES
from fabgym.tasks import TASKS

# Controllers of the right family that do not fit the environment.
REFUSED = {
    ("fabgym/FoundryDispatch-v0", "rollout"),
    ("fabgym/FoundryDispatch-v0", "ppo"),
    ("fabgym/RunToRunModule-v0", "ppo"),
}


def keys():
    for env_id in trajectories.ids():
        yield f"plant {env_id}"
        yield f"batch {env_id}"
    for task in TASKS.values():
        yield from (f"reference {task.name} {split}" for split in task.splits)
    for env_id in fabgym.ENVIRONMENTS:
        if env_id != "fabgym/FabRelease-v0":  # its planners take long to calibrate
            for name in baselines.names(trajectories.make(env_id)):
                if (env_id, name) not in REFUSED:
                    yield f"controller {env_id} {name}"
    yield from (f"fab {name} {rule}" for name in trajectories.FABS for rule in RULES)


def write(path, entries):
    """One entry a line, so that a change to the pins is easy to review."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def rounded(columns):
    return {name: [float(f"{value:.10g}") for value in values] for name, values in columns.items()}


if __name__ == "__main__":
    folder = Path(__file__).with_name(sys.argv[1])
    folder.mkdir()
    write(folder / "surface.json", surface.surface())
    write(folder / "trajectories.json", {key: rounded(trajectories.run(key)) for key in keys()})
