"""Which values to price, and how finely: coarse prices find the root and its slope, a fine one pins it.

It sees prices only through a `Pricer`, so it is tested on made-up ones.
"""

import math
from itertools import combinations, pairwise
from typing import NamedTuple, NoReturn, Protocol

from ilattice.pricing.solving.probes import (
    Enclosure,
    Probe,
    around_root,
    enclose,
    interpolate,
    slope,
)

# A coarse price is this many tolerances wide, at which the cheapest fit is tried first.
_COARSE = 5.0
# It aims this many of its widths off the target, to be surely on one side and to tell the slope.
_OFFSET = 2.0
# Within this many of them it is near the root.
_NEAR = 5.0
# The work is done once no value in the interval can miss the target by more tolerances than this.
_REACH = 2.0
# Only a price that jumps, or is all but flat, needs more prices than these.
_MOST_PRICES, _MOST_FINE = 30, 5
# Prices spent on looking for a turn in the price, or for the end of a flat stretch.
_N_LOOKS = 6
# Two prices within this share of the tolerance are the same.
_SAME = 0.01


class Pricer(Protocol):
    def probe(self, x: float, width: float, is_fine: bool) -> Probe:
        """A price that is at most so wide, if that can be had."""

    @property
    def is_late(self) -> bool: ...


class Goal(NamedTuple):
    name: str  # of what is solved for, in messages
    target: float
    tolerance: float  # of the price, in currency
    bracket: tuple[float, float]

    @property
    def offset(self) -> float:
        """How far from the target the best first prices are."""
        return _OFFSET * _COARSE * self.tolerance


class Found(NamedTuple):
    value: float
    interval: tuple[float, float]
    is_met: bool


