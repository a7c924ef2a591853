"""The release-control environments."""

from fabgym.core.env import PlantEnv
from fabgym.core.vector import PlantVectorEnv
from fabgym.fab.release.limits import FabReleasePlants
from fabgym.fab.release.plants import ReleasePlants
from fabgym.fab.release.scenario import FabReleaseScenario, MiniFabScenario


class MiniFabEnv(PlantEnv):
    """Release lots into the Intel mini-fab, shift by shift, to meet a known demand (Tolboom 2004).

    Below, D is a product's peak demand per shift (at least 1) and d the coming shift's demand.

    ## Observation

    Each block runs over the products in turn. Case II has 47 entries.

    | Entries | Value |
    |---|---|
    | per step | asinh(lots waiting for or undergoing it / D) |
    | 1 | asinh(net stock / 4D); net stock is lots finished minus lots demanded |
    | 30 | the demand of each coming shift, as d / D - 1 |
    | 1 | the release residue: asked for, and not yet a whole lot |
    | per step | min(quota residue / 4D, 1) - 1 |
    | 3 | asinh((WIP + net stock - demand of the next 5, 10 and 20 shifts) / 2D) |

    ## Action

    Per product, release max(0, d + D (a + 2 a^5)) lots at the start of the shift. Then per step,
    allow 4D (1 + a) more starts; a = 1 lifts that step's limit for the shift. Fractions of a lot
    and unused quota carry over.

    ## Reward

    (4000 - cost) / 100000 in Case II; both constants scale with the demand and the cost rates.
    The cost prices the closing state: WIP (dearer along the route), finished stock and backlog.
    `info` holds `cost`, `wip_cost`, `stock_cost` and `backlog_cost`, and in lots `wip`, `stock`,
    `backlog`, `released`, `finished` and `demand`.

    ## Episode

    A step is a shift of 12 hours. The episode is truncated after `shifts`, and never terminates.

    ## Arguments

    The fields of `MiniFabScenario` (`case`, `demand`, `shifts`, ...) or `scenario`, a TOML file of
    them; `reward="cost"` for minus the cost; `render_mode`.
    """

    scenario_type = MiniFabScenario
    plants_type = ReleasePlants


class FabReleaseEnv(PlantEnv):
    """Release lots into any fab, shift by shift, to meet a known demand for each product.

    ## Observation

    As in `MiniFabEnv`, but bounded in size. In a fab of over 200 steps, each route's WIP is summed
    into 16 groups of neighbouring steps. Where the raw process time exceeds 7.5 shifts, each of the
    30 demands is the mean over a period of several shifts, and WIP and stock are scaled by D times
    that period.

    ## Action

    The release of each product, as in `MiniFabEnv`. With `quotas=True`, also a quota per step.

    ## Reward

    As in `MiniFabEnv`. Apart from the cost, `info` counts the shift's `queue_limits_checked` and
    `queue_limits_missed`.

    ## Episode

    A step is a shift. The episode starts from the fab's initial WIP, or from its state after
    `warmup` days, with `initial_stock` finished lots. It is truncated after `shifts`, and never
    terminates. `rule` orders the queues; by default the fab's own dispatching rules do.

    With neither a warm-up nor stock, the first demand is late under any policy, and that backlog
    can be most of the cost. `metrics()` gives it as `start_cost`.

    ## Arguments

    The fields of `FabReleaseScenario` (`fab`, `demand`, `shifts`, ...) or `scenario`, a TOML file
    of them; `reward="cost"` for minus the cost; `render_mode`. By default, demand is steady at the
    fab's own release rate and mix.
    """

    scenario_type = FabReleaseScenario
    plants_type = FabReleasePlants


class MiniFabVectorEnv(PlantVectorEnv):
    """A batch of `MiniFabEnv`, as `gym.make_vec` returns it."""

    single = MiniFabEnv


class FabReleaseVectorEnv(PlantVectorEnv):
    """A batch of `FabReleaseEnv`, as `gym.make_vec` returns it."""

    single = FabReleaseEnv
