"""A contract as statements on a graph: what is worked out on each date, and what is remembered."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Indices
from ilattice.compile.graph import FUNCTIONS, Graph, Scalar, Term, extreme_of, with_infinities
from ilattice.contracts.tape import Place
from ilattice.limits import MAX_OPTIONS

Values = dict[int, Array]


def _unknown(maturity: float) -> Array:
    return np.full(1, np.nan)


class Observed(NamedTuple):
    """The market at one time: its prices (n, d), and the prices (n,) of a bond by its maturity."""

    prices: Array
    bonds: Callable[[float], Array] = _unknown
    accounts: Array | float = 1.0  # each path's discount factor, over the mean one


class Statement(NamedTuple):
    """A "pay"; an "end", which pays too, where ``when`` holds; or a "require" of ``when``."""

    kind: str
    time: float
    when: Scalar
    amount: Scalar
    due: float
    place: Place


class Suggestion(NamedTuple):
    time: float
    payoff: Scalar
    features: list[Scalar]


class Written(NamedTuple):
    """A choice as the user wrote it. It has no node if its first option is always taken."""

    options: list[float]
    node: int | None


class Outcome(NamedTuple):
    """Of one date. Arrays broadcast to (n_options, n)."""

    payments: list[tuple[float, Array]]  # when each is due, and its amount
    is_alive: Array
    is_allowed: Array
    values: Values  # of the nodes that are remembered, and of this date's


def value_of(x: Scalar, values: Mapping[int, Array]) -> Array:
    if isinstance(x, float):
        return np.asarray(x)
    node, slope, offset = x
    return values[node] if slope == 1 and offset == 0 else slope * values[node] + offset


def best_values(values: Array, choices: Sequence[int]) -> Array:
    """What `best_options` lead to, (n,)."""
    for choice in reversed(choices):
        values = values.reshape(len(values) // abs(choice), abs(choice), values.shape[-1])
        values = (np.fmax if choice > 0 else np.fmin).reduce(values, axis=1)
    return values[0]


def best_options(values: Array, choices: Sequence[int]) -> Indices:
    """For values (n_options, n), with NaN for what is barred: where each side's best choices lead.

    ``choices`` are the numbers of options, negative for the issuer's. A tie keeps the earlier one.
    """
    n = values.shape[1]
    best = np.arange(len(values))[:, None].repeat(n, axis=1)
    for choice in reversed(choices):
        shape = len(values) // abs(choice), abs(choice), n
        values, best = values.reshape(shape), best.reshape(shape)
        picked = np.where(np.isnan(values), -np.inf, choice * values).argmax(axis=1)[:, None]
        values = np.take_along_axis(values, picked, 1)[:, 0]
        best = np.take_along_axis(best, picked, 1)[:, 0]
    return best[0]


class Program:
    """Each node is worked out on the earliest date that its inputs allow.

    Those that are still needed after a date are the state.
    """

    def __init__(
        self,
        graph: Graph,
        statements: list[Statement],
        names: list[tuple[str, float, Scalar]],
        suggestions: list[Suggestion],
        written: Mapping[float, list[Written]] | None = None,
    ) -> None:
        self.graph = graph
        self.statements = statements
        self.names = names
        self.suggestions = suggestions
        self.written = written or {}
        self.statements_at: dict[float, list[Statement]] = defaultdict(list)
        self.last_use: dict[int, float] = {}
        last_use = self.last_use
        for statement in statements:
            self.statements_at[statement.time].append(statement)
            for x in (statement.when, statement.amount):
                if not isinstance(x, float):
                    last_use[x.node] = statement.time
        self.nodes_at: dict[float, list[int]] = defaultdict(list)
        for number in reversed(range(len(graph.nodes))):
            if number in last_use:
                _, operands, time, _ = graph.nodes[number]
                self.nodes_at[time].append(number)
                for x in operands:
                    if not isinstance(x, float) and last_use.get(x.node, -1.0) < time:
                        last_use[x.node] = time
        self.choices_at: dict[float, list[int]] = {}
        for time, nodes in self.nodes_at.items():
            nodes.reverse()
            if choices := [node for node in nodes if node in graph.choices]:
                self.choices_at[time] = choices
        extremes = [graph.nodes[x] for x in last_use if graph.nodes[x].operation == "extreme"]
        self.extremes = sorted({node.number for node in extremes})
        # The periods over which those are watched, by their ends.
        self.periods = {node.time: graph.periods[node.time] for node in extremes}
        self.times = sorted({*self.statements_at, *self.nodes_at, *self.periods.values()})
        self.maturity = max(self.times, default=0.0)
        self.state = sorted(x for x, time in last_use.items() if time > graph.nodes[x].time)
        self.statements_at, self.nodes_at = dict(self.statements_at), dict(self.nodes_at)

    def times_in(self, start: float, end: float) -> list[float]:
        """Those after ``start``, up to ``end``."""
        return self.times[bisect_right(self.times, start) : bisect_right(self.times, end)]

    def remembered(self, times: Sequence[float]) -> list[list[int]]:
        """The state just after each of some rising times."""
        state: list[list[int]] = [[] for _ in times]
        for node in self.state:
            first = bisect_left(times, self.graph.nodes[node].time)
            for k in range(first, bisect_left(times, self.last_use[node])):
                state[k].append(node)
        return state

    def choices(self, time: float) -> list[int]:
        """The number of options of each choice at that time; negative for the issuer's."""
        own = [self.graph.choices[node] for node in self.choices_at.get(time, ())]
        return [choice.side * len(choice.options) for choice in own]

    def options(self, time: float) -> Values:
        """Every way (n_options,) to make that time's choices. The last changes fastest."""
        nodes = self.choices_at.get(time, [])
        found: Values = {}
        n_options = 1
        for node in nodes:
            options = self.graph.choices[node].options
            if n_options * len(options) > MAX_OPTIONS:
                raise ValueError(
                    self.graph.places[node].tell(
                        f"the choices at time {time:g} are past the limit of {MAX_OPTIONS:,} ways "
                        "to make them; use fewer, or fewer options"
                    )
                )
            found = {earlier: each.repeat(len(options)) for earlier, each in found.items()}
            found[node] = np.tile(options, n_options) if n_options > 1 else options
            n_options *= len(options)
        return found

    def evaluate(self, number: int, values: Mapping[int, Array], prices: Array) -> Array:
        """One node, in double precision, at prices (n, d) of its own time.

        What is watched continuously is as if those had been the prices since the time before.
        """
        graph = self.graph
        operation, operands, time, own = graph.nodes[number]
        if operands:
            return FUNCTIONS[operation](*[value_of(x, values) for x in operands])
        if operation == "growth":
            return np.array([graph.growths[time]])
        if operation in ("price", "extreme"):
            own = own if operation == "price" else extreme_of(own)[0]
            return (prices[:, own] - graph.origins[own]) / graph.sizes[own]
        if operation == "level":
            form, origin = graph.levels[own]
            return form.level(prices / graph.sizes if form.kind == "product" else prices) - origin
        if operation == "call":
            function, column, size = graph.calls[own]
            return function(prices)[:, column] / size
        return graph.givens[number][:1]

    def function_of(self, number: int) -> Callable[[Array], Array]:
        """For a node that is made from the prices of its own time alone."""
        needed = {number}
        for node in range(number, -1, -1):
            if node in needed:
                needed.update(
                    x.node for x in self.graph.nodes[node].operands if isinstance(x, Term)
                )

        def at(prices: Array) -> Array:
            values: Values = {}
            for node in sorted(needed):
                values[node] = self.evaluate(node, values, prices)
            return values[number]

        return at

    def run(self, time: float, known: Values, observed: Observed) -> Outcome:
        """One date, in every way to make those of its choices that are not ``known``."""
        values = {node: each for node, each in known.items() if self.last_use[node] >= time}
        for node, options in self.options(time).items():
            values.setdefault(node, options[:, None])
        is_alive = is_allowed = np.ones((1, 1))
        payments = []
        with np.errstate(all="ignore"):
            for node in self.nodes_at.get(time, ()):
                if node in self.graph.maturities:
                    values[node] = observed.bonds(self.graph.maturities[node])
                elif node not in values:
                    values[node] = self.evaluate(node, values, observed.prices)
            for kind, _, when, amount, due, _ in self.statements_at.get(time, ()):
                holds = is_alive if when == 1 else _both(is_alive, value_of(when, values))
                if kind == "require":
                    is_allowed = is_allowed * (1 - is_alive + holds)
                    continue
                if isinstance(amount, Term) and amount.node in self.graph.may_be_huge:
                    values[amount.node] = with_infinities(values[amount.node])
                if amount != 0:
                    payments.append((due, _both(holds, value_of(amount, values))))
                if kind == "end":
                    is_alive = is_alive - holds
        return Outcome(payments, is_alive, is_allowed, values)

    def chosen(self, outcome: Outcome, time: float, option: int) -> Values:
        """What is remembered after the date, once that is how its choices are made."""
        return {
            node: values if values.ndim < 2 else values[option if len(values) > 1 else 0]
            for node, values in outcome.values.items()
            if self.last_use[node] > time
        }

    def origin_of_nan(self, node: int, values: Mapping[int, Array]) -> int:
        """The first of the node's inputs among the values that is not finite, or itself."""
        while True:
            inputs = [x.node for x in self.graph.nodes[node].operands if isinstance(x, Term)]
            bad = [x for x in inputs if x in values and not np.isfinite(values[x]).all()]
            if not bad:
                return node
            node = bad[0]


def _both(holds: Array, x: Array) -> Array:
    """x where that holds, and else 0 even if x is NaN."""
    return np.where(holds == 0, 0.0, holds * x)
