"""What wear does to a tool. `wear` counts the lots since its last service."""

from fabgym.core.compiler import inline_routine


@inline_routine
def worn_hazard(hazard: float, wear: float, wear_rate: float) -> float:
    """The chance that an excursion begins with the tool's next run."""
    return min(hazard * (1 + (wear * wear_rate) ** 2), 1.0)


@inline_routine
def worn_variance(noise: float, wear: float, wear_rate: float) -> float:
    """The variance of the shock in the tool's next run."""
    return noise**2 * (1 + wear * wear_rate)
