"""Hypothesis strategies for fab files."""

from hypothesis import strategies as st

from fabgym.fab import RULES


def maybe(strategy, otherwise=None):
    return st.one_of(st.just(otherwise), strategy)


def table(**fields):
    return st.fixed_dictionaries(
        {k: v if isinstance(v, st.SearchStrategy) else st.just(v) for k, v in fields.items()}
    )


def one_or_none(**fields):
    return st.lists(table(**fields), max_size=1)


number = st.integers
random_times = st.one_of(
    number(0, 9),
    table(distribution="exponential", mean=number(1, 9)),
    table(distribution="gamma", mean=number(1, 9), scv=st.sampled_from([0.1, 8])),
    table(distribution="uniform", low=number(0, 2), high=number(2, 9)),
)


@st.composite
def fixed_time_fabs(draw):
    """Fabs that the naive simulator can run."""
    station = table(
        machines=number(1, 3),
        load_time=number(0, 2),
        unload_time=number(0, 1),
        buffer=maybe(number(2, 5)),
        batch=maybe(table(min=number(1, 2), max=number(2, 3))),
        setup=maybe(
            table(product=number(1, 3), step=number(0, 3), both=number(0, 5)),
            {"product": 0, "step": 0, "both": 0},
        ),
        breakdowns=one_or_none(between=number(10, 60), repair=number(1, 9)),
        maintenance=one_or_none(every=number(15, 60), time=number(1, 9)),
    )
    stations = {name: draw(station) for name in "xyz"[: draw(number(1, 3))]}
    products = {}
    for name in "AB"[: draw(number(1, 2))]:
        step = table(station=st.sampled_from(sorted(stations)), time=number(1, 9))
        route = draw(st.lists(step, min_size=1, max_size=5))
        for index, each in enumerate(route):
            before = [k for k in range(index) if route[k]["station"] == each["station"]]
            if before and draw(st.booleans()):
                each["same_machine_as"] = before[-1]
            if stations[each["station"]]["batch"] and draw(st.booleans()):
                each["batch_group"] = "shared"
        products[name] = {"route": route, "priority": draw(number(0, 1))}
    order = table(
        product=st.sampled_from(sorted(products)),
        every=number(8, 30),
        first=number(0, 5),
        lots=number(1, 2),
        lead_time=number(0, 60),
    )
    return {
        "time_unit": "minute",
        "rule": draw(st.sampled_from([rule for rule in RULES if rule != "fluctuation-smoothing"])),
        "stations": stations,
        "products": products,
        "orders": {f"order {k}": draw(order) for k in range(draw(number(1, 3)))},
        "transport": {"time": draw(number(0, 3))},
        "wip_limit": draw(maybe(number(3, 12))),
    }


@st.composite
def with_outages(draw, fabs):
    """Dated outages, which may overlap each other and those that recur."""
    fab = draw(fabs)
    fab["outages"] = []
    for _ in range(draw(number(1, 4))):
        station, start = draw(st.sampled_from(sorted(fab["stations"]))), draw(number(1, 120))
        machine = draw(maybe(number(0, fab["stations"][station]["machines"] - 1)))
        end = start + draw(number(1, 40))
        fab["outages"].append({"station": station, "machine": machine, "start": start, "end": end})
    return fab


@st.composite
def with_snapshot(draw, fabs):
    """Initial lots that wait, are on hold, are running, or are planned. Buffers are taken away."""
    fab = draw(fabs)
    free = {}
    for name, station in fab["stations"].items():
        station["buffer"] = None
        free[name] = [*range(station["machines"])] * (2 if station.get("cascade") else 1)
    fab["initial"] = []
    for serial in range(draw(number(1, 12))):
        product = draw(st.sampled_from(sorted(fab["products"])))
        route = fab["products"][product]["route"]
        step = draw(number(0, len(route) - 1))
        states = [
            table(step=step, arrival=number(-20, 0)),
            table(step=step, hold_until=number(0, 50)),
            table(released=number(1, 50)),
        ]
        if machines := free[route[step]["station"]]:
            states.append(table(step=step, machine=st.sampled_from(machines), start=number(-9, 0)))
        state = draw(st.one_of(states))
        if "machine" in state:
            machines.remove(state["machine"])
        fab["initial"].append({"name": f"lot {serial}", "product": product, **state})
    return fab


