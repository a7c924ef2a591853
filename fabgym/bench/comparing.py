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
from fabgym.bench.running.policy_specs import policy_specs, requests_for
from fabgym.bench.running.runner import Progress, run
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
    jobs: int | None = 1,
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
    jobs: int | None = 1,
    executor: Executor | None = None,
    out: PathLike | None = None,
    extend: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Score policies on the same episodes. One that raises is reported, and the others run.

    policies: a list, or a mapping from names. Each is a `fabgym.Policy`, an object with `act` or
        `predict`, a Stable-Baselines3 model, a function of one observation, a compiled
        dispatching rule, or a class or `Recipe` that builds one of these. A list in a policy's
        place is one method, such as an agent's training seeds: its intervals cover them too.
    env: any registered id, or an environment from `gym.make`, whose wrappers are honoured. A
        step costs `info["cost"]`, or else minus its reward.
    episodes: for all policies, or by name. The default suits the environment and each policy.
    seed: episode k is the one that `env.reset(seed=seed + k)` begins.
    jobs, executor: local processes, or any `concurrent.futures` executor. Neither changes a number.
        With `jobs=None`, idle cores join in if the work lasts.
    out: a folder for the episodes and the report. The same call continues an interrupted one.
    extend: let `out` hold another experiment, and reuse those of its episodes that still apply.
    progress: called with (done, total).
    """
    with workers(jobs, executor) as chosen:
        environment, by_name = EnvironmentSpec.of(env), named(policies)
        requests = requests_for(by_name, [environment], counts_of(by_name, episodes))
        specs = [spec for (spec,) in policy_specs(requests, chosen)]
        experiment = Experiment(environment, specs, seed)
        return run_experiments([experiment], chosen, out, extend=extend, progress=progress)[0]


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
        return run(experiments, executor, None, progress, tell)

    def advanced(done: float, total: float) -> None:
        import_module("fabgym.bench.report")  # a second or two, spent while the workers run
        if progress:
            progress(done, total)

    with open_folder(out, experiments, command, extend=extend) as folder:
        comparisons = run(experiments, executor, folder, advanced, tell)
        from fabgym.bench.report import report_files

        files = report_files(experiments, comparisons, command, metrics)
        write_outputs(folder.path, files, overwrite=True)
    return comparisons
