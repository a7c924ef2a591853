"""Write the pins of a release: `python tests/released/record.py`, on the released commit only."""

import json
from pathlib import Path

import surface
import trajectories

import baselines
import fabgym
from fabgym.fab import RULES


def keys():
    for env_id in fabgym.ENVIRONMENTS:
        yield f"plant {env_id}"
        if env_id != "fabgym/FabRelease-v0":  # its planners take long to calibrate
            for name in baselines.names(trajectories.make(env_id)):
                yield f"controller {env_id} {name}"
    yield from (f"fab {name} {rule}" for name in trajectories.FABS for rule in RULES)


def write(name, entries):
    """One entry a line, so that a change to the pins is easy to review."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    Path(__file__).with_name(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def rounded(columns):
    return {name: [float(f"{value:.10g}") for value in values] for name, values in columns.items()}


if __name__ == "__main__":
    write("surface.json", surface.surface())
    write("trajectories.json", {key: rounded(trajectories.run(key)) for key in keys()})
