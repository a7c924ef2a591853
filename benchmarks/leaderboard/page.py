"""The text of docs/leaderboard.md. Every figure in it comes from the scores."""

import textwrap
from collections.abc import Sequence

from benchmarks.leaderboard import suite
from benchmarks.leaderboard.scoring import Scores
from fabgym.bench.results.cells import difference_cell
from fabgym.bench.results.evaluation import cost_cell
from fabgym.core.formats import number, percent
from fabgym.core.text_table import WIDTH, TextTable
from fabgym.suite import Results
from fabgym.tasks import SPLITS, VERSION

PICTURES = "leaderboard"

_MARKS = "<!-- suite table -->\n", "<!-- end of the suite table -->\n"

_SUITE = """\
# Leaderboard

Scores on version {version} of [the suite](guides/suite.md), in which every episode draws a new
plant. 0 ties the task's reference, our best tuned classical controller, and 100 reaches its floor.
Each method is three training seeds, and brackets hold 95% intervals over those and the episodes.
The overall score is the mean over the tasks, each held to ±100.

{summary}
`fabgym suite` repeats this table. `make leaderboard` writes this page; do not edit it.

## The suite in detail

The costs per step on the nominal split, whose ranges the agents were trained and the references
tuned on:

{nominal}
On the shifted split, whose plants lie outside those ranges:

{shifted}
The references, as `--policy` takes them:

{references}"""

_OPENING = """\
## Fixed plants

The rest of this page is on the default scenario of seven environments. It has the published
controllers, the classical ones in `baselines`, and PPO. Lower is better. These tables are no place
to rank new methods: an agent is scored on the plant that it trained on, and a policy can plan for
the episode's fixed end.

![The published controller, the best classical one and PPO on each environment]({0}/overview.png)

{1}
The verdict pairs each training seed with the best classical controller. It says "ahead" or "behind"
where the 95% interval of the difference excludes zero.

### How to read the tables

- All policies meet the same episodes, with seeds from 0 upward. Tuning uses seeds from
  1,000,000,000 and training from 2,000,000,000.
- Brackets hold 95% intervals over episodes, and "(noise)" marks a paired difference whose interval
  includes zero. [Statistics](background/statistics.md) defines each column.
- A plain name has its default settings: the paper's where it states them, else ones derived from
  the scenario. "Tuned" is the result of `fabgym.optimise`, which can lose on fresh episodes.
- `learned` is the dispatching rule that CMA-ES trained. It does not count as classical.
- Every shipped agent is listed, one per training seed. `ppo` alone means the first.
- An agent is trained on the scenario that scores it, so it can learn that plant's true constants. A
  classical controller knows only the nominal model. The sweeps show what each keeps when the plant
  changes, and RunToRunHighMix draws its constants anew in each episode.
- To repeat a row, run `fabgym bench ENV --policy P --episodes N`. `P` is the row's name, its tuned
  settings, or `ppo:training_seed=S`.
"""

_CURVES = """\
## Learning curves

The cost of each agent without exploration, on the episodes that `fabgym train` checks it on. They
are fewer than those of the tables and not the same, so the levels differ from the scores.

![Cost against training steps for each environment]({0}/learning.png)
"""

_CLOSING = """\
## Keeping it true

`benchmarks/leaderboard/record.json` holds a fingerprint of each environment's trajectory, a hash of
each agent, and the first episode's cost of each row and of each reference of the suite. The tests
fail when the code no longer agrees with it. If a fingerprint changes and the agents do not, the
generator stops: train them again, or pass `--keep-agents` to score them on the changed plant.

The generator keeps each finished piece in `.cache/leaderboard` and reuses it while the plant, the
settings and the first episodes' costs are unchanged. Delete that folder to compute all anew.
"""


