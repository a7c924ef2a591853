"""The dispatching environments."""

from fabgym.core.arrays import BoolArray
from fabgym.core.env import PlantEnv
from fabgym.core.vector import PlantVectorEnv
from fabgym.fab.dispatch.plants import DispatchPlants
from fabgym.fab.dispatch.scenario import DispatchScenario, MiniFabDispatchScenario


class FabDispatchEnv(PlantEnv):
    """Choose which waiting lot a free machine takes, in any fab.

    A step is one real choice: the fab runs on by itself while a machine has at most one lot to
    choose, or a batch has room for all. A batch is chosen lot by lot.

    ## Observation
    `candidates` rows of 28 features, one per lot on offer, and then 27 features of the fab.
    `codec.decode` names them, and docs/dispatching.md lists them.

    ## Action
    The row of the lot to take. `action_masks()` marks the rows in use. Row 0 is the pick of the
    station's own rule, and a masked action means row 0.

    ## Reward
    `0.1 * (1 - cost / nominal WIP)`, or minus the cost with `reward="cost"`. The mean of
    `info["cost"]` over the steps so far is exactly the time-average WIP so far (plus `late_cost`
    per late lot). Steps differ in length: see `info["elapsed_days"]`.

    ## Episode
    It starts from the fab's initial lots and is truncated after `days`, so the number of steps
    depends on the policy. Compare mean costs, not returns.

    ## Arguments
    `fab`, `days`, `release_factor`, `stations`, `rule`, `candidates` and `late_cost`, as
    `DispatchScenario` describes them.
    """

    scenario_type = DispatchScenario
    plants_type = DispatchPlants

    def action_masks(self) -> BoolArray:
        return self.codec.action_masks(self._plants.observations[0])


class MiniFabDispatchEnv(FabDispatchEnv):
    """`FabDispatch-v0` on the Intel mini-fab: 70 days at 70 lots a week.

    ## Observation, Action, Reward, Episode, Arguments
    As in `FabDispatchEnv`.
    """

    scenario_type = MiniFabDispatchScenario


class FabDispatchVectorEnv(PlantVectorEnv):
    single = FabDispatchEnv

    def action_masks(self) -> BoolArray:
        return self.codec.action_masks(self._plants.observations)


class MiniFabDispatchVectorEnv(FabDispatchVectorEnv):
    single = MiniFabDispatchEnv
