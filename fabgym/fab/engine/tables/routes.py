"""What lots have to do: their types, the stages of their routes, and the queue at each stage."""

from fabgym.core.streams import STREAM
from fabgym.fab.engine.tables.fields import (
    AMOUNT,
    CHAIN,
    COUNT,
    DRAW,
    FLAG,
    LINK,
    NUMBER,
    TIME,
    record,
)

# Lots of one product, priority, size and lead time.
LOT_TYPE = record(
    ("weight", AMOUNT),  # what one lot in the fab costs an agent
    ("late_weight", AMOUNT),  # the factor on the cost of one late lot
    ("lead_time", TIME),  # from release to due date
    ("raw_time", TIME),  # the mean cycle time of a lot that never waits
    ("first_stage", NUMBER),  # its route is the stages from this one
    ("end_stage", NUMBER),  # up to, and without, this one
    ("priority", NUMBER),  # higher goes first, under every rule
    ("wafers", NUMBER),  # in one lot
    ("test", FLAG),  # a batch holds at most one such lot
)

# One step of one lot type. Its "marks" are columns of a lot's row in the table `marks`.
STAGE = record(
    ("type", NUMBER),  # the lot type whose route this is in
    ("step", NUMBER),  # its place in that route, from 0
    ("station", NUMBER),  # where it is done
    ("segment", NUMBER),  # which of the route's SEGMENTS it lies in
    ("lane", NUMBER),  # of its lots that any machine may take; dedicated lanes follow, by machine
    ("probability", AMOUNT),  # that a lot does it; otherwise the lot skips it
    # Times
    ("time", DRAW),  # the process time of one job
    ("mean_time", TIME),  # its mean
    ("work", TIME),  # the mean machine time per lot of a full batch, with loading
    ("interval", TIME),  # until a cascading machine takes the next job; NONE: the process time
    ("remaining_time", TIME),  # the planned process time of the steps left, this one included
    ("remaining_steps", NUMBER),  # the number of those steps
    # Rework
    ("rework_probability", AMOUNT),  # that a lot is sent back after this stage
    ("rework_stage", LINK),  # where it is sent
    # Batches
    ("size", NUMBER),  # what one lot takes of a batch: 1, or its wafers
    ("first_group", NUMBER),  # its batch groups are the `memberships` from this one
    ("end_group", NUMBER),  # up to, and without, this one; none if it does not batch
    # Setups
    ("setup", LINK),  # the setup that it needs, numbered within its station
    ("setup_time", TIME),  # its own mean setup time; NONE: see the table `setup_times`
    ("setup_law", LINK),  # the row of `setup_laws`, if its own setup time is random
    ("setup_always", FLAG),  # every job sets up, also on a machine that has this setup
    # Dedication: a later step must use the machine of an earlier one, or another one
    ("dedication_written", LINK),  # the mark in which a lot notes its machine here
    ("dedication_read", LINK),  # the mark that says which machine a lot must use here
    ("dedication_shift", NUMBER),  # 0 for the machine in that mark, 1 for the next one
    # Queue-time limits
    ("limit", TIME),  # allowed from the end of this stage to the start of a later one
    ("limit_written", LINK),  # the mark in which a lot notes that deadline
    ("limit_end", LINK),  # that later stage
    ("limit_read", LINK),  # the mark with the deadline for starting here
    ("limit_counts_setup", FLAG),  # the setup here must be over by that deadline too
    ("if_missed", NUMBER),  # what becomes of a lot that is too late here: GO_ON, REWORK or SCRAP
    ("limit_start", LINK),  # the stage that REWORK sends it back to
)

# How long lots have lately taken at a stage, for the rules that look at it.
DELAY = record(
    ("own", TIME),  # the moving mean from the end of the step before to the end of this one
    ("remaining", TIME),  # the expected sum of those, from this stage to the end of the route
)

# The lots that wait at one stage, for any machine or for one. Each built-in rule prefers the first
# by arrival or by due date, so it looks at one lot per lane, however long the queue is.
LANE = record(
    ("stage", NUMBER),  # that its lots wait for
    ("machine", LINK),  # that they are dedicated to
    ("priority", NUMBER),  # of their type
    ("count", NUMBER),  # lots in it
    ("lots", CHAIN),  # by arrival, if the station `keeps_arrival_order`
    ("by_due", CHAIN),  # by due date, if the station `keeps_due_order`: see `urgency.py`
    ("stragglers", LINK),  # the root of the heap of lots that are not in `by_due`
    ("next", LINK),  # in its station's, or its machine's, list of the lanes that hold lots
    ("previous", LINK),  # in the same list
)

# Stages whose lots may share a batch.
GROUP = record(
    ("least", NUMBER),  # the smallest batch, in lots or wafers
    ("most", NUMBER),  # the largest
    ("stream", STREAM),  # of its batches' process times
    ("stamp", COUNT),  # the next two are valid while this equals the status's `stamp`
    ("waiting", COUNT),  # lots or wafers that the choosing machine could take, without test lots
    ("test_size", COUNT),  # the size of the smallest test lot that it could take, or 0
)
