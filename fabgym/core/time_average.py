"""The cost of a step, for plants whose steps differ in length."""

from fabgym.core.compiler import inline_routine


@inline_routine
def time_average_cost(earlier_steps: int, mean_before: float, mean_now: float) -> float:
    """The step's cost that makes the mean over all steps so far equal `mean_now`.

    The two means are the episode's cost per unit of time, before and after the step. A score is a
    mean over steps, so a policy that causes more steps would otherwise seem cheaper.
    """
    return mean_now + earlier_steps * (mean_now - mean_before)