def page(results: Results, everything: Sequence[Scores], seal: str) -> str:
    leading = _SUITE.format(
        version=VERSION,
        summary=suite.summary(results).to_markdown(),
        references=suite.references(),
        **{split: suite.details(results, split).to_markdown() for split in SPLITS},
    )
    parts = [leading, _OPENING.format(PICTURES, _summary(everything).to_markdown())]
    parts += [_section(scores) for scores in everything]
    return "\n".join([*parts, _CURVES.format(PICTURES), _CLOSING, seal, ""])


def with_suite(readme: str, results: Results) -> str:
    """The README, with the suite's table between its two marks."""
    start, end = readme.index(_MARKS[0]) + len(_MARKS[0]), readme.index(_MARKS[1])
    return f"{readme[:start]}\n{suite.summary(results).to_markdown()}\n{readme[end:]}"


def _summary(everything: Sequence[Scores]) -> TextTable:
    rows = []
    for scores in everything:
        comparison, classical = scores.comparison, scores.best_classical
        published = comparison[scores.board.published]
        verdicts = [
            "level" if gain.within_noise else "ahead" if gain.mean < 0 else "behind"
            for gain in (comparison[name].minus(classical) for name in scores.agents)
        ]
        rows.append(
            [
                scores.board.env,
                *(published.policy, number(published.cost)),
                *(classical.policy, number(classical.cost)),
                ", ".join(number(comparison[name].cost) for name in scores.agents),
                ", ".join(verdicts),
            ]
        )
    header = "environment", "published", "cost", "best classical", "cost", "PPO, by seed", "PPO is"
    return TextTable("", header, rows)


def _section(scores: Scores) -> str:
    board, bound = scores.board, scores.comparison.bound
    opening = f"The cost is {board.cost}."
    if bound:
        opening += f" The gap is to {number(bound.cost)}: {bound.meaning.rstrip('.')}."
    opening = textwrap.fill(f"{opening} {board.remark}", WIDTH, break_on_hyphens=False)
    parts = [f"## {board.env}\n", f"{opening}\n", _ranking(scores).to_markdown()]
    if scores.agents:
        parts.append(_agents(scores).to_markdown())
    if board.trials:
        parts.append(f"Tuned settings, each from trials of {board.tuning_episodes} episodes:\n")
        lines = []
        for name, trials in board.trials.items():
            recipe = scores.recipes[f"{name} (tuned)"]
            kept = "" if recipe.parameters else "; none beat its defaults"
            lines.append(f"- `{recipe}` (up to {trials} trials{kept})\n")
        parts.append("".join(lines))
    if scores.sweep and (plan := board.robustness):
        table = scores.sweep.table()
        parts += [
            f"### Robustness of {board.env}\n",
            f"{plan.what} Each point has {plan.episodes} episodes. Classical controllers derive "
            "their defaults from each nominal model; the agent is not trained again.\n",
            TextTable("", table.header, table.rows, table.notes).to_markdown(),
            f"![Cost against {plan.field}]({PICTURES}/{board.env}-sweep.png)\n",
        ]
    return "\n".join(parts)


def _ranking(scores: Scores) -> TextTable:
    comparison, reference = scores.comparison, scores.board.reference
    rows = []
    for name, each in comparison.items():
        against = comparison.difference(name, reference)
        paired = [difference_cell(against), percent(against.win_chance)]
        rows.append(
            [
                name,
                str(len(each.episodes)),
                cost_cell(each),
                "best" if each is comparison.best else difference_cell(comparison.difference(name)),
                *(paired if name != reference else ["", ""]),
                number(each.worst_decile),
                percent(each.gap),
            ]
        )
    header = "policy", "episodes", "cost", "above best", f"minus {reference}", "beats it"
    return TextTable("", (*header, "worst 10%", "gap"), rows, comparison.table().notes)


def _agents(scores: Scores) -> TextTable:
    classical, rows = scores.best_classical, []
    for name, agent in scores.agents.items():
        gain = scores.comparison[name].minus(classical)
        steps = f"{agent.recipe['steps']:,}"
        rows.append([name, steps, difference_cell(gain), percent(gain.win_chance)])
    return TextTable("", ("agent", "training steps", f"minus {classical.policy}", "beats it"), rows)