class Search:
    """One search. It raises ValueError unless the prices show exactly one root in the bracket."""

    def __init__(self, pricer: Pricer, goal: Goal) -> None:
        self._pricer = pricer
        self._goal = goal
        self._priced: dict[float, Probe] = {}
        self._is_falling = False
        # These grow to what the prices turn out to reach.
        self._fine = goal.tolerance
        self._coarse = _COARSE * goal.tolerance
        self._n_fine = 0

    def from_ends(self) -> Found:
        """For a price of any shape."""
        first, last = map(self._price_end, self._goal.bracket)
        if first.side == last.side != 0:
            self._look_for_a_turn()
        self._is_falling = (last.side - first.side or last.miss - first.miss) < 0
        return self._narrow()

    def from_guesses(self, under: float, over: float) -> Found:
        """For a price that is known to rise, from values that should miss by `Goal.offset`."""
        lowest, highest = self._goal.bracket
        for x in sorted({under, over}):
            self._price_end(x) if x in (lowest, highest) else self._price(x)
        stride = 2 * (over - under)
        for side, end, further in (
            (-1, lowest, max(under - stride, lowest)),
            (1, highest, min(over + stride, highest)),
        ):
            if not self._has_side(side) and further not in (end, *self._priced):
                self._price(further)
            if not self._has_side(side) and end not in self._priced:
                self._price_end(end)
        if self._probes[0].side > 0 or self._probes[-1].side < 0:
            self._refuse_out_of_reach()
        return self._narrow()

    # Pricing

    @property
    def _probes(self) -> list[Probe]:
        """In order, and turned so that they rise."""
        probes = sorted(self._priced.values())
        return [probe.negated() for probe in probes] if self._is_falling else probes

    def _has_side(self, side: int) -> bool:
        return any(probe.side == side for probe in self._probes)

    def _price(self, x: float, is_fine: bool = False) -> None:
        probe = self._pricer.probe(x, self._fine if is_fine else self._coarse, is_fine)
        self._priced[x] = min(probe, self._priced.get(x, probe), key=lambda each: each.width)
        if is_fine:
            self._n_fine += 1
            self._fine = max(self._fine, probe.width)
        self._coarse = max(self._coarse, probe.width, _COARSE * self._fine)

    def _price_end(self, x: float) -> Probe:
        """As cheaply as tells its side."""
        self._priced[x] = self._pricer.probe(x, math.inf, False)
        for is_fine, width in ((False, self._coarse), (True, self._fine)):
            if self._priced[x].side == 0 and self._priced[x].width > width:
                self._price(x, is_fine)
        return self._priced[x]

    # Closing in

    def _narrow(self) -> Found:
        spans: list[float] = []
        while True:
            self._refuse_several()
            self._refuse_flat()
            probes = self._probes
            enclosure = enclose(probes, _NEAR * self._coarse)
            reach = max(enclosure.under, enclosure.over)
            is_done = self._is_pinned() and reach <= _REACH * self._fine
            is_spent = len(spans) >= _MOST_PRICES or self._n_fine >= _MOST_FINE
            if is_done or is_spent or self._pricer.is_late:
                value = min(max(interpolate(probes, 0.0), enclosure.start), enclosure.end)
                is_met = is_done and self._fine == self._goal.tolerance
                return Found(value, (enclosure.start, enclosure.end), is_met)
            miss, is_fine = self._next_aim(enclosure)
            x = interpolate(probes, miss)
            before, after = self._gap_at(x)
            spans.append(after - before)
            if len(spans) > 3 and spans[-1] > spans[-4] / 2 and not is_fine:
                x = (before + after) / 2  # interpolation is creeping up on a corner
            self._price(x, is_fine)

    def _is_pinned(self) -> bool:
        """Whether there is a fine price next to the root."""
        return any(
            probe.width <= self._fine and abs(probe.miss) <= _REACH * self._fine
            for probe in self._probes
        )

    def _next_aim(self, enclosure: Enclosure) -> tuple[float, bool]:
        """By how much the next price should miss the target, and whether it is to be fine."""
        inner = around_root(self._probes)
        ends = inner[0], inner[-1]
        near = _NEAR * self._coarse
        if self._is_pinned():
            side = 1 if enclosure.over > enclosure.under else -1
            if abs(ends[side > 0].miss) <= near:
                return side * self._fine, True
        elif any(abs(end.miss) <= near for end in ends):
            return 0.0, True
        else:
            side = 1 if ends[1].miss > -ends[0].miss else -1
        return side * _OFFSET * self._coarse, False

    def _gap_at(self, x: float) -> tuple[float, float]:
        """The values already priced on each side."""
        places = sorted(self._priced)
        return next((pair for pair in pairwise(places) if x <= pair[1]), (x, x))

    # Refusing

    def _look_for_a_turn(self) -> NoReturn:
        """Both ends are on one side, so the price meets the target twice or never."""
        for _ in range(_N_LOOKS):
            probes = self._probes
            nearest = min(probes, key=lambda probe: abs(probe.miss))
            gaps = [pair for pair in pairwise(probes) if nearest in pair]
            if len(probes) < _N_LOOKS - 1:  # evenly at first
                gaps = list(pairwise(probes))
            left, right = max(gaps, key=lambda pair: pair[1].x - pair[0].x)
            if self._pricer.is_late:
                break
            turn = self._price_end((left.x + right.x) / 2)
            if turn.side != left.side:
                self._refuse_turn(left, turn, right)
        self._refuse_out_of_reach()

    def _refuse_several(self) -> None:
        probes = self._probes
        # An end that may be at the target is a root of its own, if the price leaves it and returns.
        telling = [p for p in probes if p.side or p.x in self._goal.bracket]
        for left, turn, right in combinations(telling, 3):
            if turn.side and turn.side not in (left.side, right.side):
                self._refuse_turn(left, turn, right)

    def _refuse_turn(self, left: Probe, turn: Probe, right: Probe) -> NoReturn:
        name = self._goal.name
        raise ValueError(
            f"more than one {name} gives target={self._goal.target:g}, since the price turns back: "
            f"it is {self._show(left)}, {self._show(turn)} and {self._show(right)}; "
            f"choose with bracket=({left.x:g}, {turn.x:g}) or ({turn.x:g}, {right.x:g})"
        )

    def _refuse_out_of_reach(self) -> NoReturn:
        name, target, _, (lowest, highest) = self._goal
        nearest = min(self._probes, key=lambda probe: abs(probe.miss))
        raise ValueError(
            f"no {name} from {lowest:g} to {highest:g} was found to give target={target:g}: the "
            f"{'lowest' if nearest.miss > 0 else 'highest'} price is {self._show(nearest)}; "
            "check the target, or change bracket"
        )

    def _flat_stretch(self) -> list[Probe]:
        """Probes that have one price, which cannot be told from the target."""
        probes = self._probes
        same = _SAME * self._goal.tolerance
        hits = [probe for probe in probes if probe.side == 0]
        # Between prices that are surely off the target, one that is only near it has a root nearby.
        levels = [0.0] + [probe.miss for probe in hits if probe.x in self._goal.bracket]
        stretches = ([hit for hit in hits if abs(hit.miss - level) <= same] for level in levels)
        return max(stretches, key=len)

    def _refuse_flat(self) -> None:
        flat = self._flat_stretch()
        if len(flat) < 2:
            return
        probes = self._probes
        rise = slope(probes[0], probes[-1]) * (flat[-1].x - flat[0].x)
        if len(flat) < len(probes) and rise < _REACH * self._goal.tolerance:
            return  # they are merely close together
        for _ in range(_N_LOOKS):
            edges = [(a.x, b.x) for a, b in pairwise(self._probes) if (a in flat) != (b in flat)]
            if not edges or self._pricer.is_late:
                break
            x = sum(max(edges, key=lambda edge: edge[1] - edge[0])) / 2
            self._priced[x] = self._pricer.probe(x, math.inf, False)
            flat = self._flat_stretch()
        name, target, _, _ = self._goal
        raise ValueError(
            f"a whole range gives target={target:g}: the price does not move with {name} from "
            f"about {flat[0].x:.3g} to {flat[-1].x:.3g}, as for an American at its intrinsic value; "
            f"use a contract whose price depends on {name}"
        )

    def _show(self, probe: Probe) -> str:
        price = self._goal.target + self._priced[probe.x].miss
        return f"{price:.6g} at {probe.x:g}"
