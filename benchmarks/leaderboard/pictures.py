"""The leaderboard's own figures."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from benchmarks.leaderboard.scoring import Scores
from fabgym.bench.results.plots import COST, choose_scale
from fabgym.core.formats import number
from fabgym.figures import COLOURS, new_figure, style

_KINDS = {"published": COLOURS[6], "best classical": COLOURS[0], "PPO": COLOURS[1]}


@style()
def overview(everything: Sequence[Scores]) -> Figure:
    """Per environment: the published controller, the best classical one, and each agent."""
    figure = new_figure(9.6, 4.2)
    for axes, scores in zip(figure.subplots(2, 3).flat, everything, strict=True):
        comparison = scores.comparison
        groups = [[comparison[scores.board.published]], [scores.best_classical]]
        groups.append([comparison[name] for name in scores.agents])
        longest = max(each.cost for group in groups for each in group)
        for row, (group, colour) in enumerate(zip(groups, _KINDS.values(), strict=True)):
            for index, each in enumerate(group):
                height = 0.72 / len(group)
                place = row - 0.36 + height * (index + 0.5)
                axes.barh(place, each.cost, height - 0.04, color=colour)
                axes.plot(each.ci95, [place, place], color="black", linewidth=0.9)
            if group:
                ends = dict.fromkeys(number(f(each.cost for each in group)) for f in (min, max))
                beside = max(each.ci95[1] for each in group) + 0.03 * longest
                axes.text(beside, row, " to ".join(ends), va="center", fontsize=8)
        names = [group[0].policy.replace(" (", "\n(") for group in groups[:2]]
        axes.set_yticks(range(3), [*names, "ppo"])
        axes.set(xlim=(0, 1.65 * longest), ylim=(2.6, -0.6), xticks=[])
        axes.spines["bottom"].set_visible(False)
        axes.set_title(scores.board.env, loc="left", fontweight="bold")
    labels = [*list(_KINDS)[:2], "PPO, a bar per training seed"]
    marks = [Line2D([], [], color=colour, linewidth=7) for colour in _KINDS.values()]
    figure.legend(marks, labels, loc="outside lower center", ncols=3)
    figure.suptitle("Mean cost per step, with 95% intervals (lower is better)")
    return figure


@style()
def learning_curves(everything: Sequence[Scores]) -> Figure:
    figure = new_figure(9.6, 5.2)
    for axes, scores in zip(figure.subplots(2, 3).flat, everything, strict=True):
        classical = scores.best_classical
        drawn = [classical.cost]
        for name, agent in scores.agents.items():
            axes.plot(*agent.learning_curve, linewidth=1.1, label=name)
            drawn += agent.learning_curve.cost.tolist()
        axes.axhline(classical.cost, color="black", linestyle="--", linewidth=0.8)
        axes.set_title(f"{scores.board.env}\ndashed: {classical.policy}")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        choose_scale(axes, "y", drawn)
    figure.supxlabel("training steps", fontsize="medium")
    figure.supylabel(COST, fontsize="medium")
    if everything[0].agents:
        figure.axes[0].legend()
    return figure
