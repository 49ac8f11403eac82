"""Which values to price: coarse prices find the root and the slope there, and a fine one pins it.

It sees prices only through a `Pricer`, so it is tested on made-up ones.
"""

import math
from itertools import chain, combinations, pairwise, repeat
from typing import NamedTuple, NoReturn, Protocol

from ilattice.pricing.solving.probes import Probe, enclose, interpolate, miss_at, sharpest

# A coarse price is this many tolerances wide, at which the cheapest fit is tried first.
_COARSE = 5.0
# It aims this many of its widths off the target: far enough to tell the slope, and near enough for
# a callable note's to have changed little.
_OFFSET = 1.4
# Interpolation lands a fine price next to the root from two within this many of them, and usually
# from one within this many. Both must be above the offset.
_NEAR, _NEAR_ALONE = 3.0, 2.0
# A slope is trusted only if one of the prices that give it is within this many.
_LOCAL = 5.0
# A root has converged if the prices at its interval's ends are at most this many tolerances apart.
_SPREAD = 2.0
# The search goes on to this many. About 1 in 15 needs a price more for it, and narrows by a third.
_AIMED_SPREAD = 1.75
# Where slopes do not help, fine prices aim this many tolerances off: just enough to be sure.
_SURE = 0.75
# Only a price that jumps, or is all but flat, needs more prices than these.
_MOST_PRICES, _MOST_FINE = 30, 8
# An interval that reaches this many times as far on one side ends where the price is all but flat.
_LOPSIDED = 4.0
# Interpolation that has not halved its gap in this many steps is creeping up on a corner.
_PATIENCE = 3
# A guess is followed this many times as far as its slope says, and then to the bracket's end.
_STRIDES = 1, 1, 4
# Prices spent on looking for a turn in the price, or for the end of a flat stretch.
_N_LOOKS = 6
# That end is found to this share of the stretch.
_EDGE = 0.1
# On common random numbers, prices that do not move at all agree to this share of the tolerance.
_SAME = 1e-5


class Pricer(Protocol):
    def probe(self, x: float, width: float, is_fine: bool) -> Probe:
        """A price that is at most so wide, if that can be had. Infinity asks for the cheapest."""

    @property
    def is_late(self) -> bool: ...


class Goal(NamedTuple):
    name: str  # of what is solved for, in messages
    target: float
    tolerance: float  # of the price, in currency
    bracket: tuple[float, float]
    is_bracket_given: bool = True  # otherwise it is already as wide as makes sense

    @property
    def offset(self) -> float:
        """How far from the target the best coarse prices are."""
        return _OFFSET * _COARSE * self.tolerance


class Found(NamedTuple):
    value: float
    interval: tuple[float, float]
    is_narrow: bool  # for the widths that the prices reached


