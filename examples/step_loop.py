"""One episode, step by step: product EWMA on two drifting tools."""

import gymnasium as gym

import baselines

env = gym.make("fabgym/RunToRun-v0", drift=[0.1, 0.3], runs=500)
policy = baselines.make("product-ewma", env, weight=0.4)

observation, info = env.reset(seed=0)
policy.reset()
costs, truncated = [], False
while not truncated:  # the plants never terminate
    observation, reward, terminated, truncated, info = env.step(policy.act(observation))
    costs.append(info["cost"])

print(f"mean squared error over {len(costs)} runs: {sum(costs) / len(costs):.2f}")
print(f"worst thread: {env.unwrapped.metrics()['worst_thread_mse']:.2f}")
