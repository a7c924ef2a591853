"""What follows once all events of an instant are over: lots are let in, and jobs start."""

from fabgym.core.arrays import Record
from fabgym.core.jit import inline_routine
from fabgym.fab.engine.chains import insert, remove
from fabgym.fab.engine.crew import assign_tasks
from fabgym.fab.engine.eligibility import find_eligible
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.jobs import leader, start_job
from fabgym.fab.engine.lots import must_wait, send
from fabgym.fab.engine.outages import update
from fabgym.fab.engine.queues import dequeue
from fabgym.fab.engine.rules import best_lot, setup_time
from fabgym.fab.engine.tables import NONE


@inline_routine
def settle(fab: Handle) -> bool:
    """The entrance, then stations, then workers. Returns False to wait for an agent's choice."""
    status = fab.status
    while True:
        if status.settling != NONE:
            if not _work_off(fab, fab.stations[status.settling]):
                return False
            fab.stations[status.settling].unsettled = False
            status.settling = NONE
        elif status.entrance.first != NONE and status.inside < status.wip_limit:
            index = status.entrance.first
            remove(status.entrance, fab.lots, index)
            status.inside += 1
            if not must_wait(fab, index):
                send(fab, index)
        elif status.unsettled != NONE:
            status.settling = status.unsettled
            status.unsettled = fab.stations[status.settling].next_unsettled
        elif status.crew_unsettled:
            status.crew_unsettled = False
            assign_tasks(fab)
        else:
            return True


@inline_routine
def _work_off(fab: Handle, station: Record) -> bool:
    """Start all that can start here. A job is formed lot by lot, so it can pause at any pick."""
    status = fab.status
    while True:
        if status.forming_machine == NONE:
            if station.buffer:
                _admit(fab, station)
            status.forming_machine = _machine_with_work(fab, station)
            if status.forming_machine == NONE:
                return True
        machine = fab.machines[status.forming_machine]
        if station.controlled and _is_real_choice(fab):
            if status.choice == NONE:
                return False
            index, status.choice = status.choice, NONE
        else:
            index = best_lot(fab, machine, station.rule)
        room = _take(fab, index)
        if room and find_eligible(fab, machine, True):
            continue
        chosen = status.forming_machine
        if station.least_setup_machine and not status.forming_tied:
            chosen = _least_setup_machine(fab, station)
        start_job(fab, chosen)
        update(fab, chosen)
        status.forming.first = status.forming.last = NONE
        status.forming_machine = status.forming_group = status.forming_test = NONE
        status.forming_load, status.forming_tied = 0, False


@inline_routine
def _admit(fab: Handle, station: Record) -> None:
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
            update(fab, holder)


@inline_routine
def _machine_with_work(fab: Handle, station: Record) -> int:
    """The first free machine that can start a job: empty ones first, then the longest free."""
    if station.queued < station.fewest_lots:
        return NONE
    common_work = station.lanes != NONE
    for index in (station.empty.first, station.half_full.first):
        while index != NONE:
            machine = fab.machines[index]
            if common_work or machine.lanes != NONE:
                if find_eligible(fab, machine, True):
                    return index
                # What an unrestricted machine cannot start, no other can from the same lots.
                common_work &= machine.run_left > 0
            index = machine.next
    return NONE


@inline_routine
def _is_real_choice(fab: Handle) -> bool:
    if fab.status.all_fit:
        return False
    lane = fab.lanes[fab.eligible[0]]
    return fab.status.eligible > 1 or lane.most_urgent != lane.lots.first


@inline_routine
def _take(fab: Handle, index: int) -> bool:
    """Move a lot from its queue to the forming job. Returns whether it may have room for more."""
    status, lot = fab.status, fab.lots[index]
    stage = fab.stages[lot.stage]
    dequeue(fab, index)
    insert(status.forming, fab.lots, index)
    fab.quota[lot.stage] -= 1
    status.forming_tied |= fab.lanes[lot.lane].machine != NONE
    if stage.first_group == stage.end_group:
        return False
    status.forming_load += stage.size
    if fab.types[lot.type].test:
        status.forming_test = lot.stage
    else:
        status.forming_group = fab.memberships[stage.first_group]
        return status.forming_load < fab.groups[status.forming_group].most
    return True


@inline_routine
def _least_setup_machine(fab: Handle, station: Record) -> int:
    stage = fab.stages[fab.lots[leader(fab)].stage]
    best = fab.status.forming_machine
    least = setup_time(fab, fab.machines[best], stage)
    for index in (station.empty.first, station.half_full.first):
        while index != NONE and least > 0:
            machine = fab.machines[index]
            time = setup_time(fab, machine, stage)
            if time < least and (machine.run_left == 0 or machine.setup == stage.setup):
                best, least = index, time
            index = machine.next
    return best
