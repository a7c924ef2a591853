"""Which rule each station of an engine follows, written into its tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fabgym.core.arrays import Records
from fabgym.core.errors import InputError
from fabgym.fab.engine.layout.outlooks import outlooks
from fabgym.fab.engine.rules import FIFO, FLUCTUATION_SMOOTHING, ranks_by_due_date
from fabgym.fab.engine.tables import NONE
from fabgym.fab.model import Fab
from fabgym.fab.rules import NAMED_RULES, RULES, Rule, RuleChoice, assign_rules
from fabgym.fab.rules.classic import built_in
from fabgym.fab.rules.compiling import Compiled, compile_rule, explain_nan
from fabgym.fab.rules.freezing import frozen
from fabgym.fab.rules.view import KEY, MAX_QUEUES, MEASURED, VIEW

_DUE_DATE_RULES = [number for number in range(len(RULES)) if ranks_by_due_date(number)]


def station_rules(fab: Fab, choice: RuleChoice | None) -> dict[str, Rule]:
    """`choice` laid over the fab's own rules."""
    own = {name: NAMED_RULES[each.rule or fab.rule] for name, each in fab.stations.items()}
    return own | assign_rules(choice, own)


class Rulebook:
    """A rule for each station. `keys` has a row for each of them that is not built in.

    The rules keep the values that their outside constants had when the rulebook was made.
    """

    def __init__(self, rules: Mapping[str, Rule]) -> None:
        self.rules: dict[str, Rule] = {}
        self._numbers = [built_in(each) for each in rules.values()]  # None if it is not built in
        self._compiled_rules: list[Rule] = []
        self._rows: list[int] = []  # of `keys`, by station
        row_of: dict[int, int] = {}  # by the rule's identity, since stations share rules
        for station, each in rules.items():
            if built_in(each) is None and id(each) not in row_of:
                row_of[id(each)] = len(self._compiled_rules)
                self._compiled_rules.append(replace(each, key=frozen(each.key)))
            row = row_of.get(id(each), NONE)
            self._rows.append(row)
            self.rules[station] = each if row == NONE else self._compiled_rules[row]
        self._compile()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "keys": None, "_code": None, "_by_station": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()  # an address holds only in its own process

    def _compile(self) -> None:
        self.keys = np.zeros(len(self._compiled_rules), KEY)
        self._code = list(map(compile_rule, self._compiled_rules, self.keys))
        self._by_station: tuple[Records, list[Compiled]] | None = None

    def identity(self) -> tuple[Any, ...]:
        """Values that are equal only for rulebooks that make the same choices."""
        sources = [code.source for code in self._code]
        parameters = [(dict(each.parameters), each.falls_back) for each in self._compiled_rules]
        return self._numbers, self._rows, sources, parameters

    def keys_by_station(self) -> Records:
        """A row of `KEY` for each station, whose rule is compiled even if it is built in."""
        if self._by_station is None:
            keys = np.zeros(len(self.rules), KEY)
            self._by_station = keys, list(map(compile_rule, self.rules.values(), keys))
        return self._by_station[0]

    def lay_out(self, fab: Fab, tables: dict[str, Records]) -> None:
        """Write the rules into a plant's tables, with all that they read."""
        stations, status = tables["stations"], tables["status"]
        self.check_size(len(tables["stages"]))
        own = [built_in(each) for each in station_rules(fab, None).values()]
        stations["own_rule"] = [FIFO if number is None else number for number in own]
        controlled = bool(stations["controlled"].any())
        self.assign(stations, status, for_good=not controlled)
        tables["keys"] = self.keys
        if controlled or len(self.keys):
            status["keeps_statistics"] = True  # which counts the machines that are up
            tables["outlooks"] = outlooks(fab, tables)
            tables["shown"] = np.zeros(1, VIEW)
            tables["shown"]["day"] = fab.day

    def assign(self, stations: Records, status: Records, for_good: bool) -> None:
        """Unless it is `for_good`, the plants also keep what any other rule would need."""
        numbers = np.array([FIFO if number is None else number for number in self._numbers])
        falls_back = np.array([each.falls_back for each in self.rules.values()])
        numbers = np.where(falls_back, stations["own_rule"], numbers)
        stations["rule"], stations["key"] = numbers, self._rows
        if for_good:
            by_due = np.isin(numbers, _DUE_DATE_RULES)
            stations["keeps_due_order"] = by_due
            stations["keeps_arrival_order"] = ~by_due | falls_back | stations["enforces_limits"]
            reads_delays = any(code.fields & MEASURED for code in self._code)
            status["learns_delays"] = reads_delays or FLUCTUATION_SMOOTHING in numbers
        else:
            stations["keeps_due_order"] = stations["keeps_arrival_order"] = True
            status["learns_delays"] = True

    def check_size(self, stages: int) -> None:
        """Refuse a fab that has more queues than a rule can be shown, or others than it knows."""
        for each, code in zip(self._compiled_rules, self._code, strict=True):
            if each.steps not in (None, stages):
                raise InputError(
                    f"{each.name} was trained on a fab with {each.steps} steps, and the lot types "
                    f"of this one have {stages}. Train it on this fab, or use learned-2."
                )
            if "queue_lengths" in code.fields and stages > MAX_QUEUES:
                raise InputError(
                    f"{each.name} reads queue_lengths, which holds {MAX_QUEUES} steps, and the "
                    f"lot types of this fab have {stages}. Use step_wip, next_alike and next_work."
                )

    def failure(self, station: int, view: Records) -> InputError:
        name = list(self.rules)[station]
        return explain_nan(self.rules[name], view, name)
