"""Draw the picture on each environment's page: `python -m docs.site.pictures`."""

from pathlib import Path

import gymnasium as gym
from gymnasium.envs.registration import parse_env_id
from PIL import Image

import baselines
import fabgym

FOLDER = Path(__file__).parents[1] / "reference" / "environments"
# By family. Any other takes 150 steps of its first baseline.
STEPS = {"workcenter": 2000}
POLICIES = {"run_to_run": "product-ewma", "module": "kalman-vm", "workcenter": "coupled"}

if __name__ == "__main__":
    for env_id in fabgym.ENVIRONMENTS:
        env = gym.make(env_id, render_mode="rgb_array")
        family = env.unwrapped.codec.family
        policy = baselines.make(POLICIES.get(family, baselines.defaults(env)[0]), env)
        observation, _ = env.reset(seed=0)
        for _ in range(STEPS.get(family, 150)):
            observation, *_, truncated, _ = env.step(policy.act(observation))
            if truncated:
                break
        picture = Image.fromarray(env.render()).quantize(128)  # type: ignore[arg-type]
        picture.save(FOLDER / f"{parse_env_id(env_id)[1]}.png", optimize=True)
