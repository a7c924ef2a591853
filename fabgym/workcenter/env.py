"""The workcenter environment."""

from fabgym.core.arrays import BoolArray
from fabgym.core.env import PlantEnv
from fabgym.core.vector import PlantVectorEnv
from fabgym.workcenter.plants import WorkcenterPlants
from fabgym.workcenter.scenario import WorkcenterScenario


class WorkcenterEnv(PlantEnv):
    """Choose what each free tool does: run a lot, measured or not, a control wafer, or maintenance.

    Tools drift and wear, and an excursion spoils lots until a control wafer finds it. Each product
    has an EWMA estimate on each tool, which only measured lots keep fresh. A step is one action of
    one tool. See docs/reference/workcenter.md.

    ## Observation
    A row of 21 features for each action, 11 features of the deciding tool and the plant, and then
    the state of every tool, queue and thread, which `codec.decode` names. It holds no clock, no
    cost and no excursion.

    ## Action
    0 idles, 1 runs a control wafer and 2 starts a maintenance. `3 + 2 p` runs the oldest lot of
    product p, and `4 + 2 p` also measures it. `action_masks()` marks the allowed actions, and a
    forbidden one idles.

    ## Reward
    Minus the step's money, scaled and centred, with a bonus for each lot that runs; or minus the
    cost with `reward="cost"`.
    The mean of `info["cost"]` over the steps so far is exactly the cost per slot so far.
    `info["spent"]` is the money of this step, and `info["elapsed_slots"]` its length. A lot is
    charged its expected loss from an excursion, so that no cost reveals one.

    ## Episode
    It starts with empty queues, and is truncated after `slots` slots. So the number of steps
    depends on the policy. Compare mean costs, not returns.

    ## Arguments
    The fields of `WorkcenterScenario`, `scenario` (a TOML file), `reward` and `render_mode`.
    """

    scenario_type = WorkcenterScenario
    plants_type = WorkcenterPlants

    def action_masks(self) -> BoolArray:
        return self.codec.action_masks(self._plants.observations[0])


class WorkcenterVectorEnv(PlantVectorEnv):
    single = WorkcenterEnv

    def action_masks(self) -> BoolArray:
        return self.codec.action_masks(self._plants.observations)
