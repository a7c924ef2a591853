"""Giving a copy of a plant a future of its own.

New streams are not enough, since the engine draws a time when it begins. Each time that is still
running is drawn again, given only that it has lasted until now.
"""

from fabgym.core.arrays import FloatArray, IntArray, Record
from fabgym.core.compiler import inline_routine, kernel, routine
from fabgym.core.streams import exponential, seed_stream, uniform
from fabgym.fab.engine import tables as t
from fabgym.fab.engine.agenda import draw, schedule, set_timer, unpack
from fabgym.fab.engine.handle import Handle, open_plant
from fabgym.fab.engine.jobs import leader
from fabgym.fab.engine.seeding import ROUTES_IN_FORK, TIMES_IN_FORK, seed_streams

_MOST_TRIES = 100_000


@kernel
def redraw(
    first: int, last: int, handles: IntArray, seeds: IntArray, times: FloatArray, codes: IntArray
) -> None:
    """Give plant i the future of `seeds[i]`. `times` and `codes` are room for a plant's events."""
    for plant in range(first, last):
        fab = open_plant(handles[plant])
        _reseed(fab, seeds[plant])
        for event in range(_take_events(fab, times, codes)):
            kind, index, version = unpack(codes[event])
            if kind != t.TIMER:
                shift = _shift_event(fab, kind, index, times[event] - fab.status.now)
                schedule(fab, max(times[event] + shift, fab.status.now), kind, index, version)
        for index in range(len(fab.machines)):
            _redraw_machine(fab, index)


@routine
def _reseed(fab: Handle, seed: int) -> None:
    seed_streams(fab, seed)
    for index in range(len(fab.lots)):
        lot = fab.lots[index]
        seed_stream(lot.route_stream, seed, ROUTES_IN_FORK, lot.serial)
        seed_stream(lot.time_stream, seed, TIMES_IN_FORK, lot.serial)
    for number in range(len(fab.lanes)):
        index = fab.lanes[number].lots.first
        while index != t.NONE:
            lot = fab.lots[index]
            lot.process = draw(fab.stages[lot.stage].time, lot.time_stream)
            index = lot.next


@routine
def _take_events(fab: Handle, times: FloatArray, codes: IntArray) -> int:
    """Empty the agenda into two arrays. Returns the number of events."""
    status = fab.status
    count = status.imminent
    for index in range(count):
        times[index], codes[index] = fab.events[index].time, fab.events[index].code
    for place in range(len(fab.ring)):
        index, fab.ring[place] = fab.ring[place], t.NONE
        while index != t.NONE:
            event = fab.later[index]
            times[count], codes[count] = event.time, event.code
            count, index = count + 1, event.next
    status.imminent, status.postponed, status.free_later, status.heaped = 0, 0, t.NONE, False
    return count


@routine
def _draw_again(law: Record, stream: Record, drawn: float, left: float) -> float:
    """A new draw for a time that was `drawn` and has `left` to run."""
    if law.law == t.CONSTANT or left <= 0:
        return drawn
    return draw_beyond(law, stream, drawn - left)


@routine
def draw_beyond(law: Record, stream: Record, lasted: float) -> float:
    """A draw of a time, given that it has lasted so long. A fixed time stays as it is."""
    if law.law == t.CONSTANT:
        return law.offset
    passed = max(lasted - law.offset, 0.0)
    if law.law == t.UNIFORM:
        return law.offset + passed + max(law.scale - passed, 0.0) * uniform(stream)
    if law.law == t.GAMMA:
        for _ in range(_MOST_TRIES):
            time = draw(law, stream)
            if time >= law.offset + passed:
                return time
    # An exponential has no memory, and so far out a gamma's tail is nearly one.
    return law.offset + passed + law.scale * exponential(stream)


@inline_routine
def _shift(owner: Record, law: Record, stream: Record, left: float) -> float:
    """Draw `owner.drawn` again, and return by how much its end moves. 0 stands for no draw."""
    before = owner.drawn
    if before > 0:
        owner.drawn = _draw_again(law, stream, before, left)
    return owner.drawn - before


@inline_routine
def _shift_failure(calendar: Record, left: float) -> float:
    if calendar.renewed:
        return _shift(calendar, calendar.between, calendar.stream, left)
    shift = _shift(calendar, calendar.first, calendar.stream, left)
    calendar.next_due = calendar.drawn
    return shift


