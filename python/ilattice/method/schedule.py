"""The dates of a lattice: those of exercise, and those at which the model needs a stop."""

import math
from itertools import pairwise

import numpy as np

from ilattice.method.claim import Claim
from ilattice.method.dynamics import subdivide

Date = tuple[float, bool]  # a time after today, and whether the holder may exercise then


def is_american(claim: Claim) -> bool:
    """Whether exercise is continuous over a window of some length."""
    return claim.option.exercise.continuous and len(claim.option.exercise.times) > 1


def dates_of(claim: Claim, level: int = 0) -> list[Date]:
    """For an American, about 4 * 2**level dates; each level halves every gap of the one below."""
    exercise, events = claim.option.exercise, claim.stops
    times = np.array(exercise.times)
    if is_american(claim):
        edges, window = np.union1d(times, events[events > times[0]]), times[-1] - times[0]
        pieces = [edges]
        for start, end in pairwise(edges):
            n = math.ceil(4 * (end - start) / window - 1e-9) * 2**level or 2**level
            pieces.append(start + (end - start) * (np.arange(1, n) / n))
        times = np.unique(np.concatenate(pieces))
    allowed = set(times.tolist())
    if math.isfinite(claim.step_limit):
        # A fit every step or so keeps the descendants in few dimensions, where they are quiet.
        longest = max(1.5 * claim.step_limit, exercise.maturity / 64)
        events = np.union1d(events, subdivide(times[:1] if is_american(claim) else times, longest))
    return [(time, time in allowed) for time in np.union1d(times, events).tolist() if time > 0]
