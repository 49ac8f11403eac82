"""Prices when nothing is random: every vol is 0, or maturity is now."""

import numpy as np

from ilattice.checks import Array
from ilattice.method.problem.dates import Date
from ilattice.method.problem.problem import Problem

# A window is looked at on some hundreds of dates, and then between them around its highest peaks.
_N_HALVINGS = 6
_N_PEAKS = 3


def certain_continuation(problem: Problem, states: Array, start: float) -> Array:
    """The best payoff after ``start`` from each state; minus infinity if no date is left."""
    schedule = problem.schedule
    every = np.union1d([date.time for date in problem.dates(_N_HALVINGS)], problem.dynamics.events)
    later = every[(every > start) & (every <= schedule.maturity)].tolist()
    dates = [Date(time, schedule.allows(time)) for time in later]
    times = [start, *(date.time for date in dates)]
    path = [states]
    payoffs = np.full((len(times), len(states)), -np.inf)
    for k, date in enumerate(dates):
        path.append(_advance(problem, path[-1], times[k], date.time))
        if date.exercisable:
            payoffs[k + 1] = problem.features.payoff(path[-1], date.time)
    best = payoffs.max(axis=0)

    opens, closes = schedule.window
    open_gaps = {k for k in range(len(dates)) if opens <= times[k] < closes}
    for i, row in enumerate(payoffs.T if open_gaps else ()):
        around = np.pad(row, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((row >= around[:-2]) & (row >= around[2:]))
        peaks = peaks[np.argsort(-row[peaks], kind="stable")[:_N_PEAKS]]
        for k in {*(peaks - 1), *peaks} & open_gaps:
            best[i] = max(best[i], _peak(problem, path[k][i : i + 1], times[k], times[k + 1]))
    return best


def _advance(problem: Problem, states: Array, start: float, end: float) -> Array:
    return problem.dynamics.model.step(states, start, end, np.zeros(states.shape))


def _peak(problem: Problem, state: Array, start: float, end: float) -> float:
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

    def loss(share: float) -> float:
        time = start + share * (end - start)
        return -float(problem.features.payoff(_advance(problem, state, start, time), time)[0])

    return -float(minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-7}).fun)
