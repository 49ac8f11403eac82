"""A date's draft under a model, as the kernels run it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Single
from ilattice.compile.code import Code, Instruction
from ilattice.compile.course import LEAST_WIDTH, Draft
from ilattice.compile.dates import Date
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.feature_spec import FeatureSpec
from ilattice.compile.features import from_nearer_end
from ilattice.compile.graph import Graph
from ilattice.compile.vanilla import Vanilla
from ilcore.features import Band, FeatureMap, Features
from ilcore.legs import Leg
from ilcore.plans import OPERATIONS, Plan

# The hinge that follows the vols is this many times as wide as the other: about a European's.
_WIDER_HINGE, _LEAST_VARIANCE = 1.5, 1e-6
# A holder picks the better side of a band unless its payoff slopes as the value does. Against
# trees, this share of the variance-weighted mix leaves the least selection bias.
_MIX = 0.9
# A path is caught in a band 0.166 of a step late, its mean square, and not a quarter. A holder who
# can pass the band by gains some of that back, so against trees 0.12 does best.
_EXCESS_ADVANCE = 1 - 0.12 / 0.25
_CONSTANT = OPERATIONS.index("constant")
_MAP_LEVELS = OPERATIONS.index("map level"), OPERATIONS.index("banded level")


class Smoothing(NamedTuple):
    """Of each threshold on a price ``after`` that time.

    It is spread to either side over ``n_moves`` typical moves since the observation before.
    """

    n_moves: float = 0.0
    after: float = 0.0


SHARP = Smoothing()


class Planner:
    """``discount`` is that of the payments."""

    def __init__(
        self,
        graph: Graph,
        spec: FeatureSpec,
        vanilla: Vanilla | None,
        dynamics: Dynamics,
        discount: Callable[[float], float],
        maturity: float,
    ) -> None:
        self._origins, self._sizes = graph.origins, graph.sizes
        self._spec = spec
        self._vanilla = vanilla
        self._dynamics = dynamics
        self._discount = discount
        self._maturity = maturity
        self._map = FeatureMap(n_assets=len(spec.units), **spec.kernel)
        self._shifts = spec.units * (
            graph.origins - (0.0 if spec.origins is None else spec.origins)
        )
        self._frame = dynamics.frame(graph.origins, graph.sizes, spec.hidden)

    def plan(self, draft: Draft) -> Plan:
        code, date = draft.code, draft.date
        entries = code.entries
        ratio = self._discount(date.time) / self._discount(date.time - date.advance)
        if date.advance:
            # The exercise is advanced, and what is paid at a touch is not.
            entries = [
                (*each[:5], each[5] * ratio, *each[6:])
                if each[0] in _MAP_LEVELS or k == code.growth
                else each
                for k, each in enumerate(entries)
            ]
        if code.quotes and not self._dynamics.has_random_discount:
            entries = self._with_known_bonds(code, entries)
        units = [self._discount(due) / ratio / self._spec.scale for due in draft.dues]
        levels = []
        for number in code.levels:
            form, origin = code.graph.levels[number]
            slopes = form.weights * (1 if form.kind == "product" else self._sizes)
            shifts = (form.weights * self._origins - origin) * (form.kind == "rank")
            levels.append((form.kind, *from_nearer_end(form), slopes, shifts))
        return Plan(
            self._features(date, ratio),
            entries,
            n_observations=len(draft.times),
            n_inputs=draft.n_inputs,
            n_supplied=len(code.supplied),
            n_quotes=self._dynamics.quoting(code.quotes).n_quotes,
            n_watched=self._dynamics.n_watched,
            levels=levels,
            lookups=code.lookups,
            outputs=draft.outputs,
            extras=draft.extras,
            envelope=draft.envelope,
            payments=draft.payments,
            alive=draft.alive,
            offset=draft.offset,
            choices=draft.choices,
            next_modes=draft.next_modes,
            columns=np.transpose(code.columns) if code.columns else None,
            amounts=draft.amounts * units,
            n_statuses=draft.after.n_statuses,
            n_controls=draft.after.n_controls,
        )

    def _with_known_bonds(self, code: Code, entries: list[Instruction]) -> list[Instruction]:
        entries, discount = entries.copy(), self._dynamics.discount
        for time, quotes in code.quotes.items():
            for (_, maturity), k in quotes.items():
                price = discount(maturity) / discount(time)
                entries[k] = _CONSTANT, entries[k][1], 0, 0, 0, 0.0, price, 0.0
        return entries

    def _features(self, date: Date, ratio: float) -> Features:
        """They see the prices as the date's correction does."""
        spec, dynamics, vanilla = self._spec, self._dynamics, self._vanilla
        sign, place = 0.0, 0.0
        if spec.kinks is not None:
            k = min(int(spec.kinks[0].searchsorted(date.time)), spec.kinks.shape[1] - 1)
            _, sign, place = spec.kinks[:, k].tolist()
        left = math.sqrt(max(1 - date.time / (self._maturity or 1.0), 0.0))
        factors: Array | float = 1.0
        if date.advance and vanilla is not None:
            factors = vanilla.carry_factors(dynamics, date.time - date.advance, date.time)
        band = None
        if date.band and dynamics.market is not None:
            # Paths wait less for a band than for a boundary, so part of the advance is taken back.
            band = Band(
                -round(sign) * spec.kernel.get("direction", 1),
                dynamics.market.correlation_matrix,
                date.band,
                _MIX,
                np.full(dynamics.n_assets, factors**-_EXCESS_ADVANCE),
                _EXCESS_ADVANCE * place * (1 / ratio - 1),
            )
        return Features(
            self._map,
            factors * spec.units * self._sizes,
            factors * self._shifts,
            (sign, place, spec.hinge_width * left + LEAST_WIDTH),
            band,
            len(spec.hidden),
            spec.own_hidden or not spec.influence,
            round(math.log2(spec.influence)) if spec.influence else -1,
            self._vols(date.time) if spec.hidden_vols else None,
        )

    def _vols(self, time: float) -> Array:
        """Rows (2, d) that turn variances into the square of a vol from then to maturity.

        Each is relative to the vol that the hinge's own width stands for.
        """
        over_life = self._dynamics.mean_variances(self._maturity)
        from_now = self._dynamics.mean_variances(self._maturity - time)
        assert over_life is not None and from_now is not None
        usual = np.mean(over_life[0] + over_life[1] * self._dynamics.start[list(self._spec.hidden)])
        return from_now * (_WIDER_HINGE**2 / max(usual, _LEAST_VARIANCE))

    def leg(
        self, draft: Draft, plan: Plan, start: float, dynamics: Dynamics, smoothing: Smoothing
    ) -> Leg:
        """``dynamics`` is the planner's own, with its steps cut to length."""
        dynamics, hidden, frame = (
            dynamics.quoting(draft.code.quotes),
            self._spec.hidden,
            self._frame,
        )
        move, ends = dynamics.transition(start, draft.times, hidden)
        if dynamics.n_quotes:
            frame = dynamics.frame(self._origins, self._sizes, hidden)
        frame = dynamics.with_dividends(frame, start)
        supply = _Supply(draft.code.graph, draft.code.supplied, len(draft.times))
        widths = None
        if smoothing.n_moves and draft.can_smooth:
            roots = np.sqrt(np.diff(draft.times, prepend=start) / (draft.times[-1] - start))
            typical = dynamics.typical_moves(start, draft.times[-1]).mean()
            widths = smoothing.n_moves * typical * roots * np.greater(draft.times, smoothing.after)
        return Leg(
            move, plan, ends, frame, supply, widths, dynamics.kernel_watch(start, draft.times[-1])
        )


@dataclass(frozen=True)
class _Supply:
    """Calls the user's functions on the prices among a leg's rows."""

    graph: Graph
    wanted: list[tuple[int, int]]
    n_observations: int

    def __call__(self, rows: Single) -> Array:
        graph = self.graph
        results: dict[tuple[int, int], Array] = {}
        found = np.empty((len(self.wanted), rows.shape[2]))
        for k, (part, number) in enumerate(self.wanted):
            function, column, size = graph.calls[number]
            if (part, id(function)) not in results:
                own = rows[max(len(rows) - self.n_observations + part, 0), : len(graph.sizes)]
                results[part, id(function)] = function(own.T * graph.sizes + graph.origins)
            found[k] = results[part, id(function)][:, column] / size
        return found
