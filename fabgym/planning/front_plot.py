"""The picture of missed queue-time limits against WIP."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from fabgym.core.figures import COLOURS, label, new_figure, style
from fabgym.planning.results import WhatIf

_MARKERS = "osD^v"  # a further one each time that the colours run out


@style()
def front_figure(study: WhatIf, prices: Mapping[str, str]) -> Figure:
    """`prices` has the cases of the front in order, each with the prices at which it wins."""
    figure = new_figure(10, max(4.5, 0.24 * len(study.cases)))
    axes = figure.subplots()
    front = [study[name] for name in prices]
    missed = [100 * case.share_of_limits_missed for case in front]
    axes.plot(missed, [case.wip for case in front], color="0.75", linewidth=3, label="the front")
    cases = sorted(study.cases, key=lambda each: -each.share_of_limits_missed)
    for number, case in enumerate(cases):
        turn, place = divmod(number, len(COLOURS))
        colour, share = COLOURS[place], 100 * case.share_of_limits_missed
        low, high = case.ci95["share_of_limits_missed"]
        axes.plot([100 * low, 100 * high], [case.wip, case.wip], color=colour, linewidth=0.8)
        axes.plot([share, share], case.ci95["wip"], color=colour, linewidth=0.8)
        text = f"{case.case}, {case.on_time:.1%} on time"
        if case.case in prices:
            text += f"; price {prices[case.case]}"
        if not case.steady_state:
            text += "; no steady state"
        marker = _MARKERS[turn % len(_MARKERS)]
        axes.plot(share, case.wip, marker, color=colour, label=label(text))
    axes.set(xlabel="queue-time limits missed (%)", ylabel="lots in the fab", xlim=(0, None))
    axes.set_title(label(f"Misses against WIP: {study.fab.name or 'the fab'}"))
    title = "A price is in lots of WIP for 1% missed"
    figure.legend(loc="outside right center", title=title, alignment="left")
    return figure
