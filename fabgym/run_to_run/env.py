"""The three run-to-run environments."""

from fabgym.core.env import PlantEnv
from fabgym.core.vector import PlantVectorEnv
from fabgym.run_to_run.plants import RunToRunPlants
from fabgym.run_to_run.scenario import CyclicScenario, HighMixScenario, RunToRunScenario


class RunToRunEnv(PlantEnv):
    """Drifting tools make several products in random order; choose each run's recipe.

        output = intercept[product] + gain[product] * recipe + disturbance[tool]

    The disturbance is IMA(1,1) with drift, the target is 0, and the controller knows only a
    model of each product (Zheng et al. 2006). A thread is a pair of tool and product. A run's
    residual is its output less the model's prediction.

    ## Observation
    17 + tools + products numbers: the upcoming run, the last run's recipe and output, and
    summaries of the upcoming thread's and tool's past outputs. See docs/reference/run-to-run.md.

    ## Action
    One number a in [-1, 1]. The recipe cancels the thread's last residual plus a correction of
    about 12 a / (1 - a^2) scales, which reaches `action_range` at 1.

    ## Reward
    -0.1 ln(1 + cost / (2 scale)^2), where the cost is the squared output. `info` holds `cost`,
    `tool`, `product`, `recipe` and `output` of the run just made.

    ## Episode
    Truncated after `runs` runs; never terminated.

    ## Arguments
    The fields of `RunToRunScenario`, `scenario` (a TOML file), `reward` and `render_mode`.
    """

    scenario_type = RunToRunScenario
    plants_type = RunToRunPlants


class RunToRunCyclicEnv(PlantEnv):
    """The plant of `RunToRunEnv`, with products made in turn, in campaigns of fixed length.

    ## Observation
    As in `RunToRunEnv`.

    ## Action
    As in `RunToRunEnv`.

    ## Reward
    As in `RunToRunEnv`.

    ## Episode
    Starts with the first run of product 0. Truncated after `runs` runs; never terminated.

    ## Arguments
    The fields of `CyclicScenario`, `scenario` (a TOML file), `reward` and `render_mode`.
    """

    scenario_type = CyclicScenario
    plants_type = RunToRunPlants


class RunToRunHighMixEnv(PlantEnv):
    """The plant of `RunToRunEnv` as a foundry has it.

    A few products take most runs, products come and go, measurements are late or missing,
    maintenance shifts the tools, and recipes have limits.

    ## Observation
    30 numbers for a plant of any size: the upcoming run, the measurement that has just arrived
    if there is one, and summaries of past measurements. docs/reference/run-to-run.md lists them.

    ## Action
    As in `RunToRunEnv`, from the last residual that has arrived.

    ## Reward
    As in `RunToRunEnv`. It and `info` are true values, whether or not the run is measured.

    ## Episode
    Draws its own gains, intercepts and drifts. Truncated after `runs` runs; never terminated.

    ## Arguments
    The fields of `HighMixScenario`, `scenario` (a TOML file), `reward` and `render_mode`.
    """

    scenario_type = HighMixScenario
    plants_type = RunToRunPlants


class RunToRunVectorEnv(PlantVectorEnv):
    single = RunToRunEnv


class RunToRunCyclicVectorEnv(PlantVectorEnv):
    single = RunToRunCyclicEnv


class RunToRunHighMixVectorEnv(PlantVectorEnv):
    single = RunToRunHighMixEnv
