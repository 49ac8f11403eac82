"""Where a move's steps end, and how its shocks are shared among them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Shocks
from ilcore.transitions import bridge

# Stopping inside a step costs as much as a few steps, so it pays only for so many stops.
_LEAST_STOPS = 4
# Bridges outlive a price, so only about as many are kept as five years of weekly dates need.
_N_BRIDGES_KEPT = 256


def subdivide(times: Sequence[float] | Array, longest: float) -> Array:
    """``times``, from 0, with each gap cut into equal steps of at most ``longest``."""
    cuts = [
        np.linspace(start, end, n_steps + 1)[1:-1]
        for start, end in pairwise([0.0, *times])
        if (n_steps := math.ceil((end - start) / longest - 1e-9)) > 1
    ]
    return np.unique(np.concatenate([times, *cuts]))


def nearest_of(times: Array, wanted: Array) -> Array:
    return times[np.searchsorted((times[1:] + times[:-1]) / 2, wanted)]


def thinned(stops: Array, ends: Array, longest: float) -> Array:
    """The ends, and enough of the other stops for steps of about ``longest``."""
    if not longest:
        return stops
    gaps = np.diff(stops, prepend=0.0, append=stops[-1])
    is_alone = np.maximum(gaps[1:], gaps[:-1]) > longest / _LEAST_STOPS
    return np.unique(nearest_of(stops, subdivide(np.union1d(ends, stops[is_alone]), longest)))


@lru_cache(maxsize=_N_BRIDGES_KEPT)
def _bridge(ends: tuple[float, ...]) -> list[tuple[int, int, float, float]]:
    splits, turns = bridge(np.diff(ends))
    return [(a, b, c, s) for (a, b), (c, s) in zip(splits.tolist(), turns.tolist(), strict=True)]


def bridged(runs: Shocks, ends: tuple[float, ...]) -> Array:
    """The shocks of each step, from the move's runs of them, as the kernels make them."""
    by_step = np.empty(runs.shape)
    by_step[0] = runs[0]
    for (first, second, cosine, sine), own in zip(_bridge(ends), runs[1:], strict=True):
        by_step[second] = sine * by_step[first] - cosine * own
        by_step[first] *= cosine
        by_step[first] += sine * own
    return by_step