class Search:
    """One search. It raises ValueError unless the prices show exactly one root in the bracket."""

    def __init__(self, pricer: Pricer, goal: Goal) -> None:
        self._pricer = pricer
        self._goal = goal
        self._priced: dict[float, Probe] = {}
        self._is_falling = False
        self._is_guessed = False
        # These two widths grow to what the prices turn out to reach.
        self._fine = goal.tolerance
        self._coarse = _COARSE * goal.tolerance
        self._n_fine = 0

    def from_ends(self) -> Found:
        """For a price of any shape."""
        first, last = map(self._find_side, self._goal.bracket)
        if first.side == last.side != 0:
            self._look_for_a_turn()
        self._is_falling = (last.side - first.side or last.miss - first.miss) < 0
        return self._narrow()

    def from_guess(self, x: float, slope: float, is_rough: bool = False) -> Found:
        """For a price that is known to rise, from a guess at a coarse price's place and slope.

        A guess that ``is_rough`` gets the cheapest price, and the next aims across the target.
        """
        self._is_guessed = True
        lowest, highest = self._goal.bracket
        if is_rough and lowest < x < highest:
            self._glance(x)
            miss = self._priced[x].miss
            beyond = miss + math.copysign(self._goal.offset, miss)
            x = min(max(x - beyond / slope, lowest), highest)
        for factor in chain(_STRIDES, repeat(math.inf)):
            if x in (lowest, highest):
                self._find_side(x)
            else:
                self._price(x)
            first, last = self._probes[0], self._probes[-1]
            offset = _OFFSET * self._coarse
            if first.side >= 0 and first.x > lowest:
                x = first.x - factor * (offset + max(first.miss, 0)) / slope
            elif last.side <= 0 and last.x < highest:
                x = last.x + factor * (offset - min(last.miss, 0)) / slope
            else:
                break
            x = min(max(x, lowest), highest)
        if self._probes[0].side > 0 or self._probes[-1].side < 0:
            self._refuse_out_of_reach()
        return self._narrow()

    # Pricing

    @property
    def _probes(self) -> list[Probe]:
        """In order, and turned so that they rise."""
        probes = sorted(self._priced.values())
        return [probe.negated() for probe in probes] if self._is_falling else probes

    def _price(self, x: float, is_fine: bool = False) -> None:
        probe = self._pricer.probe(x, self._fine if is_fine else self._coarse, is_fine)
        self._keep(probe)
        if is_fine:
            self._n_fine += 1
            self._fine = max(self._fine, probe.width)
        self._coarse = max(self._coarse, probe.width, _COARSE * self._fine)

    def _glance(self, x: float) -> None:
        self._keep(self._pricer.probe(x, math.inf, False))

    def _keep(self, probe: Probe) -> None:
        if probe.x not in self._priced or probe.width < self._priced[probe.x].width:
            self._priced[probe.x] = probe

    def _find_side(self, x: float) -> Probe:
        """No more finely than tells it."""
        self._glance(x)
        for is_fine, width in ((False, self._coarse), (True, self._fine)):
            if self._priced[x].side == 0 and self._priced[x].width > width:
                self._price(x, is_fine)
        return self._priced[x]

    # Closing in

    def _narrow(self) -> Found:
        gaps: list[float] = []
        while True:
            self._refuse_several()
            self._refuse_flat()
            start, end = enclose(self._probes, _LOCAL * self._coarse)
            probes = sharpest(self._probes)
            under, over = -miss_at(probes, start), miss_at(probes, end)
            spread = under + over if self._is_pinned else math.inf
            is_done = spread <= _AIMED_SPREAD * self._fine
            is_spent = len(gaps) >= _MOST_PRICES or self._n_fine >= _MOST_FINE
            if is_done or is_spent or self._pricer.is_late:
                value = min(max(interpolate(probes, 0.0), start), end)
                is_narrow = spread <= _SPREAD * self._fine
                return Found(value, self._trimmed(start, value, end), is_narrow)

            miss, is_fine = self._next_aim(wider_side=over - under)
            x = interpolate(probes if is_fine else self._probes, miss)
            before, after = next(gap for gap in pairwise(sorted(self._priced)) if x <= gap[1])
            gaps.append(after - before)
            if not is_fine and len(gaps) > _PATIENCE and gaps[-1] > gaps[-1 - _PATIENCE] / 2:
                x = (before + after) / 2
            if len(self._priced) == 2 and not is_fine:  # a line between the ends may land far off
                self._glance(x)
            else:
                self._price(x, is_fine)

    def _trimmed(self, start: float, value: float, end: float) -> tuple[float, float]:
        """The interval, less what bisection can cut from an end far out on a flat stretch."""
        if self._fine > self._goal.tolerance:  # each price then takes all the work that it may
            return start, end
        near, far = sorted((start, end), key=lambda x: abs(x - value))
        while self._n_fine < _MOST_FINE and not self._pricer.is_late:
            if far not in self._priced or not 0 < _LOPSIDED * abs(near - value) < abs(far - value):
                break
            middle = (far + value) / 2
            self._price(middle, is_fine=True)
            if not self._priced[middle].side == self._priced[far].side != 0:
                break
            far = middle
        return min(near, far), max(near, far)

    @property
    def _is_pinned(self) -> bool:
        """Whether there is a fine price next to the root."""
        return any(
            probe.width <= self._fine and abs(probe.miss) <= _SPREAD * self._fine
            for probe in self._priced.values()
        )

    def _next_aim(self, wider_side: float) -> tuple[float, bool]:
        """By how much the next price should miss the target, and whether it is to be fine.

        ``wider_side`` is positive if the interval so far reaches further over it than under.
        """
        under, over = self._distance(-1), self._distance(1)
        if max(under, over) <= _NEAR * self._coarse:
            miss = math.copysign(_SURE * self._fine, wider_side) if self._is_pinned else 0.0
            return miss, True
        has_near_slope = len(self._priced) > 2 or self._is_guessed
        is_first_try = has_near_slope and not self._n_fine and not self._is_pinned
        if is_first_try and 0 < min(under, over) <= _NEAR_ALONE * self._coarse:
            return 0.0, True
        return math.copysign(_OFFSET * self._coarse, over - under), False

    def _distance(self, side: int) -> float:
        """From the target to the nearest price on that side that can give a slope; 0 if none."""
        misses = [abs(probe.miss) for probe in self._probes if probe.side == side]
        return min((miss for miss in misses if miss > _SPREAD * self._fine), default=0.0)

    # Refusing

    def _look_for_a_turn(self) -> NoReturn:
        """Both ends are on one side, so the price meets the target twice or never."""
        for count in range(_N_LOOKS):
            if self._pricer.is_late:
                break
            gaps = list(pairwise(self._probes))
            if count >= _N_LOOKS / 2:  # evenly at first, and then where it came nearest
                gaps = [gap for gap in gaps if self._nearest in gap]
            left, right = max(gaps, key=lambda gap: gap[1].x - gap[0].x)
            turn = self._find_side((left.x + right.x) / 2)
            if turn.side != left.side:
                self._refuse_turn(left, turn, right)
        self._refuse_out_of_reach()

    @property
    def _nearest(self) -> Probe:
        return min(self._probes, key=lambda probe: abs(probe.miss))

    def _refuse_several(self) -> None:
        # An end that may be at the target is a root of its own, if the price leaves it and returns.
        telling = [probe for probe in self._probes if probe.side or probe.x in self._goal.bracket]
        for left, turn, right in combinations(telling, 3):
            if turn.side and turn.side not in (left.side, right.side):
                self._refuse_turn(left, turn, right)

    def _refuse_turn(self, left: Probe, turn: Probe, right: Probe) -> NoReturn:
        name, target, *_ = self._goal
        raise ValueError(
            f"more than one {name} gives target={target:g}, since the price turns back: "
            f"it is {self._show(left)}, {self._show(turn)} and {self._show(right)}; "
            f"choose with bracket=({left.x:g}, {turn.x:g}) or ({turn.x:g}, {right.x:g})"
        )

    def _refuse_out_of_reach(self) -> NoReturn:
        name, target, _, (lowest, highest), is_bracket_given = self._goal
        remedy = "check the target" + (", or change bracket" if is_bracket_given else "")
        raise ValueError(
            f"no {name} from {lowest:g} to {highest:g} reaches target={target:g}: the "
            f"{'lowest' if self._nearest.miss > 0 else 'highest'} price found is "
            f"{self._show(self._nearest)}; {remedy}"
        )

    def _flat_stretch(self) -> list[Probe]:
        """The most probes that have one price, if none of them can tell it from the target."""
        tolerance = self._goal.tolerance
        probes = self._probes
        stretches = [
            [probe for probe in probes if abs(probe.miss - level.miss) <= _SAME * tolerance]
            for level in probes
            if abs(level.miss) <= tolerance
        ]
        untold = [each for each in stretches if not any(probe.side for probe in each)]
        return max(untold, key=len, default=[])

    def _refuse_flat(self) -> None:
        flat = self._flat_stretch()
        if len(flat) < 2:
            return
        for _ in range(_N_LOOKS):
            edges = [(a.x, b.x) for a, b in pairwise(self._probes) if (a in flat) != (b in flat)]
            before, after = max(edges, key=lambda edge: edge[1] - edge[0], default=(0.0, 0.0))
            if after - before <= _EDGE * (flat[-1].x - flat[0].x) or self._pricer.is_late:
                break
            self._glance((before + after) / 2)
            flat = self._flat_stretch()
            if not flat:  # the new price was sharp enough to tell
                return
        name, target, *_ = self._goal
        raise ValueError(
            f"a whole range reaches target={target:g}: the price does not move with the {name} "
            f"from {flat[0].x:.3g} to {flat[-1].x:.3g} at least, as for an American at its "
            f"intrinsic value; use a contract whose price depends on the {name}"
        )

    def _show(self, probe: Probe) -> str:
        return f"{self._goal.target + self._priced[probe.x].miss:.6g} at {probe.x:g}"
