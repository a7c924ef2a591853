"""`evaluate` and `compare`."""

import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from importlib import import_module
from typing import Any

from fabgym.bench.outputs import write_outputs
from fabgym.bench.recipes import name_of, named
from fabgym.bench.results.comparison import Comparison
from fabgym.bench.results.evaluation import Evaluation
from fabgym.bench.running.environment_spec import EnvironmentSpec
from fabgym.bench.running.experiment import Experiment
from fabgym.bench.running.folder import open_folder
from fabgym.bench.running.resolving import check_accepted, resolve_all
from fabgym.bench.running.runner import Progress, run_all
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
    jobs: int | None = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    progress: Progress | None = None,
) -> Evaluation:
    """Score one policy: its mean cost per step, with a 95% interval.

    Parameters
    ----------
    policy
        Anything that `compare` takes as one policy. A list is one method.
    env, episodes, seed, jobs, executor, out, extend, progress
        As for `compare`.

    Returns
    -------
    Evaluation
        With `cost`, `ci95`, each episode's cost in `costs`, and the plant's `metrics`.

    Raises
    ------
    PolicyError
        If the policy raises an error.

    Examples
    --------
    >>> import baselines
    >>> import fabgym
    >>> found = fabgym.evaluate(baselines.recipe("product-ewma"), "RunToRun", episodes=8)
    >>> len(found.costs), found.status
    (8, 'ok')
    >>> found.ci95[0] < found.cost < found.ci95[1]
    True
    """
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
    jobs: int | None = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Score policies on the same episodes. One that raises is reported, and the others run.

    Episode k has the same random numbers under every policy, so the differences are paired.

    Parameters
    ----------
    policies : list or mapping from names
        Each is a `fabgym.Policy`, an object with `act` or `predict`, a Stable-Baselines3 model, a
        function of one observation, or a compiled dispatching rule. It may also be what builds
        one of these: a class, a `Recipe`, or a function whose first parameter is named `env`.
        A list in a policy's place is one method, such as an agent's training seeds, and its
        intervals cover the members too.
    env : str or gymnasium.Env
        Any registered id, or an environment from `gym.make`, whose wrappers are honoured. A step
        costs `info["cost"]`, or else minus its reward.
    episodes : int or mapping from names, optional
        For all policies, or by name. The default suits the environment and each policy.
    seed : int
        Episode k is the one that `env.reset(seed=seed + k)` begins.
    jobs : int or None
        The number of local processes. With None, idle cores join in if the work lasts.
    executor : concurrent.futures.Executor, optional
        Runs the episodes instead. Neither it nor `jobs` changes a number.
    out : path, optional
        A folder for the episodes and the report. The same call continues an interrupted one.
    extend : bool
        Let `out` hold another experiment, and reuse those of its episodes that still apply.
    progress : callable, optional
        Called with (done, total).

    Returns
    -------
    Comparison
        A mapping from each name to its `Evaluation`, best first. It prints as a table.

    Examples
    --------
    >>> import baselines
    >>> import fabgym
    >>> policies = [baselines.recipe("random"), baselines.recipe("product-ewma")]
    >>> found = fabgym.compare(policies, "RunToRun", episodes=8)
    >>> list(found)
    ['product-ewma', 'random']
    >>> found.difference("random", "product-ewma").mean > 0
    True
    """
    with workers(jobs, executor) as chosen:
        environment = EnvironmentSpec.of(env)
        (resolved,) = resolve_all([(environment, named(policies))], episodes, chosen)
        check_accepted([resolved])
        experiment = Experiment(environment, resolved, seed)
        return run_experiments([experiment], chosen, out, extend=extend, progress=progress)[0]


def print_aside(line: str) -> None:
    print(f"fabgym: {line}", file=sys.stderr)


def run_experiments(
    experiments: Sequence[Experiment],
    executor: Executor | None,
    out: PathLike | None,
    *,
    extend: bool = False,
    progress: Progress | None = None,
    command: str = "",
    metrics: Sequence[str] = (),
    tell: Callable[[str], None] = print_aside,
) -> list[Comparison]:
    """Run the experiments and, if there is a folder, fill it."""
    if out is None:
        return run_all(experiments, executor, None, progress, tell)

    def report_progress(done: float, total: float) -> None:
        import_module("fabgym.bench.report")  # takes a second or two, while the workers run
        if progress:
            progress(done, total)

    with open_folder(out, experiments, command, extend=extend) as folder:
        comparisons = run_all(experiments, executor, folder, report_progress, tell)
        from fabgym.bench.report import report_files

        files = report_files(experiments, comparisons, command, metrics)
        write_outputs(folder.path, files, overwrite=True)
    return comparisons
