"""The queueing formulas behind the model, and the one network that they solve exactly."""

import numpy as np
from numpy.typing import ArrayLike

from fabgym.core.arrays import FloatArray
from fabgym.core.errors import InputError
from fabgym.cycle_time.capacity import Capacity


def congestion(utilisation: FloatArray, machines: FloatArray) -> FloatArray:
    """The mean wait at an M/M/m station, in service times over m: Erlang's C over 1 - u."""
    from scipy.special import gammaincc, gammaln, xlogy

    offered = machines * utilisation
    all_busy = np.exp(xlogy(machines, offered) - offered - gammaln(machines + 1))
    idle = 1 - utilisation
    return all_busy / (all_busy + idle * gammaincc(machines, offered)) / idle


def jackson_cycle_times(capacity: Capacity, rate: ArrayLike, mix: ArrayLike) -> FloatArray:
    """Each product's exact mean cycle time in a Jackson network, at one mix or at rows of them.

    That is a fab with Poisson releases, first-come-first-served queues, and at each station one
    exponential process time for all products (Yang et al. 2011, eq. 8).
    """
    utilisation = np.asarray(rate)[..., None] * (np.asarray(mix) @ capacity.workload)
    if not np.all((utilisation >= 0) & (utilisation < 1)):
        raise InputError("the release rate must be at least 0 and below the capacity.")
    return (capacity.machines + congestion(utilisation, capacity.machines)) @ capacity.workload.T
