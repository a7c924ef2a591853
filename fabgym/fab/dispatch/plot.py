"""A frame of a dispatching episode."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fabgym.core.arrays import Records
from fabgym.core.figures import COLOURS, label
from fabgym.fab.engine import Engine

MOST_STATIONS = 15


def draw_dispatch(figure: Figure, engine: Engine, plant: int, title: str, trail: Records) -> None:
    queues, history = figure.subplots(1, 2)
    figure.suptitle(label(title))
    names = list(engine.fab.stations)
    waiting = engine.stations["queued"][plant]
    choosing = engine.status["settling"][plant]
    shown = np.sort(np.argsort(-waiting, kind="stable")[:MOST_STATIONS])
    colours = [COLOURS[int(index == choosing)] for index in shown]
    queues.barh(range(len(shown)), waiting[shown], color=colours)
    queues.set_yticks(range(len(shown)), [label(names[index]) for index in shown])
    queues.invert_yaxis()
    queues.xaxis.set_major_locator(MaxNLocator(integer=True))
    queues.set(xlabel="lots waiting", xlim=(0, max(12, 1.05 * waiting.max())))
    history.step(trail["day"], trail["wip"], where="post", label="now")
    history.plot(trail["day"], trail["mean_cost"], label="mean cost so far")
    history.set(xlabel="day", ylabel="lots in the fab", ylim=(0, None))
    history.legend(loc="lower right")
