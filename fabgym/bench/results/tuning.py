"""The trials of a search for a policy's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from fabgym.bench.recipes import Recipe
from fabgym.core.display import fields_html
from fabgym.core.formats import number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Trial(NamedTuple):
    parameters: dict[str, Any]
    cost: float  # infinite if the policy failed


@dataclass(frozen=True, repr=False)
class Tuning:
    """The trials of a search, the starting values first. Costs are those of the tuning seeds."""

    env: str
    trials: Sequence[Trial]
    episodes: int
    recipe: Recipe  # builds the tuned policy
    policy: Any  # the tuned policy, for the environment that it was tuned on

    _repr_html_ = fields_html

    @property
    def parameters(self) -> dict[str, Any]:
        """Those of the cheapest trial."""
        return min(self.trials, key=lambda trial: trial.cost).parameters

    @property
    def cost(self) -> float:
        """That of the cheapest trial."""
        return min(trial.cost for trial in self.trials)

    @property
    def starting_cost(self) -> float:
        """That of the policy as it was given."""
        return self.trials[0].cost

    def to_pandas(self) -> "pd.DataFrame":
        """A row per trial."""
        import pandas as pd

        return pd.DataFrame([{**trial.parameters, "cost": trial.cost} for trial in self.trials])

    def plot(self) -> "Figure":
        """The cost of each trial against each parameter."""
        from fabgym.bench.results.plots import tuning_figure

        return tuning_figure(self.trials)

    def __repr__(self) -> str:
        return (
            f"{self.recipe} costs {number(self.cost)}, against {number(self.starting_cost)} at the "
            f"start ({len(self.trials)} trials on {self.episodes} tuning episodes of {self.env})"
        )
