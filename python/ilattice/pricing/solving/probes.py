"""What a few prices, each with its interval, say about where the price meets its target.

Nothing here prices, so it is tested on made-up numbers. Lists of probes are in order of ``x``, and
have been turned so that the price rises through the target.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

# Slopes are widened by this factor each way, for a price whose bend changes sign among the probes.
_SLOPE_MARGIN = 1.1
# Slopes are taken from this many probes on each side, since the nearest may be too near to tell.
_N_NEIGHBOURS = 2
# A third probe shows the bend if its price differs by this many widths.
_DISTINCT = 2.0
# It may change the odds of a straight line by at most this factor.
_MOST_BEND = 8.0


class Probe(NamedTuple):
    """The price at ``x`` and the ends of its interval, each less the target."""

    x: float
    miss: float
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def side(self) -> int:
        """1 if the price is surely above the target, -1 if surely under it, and otherwise 0."""
        return (self.low > 0) - (self.high < 0)

    def negated(self) -> "Probe":
        return Probe(self.x, -self.miss, -self.high, -self.low)


class Enclosure(NamedTuple):
    """The root is from ``start`` to ``end``, where the price misses by at most so much."""

    start: float
    end: float
    under: float
    over: float


def around_root(probes: Sequence[Probe]) -> Sequence[Probe]:
    """From the last that is surely under the target to the first surely above, or to the ends."""
    first = max((i for i, probe in enumerate(probes) if probe.side < 0), default=0)
    last = min((i for i, probe in enumerate(probes) if probe.side > 0), default=len(probes))
    return probes[first : last + 1]


def interpolate(probes: Sequence[Probe], miss: float) -> float:
    """Where the price should miss by that much; or the nearer end, if that is beyond the probes."""
    pairs = [(a, b) for a, b in pairwise(probes) if a.miss <= miss < b.miss]
    if not pairs:
        return probes[0].x if miss < probes[0].miss else probes[-1].x
    left, right = pairs[0]
    share = (miss - left.miss) / (right.miss - left.miss)
    # A hyperbola through three points never turns back, as a parabola may.
    odds = share * _bend(probes, left, right)
    return left.x + (right.x - left.x) * odds / (odds + 1 - share)


def slope(first: Probe, second: Probe) -> float:
    return (second.miss - first.miss) / (second.x - first.x)


def _bend(probes: Sequence[Probe], left: Probe, right: Probe) -> float:
    """The slope from a third probe to the right one, over that to the left one."""
    thirds = [
        probe
        for probe in probes
        if left.miss - probe.miss > _DISTINCT * max(probe.width, left.width) and probe.x < left.x
    ] + [
        probe
        for probe in probes
        if probe.miss - right.miss > _DISTINCT * max(probe.width, right.width) and probe.x > right.x
    ]
    if not thirds:
        return 1.0
    third = min(thirds, key=lambda probe: abs(probe.x - (left.x + right.x) / 2))
    return min(max(slope(third, right) / slope(third, left), 1 / _MOST_BEND), _MOST_BEND)


def enclose(probes: Sequence[Probe], near: float) -> Enclosure:
    """The narrowest that the probes allow. Slopes need a probe that misses by at most ``near``."""
    inner = around_root(probes)
    # This much needs only a price that is continuous.
    sure = Enclosure(inner[0].x, inner[-1].x, -inner[0].low, inner[-1].high)
    found = [sure]
    for left, middle, right in _triples(probes, inner):
        if min(abs(left.miss), abs(right.miss)) <= near:
            found.append(_by_slopes(left, middle, right, sure))
    return min((each for each in found if each.start <= each.end), key=lambda e: e.end - e.start)


def _triples(probes: Sequence[Probe], middles: Sequence[Probe]) -> Iterator[tuple[Probe, ...]]:
    for middle in middles:
        i = probes.index(middle)
        yield from product(probes[:i][-_N_NEIGHBOURS:], [middle], probes[i + 1 :][:_N_NEIGHBOURS])


def _by_slopes(left: Probe, middle: Probe, right: Probe, sure: Enclosure) -> Enclosure:
    """If the price bends one way only, its slope from the middle is between those to the sides.

    That holds at a corner too. Every price may be anywhere in its interval.
    """
    if left.x > sure.start or right.x < sure.end:
        return sure

    def slopes(miss: float) -> tuple[float, float]:
        """The least and the most, if that is the middle's true miss."""
        every = [
            (end - miss) / (side.x - middle.x)
            for side in (left, right)
            for end in (side.low, side.high)
        ]
        return max(min(every), 0.0) / _SLOPE_MARGIN, max(*every, 0.0) * _SLOPE_MARGIN

    def roots(miss: float) -> list[float]:
        if miss == 0 and min(slopes(miss)) == 0:
            return [-math.inf, math.inf]
        return [middle.x - (miss / s if s else math.copysign(math.inf, miss)) for s in slopes(miss)]

    every = roots(middle.low) + roots(middle.high)
    start, end = max(min(every), sure.start), min(max(every), sure.end)
    lowest = min(middle.low + s * (start - middle.x) for s in slopes(middle.low))
    highest = max(middle.high + s * (end - middle.x) for s in slopes(middle.high))
    return Enclosure(start, end, min(-lowest, sure.under), min(highest, sure.over))
