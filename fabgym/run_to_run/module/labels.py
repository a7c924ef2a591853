"""The limits of the module's cost and metrics, at which their intervals stop."""

from fabgym.core.labels import Labels

LABELS = Labels(
    least_cost=0.0,
    shares=("share_at_recipe_limit", "share_out_of_spec", "share_measured"),
    amounts=("mean_move_cost",),
)
