"""A second simulator: minute by minute over plain lists, for fabs with fixed whole times."""

from types import SimpleNamespace as Thing


class NaiveFab:
    def __init__(self, fab):
        self.fab, self.now, self.rows = fab, 0, []
        self.lots, self.entrance, self.inside = [], [], 0
        self.machines = [
            Thing(
                station=name, number=k, lots=[], left=0, setup=None, free_since=0, down=0,
                repairing=False, repair_due=False, services_due=0,
                fails_at=station["breakdowns"][0]["between"] if station["breakdowns"] else None,
            )
            for name, station in fab["stations"].items()
            for k in range(station["machines"])
        ]  # fmt: skip

    def step_of(self, lot):
        return lot.route[lot.step]

    def at(self, station, state):
        here = [x for x in self.lots if x.state == state and x.step < len(x.route)]
        here = [x for x in here if self.step_of(x)["station"] == station]
        return sorted(here, key=lambda x: (x.since, x.serial))

    def is_blocked(self, machine):
        return any(x.state == "blocked" and x.holder is machine for x in self.lots)

    def is_empty(self, machine):
        return not machine.lots and not self.is_blocked(machine)

    def review(self, machine):
        station = self.fab["stations"][machine.station]
        if not machine.down and machine.repair_due:
            machine.down = station["breakdowns"][0]["repair"]
            machine.repairing, machine.repair_due = True, False
        elif not machine.down and machine.services_due and self.is_empty(machine):
            machine.down = station["maintenance"][0]["time"]
            machine.services_due -= 1
        if machine.down or not self.is_empty(machine):
            machine.free_since = None
        elif machine.free_since is None:
            machine.free_since = self.now

    def leave(self, lot, holder):
        lot.since, lot.holder = self.now, holder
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
        lot.since = self.now + (self.fab["transport"]["time"] if lot.holder else 0)
        lot.state = "queued" if lot.since == self.now else "moving"

    def setup_time(self, machine, lot):
        times = self.fab["stations"][machine.station]["setup"]
        if machine.setup in (None, (lot.product, lot.step)):
            return 0
        product, step = machine.setup[0] != lot.product, machine.setup[1] != lot.step
        return times["both" if product and step else "product" if product else "step"]

    def rank(self, machine, lot):
        remaining = sum(step["time"] for step in lot.route[lot.step :])
        slack = lot.due - self.now - remaining
        key = {
            "fifo": 0,
            "edd": lot.due,
            "critical-ratio": (lot.due - self.now) / remaining,
            "least-slack": slack,
            "slack-per-step": slack / (len(lot.route) - lot.step),
            "spt": self.step_of(lot)["time"],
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

        def group(lot):
            return self.step_of(lot).get("batch_group") or (lot.product, lot.step)

        for lot in waiting:
            partners = [other for other in waiting if group(other) == group(lot)]
            if len(partners) >= batch["min"]:
                return sorted(partners[: batch["max"]], key=lambda x: (x.since, x.serial))
        return []

    def start(self, machine, lots):
        station = self.fab["stations"][machine.station]
        lead = max(lots, key=lambda x: self.step_of(x)["time"])
        handling = station["load_time"] + station["unload_time"]
        machine.left = self.setup_time(machine, lead) + handling + self.step_of(lead)["time"]
        machine.lots, machine.start, machine.setup = lots, self.now, (lead.product, lead.step)
        for lot in lots:
            lot.state, lot.used[lot.step] = "processing", machine
        self.review(machine)

    def do_one_thing(self, name):
        taken = len(self.at(name, "queued")) + len(self.at(name, "moving"))
        held = self.at(name, "blocked") + self.at(name, "outside")
        if held and taken < self.fab["stations"][name]["buffer"]:
            self.travel(held[0])
            if held[0].holder:
                self.review(held[0].holder)
            return True
        free = [m for m in self.machines if m.station == name and m.free_since is not None]
        for machine in sorted(free, key=lambda m: m.free_since):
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
        elif machine.lots:
            machine.left -= 1
            if not machine.left:
                lots, machine.lots = machine.lots, []
                for lot in lots:
                    place = machine.station, machine.number
                    self.rows.append(
                        (lot.serial, lot.step, *place, lot.since, machine.start, self.now)
                    )
                    lot.step += 1
                    self.leave(lot, machine)
        self.review(machine)
        machine.repair_due |= machine.fails_at == self.now
        self.review(machine)
        if station["maintenance"] and self.now % station["maintenance"][0]["every"] == 0:
            machine.services_due += 1
        self.review(machine)

    def run(self, minutes):
        serial = 0
        for self.now in range(minutes + 1):
            for machine in self.machines if self.now else ():
                self.age(machine)
            for lot in self.lots:
                if lot.state == "moving" and lot.since == self.now:
                    lot.state = "queued"
            for order in self.fab["orders"].values():
                if self.now >= order["first"] and (self.now - order["first"]) % order["every"] == 0:
                    for _ in range(order["lots"]):
                        lot = Thing(
                            serial=serial, product=order["product"], step=0, state="new", used={},
                            route=self.fab["products"][order["product"]]["route"],
                            due=self.now + order["lead_time"], since=self.now,
                        )  # fmt: skip
                        self.lots.append(lot)
                        self.entrance.append(lot)
                        serial += 1
            while self.entrance and self.inside < (self.fab["wip_limit"] or float("inf")):
                self.inside += 1
                self.leave(self.entrance.pop(0), None)
            while busy := next((s for s in self.fab["stations"] if self.do_one_thing(s)), None):
                while self.do_one_thing(busy):
                    pass
        return sorted(self.rows)
