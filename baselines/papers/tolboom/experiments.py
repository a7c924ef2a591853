"""Experiments 1-a to 3 (sections 5.3 and 5.4), and the statements that the thesis draws."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from baselines.release.ldm import Ldm, Plan
from baselines.release.open_loop import OpenLoopMpc, OpenLoopMrpC
from baselines.release.planning import THESIS, flow_model
from fabgym.toolkit import FloatArray

RUNS = 20
CASES = ("I", "II")
INTEL_STORAGE = [18.0, 12.0, 12.0]
EXPERIMENTS = {"1-a": "step", "1-b": "step", "2": "ramp", "3": "sine"}
_STEADY = slice(100, None)


class Outcome(NamedTuple):
    """One planner's runs of one experiment. The axes are the shift, the run and the step."""

    plan: Plan
    demand: FloatArray
    finished: FloatArray
    stock: FloatArray
    backlog: FloatArray
    wip: FloatArray
    flow_time: FloatArray  # (runs,)


class Experiment(NamedTuple):
    mpc: Outcome
    mrp_c: Outcome


def run_experiment(case: str, name: str) -> Experiment:
    env: Any = gym.make_vec("fabgym/MiniFab-v0", RUNS, case=case, demand=EXPERIMENTS[name])
    storage = INTEL_STORAGE if name == "1-a" else None
    return Experiment(
        *(_run(env, kind(env, storage=storage)) for kind in (OpenLoopMpc, OpenLoopMrpC))
    )


def _run(env: Any, policy: OpenLoopMpc) -> Outcome:
    observations, _ = env.reset(seed=0)
    rows = []
    for _ in range(env.codec.shifts):
        observations, _, _, _, info = env.step(policy.act(observations))
        levels = [info[name] for name in ("demand", "finished", "stock", "backlog")]
        rows.append((*levels, env.codec.decode(observations).wip))
    demand, finished, stock, backlog, wip = map(np.array, zip(*rows, strict=True))
    return Outcome(
        policy.plan, demand[:, 0], finished, stock, backlog, wip, env.metrics()["flow_time"]
    )


def by_station(wip: FloatArray) -> FloatArray:
    """Sum the last axis, the steps, by workstation."""
    stations = np.array([0, 1, 2, 1, 0, 2][: wip.shape[-1]])
    return wip @ (stations[:, None] == np.arange(3))


def statements(results: dict[tuple[str, str], Experiment]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for case in CASES:
        for name in ("1-b", "2", "3"):
            mpc, mrp_c = results[case, name]
            values[f"{case}.{name}.less_backlog"] = (
                mpc.backlog.mean() < mrp_c.backlog.mean()
                and mpc.backlog.var(axis=0).mean() < mrp_c.backlog.var(axis=0).mean()
            )
        step = results[case, "1-b"]
        values[f"{case}.more_wip"] = (
            step.mpc.wip.mean() > step.mrp_c.wip.mean()
            and step.mpc.flow_time.mean() > step.mrp_c.flow_time.mean()
        )
        values[f"{case}.lasting_backlog"] = (step.mrp_c.backlog[_STEADY] > 0).all() and (
            step.mpc.backlog[_STEADY] == 0
        ).any(axis=0).all()
        sine = results[case, "3"]
        lead = (sine.mrp_c.backlog - sine.mpc.backlog).mean(axis=1)[_STEADY]
        third = np.minimum(3 * sine.mpc.demand[_STEADY] // sine.mpc.demand.max(), 2)
        values[f"{case}.lead_grows"] = (
            np.diff([lead[third == n].mean() for n in range(3)]) > 0
        ).all()
        # From a quarter of the peak demand to all of it, in equal steps.
        planned = results[case, "2"].mpc.plan.wip.sum(axis=1)[[86, 124, 161, 199]]
        values[f"{case}.convex_wip"] = (np.diff(planned, 2) > 0).all()
        peaks = results[case, "2"].mpc.plan.output[:600].max(axis=0)
        values[f"{case}.bullwhip"] = peaks[0] > peaks[-1]
        values[f"{case}.no_plan_when_empty"] = not _has_plan_when_empty(case)

    tight, roomy = results["I", "1-a"].mpc, results["I", "1-b"].mpc
    values["1-a.buffers"] = by_station(tight.plan.wip).max(axis=0)
    values["1-a.on_time"] = np.mean(~tight.backlog.any(axis=0)) > 0.5
    values["1-a.long_flow"] = tight.flow_time.mean() > roomy.flow_time.mean()
    values["1-b.works_ahead"] = (roomy.wip[49].sum(axis=1) > 12).all() and not roomy.demand[49]
    simulated, planned = roomy.wip[_STEADY].mean(axis=(0, 1)), roomy.plan.wip[300]
    values["1-b.wip_as_planned"] = abs(simulated.sum() / planned.sum() - 1) < 0.15
    queueing = sum(each.wip(12 / each.capacity(720)) for each in THESIS["I"]) * 720 / 12
    values["1-b.flow_time_excess"] = 100 * (roomy.flow_time.mean() / queueing - 1)

    mpc_wip, mrp_c_wip = (each.plan.wip[300] for each in results["II", "1-b"])
    first, second = [0, 1, 2], [4, 3, 5]
    values["partition.unequal"] = (mpc_wip[first] > 1.5 * mpc_wip[second]).all()
    values["partition.mrp_c_equal"] = np.allclose(mrp_c_wip[first], mrp_c_wip[second])
    return values


def _has_plan_when_empty(case: str) -> bool:
    """Whether the thesis's own LDM can be solved with nothing at the batch station."""
    codec = gym.make("fabgym/MiniFab-v0", case=case).get_wrapper_attr("codec")
    ldm = Ldm(flow_model(codec), "clearing", 12, repaired=False)
    try:
        ldm.plan(
            np.zeros(len(codec.stage_product)), np.zeros(1), np.tile(codec.peak_demand, (12, 1))
        )
    except RuntimeError:
        return False
    return True
