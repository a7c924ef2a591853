"""What follows once all events of an instant are over: lots are let in, and jobs start."""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine
from fabgym.fab.engine.admission import admit, may_enter
from fabgym.fab.engine.chains import insert, remove
from fabgym.fab.engine.crew import assign_tasks
from fabgym.fab.engine.eligibility import find_eligible, obvious_lot
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.jobs import leader, start_job
from fabgym.fab.engine.limits import remove_late_lots
from fabgym.fab.engine.lots import must_wait, send
from fabgym.fab.engine.outages import update_machine
from fabgym.fab.engine.queues import dequeue, may_start
from fabgym.fab.engine.ranking import own_pick
from fabgym.fab.engine.setups import setup_time
from fabgym.fab.engine.tables import NONE
from fabgym.fab.engine.urgency import most_urgent


@inline_routine
def settle(fab: Handle) -> bool:
    """The entrance, then stations, then workers. Returns False to wait for an agent's choice."""
    status = fab.status
    index, status.settling = status.settling, NONE
    while True:
        if index == NONE:
            _let_in(fab)
            index = status.unsettled
            if index == NONE:
                if not status.crew_unsettled:
                    return True
                status.crew_unsettled = False
                assign_tasks(fab)
                continue
            status.unsettled = fab.stations[index].next_unsettled
        station = fab.stations[index]
        if not _start_jobs(fab, station):
            status.settling = index
            return False
        station.unsettled, index = False, NONE


@inline_routine
def _let_in(fab: Handle) -> None:
    status = fab.status
    while status.entrance.first != NONE and may_enter(fab):
        index = status.entrance.first
        remove(status.entrance, fab.lots, index)
        admit(fab, fab.lots[index])
        if not must_wait(fab, index):
            send(fab, index)


@inline_routine
def _start_jobs(fab: Handle, station: Record) -> bool:
    """Start all that can start here. A job is formed lot by lot, so it can pause at any pick."""
    status = fab.status
    chosen, status.forming_machine = status.forming_machine, NONE
    index = NONE
    while True:
        if chosen == NONE:
            if station.buffer:
                _fill_buffer(fab, station)
            if not may_start(station):
                return True
            chosen = station.empty.first
            index = NONE if chosen == NONE else obvious_lot(fab, station)
            if index == NONE:
                chosen = _machine_with_work(fab, station)
                if chosen == NONE:
                    return True
            # Only now that a job can start, or the result would depend on where runs are cut.
            if station.enforces_limits and remove_late_lots(fab, station):
                chosen = NONE
                continue
        machine = fab.machines[chosen]
        if index == NONE:
            index = _choose(fab, station, machine)
            if index == NONE:
                status.forming_machine = chosen
                return False
        lead = fab.lots[index]
        stage = fab.stages[lead.stage]
        dequeue(fab, station, index)
        fab.quota[lead.stage] -= 1
        if fab.lanes[lead.lane].machine != NONE:
            status.forming_dedicated = True
        batched = stage.first_group != stage.end_group
        if not batched:
            lead.next = NONE
        else:
            if _join_batch(fab, index):
                index = obvious_lot(fab, station)
                if index != NONE or find_eligible(fab, station, machine, True):
                    continue
            index = status.forming.first
            lead = leader(fab, index)
        if station.least_setup_machine and not status.forming_dedicated:
            chosen = _least_setup_machine(fab, station, chosen, fab.stages[lead.stage])
        start_job(fab, station, chosen, index, lead)
        update_machine(fab, chosen)
        if batched:
            status.forming.first = status.forming.last = NONE
            status.forming_load, status.forming_group, status.forming_test = 0, NONE, NONE
        chosen, status.forming_dedicated = NONE, False


@inline_routine
def _fill_buffer(fab: Handle, station: Record) -> None:
    """Fill the buffer's free places: first with lots that block a machine, then with new ones."""
    while station.queued + station.inbound < station.buffer:
        waiting = station.blocked if station.blocked.first != NONE else station.outside
        index = waiting.first
        if index == NONE:
            return
        remove(waiting, fab.lots, index)
        fab.status.held -= 1
        holder = fab.lots[index].holder
        send(fab, index)
        if holder != NONE:
            fab.machines[holder].blocked -= 1
            update_machine(fab, holder)


@inline_routine
def _machine_with_work(fab: Handle, station: Record) -> int:
    """The first free machine that can start a job: empty ones first, then the longest free."""
    common_work = station.lanes != NONE
    index = station.empty.first
    later = station.half_full.first if station.cascade else NONE
    while index != NONE or later != NONE:
        if index == NONE:
            index, later = later, NONE
        machine = fab.machines[index]
        if common_work or machine.lanes != NONE:
            if find_eligible(fab, station, machine, True):
                return index
            # What an unrestricted machine cannot start, no other can from the same lots.
            if machine.run_left == 0:
                common_work = False
        index = machine.next
    return NONE


@inline_routine
def _choose(fab: Handle, station: Record, machine: Record) -> int:
    """One of the eligible lots, or NONE while an agent has yet to choose."""
    if station.controlled and _is_real_choice(fab):
        index, fab.status.choice = fab.status.choice, NONE
        return index
    return own_pick(fab, station, machine)


@inline_routine
def _is_real_choice(fab: Handle) -> bool:
    if fab.status.all_fit:
        return False
    lane = fab.lanes[fab.eligible[0]]
    return fab.status.eligible > 1 or most_urgent(lane, fab.lots) != lane.lots.first


@inline_routine
def _join_batch(fab: Handle, index: int) -> bool:
    """Add a lot to the forming batch. Returns whether that may have room for more."""
    status, lot = fab.status, fab.lots[index]
    stage = fab.stages[lot.stage]
    insert(status.forming, fab.lots, index)
    status.forming_load += stage.size
    if fab.types[lot.type].test:
        status.forming_test = lot.stage
    else:
        status.forming_group = fab.memberships[stage.first_group]
        return status.forming_load < fab.groups[status.forming_group].most
    return True


@inline_routine
def _least_setup_machine(fab: Handle, station: Record, best: int, stage: Record) -> int:
    least = setup_time(fab, fab.machines[best], stage)
    for index in (station.empty.first, station.half_full.first):
        while index != NONE and least > 0:
            machine = fab.machines[index]
            time = setup_time(fab, machine, stage)
            if time < least and (machine.run_left == 0 or machine.setup == stage.setup):
                best, least = index, time
            index = machine.next
    return best
