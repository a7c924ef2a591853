"""The tables of a fab file. Times are in the fab's time unit, and steps count from 0."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fabgym.core.scenario import Frozen
from fabgym.fab.durations import Duration, PositiveTime, Time, TimeOrDuration
from fabgym.fab.rules import RuleName

Count = Annotated[int, Field(ge=1, le=1_000_000)]
StepNumber = Annotated[int, Field(ge=0, le=1_000_000)]
Priority = Annotated[int, Field(ge=-1_000_000, le=1_000_000)]
Position = Annotated[float, Field(ge=-1e6, le=1e6)]
Wafers = Annotated[int, Field(ge=1, le=10_000)]
DueDate = Annotated[float, Field(ge=-1e12, le=1e12)]
PastTime = Annotated[float, Field(ge=-1e12, le=0)]

MAX_LISTED_LOTS = 2_000_000
MAX_OUTAGES = 10_000


def _number_as_name(value: Any) -> Any:
    return str(value) if type(value) is int else value


MachineName = Annotated[str, BeforeValidator(_number_as_name)]


class Batch(Frozen):
    """How many lots, or wafers, one job takes. A plain number means exactly that many lots."""

    min: Count = 1
    max: Count
    unit: Literal["lots", "wafers"] = "lots"

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return {"min": value, "max": value} if isinstance(value, int) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min > self.max:
            raise ValueError("min must not exceed max.")
        return self


class SetupChange(Frozen):
    """The time to change between two named setups. No `before` means from any."""

    before: str | None = None
    after: str
    time: TimeOrDuration


class Setups(Frozen):
    """Setup times, either by what changes or between the setups that steps name."""

    product: Time = 0
    step: Time = 0
    both: Time | None = None
    """When product and step both change; by default the larger of the two."""
    changes: tuple[SetupChange, ...] = ()
    min_run: dict[str, Count] = Field(default_factory=dict)
    """Lots that a machine must start after changing to a named setup, before any other."""
    avoid: bool = False
    """Rank waiting lots by setup time before the rule."""
    least_setup_machine: bool = False
    """A job that finds several machines free takes the one with the shortest setup."""
    blank_clears: bool = False
    """A step that names no setup leaves the machine with none."""
    delays_next: bool = True
    """On a cascading machine, a job's setup time adds to the interval before the next job."""

    @property
    def by_change(self) -> bool:
        return bool(self.product or self.step or self.both)


class Breakdown(Frozen):
    between: Duration
    """From the end of a repair to the next failure."""
    repair: Duration
    first: Duration | None = None
    clock: Literal["calendar", "busy"] = "calendar"
    scrap: bool = False
    """Lots in process are lost. Otherwise they pause."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.between.average < 1e-9:
            raise ValueError("between must be above 0.")
        return self

    @property
    def downtime(self) -> float:
        """The mean repair time per unit of time between failures."""
        return self.repair.average / self.between.average


class Break(Frozen):
    """A recurring absence. It falls due at `first`, and then `every` after that."""

    every: PositiveTime
    time: Duration
    first: Time | None = None
    grace: Time = 0
    """How long after falling due it may wait for a good moment."""

    @property
    def downtime(self) -> float:
        """The mean time that it takes per unit of `every`."""
        return self.time.average / self.every


class Maintenance(Break):
    clock: Literal["calendar", "wafers"] = "calendar"
    min_gap: Time = 0
    """The least time from the end of one to the start of the next."""
    stagger: bool = False
    """Machine k of N, counted from 1, is first due at `first` * k / N."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.clock == "wafers" and (self.grace or self.min_gap or self.every < 1):
            raise ValueError("maintenance by wafers needs every >= 1, and no grace or min_gap.")
        return self

    @property
    def downtime(self) -> float:
        spaced = self.time.average + self.min_gap if self.min_gap else 0
        return self.time.average / max(self.every, spaced)


