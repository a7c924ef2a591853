"""`evaluate` and `compare`."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from importlib import import_module
from typing import Any

from fabgym.bench.entrants import enter, name_of, named
from fabgym.bench.evaluation import Evaluation
from fabgym.bench.experiment import Experiment, Progress, run
from fabgym.bench.folder import open_folder
from fabgym.bench.results import Comparison
from fabgym.bench.setting import Setting
from fabgym.core.errors import unknown
from fabgym.core.executors import workers
from fabgym.core.files import PathLike


class PolicyError(RuntimeError):
    """The only policy of a call raised, so there is nothing to report."""


def evaluate(
    policy: Any,
    env: Any,
    *,
    episodes: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    progress: Progress | None = None,
) -> Evaluation:
    """Score one policy. The arguments are those of `compare`; a failure raises `PolicyError`."""
    (evaluation,) = compare(
        {name_of(policy): policy},
        env,
        episodes=episodes,
        seed=seed,
        jobs=jobs,
        executor=executor,
        out=out,
        extend=extend,
        progress=progress,
    ).values()
    if evaluation.error is not None:
        raise PolicyError(f"{evaluation.policy} failed: {evaluation.error}")
    return evaluation


def compare(
    policies: Mapping[str, Any] | Sequence[Any],
    env: Any,
    *,
    episodes: int | Mapping[str, int] | None = None,
    seed: int = 0,
    jobs: int = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Score policies on the same episodes. One that raises is reported, and the others run.

    policies: a list, or a mapping from names. Each is a `fabgym.Policy`, an object with `act` or
        `predict`, a Stable-Baselines3 model, a function of one observation, or a class or
        `Recipe` that builds one of these.
    env: an id, or an environment from `gym.make`, whose wrappers are honoured.
    episodes: for all policies, or by name. The default suits the environment and each policy.
    seed: episode k is the one that `env.reset(seed=seed + k)` begins.
    jobs, executor: local processes, or any `concurrent.futures` executor. Neither changes a number.
    out: a folder for the episodes and the report. The same call continues an interrupted one.
    extend: let `out` hold another experiment, and reuse those of its episodes that still apply.
    progress: called with (done, total).
    """
    with workers(jobs, executor) as chosen:
        setting, by_name = Setting.of(env), named(policies)
        counts = counts_of(by_name, episodes)
        entrants = [enter(name, policy, setting, counts[name]) for name, policy in by_name.items()]
        experiment = Experiment(setting, entrants, seed)
        return conduct([experiment], chosen, out, extend=extend, progress=progress)[0]


def counts_of(
    policies: Mapping[str, Any], episodes: int | Mapping[str, int] | None
) -> dict[str, int | None]:
    """The number of episodes asked for each policy."""
    if not isinstance(episodes, Mapping):
        return dict.fromkeys(policies, episodes)
    for name in episodes:
        if name not in policies:
            raise unknown("policy in episodes:", name, policies)
    return {name: episodes.get(name) for name in policies}


def conduct(
    experiments: Sequence[Experiment],
    executor: Executor | None,
    out: PathLike | None,
    *,
    extend: bool = False,
    progress: Progress | None = None,
    command: str = "",
    tell: Callable[[str], None] | None = None,
) -> list[Comparison]:
    """Run the experiments and, if there is a folder, fill it."""
    if out is None:
        return run(experiments, executor, None, progress)

    def advanced(done: float, total: float) -> None:
        import_module("fabgym.bench.report")  # a second or two, spent while the workers run
        if progress:
            progress(done, total)

    descriptions = [experiment.description() for experiment in experiments]
    with open_folder(out, descriptions, command, extend=extend) as folder:
        comparisons = run(experiments, executor, folder, advanced)
        if folder.reused and tell:
            tell(f"{folder.reused} episodes were reused from {folder.path}")
        from fabgym.bench.report import write_outputs

        write_outputs(folder.path, experiments, comparisons, command)
    return comparisons
