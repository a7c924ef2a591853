"""Releasing what is demanded."""

import numpy as np

from baselines.release.controller import ReleaseController
from fabgym.fab.release import ReleaseState, Targets


class Push(ReleaseController):
    """Releases each shift's demand and replaces scrapped lots: no lead time, no safety stock."""

    def start(self) -> None:
        self.opening_wip = np.full((len(self.plants), len(self.codec.products)), np.nan)

    def decide(self, state: ReleaseState) -> Targets:
        first = np.isnan(self.opening_wip)
        self.opening_wip[first] = (state.product_wip + state.net_stock)[first]
        return Targets(self.order_up_to(state, self.opening_wip, 1))
