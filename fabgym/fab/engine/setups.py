"""How long a machine takes to change over for a stage, and the setup that it has afterwards."""

from fabgym.core.arrays import Record
from fabgym.core.compiler import inline_routine
from fabgym.fab.engine.agenda import draw
from fabgym.fab.engine.handle import Handle
from fabgym.fab.engine.tables import NONE


@inline_routine
def setup_time(fab: Handle, machine: Record, stage: Record) -> float:
    """The mean, which is all that a rule may know."""
    if stage.setup == NONE or (stage.setup == machine.setup and not stage.setup_always):
        return 0.0
    if stage.setup_time >= 0:
        return stage.setup_time
    return fab.setup_times[_setup_row(fab, machine, stage)]


@inline_routine
def set_up(fab: Handle, station: Record, machine: Record, stage: Record, job: Record) -> float:
    """Change the machine over for a job. Returns the time that this takes."""
    time, job.setup_law = setup_time(fab, machine, stage), NONE
    if station.has_random_setups and time > 0:
        own = stage.setup_time >= 0
        law = stage.setup_law if own else fab.setup_time_laws[_setup_row(fab, machine, stage)]
        if law != NONE:
            job.setup_law = law
            time = draw(fab.setup_laws[law].time, fab.setup_laws[law].stream)
    if stage.setup == NONE:
        if station.blank_clears_setup:
            machine.setup = NONE
    elif stage.setup != machine.setup:
        machine.setup = stage.setup
        machine.run_left = fab.min_runs[station.first_setup + stage.setup]
    return time


@inline_routine
def _setup_row(fab: Handle, machine: Record, stage: Record) -> int:
    """The row of `setup_times` from the machine's setup to the stage's."""
    station = fab.stations[machine.station]
    return station.first_setup_time + (machine.setup + 1) * station.setup_count + stage.setup
