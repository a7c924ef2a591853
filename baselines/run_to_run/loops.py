"""The compiled loops around a controller's routines: a step of a batch, and a log's replay."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from baselines.run_to_run.guards import forget_product, is_flyer, limit_recipe
from fabgym.compiled import kernel
from fabgym.toolkit import FloatArray, IntArray


class Run(NamedTuple):
    """One run of one plant."""

    plant: int
    tool: int
    product: int
    number: int  # on its tool, from 1
    wear: int  # its place among the tool's runs since maintenance, from 1; 0 if unknown


class Loops(NamedTuple):
    step: Callable[..., None]
    replay: Callable[..., None]
    learn_all: Callable[..., None]
    estimate_all: Callable[..., None]
    forget_all: Callable[..., None]


@cache
def loops_of(learn: Any, estimate: Any, forget: Any) -> Loops:
    """Each is compiled when it is first called. `guards` is None where there are no guards."""

    def step(
        first: int,
        last: int,
        arrays: Any,
        guards: Any,
        products: Any,
        clock: IntArray,
        all_upcoming: Any,
        all_measured: Any,
        known_offsets: FloatArray,
        recipes: FloatArray,
    ) -> None:
        """As `RunToRunController.decide`."""
        for plant in range(first, last):
            now, then = all_upcoming[plant], all_measured[plant]
            if now.new_product:
                forget(arrays, plant, now.product)
                if guards is not None:
                    forget_product(guards, plant, now.product)
            if then.arrived:
                flyer = False
                if guards is not None:
                    thread = then.tool, then.product
                    flyer = is_flyer(guards, plant, *thread, then.output, then.residual)
                if not flyer:
                    number = clock[plant, then.tool] - then.lag
                    run = Run(plant, then.tool, then.product, number, then.wear)
                    learn(arrays, run, then.residual - then.output, then.residual)
            clock[plant, now.tool] += 1
            run = Run(plant, now.tool, now.product, clock[plant, now.tool], now.wear)
            model, known = products[now.product], known_offsets[plant]
            recipe = -(model.intercept + (estimate(arrays, run) + known)) / model.gain
            if guards is not None:
                nominal = -(model.intercept + known) / model.gain
                recipe = limit_recipe(guards, plant, now.tool, now.product, recipe, nominal)
            recipes[plant] = recipe

    def replay(arrays: Any, guards: Any, log: Any, all_errors: FloatArray) -> None:
        """As `RunToRunController.follow`."""
        for plant in range(len(all_errors)):
            errors, arrived = all_errors[plant], 0
            for now in range(len(errors)):
                while arrived < now and log.known_from[log.arrivals[arrived]] <= now:
                    then = log.arrivals[arrived]
                    arrived += 1
                    tool, product, residual = log.tool[then], log.product[then], log.residual[then]
                    flyer = False
                    if guards is not None:
                        flyer = is_flyer(guards, plant, tool, product, errors[then], residual)
                    if not flyer:
                        run = Run(plant, tool, product, log.number[then], log.wear[then])
                        applied = residual + log.known_offset[then] - errors[then]
                        learn(arrays, run, applied, residual)
                tool, product = log.tool[now], log.product[now]
                offset = estimate(arrays, Run(plant, tool, product, log.number[now], log.wear[now]))
                if guards is not None:  # the model of a log has no intercepts
                    gain, known = guards.products[product].gain, log.known_offset[now]
                    recipe, nominal = -(offset + known) / gain, -known / gain
                    recipe = limit_recipe(guards, plant, tool, product, recipe, nominal)
                    offset = -gain * recipe - known
                errors[now] = log.residual[now] - offset

    def learn_all(arrays: Any, runs: IntArray, applied: FloatArray, residuals: FloatArray) -> None:
        for row in range(len(runs)):
            run = Run(runs[row, 0], runs[row, 1], runs[row, 2], runs[row, 3], runs[row, 4])
            learn(arrays, run, applied[row], residuals[row])

    def estimate_all(arrays: Any, runs: IntArray, offsets: FloatArray) -> None:
        for row in range(len(runs)):
            run = Run(runs[row, 0], runs[row, 1], runs[row, 2], runs[row, 3], runs[row, 4])
            offsets[row] = estimate(arrays, run)

    def forget_all(arrays: Any, plants: IntArray, products: IntArray) -> None:
        for row in range(len(plants)):
            forget(arrays, plants[row], products[row])

    loops: Any = step, replay, learn_all, estimate_all, forget_all
    return Loops(*map(kernel, loops))
