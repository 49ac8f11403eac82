"""A program on the dates of one lattice: the state on each, and the code from each to the next."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Indices, Mask
from ilattice.compile.code import ONE, Code, MapLevel, Quote, Sum, is_table, scaled
from ilattice.compile.dates import Date
from ilattice.compile.feature_spec import FeatureSpec
from ilattice.compile.graph import Scalar, Term
from ilattice.compile.program import Program, Statement
from ilattice.compile.shape import Shape
from ilattice.compile.state import Layout, State, distinct, edges_of
from ilattice.limits import MAX_MODES
from ilcore.plans import BARRED, ENDED

# Added under a log, so that a price of 0 stays near the grid.
_LEAST_PRICE = 1e-5
# A hinge's width at maturity, which must not be 0.
LEAST_WIDTH = 1e-6
# A payoff that takes more nodes than this to work out from the present state is no feature.
_MOST_FROZEN = 256


class Draft(NamedTuple):
    """The parts of a `Plan` that no model changes. Payment k is due at ``dues[k]``."""

    date: Date
    times: list[float]  # that are observed, the date's last
    code: Code
    n_inputs: int
    after: Layout
    outputs: list[int]
    extras: list[int]
    envelope: int
    payments: list[int]
    amounts: Array
    dues: list[float]
    alive: int
    offset: int
    choices: list[int]
    next_modes: Indices
    can_smooth: bool  # whether it has thresholds, and a condition may be a share between 0 and 1


class Course:
    """``unit`` gives the value of 1 at any time, as the features take it."""

    def __init__(
        self,
        program: Program,
        shape: Shape,
        spec: FeatureSpec,
        dates: Sequence[Date],
        unit: Callable[[float], float],
        has_random_discount: bool = False,
    ) -> None:
        self._has_random_discount = has_random_discount
        self.program = program
        self.dates = [Date(*date.own_fields()) for date in dates]
        self.times = [0.0, *(date.time for date in dates)]
        self.state = State(program, spec.most_values)
        self.layouts, self._barred = self.state.layouts(self.times)
        self.n_coordinates = max(len(each.coordinates) for each in self.layouts[1:] or self.layouts)
        self._spec = spec
        self._unit = unit
        self._hinges = shape.hinges
        self._map_level = _map_level(program, shape, spec)
        # A side of np.where that is not taken may be NaN or huge, and must not be mixed in.
        is_tame = not (program.graph.may_fail or program.graph.may_be_huge)
        self._can_smooth = shape.may_jump and is_tame and not self.state.has_controls
        self._drafts: dict[int, Draft] = {}

    def draft(self, k: int) -> Draft:
        """That of the move to date k."""
        if k not in self._drafts:
            self._drafts[k] = self.draft_from(
                self.times[k], self.layouts[k], k, self._barred[k + 1]
            )
        return self._drafts[k]

    def draft_from(
        self,
        start: float,
        before: Layout,
        k: int,
        is_barred: Mask | None,
        only: Sequence[Statement] | None = None,
    ) -> Draft:
        """To date k from the state just after any time since the last choice.

        ``only`` are then the statements that pay.
        """
        program, date, after = self.program, self.dates[k], self.layouts[k + 1]
        times = [*program.times_in(start, math.nextafter(date.time, 0.0)), date.time]
        code = Code(program.graph, times, self._map_level, bool(date.band), program.extremes)
        options = program.options(date.time)
        n_modes, n_options = (
            before.n_statuses * before.n_controls,
            max(map(len, options.values()), default=1),
        )
        n_cases = n_modes * n_options
        for node, values in before.table().items():
            code.values[node] = {ONE: values.repeat(n_options)}
        for node, values in options.items():
            code.values[node] = {ONE: np.tile(values, n_modes) if n_modes > 1 else values}
        for number, node in enumerate(before.coordinates):
            code.values[node] = code.emit("input", numbers=(number,))
        flows = _Flows(code, self._has_random_discount)
        for time in times:
            for node in program.nodes_at.get(time, ()):
                if node not in options:
                    code.add(node)
            for statement in program.statements_at.get(time, ()):
                flows.add(statement, pays=only is None or any(statement is x for x in only))

        next_modes, offset = _next_modes(code, after, n_cases)
        is_last = k == len(self.dates) - 1
        next_modes = np.where((flows.goes_on == 0) | is_last, ENDED, next_modes)
        if is_barred is not None:
            next_modes[np.tile(is_barred.ravel(), before.n_statuses)] = BARRED
        amounts = np.empty((n_cases, len(flows.paid)))
        for column, each in enumerate(flows.paid.values()):
            amounts[:, column] = each
        outputs = [code.row(Term(node)) for node in after.coordinates]
        extras, envelope = self._features(code, date.time, outputs)
        extras += [code.constant(0.0)] * (self.n_coordinates - len(outputs))
        return Draft(
            date=date,
            times=times,
            code=code,
            n_inputs=len(before.coordinates),
            after=after,
            outputs=outputs,
            extras=extras,
            envelope=envelope,
            payments=[entry for entry, _ in flows.paid],
            amounts=amounts,
            dues=[due for _, due in flows.paid],
            alive=flows.alive,
            offset=offset,
            choices=program.choices(date.time),
            next_modes=next_modes,
            can_smooth=self._can_smooth and after.n_statuses <= 2,
        )

    def _features(self, code: Code, time: float, coordinates: list[int]) -> tuple[list[int], int]:
        """Those that the program works out, and its envelope; see `FeatureSpec`."""
        spec, graph = self._spec, self.program.graph
        d = len(spec.units)
        extras = []

        def price(i: int, unit: float, origin: float = 0.0) -> int:
            k = unit * graph.sizes[i], unit * (graph.origins[i] - origin)
            return code.emit("price", k=k, part=code.last, numbers=(i,))

        def mean(entries: list[int]) -> int:
            return code.row_of(dict.fromkeys(entries, 1 / len(entries)))

        def log_of_size(entry: int) -> int:
            return code.emit("log", code.emit("maximum", entry, entry, k2=-1), k=(1, _LEAST_PRICE))

        if spec.growth or spec.aggregates:
            origins = np.zeros(d) if spec.origins is None else spec.origins
            prices = [price(i, spec.units[i], origins[i]) for i in range(d)]
            middle = mean(prices)
        envelope = -1
        if spec.growth:
            size = 1 / float(spec.units @ graph.sizes / d) if spec.has_level else 1.0
            envelope = code.emit("affine", middle, k=(size / 2, 0.5))
            if coordinates:  # what is remembered may be far above the prices, as a maximum is
                sizes = [code.emit("maximum", each, each, k2=-1) for each in coordinates]
                envelope = mean([envelope, mean(sizes)])
                coordinates = [code.emit("divide", each, envelope) for each in coordinates]
            envelope = (
                envelope if spec.growth == 1 else code.emit("power", envelope, k2=spec.growth)
            )
        if spec.payoff != "none":
            payoff = self._payoff(code, time)
            extras.append(payoff if envelope < 0 else code.emit("divide", payoff, envelope))
        if spec.has_suggestions:
            extras += [self._frozen(code, x, time) for x in self._suggestion(time)[2]]
        if spec.aggregates:
            lowest = code.emit("affine", prices[0], k=(-1, 0))
            for each in prices[1:]:
                lowest = code.emit("maximum", lowest, each, k2=-1)
            sizes = [middle, code.emit("affine", lowest, k=(-1, 0))]
            if spec.origins is None:
                extras += list(map(log_of_size, sizes)) if spec.growth else sizes
                extras.append(mean(list(map(log_of_size, prices))))
            else:
                gaps = [code.emit("add", each, middle, k2=-1) for each in prices]
                extras += [
                    *sizes,
                    code.emit("sqrt", mean([code.emit("multiply", x, x) for x in gaps])),
                ]
        for i in spec.own_prices:
            own = price(i, 1 / graph.sizes[i])
            extras.append(log_of_size(own) if spec.kernel.get("logs", True) else own)
        if self._has_random_discount:  # all that is paid later is in proportion to it
            account = code.quote(time, Quote(True, time))
            rest = code.emit("envelope", part=code.last) if envelope < 0 else envelope
            envelope = code.emit("multiply", rest, account)
        return extras + coordinates, envelope

    def _suggestion(self, time: float) -> tuple[float, Scalar, list[Scalar]]:
        every = self.program.suggestions
        return every[min(bisect_left(every, time, key=lambda each: each.time), len(every) - 1)]

    def _frozen(self, code: Code, x: Scalar, time: float) -> int:
        entry = code.frozen(x, time, _MOST_FROZEN + 8 * len(self._spec.units))
        return code.constant(0.0) if entry is None else entry

    def _payoff(self, code: Code, time: float) -> int:
        spec, graph = self._spec, self.program.graph
        if spec.payoff == "suggested":
            due, payoff, _ = self._suggestion(time)
            return code.emit("affine", self._frozen(code, payoff, time), k=(self._unit(due), 0.0))
        times = [graph.nodes[node].time for node in self._hinges]
        # The next date's bonds would have to be priced anew, so this date's own kink stands in.
        later = (bisect_left if graph.maturities else bisect_right)(times, time)
        if later == len(times):
            return code.constant(0.0)
        hinge = self._hinges[bisect_right(times, times[later]) - 1]
        gain = self._frozen(code, graph.nodes[hinge].operands[0], time)
        width = spec.payoff_width * math.sqrt(1 - time / self.times[-1]) + LEAST_WIDTH
        return code.emit("rounded", gain, k=(graph.hinge_slopes[hinge] / spec.scale, 0.0), k2=width)


class _Flows:
    """What the statements of one move pay, and whether they leave the contract going."""

    def __init__(self, code: Code, has_random_discount: bool) -> None:
        self._code = code
        self._has_random_discount = has_random_discount
        self.paid: dict[tuple[int, float], Array | float] = {}  # by entry and due time
        self.goes_on: Array | float = 1.0  # as far as the case tells
        self.alive = -1  # the entry that tells the rest

    def add(self, statement: Statement, pays: bool) -> None:
        kind, time, when, amount, due, _ = statement
        if kind == "require":
            return
        code = self._code
        condition = code.sum_of(when)
        factor, gate = self.goes_on, self.alive
        if is_table(condition):
            factor = factor * condition[ONE]
        else:
            gate = self._both(gate, code.row(when))
        for entry, each in scaled(code.sum_of(amount), factor).items() if amount and pays else ():
            if entry == ONE:
                entry = code.constant(1.0) if gate < 0 else gate
            elif gate >= 0:  # not a product, as what has ended may be NaN
                entry = code.emit("where", gate, entry, code.constant(0.0))
            if self._has_random_discount:
                entry = code.emit("multiply", entry, code.quote(time, Quote(True, due)))
            self.paid[entry, due] = self.paid.get((entry, due), 0.0) + each
        if kind == "end" and is_table(condition):
            self.goes_on = self.goes_on - factor
        elif kind == "end" and isinstance(when, Term):
            self.alive = self._both(
                self.alive, code.row(Term(when.node, -when.slope, 1 - when.offset))
            )

    def _both(self, first: int, second: int) -> int:
        code = self._code
        return second if first < 0 else code.emit("where", first, second, code.constant(0.0))


def _next_modes(code: Code, after: Layout, n_cases: int) -> tuple[Indices, int]:
    """The part that each case tells, and the entry of the rest."""
    mode: Sum = {ONE: 0.0}
    stride = after.n_statuses * after.n_controls
    for node, values in after.statuses.items():
        stride //= len(values)
        mode = code.added(mode, scaled(_place(code, node, values), float(stride)))
    controls = {node: code.sum_of(Term(node)) for node in after.controls}
    if all(map(is_table, controls.values())):
        tables = {node: np.asarray(each[ONE]) for node, each in controls.items()}
        mode[ONE] = (
            mode[ONE] + after.control_of(tables, n_cases).clip(0, None) * 1.0
            if tables
            else mode[ONE]
        )
    else:
        key: Sum = {}
        keys, n_keys = np.zeros(after.n_controls, np.intp), 1
        for node, column in after.controls.items():
            values = distinct(column)
            key = code.added(key, scaled(_place(code, node, values), float(n_keys)))
            keys += n_keys * np.searchsorted(edges_of(values), column)
            n_keys *= len(values)
            if n_keys > MAX_MODES * 64:
                raise ValueError(
                    code.place_of(node).tell(
                        "too many values depend on both choices and prices; remember fewer of them"
                    )
                )
        table = np.zeros(n_keys)
        table[keys] = np.arange(after.n_controls)
        mode = code.added(mode, {code.lookup("pick", code.row_of(key), table): 1.0})
    if is_table(mode):
        return np.rint(mode[ONE] + np.zeros(n_cases)).astype(np.intp), -1
    return np.zeros(n_cases, np.intp), code.row_of(mode)


def _place(code: Code, node: int, values: Array) -> Sum:
    """Among the node's rising values."""
    own = code.sum_of(Term(node))
    if len(values) == 1:
        return {ONE: 0.0}
    if values.tolist() == [0, 1]:
        return own
    if is_table(own):
        return {ONE: np.asarray(np.searchsorted(edges_of(values), own[ONE]), float)}
    return {code.lookup("find", code.row(Term(node)), edges_of(values)): 1.0}


def _map_level(program: Program, shape: Shape, spec: FeatureSpec) -> MapLevel | None:
    """The program's level is a line in the map's, which two points tell."""
    if not spec.has_level or shape.level is None:
        return None
    graph = program.graph
    level = graph.level_of(shape.level)
    assert level is not None
    origins = np.zeros(len(spec.units)) if spec.origins is None else spec.origins
    signs = spec.kernel["rows"][0] if level.form.kind == "sum" else np.ones(len(origins))
    steps = signs * np.divide(1, spec.units, out=np.zeros(len(origins)), where=spec.units > 0)
    at_0, at_1 = program.evaluate(shape.level, {}, np.array([origins + 0 * steps, origins + steps]))
    n_parts = np.count_nonzero(steps) if level.form.kind == "sum" else 1
    offset = 0.0 if spec.origins is None else float(at_0)
    operation, _, _, number = graph.nodes[shape.level]
    return MapLevel(operation, number, float(at_1 - offset) / n_parts, offset)
