"""The state just before some time, from what a user says of the past."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.arrays import Mask
from ilattice.compile.graph import Term
from ilattice.compile.program import Observed, Program, Values

# Times closer than this, in years, are one.
_SAME_TIME = 1e-9
_Told = TypeVar("_Told")


class Past(NamedTuple):
    values: Values  # each of shape (1,)
    owed: list[tuple[float, Array]]  # payments that are written, and not yet due


class History(NamedTuple):
    """A built-in contract has its state by ``names``, and a written one by the other two."""

    names: Mapping[str, float] | None = None
    fixings: Mapping[float, Array] = {}
    choices: Mapping[float, Sequence[float]] = {}

    def before(self, program: Program, time: float) -> Past:
        return self._replayed(program, time) if self.names is None else self._named(program, time)

    def _named(self, program: Program, time: float) -> Past:
        assert self.names is not None
        latest = {name: value for name, when, value in program.names if when < time}
        values = {
            term.node: np.array([(self.names[name] - term.offset) / term.slope])
            for name, term in latest.items()
            if isinstance(term, Term)
        }

        def worked_out(node: int) -> Array:
            """What is remembered may be made from a named value, on that value's own date."""
            if node not in values:
                for x in program.graph.nodes[node].operands:
                    if isinstance(x, Term):
                        worked_out(x.node)
                values[node] = program.evaluate(node, values, program.graph.sizes[None] * np.nan)
            return values[node]

        (remembered,) = program.remembered([math.nextafter(time, -1.0)])
        given = [node for node in program.graph.givens if time == 0 and node in program.last_use]
        return Past({node: worked_out(node) for node in (*remembered, *given)}, [])

    def next_options(self, program: Program, time: float) -> Array:
        """In each way to make that time's choices, the option of the first that is not told."""
        n_told, options = len(_at(self.choices, time) or ()), program.options(time)
        if n_told >= len(program.written.get(time, ())):
            raise ValueError(
                f"the contract has no choice left to make at time={time:g}; "
                f"pass one of the times {checks.show(sorted(program.written))}"
            )
        shown, node = program.written[time][n_told]
        if node is None or node not in options:  # it makes no difference
            return np.full(math.prod(map(abs, program.choices(time))), shown[0])
        own = program.graph.choices[node].options
        return np.array(shown)[(options[node][:, None] == own).argmax(axis=1)]

    def options_at(self, program: Program, time: float) -> Mask:
        """Which ways to make that time's choices begin as is told."""
        options, told = program.options(time), _at(self.choices, time) or ()
        fits = np.ones(math.prod(map(abs, program.choices(time))), bool)
        for chosen, (shown, node) in zip(told, program.written.get(time, ()), strict=False):
            if node is not None and node in options:
                fits &= options[node] == program.graph.choices[node].options[shown.index(chosen)]
        return fits

    def _check_choices(self, program: Program) -> None:
        for time, told in self.choices.items():
            written = _at(program.written, time) or []
            if len(told) > len(written):
                raise ValueError(
                    f"choices has {len(told)} for time {time:g}, where the contract has "
                    f"{len(written)}; give one for each of its own, in the order they are written"
                )
            for chosen, (shown, node) in zip(told, written, strict=False):
                allowed = shown[:1] if node is None else shown
                if chosen not in allowed:
                    raise ValueError(
                        f"choices has {chosen:g} for time {time:g}, which is no option that the "
                        f"contract goes on after; give one of {checks.show(allowed)}"
                    )

    def _replayed(self, program: Program, time: float) -> Past:
        """What is not told is NaN, which is an error only where it is needed."""
        self._check_choices(program)
        unknown = np.full(len(program.graph.sizes), np.nan)
        values: Values = {}
        owed = []
        for now in program.times_in(-1.0, math.nextafter(time, -1.0)):
            prices = _at(self.fixings, now)
            outcome = program.run(
                now, values, Observed((unknown if prices is None else prices)[None])
            )
            goes_on = ((outcome.is_alive != 0) & (outcome.is_allowed != 0))[:, 0]
            is_told = self.options_at(program, now)
            ways = np.flatnonzero(is_told & goes_on).tolist()
            if not ways:
                raise ValueError(
                    f"with these fixings and choices the contract ends at time {now:g}, or breaks "
                    f"a requirement there, so it has no value at time={time:g}; check them"
                )
            values = program.chosen(outcome, now, ways[0])
            for way in ways[1:]:  # what is not the same in all of them is not known
                other = program.chosen(outcome, now, way)
                values = {k: np.where(x == other[k], x, np.nan) for k, x in values.items()}
            for due, amounts in outcome.payments:
                own = np.broadcast_to(amounts, (len(is_told), 1))[ways]
                if due >= time and (own == own[0]).all():
                    owed.append((due, own[0]))
                elif due >= time:
                    terms = [x for each in program.statements_at[now] for x in each[2:4]]
                    self._ask_for(program, terms, time)
        if missing := [Term(node) for node, x in values.items() if np.isnan(x).any()]:
            self._ask_for(program, missing, time)
        return Past(values, owed)

    def _ask_for(self, program: Program, terms: Sequence[object], time: float) -> None:
        graph = program.graph
        pending = [x.node for x in terms if isinstance(x, Term)]
        seen, wanted = set(pending), {"fixings": set[float](), "choices": set[float]()}
        while pending:
            operation, operands, when, _ = graph.nodes[pending.pop()]
            if operation == "bond":
                raise ValueError(
                    f"the value at time={time:g} depends on a bond's price at time {when:g}, which "
                    "fixings do not hold; write the rest of the contract with that as a number"
                )
            name = "choices" if operation == "choice" else "fixings"
            if not operands and (name == "choices" or _at(self.fixings, when) is None):
                wanted[name].add(when)
            pending += {x.node for x in operands if isinstance(x, Term)} - seen
            seen.update(pending)
        untold = {t for t in wanted["choices"] if _at(self.choices, t) is None}
        name = "fixings" if wanted["fixings"] else "choices"
        times = sorted(wanted["fixings"] or untold or wanted["choices"])
        raise ValueError(
            f"the value at time={time:g} depends on the {name} of the times {checks.show(times)}; "
            f"pass {name}={{time: {'prices' if name == 'fixings' else 'option'}}} with each of them"
        )


def _at(by_time: Mapping[float, _Told], time: float) -> _Told | None:
    if time in by_time:
        return by_time[time]
    return next((x for when, x in by_time.items() if abs(when - time) <= _SAME_TIME), None)
