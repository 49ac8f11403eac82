"""Where to look first for an implied vol, from the best European, which costs next to nothing.

It only says where to price, so its errors cost time and never reach the answer.
"""

import math
from bisect import insort
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ilattice.contracts import Option
from ilattice.models import Model
from ilattice.pricing.solving.probes import Probe, interpolate, slope
from ilattice.pricing.solving.search import Goal

# Europeans are tried on about this many of the exercise dates.
_N_DATES = 8
# Their means are over this many quantiles, which reach so many standard deviations each way.
_N_POINTS, _REACH = 241, 4.8
# The first vols to try, as shares of the bracket: in the default one, those of a usual market.
_FIRST_SHARES = 0.04, 0.1
# A guess will do once it is within this share of the offset.
_CLOSE = 0.25
# That takes two or three rounds, and up to this many next to an intrinsic value.
_MOST_ROUNDS = 12
# The slope is taken over this share of the vol.
_NUDGE = 0.005


def guess(option: Option, model_at: Callable[[float], Model], goal: Goal) -> tuple[float, float]:
    """A vol at which the price should be over the target by the offset, and the slope there."""
    lowest, highest = goal.bracket
    least_slope = goal.offset / (highest - lowest)
    probes: list[Probe] = []

    def add(vol: float) -> Probe:
        miss = best_european(option, model_at(vol)) - goal.target - goal.offset
        probe = Probe(vol, miss, miss, miss)
        insort(probes, probe)
        return probe

    for share in _FIRST_SHARES:
        best = add(lowest + share * (highest - lowest))
    if probes[0].miss > 0:
        best = add(lowest)
    elif probes[-1].miss <= 0:
        best = add(highest)
    if not probes[0].miss <= 0 < probes[-1].miss:
        return best.x, least_slope
    for _ in range(_MOST_ROUNDS):
        under, over = next((a, b) for a, b in pairwise(probes) if a.miss <= 0 < b.miss)
        # Interpolation would only creep along the flat stretch at an intrinsic value.
        is_flat = sum(probe.miss == under.miss for probe in probes) > 1
        best = add((under.x + over.x) / 2 if is_flat else interpolate(probes, 0.0))
        if abs(best.miss) <= _CLOSE * goal.offset:
            break
    nudged = add(best.x + _NUDGE * (best.x - lowest or highest))
    return best.x, max(slope(best, nudged), least_slope)


def best_european(option: Option, model: Model) -> float:
    """About the most that exercise on one fixed date is worth, for a state that is one price."""
    exercise = option.exercise
    if exercise.continuous:
        dates = np.linspace(exercise.times[0], option.maturity, _N_DATES + 1).tolist()
    else:
        dates = list(exercise.times[:: -math.ceil(len(exercise.times) / _N_DATES)])
    events = [time for time in getattr(model, "event_times", ()) if time < option.maturity]
    if exercise.continuous:
        dates += [time for time in events if time >= exercise.times[0]]
    times = sorted({0.0, *dates, *events})

    places = np.linspace(-_REACH, _REACH, _N_POINTS)
    weights = np.exp(-(places**2) / 2) / np.exp(-(places**2) / 2).sum()
    prices = np.tile(model.initial_state(), (_N_POINTS, 1))
    best = float(option.amounts(prices, 0.0)[0]) if 0 in dates else 0.0
    for start, end in pairwise(times):
        # These shocks keep each point at its own quantile.
        shocks = places * (math.sqrt(end) - math.sqrt(start)) / math.sqrt(end - start)
        prices = model.step(prices, start, end, shocks[:, None])
        if end in dates:
            best = max(best, float(weights @ option.amounts(prices, end)) * model.discount(end))
    return best
