"""The words in the tables and figures of the run-to-run plants."""

from fabgym.core.labels import Labels

LABELS = Labels(
    cost_unit="squared output units",
    step_name="run",
    least_cost=0.0,
    shares=("share_at_recipe_limit", "share_of_recipes_moved"),
    amounts=("mse", "worst_thread_mse", "mean_recipe_move"),
)
