"""A second simulator: minute by minute over plain lists, for fabs with fixed whole times."""

from types import SimpleNamespace as Thing


class NaiveFab:
    def __init__(self, fab):
        self.fab, self.now, self.rows = fab, 0, []
        self.lots, self.entrance, self.inside, self.made = [], [], 0, 0
        self.kept = self.missed = self.scrapped = 0
        self.machines = [
            Thing(
                station=name, number=k, jobs=[], setup=None, free_since=0, down=0,
                cooling=0, run_left=0, free_with=0,
                repairing=False, repair_due=False, services_due=0, down_until=[],
                fails_at=station["breakdowns"][0]["between"] if station["breakdowns"] else None,
            )
            for name, station in fab["stations"].items()
            for k in range(station["machines"])
        ]  # fmt: skip

    def step_of(self, lot):
        return lot.route[lot.step]

    def time_of(self, lot, step):
        scale = lot.wafers if step.get("per_wafer") else 1
        return scale * step["time"] + (lot.wafers - 1) * step.get("wafer_interval", 0)

    def at(self, station, state):
        here = [x for x in self.lots if x.state == state and x.step < len(x.route)]
        here = [x for x in here if self.step_of(x)["station"] == station]
        return sorted(here, key=lambda x: (x.since, x.serial))

    def is_blocked(self, machine):
        return any(x.state == "blocked" and x.holder is machine for x in self.lots)

    def is_empty(self, machine):
        return not machine.jobs and not self.is_blocked(machine)

    def review(self, machine):
        station = self.fab["stations"][machine.station]
        if not machine.down and machine.repair_due:
            machine.down = station["breakdowns"][0]["repair"]
            machine.repairing, machine.repair_due = True, False
        elif not machine.down and max(machine.down_until, default=0) > self.now:
            machine.down = next(end for end in machine.down_until if end > self.now) - self.now
        elif not machine.down and machine.services_due and self.is_empty(machine):
            machine.down = station["maintenance"][0]["time"]
            machine.services_due -= 1
        full = len(machine.jobs) > station.get("cascade", False)
        held = machine.down or machine.cooling or machine.services_due or self.is_blocked(machine)
        if full or held:
            machine.free_since = None
        elif machine.free_since is None or machine.free_with != len(machine.jobs):
            machine.free_since, machine.free_with = self.now, len(machine.jobs)

    def leave(self, lot, holder, moves=True):
        lot.since, lot.holder, lot.moves = self.now, holder, moves
        if lot.step < len(lot.route) and self.station_of(lot)["buffer"]:
            lot.state = "blocked" if holder else "outside"
        else:
            self.travel(lot)

    def station_of(self, lot):
        return self.fab["stations"][self.step_of(lot)["station"]]

    def travel(self, lot):
        if lot.step == len(lot.route):
            self.lots.remove(lot)
            self.inside -= 1
            return
        lot.since = self.now + (self.fab["transport"]["time"] if lot.moves else 0)
        lot.state = "queued" if lot.since == self.now else "moving"

    def setup_time(self, machine, lot):
        times = self.fab["stations"][machine.station]["setup"]
        if "changes" in times:
            step = self.step_of(lot)
            if not step["setup"] or (step["setup"] == machine.setup and not step["setup_always"]):
                return 0
            table = {(each["before"], each["after"]): each["time"] for each in times["changes"]}
            listed = table.get((machine.setup, step["setup"]), table.get((None, step["setup"]), 0))
            return listed if step["setup_time"] is None else step["setup_time"]
        if machine.setup in (None, (lot.product, lot.step)):
            return 0
        product, step = machine.setup[0] != lot.product, machine.setup[1] != lot.step
        return times["both" if product and step else "product" if product else "step"]

    def rank(self, machine, lot):
        remaining = sum(self.time_of(lot, step) for step in lot.route[lot.step :])
        slack = lot.due - self.now - remaining
        key = {
            "fifo": 0,
            "edd": lot.due,
            "critical-ratio": (lot.due - self.now) / remaining,
            "least-slack": slack,
            "slack-per-step": slack / (len(lot.route) - lot.step),
            "spt": self.time_of(lot, self.step_of(lot)),
            "srpt": remaining,
            "setup-avoidance": self.setup_time(machine, lot),
        }[self.fab["rule"]]
        return -self.fab["products"][lot.product]["priority"], key, lot.since, lot.serial

    def choose(self, machine):
        batch = self.fab["stations"][machine.station]["batch"] or {"min": 1, "max": 1}
        waiting = sorted(self.at(machine.station, "queued"), key=lambda x: self.rank(machine, x))
        tie = [self.step_of(x).get("same_machine_as") for x in waiting]
        waiting = [
            x for x, k in zip(waiting, tie, strict=True) if k is None or x.used[k] is machine
        ]

        if machine.run_left:
            waiting = [x for x in waiting if self.step_of(x)["setup"] == machine.setup]

        def size(lots):
            return sum(x.wafers for x in lots) if batch.get("unit") == "wafers" else len(lots)

        def group(lot):
            return self.step_of(lot).get("batch_group") or (lot.product, lot.step)

        for lot in waiting:
            partners = [other for other in waiting if group(other) == group(lot)]
            if size(partners) >= batch["min"]:
                taken = []
                for other in partners:
                    if size([*taken, other]) <= batch["max"]:
                        taken.append(other)
                return sorted(taken, key=lambda x: (x.since, x.serial))
        return []

    def start(self, machine, lots):
        station = self.fab["stations"][machine.station]
        lead = max(lots, key=lambda x: self.time_of(x, self.step_of(x)))
        step, setups = self.step_of(lead), station["setup"]
        setup, process = self.setup_time(machine, lead), self.time_of(lead, step)
        handling = station["load_time"] + station["unload_time"]
        machine.jobs.append(Thing(lots=lots, start=self.now, left=setup + handling + process))
        if station.get("cascade"):  # here a job always holds its place during handling
            interval = step.get("interval") or lead.wafers * step.get("wafer_interval", 0)
            machine.cooling = (interval or process) + setup * setups["delays_next"]
        if "changes" not in setups:
            machine.setup = lead.product, lead.step
        elif step["setup"] != machine.setup and (step["setup"] or setups["blank_clears"]):
            machine.setup = step["setup"]
            machine.run_left = setups["min_run"].get(step["setup"], 0)
        machine.run_left = max(machine.run_left - len(lots), 0)
        for lot in lots:
            lot.state, lot.used[lot.step] = "processing", machine
            if limit := lot.limits.pop(lot.step, None):
                start = self.now + (setup + station["load_time"] if limit.counts_handling else 0)
                late = start > limit.deadline
                self.missed += late
                self.kept += not late
                lot.spoiled_by = limit if late and limit.missed != "count" else None
        self.review(machine)

    def suffer(self, lot, limit, holder):
        if limit.missed == "scrap":
            self.lots.remove(lot)
            self.inside -= 1
            self.scrapped += 1
        else:
            lot.step = limit.first_step
            self.leave(lot, holder)

    def remove_late_lots(self, name):
        """Returns whether there were any."""
        station, queue = self.fab["stations"][name], self.at(name, "queued")
        late = []
        for lot in queue:
            if (limit := lot.limits.get(lot.step)) and limit.missed != "count":
                start = self.now + (station["load_time"] if limit.counts_handling else 0)
                if start > limit.deadline:
                    late.append(lot)
        for lot in late:
            self.missed += 1
            self.suffer(lot, lot.limits.pop(lot.step), None)
        return bool(late)

    def finish_step(self, lot, machine):
        if limit := self.step_of(lot).get("queue_limit"):
            unloading = self.station_of(lot)["unload_time"] if limit["counts_handling"] else 0
            deadline = self.now - unloading + limit["time"]
            lot.limits[limit["step"]] = Thing(**limit, deadline=deadline, first_step=lot.step)
        limit, lot.spoiled_by = lot.spoiled_by, None
        if limit:
            self.suffer(lot, limit, machine)
        else:
            lot.step += 1
            self.leave(lot, machine)

    def let_in(self):
        while self.entrance and self.inside < (self.fab["wip_limit"] or float("inf")):
            self.inside += 1
            self.leave(self.entrance.pop(0), None, moves=False)

    def do_one_thing(self, name):
        taken = len(self.at(name, "queued")) + len(self.at(name, "moving"))
        held = self.at(name, "blocked") + self.at(name, "outside")
        if held and taken < self.fab["stations"][name]["buffer"]:
            self.travel(held[0])
            if held[0].holder:
                self.review(held[0].holder)
            return True
        free = [m for m in self.machines if m.station == name and m.free_since is not None]
        if any(map(self.choose, free)) and self.remove_late_lots(name):
            return True
        for machine in sorted(free, key=lambda m: (len(m.jobs), m.free_since)):
            if lots := self.choose(machine):
                self.start(machine, lots)
                return True
        return False

    def age(self, machine):
        """One minute passes for a machine."""
        station = self.fab["stations"][machine.station]
        if machine.down:
            machine.down -= 1
            if not machine.down and machine.repairing:
                machine.repairing = False
                machine.fails_at = self.now + station["breakdowns"][0]["between"]
        else:
            machine.cooling = max(machine.cooling - 1, 0)
            for job in machine.jobs:
                job.left -= 1
            done = [job for job in machine.jobs if not job.left]
            machine.jobs = [job for job in machine.jobs if job.left]
            for job in done:
                for lot in job.lots:
                    place = machine.station, machine.number
                    self.rows.append((lot.serial, lot.step, *place, lot.since, job.start, self.now))
                    self.finish_step(lot, machine)
        self.review(machine)
        machine.repair_due |= machine.fails_at == self.now
        self.review(machine)
        machine.down_until = []
        for outage in self.fab.get("outages", ()):
            here = outage["station"] == machine.station
            if here and outage["machine"] in (None, machine.number) and outage["start"] <= self.now:
                machine.down_until.append(outage["end"])
        self.review(machine)
        if station["maintenance"] and self.now % station["maintenance"][0]["every"] == 0:
            machine.services_due += 1
        self.review(machine)

    def release(self, product, due, wafers=None):
        own = self.fab["products"][product]
        lot = Thing(
            serial=self.made, product=product, step=0, state="new", used={}, route=own["route"],
            due=due, since=self.now, wafers=wafers or own.get("wafers", 25), limits={},
            spoiled_by=None,
        )  # fmt: skip
        self.lots.append(lot)
        self.entrance.append(lot)
        self.made += 1

    def run(self, minutes):
        for self.now in range(minutes + 1):
            for machine in self.machines if self.now else ():
                self.age(machine)
            for lot in self.lots:
                if lot.state == "moving" and lot.since == self.now:
                    lot.state = "queued"
            for order in self.fab["orders"].values():
                if self.now >= order["first"] and (self.now - order["first"]) % order["every"] == 0:
                    for _ in range(order["lots"]):
                        self.release(order["product"], self.now + order["lead_time"])
            for lots in self.fab.get("lot_lists", {}).values():
                for at, due, wafers in zip(
                    lots["release"], lots["due"], lots["wafers"], strict=True
                ):
                    if at == self.now:
                        self.release(lots["product"], due, wafers)
            self.let_in()
            while busy := next((s for s in self.fab["stations"] if self.do_one_thing(s)), None):
                while self.do_one_thing(busy):
                    pass
                self.let_in()  # scrapping may have made room
        return sorted(self.rows)
