"""What the leaderboard runs. The counts keep a run from nothing to about 10 CPU minutes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

SLOW_EPISODES = 40  # for the planners that solve an LP, or simulate, at every step


@dataclass(frozen=True)
class Robustness:
    what: str
    field: str
    values: Sequence[float]
    policies: Sequence[str]
    episodes: int
    scale: bool = False


@dataclass(frozen=True)
class Board:
    env: str
    cost: str  # what the cost is, in words
    episodes: int
    published: str  # the best-known controller from the literature, as published
    reference: str  # the row that all others are paired with
    tuning_episodes: int = 0
    trials: Mapping[str, int] = field(default_factory=dict)  # the policies to tune
    omitted: Sequence[str] = ()  # policies that equal another here
    remark: str = ""
    robustness: Robustness | None = None


_RUN_TO_RUN = {"tool-ewma": 15, "product-ewma": 15, "jade": 15, "double-ewma": 40, "kalman": 40}
_ERROR = "the squared error of a run"

BOARDS = (
    Board(
        "RunToRun",
        _ERROR,
        episodes=500,
        published="product-ewma",
        reference="product-ewma",
        tuning_episodes=64,
        trials=_RUN_TO_RUN,
        robustness=Robustness(
            "Every true gain is multiplied by a factor, and the controllers' model stays as it is.",
            "gain",
            (0.25, 0.5, 1, 1.5, 2, 3, 4),
            ("tool-ewma", "product-ewma", "jade", "double-ewma", "kalman", "ppo"),
            episodes=32,
            scale=True,
        ),
    ),
    Board(
        "RunToRunCyclic",
        _ERROR,
        episodes=500,
        published="product-ewma",
        reference="product-ewma",
        tuning_episodes=64,
        trials=_RUN_TO_RUN,
    ),
    Board(
        "RunToRunHighMix",
        _ERROR,
        episodes=200,
        published="product-ewma",
        reference="product-ewma (tuned)",
        tuning_episodes=24,
        trials=_RUN_TO_RUN | {"kalman": 24},
    ),
    Board(
        "RunToRunModule",
        "the sum of a run's squared errors, in tolerances, and the cost of its recipe's move",
        episodes=200,
        published="ewma",
        reference="ewma (tuned)",
        tuning_episodes=24,
        trials={"ewma": 15, "double-ewma": 40, "kalman": 30, "kalman-vm": 30},
        remark="No agent is shipped for it.",
    ),
    Board(
        "ControlWafers",
        "a day's spending on wafers, stock and shortage",
        episodes=1000,
        published="lp",
        reference="feedback",
        tuning_episodes=64,
        trials={"padded-lp": 15, "feedback": 80, "fair-share": 60},
        robustness=Robustness(
            "The spread of demand changes; the default is 0.15.",
            "load_spread",
            (0, 0.075, 0.15, 0.25, 0.35),
            ("lp", "padded-lp", "feedback", "fair-share", "ppo"),
            episodes=64,
        ),
    ),
    Board(
        "MiniFab",
        "a shift's cost of WIP, stock and backlog",
        episodes=2000,
        published="mpc-open",
        reference="base-stock (tuned)",
        tuning_episodes=1000,
        trials={"base-stock": 18},
        remark="The `-open` rows are the thesis's plans, replayed without feedback. The stock "
        "rules and `mpc-safety` choose their default levels by simulating the nominal fab.",
        robustness=Robustness(
            "The peak of demand, in lots a shift, changes; the default is 6. Near capacity the "
            "open-loop plan builds stock ahead of the peak, which happens to protect it.",
            "peak_demand",
            (4, 5, 6, 6.5),
            ("mpc-open", "base-stock", "echelon", "ppo"),
            episodes=500,
        ),
    ),
    Board(
        "MiniFabDispatch",
        "the number of lots in the fab, averaged over time",
        episodes=400,
        published="fifo",
        reference="fifo",
        tuning_episodes=100,
        trials={"atc": 12, "atcs": 60, "composite": 75},
        omitted=("wspt", "queue-time"),
        remark="`rollout` simulates the fab at every choice, so it is far slower than a rule. "
        "Here `wspt` equals `spt`, and `queue-time` equals `fifo`.",
        robustness=Robustness(
            "The release rate changes, as a share of 84 lots a week; the default is 5/6.",
            "release_factor",
            (0.6, 0.7, 0.78, 0.85, 0.9),
            ("fifo", "edd", "spt", "critical-ratio", "ppo"),
            episodes=32,
        ),
    ),
)
