"""What a program remembers on each date of a lattice, as modes and coordinates.

State that the prices alone decide is a *status* if it takes few values, and else a *coordinate*
of the grid. State that depends on a choice is a *control*, and the ways in which it can stand are
listed. A mode is a status and a control; the lattice has a value in each.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Indices, Mask
from ilattice.compile.graph import FUNCTIONS, Term
from ilattice.compile.program import Program, Statement, Values, value_of
from ilattice.limits import MAX_COORDINATES, MAX_MODES

# Every status has a fit of its own, so more than this many flags at once are coordinates.
_MOST_FLAGS = 3
# Values of a node that are closer than this are one.
_SAME = 1e-9
# Ways that are followed at once, and on all the dates together.
_MOST_WAYS, _MOST_IN_ALL = 2**20, 2 * 10**7


def distinct(values: Array) -> Array:
    ordered = np.sort(values)
    is_new = np.ones(len(values), bool)
    is_new[1:] = ordered[1:] - ordered[:-1] > _SAME
    return ordered[is_new]


def edges_of(values: Array) -> Array:
    """Between rising values, so that searching them gives the nearest."""
    return (values[1:] + values[:-1]) / 2


def _keys(columns: Sequence[Array], n: int) -> Indices:
    """A number for each row, which rises with the rows and is the same for those alike."""
    keys = np.zeros(n, np.intp)
    for k, column in enumerate(columns):
        values = distinct(column)
        if k > 1:  # or they could overflow
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * len(values) + np.searchsorted(edges_of(values), column)
    return keys


class Layout(NamedTuple):
    """The state on one date. Mode ``status * n_controls + control`` has those values."""

    statuses: Values  # each node's rising values; the last changes fastest
    controls: Values  # each node's value in each control
    coordinates: list[int]
    may_go_on: bool = True  # or else the requirements have ended it, and its control is a dummy

    @property
    def n_statuses(self) -> int:
        return math.prod(map(len, self.statuses.values()))

    @property
    def n_controls(self) -> int:
        return next(map(len, self.controls.values()), 1)

    def table(self) -> Values:
        """Each node's value in each mode."""
        table = {node: np.tile(each, self.n_statuses) for node, each in self.controls.items()}
        n_modes = stride = self.n_statuses * self.n_controls
        for node, values in self.statuses.items():
            stride //= len(values)
            table[node] = values[np.arange(n_modes) // stride % len(values)]
        return table

    def control_of(self, values: Values, n: int) -> Indices:
        """For values that broadcast to (n,); -1 where they are no control's."""
        if not (self.controls and self.may_go_on):
            return np.full(n, 0 if self.may_go_on else -1, np.intp)
        if len(self.controls) == 1:
            ((node, own),) = self.controls.items()
            column = np.broadcast_to(values[node], n)
            places = np.searchsorted(edges_of(own), column)
            return np.where(np.abs(own[places] - column) <= _SAME, places, -1)
        columns = [np.append(x, np.broadcast_to(values[k], n)) for k, x in self.controls.items()]
        known, keys = np.split(_keys(columns, self.n_controls + n), [self.n_controls])
        places = np.searchsorted(known, keys).clip(None, len(known) - 1)
        return np.where(known[places] == keys, places, -1)

    def mode_of(self, values: Values, n: int) -> Indices:
        status = np.zeros(n, np.intp)
        for node, own in self.statuses.items():
            status = status * len(own) + np.searchsorted(edges_of(own), values[node])
        control = self.control_of(values, n)
        return np.where(control < 0, -1, status * self.n_controls + control)


def controls_among(values: Values, n: int) -> tuple[Values, Indices]:
    """The rows (n,) that differ, in order, and the place of each row among them."""
    _, firsts, places = np.unique(_keys(list(values.values()), n), True, True)
    return {node: column[firsts] for node, column in values.items()}, places


class Ways(NamedTuple):
    """Where the cases of one move may lead. A case is a control and the options of its choices."""

    cases: Indices  # of each way that goes on
    values: Values  # of the controls at its end
    is_barred: Mask  # (n_controls, n_options)
    barred_by: Statement | None

    def barred(self, later: Layout) -> Mask:
        """With the cases that lead to none of those controls."""
        is_barred = self.is_barred.copy()
        is_barred.reshape(-1)[self.cases[later.control_of(self.values, len(self.cases)) < 0]] = True
        return is_barred


class State:
    """A node of at most ``most_values`` is a status, unless a coordinate is made from it."""

    def __init__(self, program: Program, most_values: int) -> None:
        self._program = program
        graph = self._graph = program.graph
        self._values: dict[int, Array | None] = {}
        on_path = [node for node in program.state if not graph.on_choices[node]]
        self.statuses: Values = {}
        for node in on_path:
            if (values := self._values_of(node, most_values)) is not None:
                self.statuses[node] = values
        self._values = {}
        for node in self._inputs(set(on_path) - self.statuses.keys()):
            self.statuses.pop(node, None)
        changes = [(graph.nodes[x].time, 1) for x in self.statuses]
        changes += [(program.last_use[x], -1) for x in self.statuses]
        if np.cumsum([0, *(change for _, change in sorted(changes))]).max() > _MOST_FLAGS:
            self.statuses = {}
        roots = {node for node in program.state if graph.on_choices[node]}
        rules = [each for each in program.statements if each.kind == "require"]
        if roots or rules:
            roots |= {x.when.node for x in program.statements if isinstance(x.when, Term)}
        self.has_controls = bool(roots or rules)
        self._listed = {node for node in self._inputs(roots) if graph.on_choices[node]}

    def _inputs(self, nodes: set[int]) -> set[int]:
        """With all that they are made from."""
        found, pending = set(nodes), list(nodes)
        while pending:
            for x in self._graph.nodes[pending.pop()].operands:
                if not isinstance(x, float) and x.node not in found:
                    found.add(x.node)
                    pending.append(x.node)
        return found

    def _values_of(self, node: int, most: int) -> Array | None:
        """All that it may take, if they are so few."""
        graph, known = self._graph, self._values
        pending = [node]
        while pending:
            top = pending[-1]
            operation, operands, _, _ = graph.nodes[top]
            inputs = list(dict.fromkeys(x.node for x in operands if not isinstance(x, float)))
            found: Array | None = None
            if top in known:
                found = known[top]
            elif graph.is_boolean[top]:
                found = np.array([0.0, 1.0])
            elif not operands:
                found = distinct(graph.givens[top]) if operation == "given" else None
            elif all(known.get(x, True) is not None for x in inputs):
                if missing := [x for x in inputs if x not in known]:
                    pending.append(missing[-1])
                    continue
                sets = [own for x in inputs if (own := known[x]) is not None]
                if math.prod(map(len, sets)) <= _MOST_WAYS:
                    grid = dict(zip(inputs, np.meshgrid(*sets, sparse=True), strict=True))
                    with np.errstate(all="ignore"):
                        every = FUNCTIONS[operation](*[value_of(x, grid) for x in operands])
                    found = distinct(every.ravel()) if np.isfinite(every).all() else None
            known[pending.pop()] = found if found is not None and len(found) <= most else None
        return known[node]

    def layouts(self, times: Sequence[float]) -> tuple[list[Layout], list[Mask | None]]:
        """Just after each of the times, which rise from 0 and hold every choice's.

        Also, for the move that ends at each, which cases are barred.
        """
        layouts = [self._layout(nodes) for nodes in self._remembered(times)]
        if not self.has_controls:
            return layouts, [None] * len(times)
        every: list[Ways] = []
        n_in_all = 0
        givens = {k: x for k, x in self._graph.givens.items() if k in self._listed}
        before = Layout({}, givens, [])
        for k, time in enumerate(times):
            ways = self.ways(before, times[k - 1] if k else -1.0, time)
            controls, _ = controls_among(ways.values, len(ways.cases))
            if not len(ways.cases):  # all have ended, so any one control will do
                controls = {node: np.zeros(1) for node in controls}
            before = layouts[k] = layouts[k]._replace(controls=controls)
            n_in_all += ways.is_barred.size
            if before.n_controls > MAX_MODES or n_in_all > _MOST_IN_ALL:
                self._refuse(max(controls), "takes too many values")
            every.append(ways)
        return layouts, self._pruned(times, layouts, every)

    def _remembered(self, times: Sequence[float]) -> list[list[int]]:
        program, graph = self._program, self._graph
        nodes = [x for x in program.state if not graph.on_choices[x] and x not in self.statuses]
        firsts = np.searchsorted(times, [graph.nodes[x].time for x in nodes])
        lasts = np.searchsorted(times, [program.last_use[x] for x in nodes])
        counts = np.bincount(firsts, None, len(times) + 1) - np.bincount(
            lasts, None, len(times) + 1
        )
        if (most := counts.cumsum().max()) > MAX_COORDINATES:
            k = int(counts.cumsum().argmax())
            raise ValueError(
                graph.places[nodes[np.flatnonzero((firsts <= k) & (k < lasts))[-1]]].tell(
                    f"at time {times[k]:g} the contract remembers {most:,} numbers such as this, "
                    f"past the limit of {MAX_COORDINATES}; keep running totals in place of prices"
                )
            )
        return program.remembered(times)

    def _layout(self, nodes: list[int]) -> Layout:
        on_path = [node for node in nodes if not self._graph.on_choices[node]]
        statuses = {node: self.statuses[node] for node in on_path if node in self.statuses}
        return Layout(statuses, {}, [node for node in on_path if node not in statuses])

    def _pruned(
        self, times: Sequence[float], layouts: list[Layout], every: list[Ways]
    ) -> list[Mask | None]:
        """Takes out the controls from which no choices meet the requirements."""
        barred: list[Mask | None] = []
        culprit = None
        excuses = self._excuses()
        for k, ways in reversed(list(enumerate(every))):
            is_barred = ways.barred(layouts[k])
            culprit = culprit or ways.barred_by
            is_open = np.asarray(~is_barred.all(axis=1))
            if times[k] in excuses and is_barred[is_open].any():
                is_for_later = (is_barred & ~ways.is_barred)[is_open].any()
                self._check_order(excuses[times[k]], culprit if is_for_later else ways.barred_by)
            may_go_on = bool(is_open.any() if k else is_open[0])
            if not (may_go_on or k):
                assert culprit is not None
                raise ValueError(
                    culprit.place.tell(
                        "no choices meet this requirement together with the others; "
                        "loosen it, or give more dates or larger options"
                    )
                )
            if not may_go_on:
                is_open[0], is_barred[0] = True, False
            barred.append(is_barred[is_open])
            if k:
                kept = {node: each[is_open] for node, each in layouts[k - 1].controls.items()}
                layouts[k - 1] = layouts[k - 1]._replace(controls=kept, may_go_on=may_go_on)
        return barred[::-1]

    def _excuses(self) -> dict[float, int]:
        """For each time's choices, the first later statement that ends on prices known by then.

        Such an end cancels the requirements on some paths, but an option is barred on all or none.
        """
        program, graph = self._program, self._graph
        statements = program.statements
        if not any(each.kind == "require" for each in statements):
            return {}
        told: dict[int, float] = {}  # when the first condition on prices that is in a node is known
        for node in sorted(program.last_use):
            _, operands, time, _ = graph.nodes[node]
            own = time if graph.is_boolean[node] and graph.on_prices[node] else math.inf
            told[node] = min([own, *(told[x.node] for x in operands if isinstance(x, Term))])
        known = np.array(
            [told[x.when.node] if isinstance(x.when, Term) else math.inf for x in statements]
        )
        excuses = {}
        for time, (first, *_) in program.choices_at.items():
            n_before = graph.choices[first].n_before
            if (is_known := known[n_before:] <= time).any():
                excuses[time] = n_before + int(is_known.argmax())
        return excuses

    def _check_order(self, excuse: int, rule: Statement | None) -> None:
        statements = self._program.statements
        if rule is not None and not any(each is rule for each in reversed(statements[:excuse])):
            raise ValueError(
                statements[excuse].place.tell(
                    f"this may cancel the requirement of line {rule.place.line}, which would then "
                    "depend on prices that are known at an earlier choice; end the contract "
                    "before that choice, or pay a penalty in place of the requirement"
                )
            )

    def ways(self, before: Layout, start: float, end: float) -> Ways:
        """From those controls. Whatever the prices decide is tried both ways."""
        program, graph = self._program, self._graph
        options = program.options(end)
        n_options = next(map(len, options.values()), 1)
        if before.n_controls * n_options > _MOST_WAYS:
            self._refuse(max(before.controls), "takes too many values")
        is_barred = np.zeros((before.n_controls, n_options), bool)
        cases = np.arange(is_barred.size)
        values = {node: each.repeat(n_options) for node, each in before.controls.items()}
        values |= {node: each[cases % n_options] for node, each in options.items()}
        barred_by = None
        for time in program.times_in(start, end):
            n_before = len(cases)
            for node in program.nodes_at.get(time, ()):
                if node in self._listed and node not in values:
                    cases, values = self._with_node(node, cases, values)
                    if node not in values and program.last_use[node] > end:
                        self._refuse(node, "also depends on prices, and so takes many values")
            for statement in program.statements_at.get(time, ()):
                when = statement.when
                if statement.kind == "pay" or not (isinstance(when, float) or when.node in values):
                    continue
                holds = np.broadcast_to(value_of(when, values) > 0.5, len(cases))
                goes_on = holds if statement.kind == "require" else ~holds
                if statement.kind == "require" and not holds.all():
                    is_barred.reshape(-1)[cases[~holds]] = True
                    barred_by = statement
                cases, values = cases[goes_on], {k: x[goes_on] for k, x in values.items()}
            values = {k: x for k, x in values.items() if program.last_use[k] > time}
            if len(cases) > n_before:
                keys = _keys([cases.astype(float), *values.values()], len(cases))
                firsts = np.unique(keys, return_index=True)[1]
                cases, values = cases[firsts], {k: x[firsts] for k, x in values.items()}
        controls = {k: values[k] for k in sorted(values) if graph.on_choices[k]}
        return Ways(cases, controls, is_barred, barred_by)

    def _with_node(self, node: int, cases: Indices, values: Values) -> tuple[Indices, Values]:
        """With its column if that can be listed, which may take more rows."""
        graph = self._graph
        operation, operands, _, _ = graph.nodes[node]
        missing = {x.node for x in operands if not isinstance(x, float)} - values.keys()
        free = {x: None if graph.on_choices[x] else self._values_of(x, MAX_MODES) for x in missing}
        if any(each is None for each in free.values()):
            if not graph.is_boolean[node]:
                return cases, values
            free = {node: np.array([0.0, 1.0])}
        for k, each in free.items():
            assert each is not None
            if len(cases) * len(each) > _MOST_WAYS:
                self._refuse(node, "takes too many values")
            values = {x: column.repeat(len(each)) for x, column in values.items()}
            values[k], cases = np.tile(each, len(cases)), cases.repeat(len(each))
        if node not in values:
            with np.errstate(all="ignore"):
                values[node] = FUNCTIONS[operation](*[value_of(x, values) for x in operands])
        return cases, values

    def _refuse(self, node: int, reason: str) -> NoReturn:
        raise ValueError(
            self._graph.places[node].tell(
                f"this value depends on a choice and is needed on a later date, but it {reason}; "
                f"such state is limited to {MAX_MODES:,} modes a date and {_MOST_IN_ALL:,} cases "
                "in all, so pay each amount as it is chosen (at= can delay it), or count in "
                "larger units"
            )
        )
