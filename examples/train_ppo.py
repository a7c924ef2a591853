"""Train Stable-Baselines3's PPO on a batch of plants, and compare it with the baselines.

    python examples/train_ppo.py [STEPS]

It needs the `rl` extra. `fabgym train` does the same with tuned settings and checkpoints.
"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import baselines
import fabgym
from baselines.rl import NativeVecEnv

ENVIRONMENT = "fabgym/RunToRun-v0"
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000

plants = NativeVecEnv(gym.make_vec(ENVIRONMENT, 128))
model = PPO(
    "MlpPolicy",
    plants,
    n_steps=32,
    batch_size=512,
    n_epochs=4,
    learning_rate=2e-3,
    gamma=0.5,  # a recipe matters for little more than its own run
    policy_kwargs={"log_std_init": -2},
    seed=0,
)
plants.seed(2_000_000_000)  # far from the seeds that score it
model.learn(steps)

policies = {name: baselines.recipe(name) for name in ("product-ewma", "double-ewma")}
print(fabgym.compare({"my ppo": model, **policies}, ENVIRONMENT, episodes=10))
