"""Your own run-to-run controller, tuned and compared with the baselines.

From the command line:

    fabgym bench RunToRun --policy examples/my_controller.py:SharedDrift --policy product-ewma
"""

import numpy as np

import baselines
import fabgym
from baselines.run_to_run import RunToRunController


class SharedDrift(RunToRunController):
    """Product EWMA in which a share of each error also moves the tool's other products."""

    def __init__(self, env, *, weight=0.4, share=0.1, **guards):
        super().__init__(env, **guards)
        self.weight = weight
        self.share = share

    def search_space(self):
        return {"weight": fabgym.Tunable(0.05, 1.0), "share": fabgym.Tunable(0.0, 0.5)}

    def start(self):
        super().start()
        self.offset = np.zeros((len(self.plants), self.model.tools, self.model.products))

    def learn(self, run):
        thread = run.plants, run.tool, run.product
        error = run.residual - self.offset[thread]
        self.offset[run.plants, run.tool] += (self.share * error)[:, None]
        self.offset[thread] += (self.weight - self.share) * error

    def estimate(self, run):
        return self.offset[self.plants, run.tool, run.product]

    def forget(self, plants, product):
        self.offset[plants, :, product] = 0


if __name__ == "__main__":
    tuning = fabgym.optimise(SharedDrift, "RunToRun", episodes=8, trials=10)
    rivals = [baselines.recipe(name) for name in ("product-ewma", "double-ewma")]
    print(fabgym.compare([SharedDrift, tuning.recipe, *rivals], "RunToRun", episodes=20))
