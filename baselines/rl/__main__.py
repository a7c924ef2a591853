"""Train the shipped agents again: `python -m baselines.rl [ENVIRONMENT ...]`."""

import subprocess
import sys

from baselines.rl.shipped import FOLDER, SHIPPED, SHIPPED_SEEDS
from fabgym.toolkit import short_name

NAMES = [*map(short_name, SHIPPED)]

if others := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No agent is shipped for {', '.join(others)}. Choose from: {', '.join(NAMES)}.")
for seed in SHIPPED_SEEDS:
    for name in sys.argv[1:] or NAMES:
        out = FOLDER / f"{name}-{seed}.npz"
        command = ["fabgym", "train", name, "--seed", str(seed), "--out", str(out), "--overwrite"]
        print(*command, flush=True)
        if status := subprocess.run([sys.executable, "-m", *command]).returncode:
            sys.exit(status)
