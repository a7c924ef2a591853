"""Your own plant from a file: which controller suits it, and how wrong may its model be?"""

from pathlib import Path

import gymnasium as gym

import baselines
import fabgym

env = gym.make("fabgym/RunToRun-v0", scenario=Path(__file__).parent / "data" / "three_tools.toml")
policies = [baselines.recipe(name) for name in ("tool-ewma", "product-ewma", "double-ewma")]

print(fabgym.compare(policies, env, episodes=20), end="\n\n")
print(fabgym.sweep(policies, env, "gain", [0.5, 2, 5], scale=True, episodes=4))