class Station(Frozen):
    """Identical machines that share one queue."""

    machines: Annotated[int, Field(ge=1, le=100_000)] = 1
    machine_names: tuple[str, ...] = ()
    """Of its machines, in order. One that has no name goes by its number, from 0."""
    load_time: Time = 0
    unload_time: Time = 0
    buffer: Count | None = None
    """Places for lots that wait here or are on their way here."""
    batch: Batch | None = None
    setup: Setups = Setups.model_construct()
    cascade: bool = False
    """A machine holds two jobs, and takes the second after the first one's interval."""
    hold_during_handling: bool = False
    """A job keeps its place on a cascading machine while it is loaded and unloaded."""
    rule: RuleName | None = None
    position: Position = 0
    transport: bool = True
    """False for a pure delay, which lots reach and leave without transport."""
    breakdowns: Annotated[tuple[Breakdown, ...], Field(max_length=100)] = ()
    maintenance: Annotated[tuple[Maintenance, ...], Field(max_length=100)] = ()

    @property
    def jobs_per_machine(self) -> int:
        return 2 if self.cascade else 1

    def machines_by_name(self) -> dict[str, list[int]]:
        """The numbers of the machines that go by each name. The places of one tool share it."""
        numbers: dict[str, list[int]] = {}
        for number, name in enumerate(self.machine_names[: self.machines]):
            numbers.setdefault(name, []).append(number)
        for number in range(len(self.machine_names), self.machines):
            numbers.setdefault(str(number), [number])
        return numbers

    @property
    def availability(self) -> float:
        """The share of time that outages on the calendar leave. Too many make it 0 or less."""
        available = 1.0
        for breakdown in self.breakdowns:
            if breakdown.clock == "calendar":
                available -= breakdown.downtime / (1 + breakdown.downtime)
        for maintenance in self.maintenance:
            if maintenance.clock == "calendar":
                available -= maintenance.downtime
        return available


class Outage(Frozen):
    """A machine is down from one time to another. Its lots pause, as in a breakdown."""

    station: str
    machine: MachineName | None = None
    """By default all machines of the station."""
    start: Time
    end: Time

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start.")
        return self


class Rework(Frozen):
    probability: Annotated[float, Field(ge=0, le=0.99)]
    step: StepNumber


class QueueLimit(Frozen):
    """The time allowed from the end of this step to the start of a later one."""

    step: StepNumber
    time: Time
    counts_handling: bool = False
    """It runs from processing to processing: unloading here, and setup and loading there, count."""
    missed: Literal["count", "rework", "scrap"] = "count"
    """A lot that misses it is only counted, is sent back to do this step again, or is lost."""


class Step(Frozen):
    station: str
    name: str | None = None
    """What the fab's own records call it. A snapshot may give this in place of its number."""
    time: Duration
    per_wafer: bool = False
    interval: Time | None = None
    """On a cascading machine, the time until it takes the next job."""
    wafer_interval: Time | None = None
    """The same per wafer. Each wafer after the first also adds it to the process time."""
    batch: Batch | None = None
    batch_group: tuple[str, ...] = ()
    """Steps that name the same group may share a batch. Test lots may name several."""
    setup: str | None = None
    setup_time: TimeOrDuration | None = None
    setup_always: bool = False
    """Every job sets up, also on a machine that has this setup."""
    probability: Annotated[float, Field(ge=0, le=1)] = 1
    """The share of lots that do this step."""
    rework: Rework | None = None
    same_machine_as: StepNumber | None = None
    other_machine_than: StepNumber | None = None
    queue_limit: QueueLimit | None = None
    planned_time: Time | None = None
    """What due-date rules count for this step, in place of its mean process time."""

    @model_validator(mode="before")
    @classmethod
    def _one_group(cls, value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("batch_group"), str):
            return {**value, "batch_group": [value["batch_group"]]}
        return value

    @property
    def tied_to(self) -> int | None:
        return self.other_machine_than if self.same_machine_as is None else self.same_machine_as

    def process_time(self, wafers: int) -> float:
        """The mean for a lot of this size."""
        scale, offset = self.time_factors(wafers)
        return scale * self.time.average + offset

    def time_factors(self, wafers: int) -> tuple[int, float]:
        """A lot's process time is a draw of `time` times the first, plus the second."""
        return wafers if self.per_wafer else 1, (wafers - 1) * (self.wafer_interval or 0)

    def cascade_interval(self, wafers: int) -> float | None:
        return self.interval if self.wafer_interval is None else wafers * self.wafer_interval


class Product(Frozen):
    route: Annotated[tuple[Step, ...], Field(min_length=1, max_length=100_000)]
    wafers: Wafers = 25
    priority: Priority = 0
    """Higher goes first, under every rule."""
    lead_time: Time | None = None
    """From release to due date; by default three times the raw process time."""
    test: bool = False
    """A batch holds at most one test lot."""

    def running_limit(self, step: int) -> int | None:
        """Of the queue-time limits that hold at a step, the first step of that which ends first."""
        ends = {
            each.queue_limit.step: first
            for first, each in enumerate(self.route[:step])
            if each.queue_limit and each.queue_limit.step >= step
        }
        return ends[min(ends)] if ends else None


class Release(Frozen):
    """One stream of lots, split over the products."""

    arrivals: Literal["poisson", "constant"] = "poisson"
    rate: Annotated[float, Field(ge=1e-12, le=1e9)]
    """Lots per time unit."""
    mix: dict[str, Annotated[float, Field(ge=0, le=1e12)]] = Field(default_factory=dict)
    """Weights by product; by default equal."""
    lots: Count = 1
    """Lots that arrive together."""


