"""Prices when nothing is random: every vol is 0, or maturity is now."""

import numpy as np
from scipy.optimize import minimize_scalar

from ilattice.checks import Array
from ilattice.method.claim import Claim
from ilattice.method.schedule import dates_of, is_american

# An American is looked at on about 256 dates, and then between them around its highest peaks.
_LEVEL = 6
_N_PEAKS = 3


def certain_continuation(claim: Claim, states: Array, start: float) -> Array:
    """The best payoff after ``start`` from each state; minus infinity if no date is left."""
    dates = [(start, False), *(date for date in dates_of(claim, _LEVEL) if date[0] > start)]
    path, payoffs = [states], np.full((len(dates), len(states)), -np.inf)
    for k, (time, exercisable) in enumerate(dates[1:]):
        path.append(_advance(claim, path[-1], dates[k][0], time))
        if exercisable:
            payoffs[k + 1] = claim.payoff(path[-1], time)
    best = payoffs.max(axis=0)
    if not is_american(claim):
        return best
    opens = claim.option.exercise.times[0]
    for i, row in enumerate(payoffs.T):
        around = np.pad(row, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((row >= around[:-2]) & (row >= around[2:]))
        peaks = peaks[np.argsort(-row[peaks], kind="stable")[:_N_PEAKS]]
        for k in {*(peaks - 1), *peaks} & set(range(len(dates) - 1)):
            if dates[k][0] >= opens:
                between = _peak(claim, path[k][i : i + 1], dates[k][0], dates[k + 1][0])
                best[i] = max(best[i], between)
    return best


def _advance(claim: Claim, states: Array, start: float, end: float) -> Array:
    return claim.dynamics.model.step(states, start, end, np.zeros(states.shape))


def _peak(claim: Claim, state: Array, start: float, end: float) -> float:
    def loss(share: float) -> float:
        time = start + share * (end - start)
        return -float(claim.payoff(_advance(claim, state, start, time), time)[0])

    return -float(minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-7}).fun)
