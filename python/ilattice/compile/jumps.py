"""Finds the times at which a user's function jumps. A lattice needs a date at each.

Otherwise all of an American's nested date sets can miss the best moment by the same distance, and
both halves of a step can miss a change of vol, so that no refinement shows any error.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ilattice.checks import Array

_N_SCANNED = 2048
_MOST_JUMPS = 256
# A change is suspect if it is this many times the median of its neighbours, and above rounding.
_STANDS_OUT = 5
_N_NEIGHBOURS = 4
_ROUNDING = 1e-5
# It is a jump if this share of it is left once bisection has closed in.
_LEAST_LEFT = 0.25
# A jump counts as a fall if any entry falls by this share of it.
_LEAST_FALL = 0.01


def is_steady(function: Callable[[float], Array], start: float, end: float) -> bool:
    """Whether the function is the same at every time that a scan would look at."""
    try:
        with np.errstate(all="ignore"):
            first = function(start).tobytes()
            times = np.linspace(start, end, _N_SCANNED + 1).tolist()
            return all(function(time).tobytes() == first for time in times)
    except Exception:  # it need not be defined where no price will go
        return False


def find_jumps(function: Callable[[float], Array], start: float, end: float) -> list[float]:
    """The last moment before each fall of the function, and the first after each rise."""
    grid = np.linspace(start, end, _N_SCANNED + 1).tolist()
    changes = np.empty(_N_SCANNED)
    before = function(start)
    size = np.abs(before).max()
    for i, time in enumerate(grid[1:]):
        after = function(time)
        changes[i] = np.abs(after - before).max()
        before = after
    size += changes.max()

    padded = np.pad(changes, _N_NEIGHBOURS, "reflect")
    usual = np.median(sliding_window_view(padded, 2 * _N_NEIGHBOURS + 1), axis=1)
    suspects = np.flatnonzero(changes > _STANDS_OUT * usual + _ROUNDING * size)
    found = []
    for i in suspects[np.argsort(-changes[suspects], kind="stable")[:_MOST_JUMPS]]:
        left, right, jump = _close_in(function, grid[i], grid[i + 1], 1e-13 * end)
        if np.abs(jump).max() > _LEAST_LEFT * changes[i]:
            found.append(left if -jump.min() > _LEAST_FALL * changes[i] else right)
    return found


def _close_in(
    function: Callable[[float], Array], left: float, right: float, resolution: float
) -> tuple[float, float, Array]:
    """Bisect towards the larger change. Returns the last interval, and the change across it."""
    at_left = function(left)
    at_right = function(right)
    while left < (middle := (left + right) / 2) < right and right - left > resolution:
        at_middle = function(middle)
        if np.abs(at_middle - at_left).max() > np.abs(at_right - at_middle).max():
            right, at_right = middle, at_middle
        else:
            left, at_left = middle, at_middle
    return left, right, at_right - at_left
