"""Prices when nothing is random: every vol is 0, or maturity is now."""

import numpy as np

from ilattice.checks import Array
from ilattice.method.claim import Claim
from ilattice.method.schedule import dates_of, is_american

# 2,048 dates. Between two of them a smooth peak is missed by about 1e-8 of the price.
_LEVEL = 9


def certain_continuation(claim: Claim, states: Array, start: float) -> tuple[Array, Array]:
    """The best payoff after ``start`` from each state, and how far the dates may fall short of it."""
    best, coarse = np.full((2, len(states)), -np.inf)
    dates = dates_of(claim, _LEVEL)
    if is_american(claim):
        # The moment after a dividend, which no evenly spaced date would meet.
        first, last = claim.option.exercise.times
        after = [t + 1e-12 * last for t in claim.dynamics.events.tolist() if first <= t < last]
        dates = sorted({*dates, *((time, True) for time in after if time < last)})
    every_other = {time for time, _ in dates} - (
        {time for time, _ in dates_of(claim, _LEVEL)}
        - {time for time, _ in dates_of(claim, _LEVEL - 1)}
    )
    calm, now = np.zeros((claim.dynamics.n_shocks, len(states))), start
    for time, exercisable in dates:
        if time <= start:
            continue
        states, now = claim.dynamics.step(states, now, time, calm), time
        if exercisable:
            payoff = claim.payoff(states, time)
            best = np.maximum(best, payoff)
            if time in every_other:
                coarse = np.maximum(coarse, payoff)
    return best, np.subtract(best, coarse, out=np.zeros_like(best), where=best > coarse)
