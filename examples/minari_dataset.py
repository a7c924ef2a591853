"""Record a baseline's episodes as a Minari dataset, for offline reinforcement learning.

    pip install "minari[create,hdf5]"
    python examples/minari_dataset.py

Minari keeps its datasets in ~/.minari, or in the folder that MINARI_DATASETS_PATH names.
"""

import warnings

import gymnasium as gym
import minari

import baselines

NAME = "fabgym/control-wafers/feedback-v0"

if NAME not in minari.list_local_datasets():
    env = minari.DataCollector(gym.make("fabgym/ControlWafers-v0"))
    policy = baselines.make("feedback", env)
    for episode in range(5):
        observation, _ = env.reset(seed=2_000_000_000 + episode)  # far from the scoring seeds
        policy.reset()
        truncated = False
        while not truncated:
            observation, _, _, truncated, _ = env.step(policy.act(observation))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`.*` is set to None")  # asks for author and contact
        env.create_dataset(NAME, algorithm_name="feedback", description="Five years of feedback.")
    env.close()

dataset = minari.load_dataset(NAME)
print(f"{NAME}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
print(f"mean reward of the first episode: {dataset[0].rewards.mean():.3f}")
