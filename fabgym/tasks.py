"""The suite's frozen tasks, by version. See docs/guides/suite.md.

Any change to a task takes a new version, which is added to `SUITES` beside the old ones.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

__all__ = ["SPLITS", "TASKS", "VERSION", "Task"]

VERSION = 1
"""The version that a call without one means. Scores of different versions do not compare."""

SPLITS = ("nominal", "shifted")
"""Those of version 1. Policies are trained on the first; the second draws plants outside it."""

NAMESPACE = "fabgym-suite"
SMT2020 = "smt2020"


class Split(NamedTuple):
    """Which episodes of a task are scored. Splits with the same ranges share an id."""

    shifted: bool  # whether its plants are drawn from the shifted ranges
    seed_offset: int  # of its first episode, from the task's `first_seed`


class Task(NamedTuple):
    """An environment, the ranges that its plants are drawn from, and the controller to beat."""

    name: str
    env: str
    model: Mapping[str, Any]  # the keywords of the nominal scenario
    nominal: Mapping[str, Any]  # ranges
    shifted: Mapping[str, Any]  # ranges, laid over the nominal ones
    reference: str  # a policy of `baselines`
    parameters: Mapping[str, Any]  # of the reference, tuned on the nominal ranges
    episodes: int
    quick_episodes: int
    first_seed: int  # of its scoring episodes. They lie in `SUITE_SEEDS`

    def __repr__(self) -> str:
        return f"Task({self.name!r}, env={self.env!r}, reference={self.reference!r})"

    @property
    def version(self) -> int:
        """The suite's version. The tasks of a later one are of a subclass that overrides this."""
        return 1

    @property
    def splits(self) -> tuple[str, ...]:
        """Its version's splits. Without shifted ranges, it has no shifted split."""
        splits = SUITES[self.version].splits
        return tuple(name for name, split in splits.items() if self.shifted or not split.shifted)

    def env_id(self, split: str = "nominal") -> str:
        """The id under which `gym.make` knows a split."""
        name = f"{self.name}-shifted" if self._split(split).shifted else self.name
        return f"{NAMESPACE}/{name}-v{self.version}"

    def keywords(self, split: str = "nominal") -> dict[str, Any]:
        """The keywords that make a split from `env`."""
        ranges = dict(self.nominal)
        if self._split(split).shifted:
            ranges.update(self.shifted)
        return {**self.model, "ranges": ranges}

    def seed(self, split: str = "nominal") -> int:
        """The seed of a split's first scoring episode."""
        return self.first_seed + self._split(split).seed_offset

    def _split(self, name: str) -> Split:
        return SUITES[self.version].splits[name]


class Suite(NamedTuple):
    """One version's tasks and splits. `fabgym.suite.versions` says how it scores them."""

    tasks: Mapping[str, Task]  # those of the overall score, by name
    splits: Mapping[str, Split]
    smt2020: Callable[[str], Task]  # the extra task on the SMT2020 model in a folder

    def environments(self) -> dict[str, tuple[str, dict[str, Any]]]:
        """For each id, the environment that it is made from, and the keywords."""
        return {
            task.env_id(split): (task.env, task.keywords(split))
            for task in self.tasks.values()
            for split in task.splits
        }