@routine
def _shift_event(fab: Handle, kind: int, index: int, left: float) -> float:
    """By how much an event moves, if the time that leads up to it is random."""
    task = t.NONE
    if kind == t.TASK_DONE:
        task, index = fab.workers[index].task, fab.workers[index].target
    if kind == t.ARRIVAL or task == t.CARRY:
        lot = fab.lots[index]
        return _shift(lot, fab.status.transport, lot.route_stream, left)
    if kind == t.OUTAGE_OVER or task in (t.MAINTAIN, t.AWAY):
        calendar = fab.calendars[index if task == t.AWAY else fab.machines[index].outage]
        return _shift(calendar, calendar.time, calendar.stream, left)
    if task == t.OPERATE and fab.jobs[t.JOBS_PER_MACHINE * index].phase == t.LOADING:
        load = fab.stations[fab.machines[index].station].load
        return _shift_setup(fab, fab.jobs[t.JOBS_PER_MACHINE * index], left - load)
    if kind == t.CALENDAR_DUE and fab.calendars[index].kind == t.FAILS_BY_TIME:
        return _shift_failure(fab.calendars[index], left)
    if kind == t.RELEASE:
        source = fab.sources[index]
        return _shift(source, source.between, source.stream, left)
    return 0.0


@routine
def _shift_setup(fab: Handle, job: Record, left: float) -> float:
    before = job.setup
    if job.setup_law != t.NONE:
        stream = fab.lots[job.first_lot].time_stream
        job.setup = _draw_again(fab.setup_laws[job.setup_law].time, stream, before, left)
    return job.setup - before


@routine
def _redraw_machine(fab: Handle, index: int) -> None:
    """Its jobs and its wear. Timers stand still during an outage, as of its start."""
    machine, timer = fab.machines[index], fab.timers[t.TIMERS_PER_MACHINE * index]
    now = fab.status.now if machine.outage == t.NONE else machine.down_since
    wear = fab.timers[t.TIMERS_PER_MACHINE * index + t.WEAR_TIMER]
    wears = machine.wear_calendar != t.NONE and machine.outage != machine.wear_calendar
    wears = wears and fab.calendars[machine.wear_calendar].pending == 0
    if wears and timer.running:  # take back what `spend_wear` has charged ahead
        ahead = ((wear.time if wear.running else timer.time) - now) * machine.wear_rate
        machine.wear_left = ahead if wear.running else machine.wear_left + ahead
    for slot in range(t.JOBS_PER_MACHINE):
        _redraw_job(fab, index, slot, now)
    if wears:
        machine.wear_left += _shift_failure(fab.calendars[machine.wear_calendar], machine.wear_left)
        ahead = (timer.time - now) * machine.wear_rate if timer.running else 0.0
        wear.running = machine.wear_left < ahead
        if wear.running:
            wear.time = now + machine.wear_left / machine.wear_rate
        else:
            machine.wear_left -= ahead
    for number in range(t.TIMERS_PER_MACHINE * index, t.TIMERS_PER_MACHINE * (index + 1)):
        if fab.timers[number].running and machine.outage == t.NONE:
            set_timer(fab, number, fab.timers[number].time)


@routine
def _redraw_job(fab: Handle, index: int, slot: int, now: float) -> None:
    machine, job = fab.machines[index], fab.jobs[t.JOBS_PER_MACHINE * index + slot]
    if job.phase not in (t.LOADING, t.PROCESSING):
        return
    station, lead = fab.stations[machine.station], leader(fab, job.first_lot)
    stage, timer = fab.stages[lead.stage], fab.timers[t.TIMERS_PER_MACHINE * index + slot]
    if job.phase == t.LOADING:
        job.process = draw(stage.time, lead.time_stream)
        if machine.request == t.OPERATE:  # no operator has begun the setup
            _shift_setup(fab, job, job.setup)
        return
    left, setup_shift = timer.time - now, 0.0
    if not station.operated:
        handling = 0.0 if station.frees_early else station.load + station.unload
        setup_shift = _shift_setup(fab, job, left - job.process - handling)
    shift = _draw_again(stage.time, lead.time_stream, job.process, left) - job.process
    job.process += shift
    timer.time = max(timer.time + setup_shift + shift, now)
    ready, other = (
        fab.timers[t.TIMERS_PER_MACHINE * index + t.READY_TIMER],
        fab.jobs[t.JOBS_PER_MACHINE * index + 1 - slot],
    )
    if ready.running and (other.phase == t.NO_JOB or other.serial < job.serial):
        ready_shift = setup_shift if station.setup_delays_next else 0.0
        if stage.interval < 0:  # the interval is the process time
            ready_shift += shift
        ready.time = max(ready.time + ready_shift, now)