class Lots(Frozen):
    """Lots of one product that may differ from its defaults."""

    product: str
    priority: Priority | None = None
    wafers: Wafers | None = None


class Order(Lots):
    """A named stream of lots, reported as a lot type of its own."""

    every: Duration
    first: Time = 0
    lots: Count = 1
    repeats: Annotated[int, Field(ge=0, le=10**15)] | None = None
    lead_time: Time | None = None
    lead_time_spread: Annotated[float, Field(ge=0, le=1)] = 0
    """Each lot's lead time is multiplied by a uniform draw from 1 - spread to 1 + spread."""
    lot_type: str | None = None
    """The name to report its lots under, which others may share; by default its own."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.every.average < 1e-9:
            raise ValueError("every must be above 0.")
        return self


class LotList(Frozen):
    """Single lots of one product, in columns: each has its own release, due date and size."""

    product: str
    priority: Priority | None = None
    release: Annotated[tuple[Time, ...], Field(min_length=1, max_length=MAX_LISTED_LOTS)]
    due: tuple[DueDate, ...] = ()
    """By default a lot is due after its product's lead time."""
    wafers: tuple[Wafers, ...] = ()
    """By default every lot has its product's size."""
    lot_type: str | None = None
    """The name to report its lots under, which others may share; by default its own."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, column in ("due", self.due), ("wafers", self.wafers):
            if column and len(column) != len(self.release):
                raise ValueError(
                    f"{key} has {len(column)} entries and release has {len(self.release)}. "
                    "Give one for each lot."
                )
        return self

    def __repr_args__(self) -> list[tuple[str, Any]]:
        return [("product", self.product), ("lots", len(self.release))]

    @property
    def lead_time(self) -> float | None:
        """The mean time from release to due date."""
        return max((sum(self.due) - sum(self.release)) / len(self.due), 0) if self.due else None

    @property
    def rate(self) -> float:
        """Lots per time unit, between the first release and the last."""
        first, last = min(self.release), max(self.release)
        later = len(self.release) - self.release.count(first)
        return later / (last - first) if later else 0.0


class InitialLots(Lots):
    """Lots that are at a step at time 0: waiting, on hold, or on a machine. Or planned starts."""

    step: StepNumber = 0
    count: Count = 1
    due: DueDate | None = None
    name: str | None = None
    """Of a single lot."""
    released: DueDate | None = None
    """A time after 0 makes them a planned start, which comes to the entrance then."""
    arrival: PastTime | None = None
    """When they joined the step's queue."""
    hold_until: Time | None = None
    """They join the queue only then."""
    machine: MachineName | None = None
    """That they are being processed on."""
    start: PastTime | None = None
    """When that machine took them. Lots of a batch step that share both are one job."""
    deadline: DueDate | None = None
    """Of the queue-time limit that they are under; of several, the one that ends first."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.machine is None) != (self.start is None):
            raise ValueError("a running job needs both machine and start.")
        if self.name is not None and self.count > 1:
            raise ValueError("a name is that of one lot, so count must be 1.")
        if self.is_running and self.hold_until:
            raise ValueError("a lot is on hold or on a machine, not both. Remove one of them.")
        if self.is_planned and (self.step or self.is_running or self.hold_until):
            raise ValueError(
                "a lot that is still to be released must be at its first step, with no hold and "
                "no machine. Check its release."
            )
        return self

    @property
    def is_running(self) -> bool:
        return self.machine is not None

    @property
    def is_planned(self) -> bool:
        return self.released is not None and self.released > 0

    @property
    def state(self) -> str:
        if self.is_planned:
            return "planned"
        if self.is_running:
            return "running"
        return "on hold" if self.hold_until else "waiting"

    @property
    def has_own_state(self) -> bool:
        """Whether more is known of them than their step and due date."""
        keys = (self.name, self.released, self.arrival, self.hold_until, self.start, self.deadline)
        return any(key is not None for key in keys)


class Transport(Frozen):
    """A move takes `time`, plus `per_cell` for each unit between the two positions."""

    time: Duration = Duration.model_construct(distribution="constant", mean=0.0)
    per_cell: Time = 0
    vehicles: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Each carries one lot, and first drives to it. By default no lot waits for one."""
    start: Position | None = None
    """Where new lots are fetched. By default they appear at their first station."""
    finish: Position | None = None


class Crew(Frozen):
    """People who load and unload, or repair and maintain. Earlier stations are served first."""

    count: Annotated[int, Field(ge=1, le=1000)] = 1
    operates: tuple[str, ...] = ()
    maintains: tuple[str, ...] = ()
    walk: Time = 0
    """The time to walk one unit of position."""
    breaks: Annotated[tuple[Break, ...], Field(max_length=100)] = ()
