"""Release control: a shift against SimPy, decisions against PuLP and CartPole, and growth."""

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

import baselines
from benchmarks._pulp_ldm import solve_in_pulp
from benchmarks._simpy_line import Line
from benchmarks._step_loop import against_cartpole
from benchmarks.timing import ALLOWED_FALL, Ratio, best_times

DEMAND = 6
SHIFTS = 600


def shifts_of(plants: int, shifts: int, **keywords: Any) -> Callable[[], Any]:
    """Work that runs one episode, resets included, releasing each shift's demand."""
    keywords = {"demand": "steady", "shifts": shifts, **keywords}
    name = "FabRelease" if "fab" in keywords else "MiniFab"
    env: Any = gym.make_vec(f"fabgym/{name}-v0", plants, **keywords)
    actions = np.zeros(env.action_space.shape, np.float32)

    def work() -> Any:
        env.reset(seed=0)
        for _ in range(shifts):
            env.step(actions)
        return env

    return work


def simpy_episode(seed: int) -> tuple[float, float]:
    """The same episode in SimPy: its mean WIP and flow time."""
    line, wip = Line(seed), 0
    for _ in range(SHIFTS):
        line.shift(DEMAND, DEMAND, quota=4 * DEMAND)
        wip += sum(line.wip)
    return wip / SHIFTS, line.flow_time / line.counted


def against_simpy() -> Ratio:
    plants, episodes = 256, 4
    ours = shifts_of(plants, SHIFTS)
    fast, slow = best_times(ours, lambda: [*map(simpy_episode, range(episodes))], rounds=9)
    fast, slow = fast / plants / SHIFTS, slow / episodes / SHIFTS
    detail = f"{1e6 * fast:.2f} µs against {1e6 * slow:.0f} µs"
    work, must = "MiniFab-v0 shift, 256 plants", ALLOWED_FALL * 37
    return Ratio(work, "SimPy model", slow / fast, must, 50, detail=detail)


def against_pulp() -> Ratio:
    env = gym.make("fabgym/MiniFab-v0")
    policy: Any = baselines.make("mpc", env)
    seen = [env.reset(seed=0)[0]]
    while len(seen) < SHIFTS:
        seen.append(env.step(policy.act(seen[-1]))[0])
    seen = seen[60:]  # the shifts without demand are trivial for both
    states = policy.codec.decode(np.array(seen[::54]))

    def rebuild() -> None:
        for wip, net, demand in zip(states.wip, states.net_stock, states.demand, strict=True):
            lots = demand[0, : policy.horizon].tolist()
            solve_in_pulp(policy.model, "clearing", wip.tolist(), float(net[0]), lots, 3 * DEMAND)

    fast, slow = best_times(lambda: [*map(policy.act, seen)], rebuild, rounds=7)
    fast, slow = fast / len(seen), slow / len(states.wip)
    detail = f"{1e3 * fast:.2f} ms against {1e3 * slow:.0f} ms"
    return Ratio(
        "closed-loop MPC decision", "rebuilding in PuLP", slow / fast, 20, 40, detail=detail
    )


def products_fab(products: int) -> dict[str, Any]:
    """A station per product, each 80 % loaded."""
    time = {"distribution": "exponential", "mean": 1.6}
    return {
        "time_unit": "hour",
        "stations": {f"S{n}": {} for n in range(products)},
        "products": {
            f"P{n}": {"route": [{"station": f"S{n}", "time": time}]} for n in range(products)
        },
        "release": {"rate": products / 2},
    }


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> Iterator[Ratio]:
    pairs = {
        "plants": (shifts_of(256, 30), shifts_of(2560, 30)),
        "shifts": (shifts_of(8, 600), shifts_of(8, 6000)),
        "products": tuple(shifts_of(32, 100, fab=products_fab(count)) for count in (3, 30)),
    }
    for name, (usual, tenfold) in pairs.items():
        small, large = best_times(usual, tenfold, rounds=2)
        yield Ratio(f"release, ten times the {name}", "usual size", large / small, 15, 10, True)
    short, long = (peak_bytes(lambda n=shifts: shifts_of(8, n)()) for shifts in (600, 6000))
    yield Ratio(
        "release memory, ten times the shifts", "usual length", long / short, 1.5, 1.1, True
    )


def measure() -> Iterator[Ratio]:
    yield against_simpy()
    yield against_pulp()
    for name, must, aim in ("base-stock", 4, 2), ("echelon", 6, 3), ("mpc", 50, 20):
        yield against_cartpole(f"`{name}`", gym.make("fabgym/MiniFab-v0"), name, must, aim)
    yield from growth()
