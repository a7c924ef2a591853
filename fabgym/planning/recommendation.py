"""What a study's results advise, in a sentence or two, or how many runs would settle it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fabgym.core.arrays import FloatArray
from fabgym.core.intervals import interval
from fabgym.fab.summary import describe_bottlenecks
from fabgym.planning.case_results import CaseResult
from fabgym.planning.cases import Case
from fabgym.planning.reach import Reach

NEGLIGIBLE = 0.005  # a share of the cycle time, or of the rate, within which two cases are equal
POWER = 0.8  # the chance that the advised number of runs shows a gap of the size that was seen
_MOST_RUNS = 100_000
_MOST_NAMED = 4


class Advice(NamedTuple):
    text: str
    best: str | None = None
    """The case to take, if the runs show one."""
    replications: int | None = None
    """How many would settle what these runs leave open."""


class _Entry(NamedTuple):
    """A case in the ranking."""

    name: str  # as the sentence calls it
    result: CaseResult
    costs: FloatArray  # by replication; lower is better


def advise(
    cases: Sequence[Case], results: Sequence[CaseResult], limit: float | None, reach: Reach | None
) -> Advice:
    """Both sequences begin with the fab as given. `limit` is that on the X-factor."""
    if reach is None:
        return _best_change(cases, results, limit)
    # The case that reaches the factor is the last. It answers a question of its own.
    text = _describe_reach(reach, results[-1], results[0])
    if len(results) == 2:
        return Advice(text, reach.case if reach.confirmed else None)
    advice = _best_change(cases[:-1], results[:-1], limit)
    return advice._replace(text=f"{text} The other cases answer another question. {advice.text}")


def _describe_reach(reach: Reach, result: CaseResult, given: CaseResult) -> str:
    goal = f"a release factor of {reach.factor:g}"
    total = sum(reach.machines.values())
    additions = ", ".join(f"{count} at {name}" for name, count in reach.machines.items())
    machines = f"{total} machine{'' if total == 1 else 's'} ({additions})"
    if result.overloaded:
        tried = f" even with {machines}" if total else ""
        return f"No set of machines was found for {goal}: there is{tried} {result.problem}"
    action = f"For {goal}, add {machines}." if total else f"For {goal}, no machine is needed."
    if not reach.confirmed:
        return f"{action} But fresh seeds do not confirm it, since they show {result.problem}"
    before = f", against {given.cycle_time_days:.3g} as given" if given.steady_state else ""
    return (
        f"{action} On fresh seeds the fab then keeps up, with a cycle time of "
        f"{result.cycle_time_days:.3g} days{before}{_losses(result) if before else ''}."
    )


def _best_change(
    cases: Sequence[Case], results: Sequence[CaseResult], limit: float | None
) -> Advice:
    given = results[0]
    entries = [
        _Entry(_name(case), result, result.replications["cycle_time_days"])
        for case, result in zip(cases, results, strict=True)
    ]
    if len(results) == 1:
        return _without_changes(given, limit)
    if limit is not None and all(_has_rate(result) for result in results):
        return _highest_rate(entries, limit)
    if given.problem and not given.overloaded and not math.isnan(given.cycle_time_days):
        return Advice("Run longer before you choose: the fab as given has not settled.")

    # A case that releases fewer lots has shorter queues, but it is no better fab.
    least_rate = cases[0].lots_per_day() * (1 - 1e-6)
    fair = [e for e, case in zip(entries, cases, strict=True) if case.lots_per_day() >= least_rate]
    steady = [entry for entry in fair if entry.result.steady_state]
    unsettled = [e for e in fair[1:] if e.result.problem and not _has_failed(e.result)]
    if any(entry is not entries[0] for entry in steady):
        advice = _choose(steady, entries[0], _cycle_time_gain)
    elif unsettled:
        return Advice(f"Run longer before you choose: {_listed(unsettled)} did not settle.")
    elif given.steady_state:
        advice = Advice(
            "Keep the fab as given: no other case keeps up with as many lots.", given.case
        )
    else:
        advice = Advice(
            "No case keeps up with the releases as given. --reach 1 looks for machines that do."
        )
    text = advice.text
    if unsettled:
        text += f" This leaves out {_listed(unsettled)}, which did not settle: run longer."
    if len(fair) < len(entries):
        text += " Cases that release fewer lots were not ranked."
    busier = [entry for entry in steady[1:] if _finishes_more(entry.result)]
    if busier and given.steady_state:
        text += f" This ranks by cycle time alone: more lots are finished with {_listed(busier)}."
    return advice._replace(text=text)


def _finishes_more(result: CaseResult) -> bool:
    """Whether a case is shown to finish more lots than the fab as given, as less scrap would."""
    least_gain = result.differences_ci95["throughput_per_day"][0]
    return least_gain > NEGLIGIBLE * result.throughput_per_day


def _name(case: Case) -> str:
    return f"one more machine at {case.label}" if case.is_purchase else f"“{case.label}”"


def _has_failed(result: CaseResult) -> bool:
    """Whether it is overloaded or deadlocked, which no longer run would mend."""
    return result.overloaded or math.isnan(result.wip)


def _has_rate(result: CaseResult) -> bool:
    return result.highest_rate is not None and result.highest_rate.reaches_limit


def _without_changes(given: CaseResult, limit: float | None) -> Advice:
    if limit is not None and given.highest_rate and _has_rate(given):
        rate = given.highest_rate.lots_per_day
        return Advice(f"For an X-factor up to {limit:g}, release at most {rate:.3g} lots a day.")
    if given.problem:
        return Advice(f"The fab has {given.problem}")
    bottlenecks = describe_bottlenecks(given.bottlenecks)
    return Advice(f"Nothing was changed. {bottlenecks} --add-machine shows what a machine gains.")


def _highest_rate(entries: Sequence[_Entry], limit: float) -> Advice:
    ranked = [
        entry._replace(costs=-entry.result.highest_rate.replications)
        for entry in entries
        if entry.result.highest_rate
    ]

    def gain(best: _Entry, given: _Entry) -> str:
        more = float(np.mean(given.costs - best.costs))
        share = more / -given.costs.mean()
        return f"lets {more:.3g} more lots a day ({share:.1%}) through at an X-factor of {limit:g}"

    return _choose(ranked, ranked[0], gain)


def _cycle_time_gain(best: _Entry, given: _Entry) -> str:
    result = best.result
    if not given.result.steady_state:
        return (
            f"keeps up with the releases, at a cycle time of {result.cycle_time_days:.3g} days, "
            "and the fab as given does not"
        )
    share = -result.difference / given.result.cycle_time_days
    return f"cuts the cycle time by {-result.difference:.3g} days ({share:.1%}){_losses(result)}"


def _losses(result: CaseResult) -> str:
    """What a case is shown to make worse than the fab as given, as the end of a sentence."""
    differences, intervals = result.differences, result.differences_ci95
    losses = []
    if intervals["on_time"][1] < 0 and differences["on_time"] < -NEGLIGIBLE:
        losses.append(f"the share on time falls by {-100 * differences['on_time']:.1f} points")
    fewer = -differences["throughput_per_day"]
    if intervals["throughput_per_day"][1] < 0 and fewer > NEGLIGIBLE * result.throughput_per_day:
        losses.append(f"{fewer:.3g} fewer lots a day are finished")
    missed = "share_of_limits_missed"
    if missed in intervals and intervals[missed][0] > 0:
        losses.append(f"{100 * differences[missed]:.2g} points more queue-time limits are missed")
    return f", but {' and '.join(losses)}" if losses else ""


def _choose(
    entries: Sequence[_Entry], given: _Entry, gain: Callable[[_Entry, _Entry], str]
) -> Advice:
    """Among `entries`, which include `given` if it is worth keeping."""
    best = min(entries, key=lambda entry: entry.costs.mean())
    others = [entry for entry in entries if entry is not best]
    runs = len(best.costs)
    if runs == 1 and others:
        text = "One run of each case cannot tell them apart. Take --replications 10."
        return Advice(text, replications=10)

    # The best of many cases leads by luck more often than one of two does.
    confidence = 1 - 0.025 / max(len(others), 1)
    negligible = NEGLIGIBLE * abs(best.costs.mean())
    equal, open_gaps = [], []
    for other in others:
        gaps = other.costs - best.costs
        low, high = interval(gaps)
        if high <= negligible:
            equal.append(other)
        elif not (low > 0 and _is_shown(gaps.mean(), gaps.std(ddof=1), runs, confidence)):
            open_gaps.append(other)
    needed = max(
        (_runs_needed(other.costs - best.costs, negligible, confidence) for other in open_gaps),
        default=None,
    )
    settle = f"About {needed} replications would settle it."

    if best is given and open_gaps:
        text = f"No change is shown to gain, though {_listed(open_gaps)} still may. {settle}"
        return Advice(text, replications=needed)
    if any(other is given for other in open_gaps):
        text = f"No gain is shown yet: {best.name} looks best, but within the noise. {settle}"
        return Advice(text, replications=needed)
    if best is given or any(other is given for other in equal):
        text = f"Keep the fab as given: no case gains more than {NEGLIGIBLE:.1%}."
        return Advice(text, given.result.case)
    if open_gaps:
        text = (
            f"So far {best.name} looks best: it {gain(best, given)}. "
            f"But {_listed(open_gaps)} may be as good. {settle}"
        )
        return Advice(text, replications=needed)
    text = f"Take {best.name}: it {gain(best, given)}."
    if equal:
        text += f" Within {NEGLIGIBLE:.1%}, {_listed(equal)} would do the same."
    return Advice(text, best.result.case)


def _is_shown(gap: float, deviation: float, runs: int, confidence: float) -> bool:
    from scipy.special import stdtrit

    return bool(gap > stdtrit(runs - 1, confidence) * deviation / math.sqrt(runs))


def _runs_needed(gaps: FloatArray, negligible: float, confidence: float) -> int:
    """To show a gap of the size that was seen, or else that the gap is negligible."""
    from scipy.special import stdtrit

    gap, deviation = max(gaps.mean(), negligible / 2), gaps.std(ddof=1)
    runs = len(gaps) + 1
    while runs < _MOST_RUNS:
        quantiles = stdtrit(runs - 1, confidence) + stdtrit(runs - 1, POWER)
        if gap > quantiles * deviation / math.sqrt(runs):
            break
        runs = math.ceil(1.1 * runs)
    return min(runs, _MOST_RUNS)


def _listed(entries: Sequence[_Entry]) -> str:
    names = [entry.name for entry in entries[:_MOST_NAMED]]
    if len(entries) > _MOST_NAMED:
        names.append(f"{len(entries) - _MOST_NAMED} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
