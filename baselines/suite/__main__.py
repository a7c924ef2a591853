"""Train the suite's agents again: `python -m baselines.suite [TASK | METHOD | SEED ...]`."""

import sys
from time import process_time

from baselines import rl
from baselines.dispatch.evolution import train_rule
from baselines.suite import agent_file
from baselines.suite.plan import METHODS, SEEDS
from fabgym.tasks import TASKS


def train(method: str, name: str, seed: int) -> None:
    task, plan, out = TASKS[name], METHODS[method][name], agent_file(method, name, seed)
    if plan.algo == "cma-es":
        train_rule(task.env_id(), out, seed=seed, options=plan.options, overwrite=True)
    elif plan.residual_scale:
        rl.train(
            task.env_id(),
            out,
            seed=seed,
            options=plan.options,
            residual=task.reference,
            residual_parameters={**task.parameters, **(plan.residual_parameters or {})},
            residual_scale=plan.residual_scale,
            overwrite=True,
        )
    else:
        rl.train(task.env_id(), out, seed=seed, options=plan.options, overwrite=True)


def main(words: list[str]) -> None:
    all_seeds = [str(seed) for seed in SEEDS]
    known = [*METHODS, *TASKS, *all_seeds]
    if others := set(words) - set(known):
        sys.exit(f"There is no {', '.join(others)}. Choose from: {', '.join(known)}.")
    methods = [name for name in METHODS if name in words] or list(METHODS)
    tasks = [name for name in TASKS if name in words] or list(TASKS)
    seeds = [seed for seed in all_seeds if seed in words] or all_seeds
    for method in methods:
        for task in tasks:
            for seed in seeds:
                started = process_time()
                train(method, task, int(seed))
                print(f"{task} {method} {seed}: {process_time() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