_RUN_TO_RUN = Task(
    "run-to-run",
    "RunToRun-v0",
    # The true plant is centred on the model, so that there is no constant error to learn by heart.
    model={"gain": [0.8, 1.4, 2.4, 1.5, 3.0], "intercept": [1, 2, 3, 1.5, 2.5]},
    nominal={
        "gain": {"factor": [0.7, 1.4]},
        "intercept": {"factor": [0.6, 1.4]},
        "drift": [-0.25, 0.25],
        "theta": [0.2, 0.8],
        "noise": [0.8, 1.2],
        "runs": {"least": 750, "mean": 1000},
    },
    shifted={
        "gain": {"factor": [[0.45, 0.7], [1.4, 2.0]]},
        "drift": [[-0.4, -0.25], [0.25, 0.4]],
        "theta": [[0.0, 0.2], [0.8, 1.0]],
        "noise": [1.2, 1.6],
    },
    reference="kalman",
    parameters={
        "gain_spread": 0.214,
        "drift_spread": 0.1672,
        "theta": 0.4864,
        "level_spread": 0.01755,
        "offset_spread": 0.3729,
    },
    episodes=1000,
    quick_episodes=250,
    first_seed=100_000_000,
)
_HIGH_MIX = Task(
    "high-mix",
    "RunToRunHighMix-v0",
    model={"recipe_min": -80, "recipe_max": 80},  # which reach the target on shifted plants too
    nominal={
        "gain": [0.85, 1.2],
        "drift": [0.05, 0.11],
        "sampling": [0.6, 0.8],
        "metrology_delay": [5, 11],
        "mix_skew": [1.0, 1.4],
        "product_life": [1500, 2500],
        "runs": {"least": 1500, "mean": 2000},
    },
    shifted={
        "gain": [[0.65, 0.85], [1.2, 1.5]],
        "drift": [0.11, 0.15],
        "sampling": [0.4, 0.6],
        "metrology_delay": [12, 20],
        "mix_skew": [0.5, 1.0],
        "product_life": [700, 1500],
    },
    reference="kalman",
    parameters={
        "gain_spread": 0.2026,
        "drift_spread": 0.07578,
        "thread_spread": 0.4838,
        "level_spread": 2.274,
        "offset_spread": 2.959,
    },
    episodes=300,
    quick_episodes=100,
    first_seed=110_000_000,
)
_MODULE = Task(
    "module",
    "RunToRunModule-v0",
    model={"mix": [1, 1, 1]},
    nominal={
        "gain": {"factor": [0.9, 1.1]},
        "drift": {"factor": [0.7, 1.3]},
        "noise": {"factor": [0.85, 1.15]},
        "mix": [0.7, 1.3],
        "sampling": [0.2, 0.3],
        "sensor_noise": [0.4, 0.8],
        "runs": {"least": 750, "mean": 1000},
    },
    shifted={
        "gain": {"factor": [[0.7, 0.9], [1.1, 1.35]]},
        "drift": {"factor": [1.3, 1.8]},
        "noise": {"factor": [1.15, 1.4]},
        "mix": [[0.2, 0.7], [1.3, 3.0]],
        "sampling": [0.1, 0.2],
        "sensor_noise": [0.8, 1.4],
    },
    reference="kalman-vm",
    parameters={"wander": 0.2897, "drift": 0.03376, "gain_spread": 0.1314, "noise": 0.4506},
    episodes=300,
    quick_episodes=100,
    first_seed=120_000_000,
)
_CONTROL_WAFERS = Task(
    "control-wafers",
    "ControlWafers-v0",
    # Wafers in stock are paid for, so a hidden end alone would still reward a leaner stock.
    model={"values_stock": True},
    nominal={
        "demand": {"factor": [0.92, 1.08]},
        "max_recycle": [0.76, 0.84],
        "min_discard": [0.08, 0.12],
        "load_spread": [0.1, 0.2],
        "days": {"least": 182, "mean": 728},
    },
    shifted={
        "demand": {"factor": [[0.82, 0.92], [1.08, 1.18]]},
        "max_recycle": [0.68, 0.76],
        "min_discard": [0.12, 0.15],
        "load_spread": [0.2, 0.26],
    },
    reference="fair-share-adaptive",
    parameters={
        "ceiling": 1.441,
        "patience": 0.4773,
        "load_weight": 0.9081,
        "safety": 0.9262,
        "gain": 0.4551,
        "level_weight": 1.243,
        "prior_days": 8,
    },
    episodes=1000,
    quick_episodes=250,
    first_seed=130_000_000,
)
_RELEASE = Task(
    "release",
    "MiniFab-v0",
    model={},
    nominal={
        "peak_demand": [5.0, 6.0],
        "fab.products.A.route.2.time.mean": [53.0, 56.0],  # the bottleneck's long step
        "fab.products.A.route.*.time.scv": [1.2, 1.8],  # long jobs stand for failures here
        "shifts": {"least": 400, "mean": 600},
    },
    shifted={
        "peak_demand": [[4.0, 5.0], [6.0, 6.2]],
        "fab.products.A.route.2.time.mean": [53.0, 54.0],  # or it could not keep up with 6.2
        "fab.products.A.route.*.time.scv": [1.8, 2.3],
    },
    reference="echelon",
    parameters={
        "safety_stock": 2,
        "lead_time": 10.41,
        "lags": [0, 3.64, 0, 0, 0, 8.09],
        "lag_scale": 0.943,
        "load_power": 2.932,
    },
    episodes=2000,
    quick_episodes=500,
    first_seed=140_000_000,
)
_MINI_FAB = Task(
    "mini-fab",
    "MiniFabDispatch-v0",
    model={"release_factor": 0.8},
    nominal={
        "release_factor": [0.76, 0.84],
        "breakdown_factor": [0.7, 1.3],
        "fab.release.mix.Pb": [20.0, 40.0],  # beside 51 of Pa
        "fab.release.mix.TW": [2.0, 4.0],
        "days": {"least": 50, "mean": 70},
    },
    shifted={
        "release_factor": [0.68, 0.75],
        "breakdown_factor": [1.3, 1.8],
        "fab.release.mix.Pb": [40.0, 70.0],
        "fab.release.mix.TW": [4.0, 10.0],
    },
    reference="rollout",
    parameters={"margin": 0.5},
    episodes=60,
    quick_episodes=16,
    first_seed=150_000_000,
)
_FOUNDRY = Task(
    "foundry",
    "FoundryDispatch-v0",
    model={"warmup": 60, "days": 120},
    nominal={
        "release_factor": [0.97, 1.01],
        "breakdown_factor": [0.8, 1.15],
        "days": {"least": 90, "mean": 120},
    },
    shifted={
        "fab": {"choices": [f"foundry-{seed}" for seed in range(1, 7)]},
        "release_factor": [0.95, 0.99],
        "breakdown_factor": [1.15, 1.3],
    },
    reference="composite-plus",
    parameters={"setup": 79.28, "ahead": 2.157, "slack": 0.01006, "fill": 17.68, "tie": 17.39},
    episodes=24,
    quick_episodes=6,
    first_seed=160_000_000,
)

TASKS = {
    task.name: task
    for task in (_RUN_TO_RUN, _HIGH_MIX, _MODULE, _CONTROL_WAFERS, _RELEASE, _MINI_FAB, _FOUNDRY)
}
"""The seven tasks of version 1, by name."""


def smt2020_task(folder: str) -> Task:
    """The extra task on a user's copy of an SMT2020 model. No policy has been tuned on it."""
    return _FOUNDRY._replace(
        name=SMT2020,
        model={"fab": folder, "warmup": 365, "days": 365},
        nominal={"breakdown_factor": [0.9, 1.1], "days": {"least": 270, "mean": 365}},
        shifted={},
        episodes=10,
        quick_episodes=3,
        first_seed=170_000_000,
    )


SUITES = {
    1: Suite(
        tasks=TASKS,
        splits={
            "nominal": Split(shifted=False, seed_offset=0),
            "shifted": Split(shifted=True, seed_offset=5_000_000),
        },
        smt2020=smt2020_task,
    ),
}
