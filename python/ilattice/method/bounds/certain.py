"""Prices when nothing is random: every vol is 0, or maturity is now."""

import numpy as np

from ilattice.checks import Array
from ilattice.method.problem.dates import Choice, Date
from ilattice.method.problem.modes.modes import Statuses
from ilattice.method.problem.problem import Problem

# A window is looked at on some hundreds of dates, and then between them around its highest peaks.
_N_HALVINGS = 6
_N_PEAKS = 3


def certain_continuation(
    problem: Problem, states: Array, statuses: Statuses, start: float
) -> Array:
    """The value (n_rights, n) of all that comes after ``start``; minus infinity at maturity."""
    schedule = problem.schedule
    features = problem.features
    own_times = [date.time for date in problem.dates(_N_HALVINGS)]
    every = np.unique([*own_times, *problem.dynamics.events, *problem.modes.observed_times])
    later = every[(every > start) & (every <= schedule.maturity)].tolist()
    dates = [Date(time, schedule.allows(time)) for time in later]
    times = [start, *later]
    path = [states]
    payoffs = np.full((len(times), len(states)), -np.inf)  # each with the cash up to then
    has_right = np.zeros(payoffs.shape, dtype=bool)  # in the gap that follows
    cash = np.zeros(1)
    for k, date in enumerate(dates):
        has_right[k] = np.isfinite(features.modes.paid(np.zeros(1), times[k], statuses))
        path.append(_advance(problem, path[-1], times[k], date.time))
        paid, statuses = features.observe(path[-1], date.time, statuses)
        cash = cash + paid
        if date.exercisable:
            payoff = features.payoff(path[-1], date.time)
            payoffs[k + 1] = cash + features.paid(payoff, date, statuses)
        statuses = features.modes.waiting(statuses)

    best = np.tile(payoffs[-1], (features.modes.n_rights, 1))
    for payoff in payoffs[-2::-1]:
        best = Choice(payoff + np.vstack([np.zeros(len(states)), best[:-1]]), best).value

    opens, closes = schedule.window
    open_gaps = {k for k in range(len(dates)) if opens <= times[k] < closes}
    for i, row in enumerate(payoffs.T if open_gaps else ()):
        around = np.pad(row, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((row >= around[:-2]) & (row >= around[2:]))
        peaks = peaks[np.argsort(-row[peaks], kind="stable")[:_N_PEAKS]]
        for k in {*(peaks - 1), *peaks} & open_gaps:
            if has_right[k, i]:
                peak = _peak(problem, path[k][i : i + 1], times[k], times[k + 1])
                best[0, i] = max(best[0, i], peak)
    return best


def _advance(problem: Problem, states: Array, start: float, end: float) -> Array:
    return problem.dynamics.model.step(states, start, end, np.zeros(states.shape))


def _peak(problem: Problem, state: Array, start: float, end: float) -> float:
    from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

    def loss(share: float) -> float:
        time = start + share * (end - start)
        return -float(problem.features.payoff(_advance(problem, state, start, time), time)[0])

    return -float(minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-7}).fun)
