"""What is a cheaper control wafer worth to the workcenter? And a faster repair?"""

import gymnasium as gym

import baselines
import fabgym
from fabgym.toolkit import interval

EPISODES = 24
CHANGES = {
    "control wafers at half the price": {"wafer_cost": 0.25},
    "free control wafers": {"wafer_cost": 0.0},
    "repairs in half the time": {"repair_slots": 4},
}


def evaluate(**keywords):
    env = gym.make("fabgym/Workcenter-v0", **keywords)
    return fabgym.evaluate(baselines.recipe("coupled"), env, episodes=EPISODES)


today = evaluate()
print(f"today: {today.cost:.3f} a slot, with {today.metrics['wafers_per_lot']:.3f} wafers a lot")
for name, keywords in CHANGES.items():
    changed = evaluate(**keywords)
    savings = today.costs - changed.costs  # episode by episode, on the same arrivals and noise
    low, high = interval(savings)
    print(
        f"{name}: saves {savings.mean():.3f} a slot (95%: {low:.3f} to {high:.3f}), "
        f"with {changed.metrics['wafers_per_lot']:.3f} wafers a lot"
    )
