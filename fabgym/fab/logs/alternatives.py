"""Steps of a fitted route that lots take in place of each other, as with parallel machines."""

from itertools import groupby

import numpy as np

from fabgym.fab.logs.history import LotHistory

_EVIDENCE = 4  # the variance of a run's steps done, summed over the lots, if they were sampled
_TOO_REGULAR = 0.5  # of that variance


def find_alternatives(history: LotHistory) -> list[str]:
    """The stations of the first such steps, or none.

    Where each of several steps in a row is sampled, lots differ in how many of them they do.
    Where they are alternatives, all lots do about equally many.
    """
    log, first_step = history.log, 0
    for product, route in enumerate(history.routes):
        whole = (history.product == product) & history.entered & history.finished
        steps = range(first_step, first_step + len(route.done))
        first_step = steps.stop
        optional = dict(zip(steps, route.probability < 1, strict=True))
        runs = [list(run) for is_optional, run in groupby(steps, optional.get) if is_optional]
        own_rows = np.flatnonzero(whole[log["lot"]] & (history.step >= 0))
        own_steps, lot_index = history.step[own_rows], np.cumsum(whole) - 1
        for run in runs:
            if len(run) < 2 or not whole.any():
                continue
            rows = own_rows[(own_steps >= run[0]) & (own_steps <= run[-1])]
            done = np.zeros((whole.sum(), len(run)), bool)
            done[lot_index[log["lot"][rows]], history.step[rows] - run[0]] = True
            if_sampled = done.var(axis=0).sum()
            is_regular = done.sum(axis=1).var() < _TOO_REGULAR * if_sampled
            if is_regular and len(done) * if_sampled >= _EVIDENCE:
                stations = log["station"][rows[np.argsort(history.step[rows], kind="stable")]]
                return [str(log.names["station"][n]) for n in dict.fromkeys(stations.tolist())]
    return []
