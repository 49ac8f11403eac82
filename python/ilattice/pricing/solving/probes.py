"""What a few prices, each with its interval, say about where the price meets its target.

Nothing here prices, so it is tested on made-up numbers. Lists of probes are in order of ``x``, and
have been turned so that the price rises through the target.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

# Slopes are widened by this factor each way, for a price whose bend changes sign among the probes.
_SLOPE_MARGIN = 1.1
# Slopes are taken from this many probes on each side, since the nearest may be too near to tell.
_N_NEIGHBOURS = 2
# A price is distinct from another if it differs by this many widths, or has this times its width.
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
        return 1 if self.low > 0 else -1 if self.high < 0 else 0

    def negated(self) -> "Probe":
        return Probe(self.x, -self.miss, -self.high, -self.low)


def sharpest(probes: Sequence[Probe]) -> list[Probe]:
    """Without those inside whose noise a far narrower one lies. The ends stay."""

    def is_outdone(probe: Probe) -> bool:
        return any(
            _DISTINCT * other.width < probe.width and abs(other.miss - probe.miss) < probe.width
            for other in probes
        )

    return [probes[0], *(probe for probe in probes[1:-1] if not is_outdone(probe)), probes[-1]]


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


def miss_at(probes: Sequence[Probe], x: float) -> float:
    """On lines between the probes."""
    return float(np.interp(x, [probe.x for probe in probes], [probe.miss for probe in probes]))


def _bend(probes: Sequence[Probe], left: Probe, right: Probe) -> float:
    """The slope from a third probe to the right one, over that to the left one."""

    def rises(first: Probe, second: Probe) -> bool:
        rise = second.miss - first.miss
        return first.x < second.x and rise > _DISTINCT * max(first.width, second.width)

    thirds = [probe for probe in probes if rises(probe, left) or rises(right, probe)]
    if not thirds:
        return 1.0
    third = min(thirds, key=lambda probe: abs(probe.x - (left.x + right.x) / 2))
    return min(max(slope(third, right) / slope(third, left), 1 / _MOST_BEND), _MOST_BEND)


def enclose(probes: Sequence[Probe], local: float) -> tuple[float, float]:
    """The narrowest interval for the root. Slopes need a probe that misses by ``local`` at most."""
    # This much needs only a price that is continuous.
    first = max((i for i, probe in enumerate(probes) if probe.side < 0), default=0)
    last = min((i for i, probe in enumerate(probes) if probe.side > 0), default=len(probes) - 1)
    start, end = probes[first].x, probes[last].x
    found = [(start, end)]
    for i in range(first, last + 1):
        for left, right in product(probes[:i][-_N_NEIGHBOURS:], probes[i + 1 :][:_N_NEIGHBOURS]):
            is_around = left.x <= start and end <= right.x
            if is_around and min(abs(left.miss), abs(right.miss)) <= local:
                roots = _roots(left, probes[i], right)
                found.append((max(min(roots), start), min(max(roots), end)))
    return min((ends for ends in found if ends[0] <= ends[1]), key=lambda ends: ends[1] - ends[0])


def _roots(left: Probe, middle: Probe, right: Probe) -> list[float]:
    """The extreme places of the root, as each price moves over its interval.

    If the price bends one way only, its slope from the middle to any place is between those to the
    two sides. That holds at a corner too.
    """
    roots = []
    for miss in (middle.low, middle.high):
        slopes = [
            (end - miss) / (side.x - middle.x)
            for side in (left, right)
            for end in (side.low, side.high)
        ]
        for each in (min(slopes) / _SLOPE_MARGIN, max(slopes) * _SLOPE_MARGIN):
            roots.append(middle.x - (miss / each if each > 0 else math.copysign(math.inf, miss)))
    return roots