@st.composite
def fabs_with_limits(draw):
    """Also for the naive simulator: queue-time limits of every kind, which may overlap."""
    fab = draw(fixed_time_fabs())
    for product in fab["products"].values():
        route = product["route"]
        route.append({"station": route[0]["station"], "time": draw(number(1, 9))})
        ends = set()
        for first, step in enumerate(route[:-1]):
            last = draw(number(first + 1, min(first + 3, len(route) - 1)))
            if last not in ends:
                ends.add(last)
                work = sum(each["time"] + 3 for each in route[first + 1 : last])
                step["queue_limit"] = {
                    "step": last,
                    "time": 3 + work + draw(number(0, 8)),
                    "counts_handling": draw(st.booleans()),
                    "missed": draw(st.sampled_from(["rework", "scrap", "count"])),
                }
    return fab


@st.composite
def fabs_like_smt2020(draw):
    """Also for the naive simulator: named setups, cascading, and listed lots of several sizes."""
    fab, flag = draw(fixed_time_fabs()), st.booleans()
    steps = [step for product in fab["products"].values() for step in product["route"]]
    for name, station in fab["stations"].items():
        station["cascade"] = station["hold_during_handling"] = draw(flag)
        if station["batch"]:
            least = draw(number(1, 5))
            station["batch"] = {"min": least, "max": least + draw(number(2, 4)), "unit": "wafers"}
        here = [step for step in steps if step["station"] == name]
        for step in here:
            step["setup"] = setup = draw(st.sampled_from([None, "p", "q"]))
            step["setup_always"] = bool(setup) and draw(flag)
            step["setup_time"] = setup and draw(maybe(number(0, 6)))
            timings = [{}, {"per_wafer": True}]
            timings += [{"interval": 2}, {"wafer_interval": 1}] * station["cascade"]
            step |= draw(st.sampled_from(timings))
        used = sorted({step["setup"] for step in here} - {None})
        station["setup"] = {
            "changes": [
                {"before": before, "after": after, "time": draw(number(0, 6))}
                for before in (None, *used)
                for after in used
                if draw(flag)
            ],
            "min_run": {setup: draw(number(1, 3)) for setup in used if draw(number(0, 2)) == 0},
            "blank_clears": draw(flag),
            "delays_next": draw(flag),
        }
    fab["lot_lists"] = {}
    for name, product in fab["products"].items():
        product["wafers"] = 3
        lots = draw(st.lists(st.tuples(number(0, 150), number(0, 200), number(1, 3)), min_size=5))
        release, due, wafers = zip(*lots, strict=True)
        fab["lot_lists"][name] = {"product": name, "release": release, "due": due, "wafers": wafers}
    return fab


@st.composite
def random_fabs(draw):
    """Fabs with every feature, chance included."""
    fab = draw(fixed_time_fabs())
    fab["rule"] = draw(st.sampled_from(RULES))
    fab["release"] = {"rate": draw(st.sampled_from([0.01, 0.1]))}
    for position, station in enumerate(fab["stations"].values()):
        station["position"] = position
        station["cascade"] = draw(number(0, 3)) == 0
        station["machines"] += draw(st.sampled_from([0, 0, 0, 70]))  # enough for the event ring
        station["setup"] = {**station["setup"], "least_setup_machine": draw(st.booleans())}
        for breakdown in station["breakdowns"]:
            breakdown |= {"repair": draw(random_times), "scrap": draw(st.booleans())}
            if not station["cascade"]:
                breakdown["clock"] = draw(st.sampled_from(["calendar", "busy"]))
        for service in station["maintenance"]:
            windows = table(grace=number(0, 50), min_gap=number(0, 10), stagger=st.booleans())
            service |= draw(st.one_of(windows, table(clock="wafers", every=number(50, 200))))
    for product in fab["products"].values():
        product["test"] = draw(number(0, 3)) == 0
        for index, step in enumerate(product["route"]):
            step["time"] = draw(random_times)
            step["probability"] = draw(st.sampled_from([1, 1, 0.5]))
            step["rework"] = draw(maybe(table(probability=0.2, step=number(0, index))))
            if fab["stations"][step["station"]]["cascade"]:
                step["interval"] = draw(maybe(number(0, 5)))
    names = sorted(fab["stations"])
    staffed = [name for name in names if not fab["stations"][name]["cascade"]]
    breaks = one_or_none(every=number(30, 90), time=random_times, grace=number(0, 20))
    crew = table(
        count=number(1, 2),
        operates=st.sampled_from([staffed, []]),
        maintains=st.lists(st.sampled_from(names), min_size=1, unique=True),
        walk=number(0, 1),
        breaks=breaks,
    )
    fab["crew"] = draw(maybe(table(people=crew), {}))
    ends = {"start": maybe(number(0, 3)), "finish": maybe(number(0, 3))}
    vehicles = maybe(number(1, 2))
    fab["transport"] = draw(
        table(time=random_times, per_cell=number(0, 1), vehicles=vehicles, **ends)
    )
    return fab
