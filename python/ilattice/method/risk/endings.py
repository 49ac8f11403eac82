"""When and how paths end, under the fitted rule."""

from collections.abc import Iterator, Sequence
from time import monotonic

import numpy as np

from ilattice.method.arrays import Indices, Mask
from ilattice.method.bounds.certain import certain_continuation
from ilattice.method.budget import ENDINGS, Budget
from ilattice.method.problem.dates import Date
from ilattice.method.problem.modes.modes import ENDED
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Tilt
from ilattice.method.sampling.paths import Visit
from ilattice.method.solution import Solution

# Numbers in the shocks of one block of paths.
_BLOCK = 2**21
# The first block has so many paths, and each later one up to so many times the last.
_FIRST_PATHS, _GROWTH = 512, 4
# Descendants that tell whether to stop today.
_N_DECIDING = 2**16
# A loss under this share of the scale is rounding.
_NOTHING = 1e-12


def count_endings(
    problem: Problem, solution: Solution, times: Sequence[float], n_paths: int, budget: Budget
) -> tuple[Indices, int]:
    """How many paths end at each of the times, and how many are paid the option's payoff.

    For a contract with one right, whose dates of exercise are among the times. There are fewer
    than ``n_paths`` in all if the time limit comes first.
    """
    descendants = Descendants.of(problem, solution.stepped(problem.dynamics), budget)
    dynamics = descendants.dynamics
    rng = budget.stream(ENDINGS)
    n_dims = max(map(dynamics.n_dims, [0.0, *times[:-1]], times))
    later = [time for time in times if time > 0]
    today = Visit(0.0, dynamics.today(1), np.ones(1), problem.status)
    if problem.status == ENDED or (later and _stops(problem, solution, descendants, today, rng)[0]):
        return np.array([n_paths] + [0] * (len(times) - 1)), 0

    counts = np.zeros(len(times), np.intp)
    n_paid = 0
    for n in _blocks(n_paths, max(_BLOCK // n_dims, 1), budget):
        is_alive = np.ones(n, dtype=bool)
        visit = today
        visits = descendants.walk(problem.status, Tilt.plain(dynamics.n_shocks), later, n, rng)
        for k, visit in enumerate(visits, len(times) - len(later)):
            if visit.time < times[-1]:
                ends = _stops(problem, solution, descendants, visit, rng) | (
                    visit.statuses == ENDED
                )
                counts[k] += np.count_nonzero(is_alive & ends)
                is_alive &= ~ends
        counts[-1] += np.count_nonzero(is_alive)
        share = problem.modes.offers(visit.time)[1].take(visit.statuses)
        is_paid = share * problem.features.payoff(visit.states, visit.time) > _NOTHING
        n_paid += int(np.count_nonzero(is_alive & is_paid))
    return counts, n_paid


def _blocks(n_paths: int, most: int, budget: Budget) -> Iterator[int]:
    """Sizes that grow, so that the pace of each tells how many more paths there is time for."""
    n_done = 0
    n = min(_FIRST_PATHS, most, n_paths)
    while n > 0:
        started = monotonic()
        yield n
        n_done += n
        now = monotonic()
        n_affordable = n * (budget.started + budget.time_limit - now) / max(now - started, 1e-9)
        if n_affordable < n:  # a smaller block would be mostly its fixed cost
            return
        n = int(min(_GROWTH * n, most, n_paths - n_done, n_affordable))


def _stops(
    problem: Problem,
    solution: Solution,
    descendants: Descendants,
    visit: Visit,
    rng: np.random.Generator,
) -> Mask:
    time, states, _, statuses = visit
    features = problem.features
    fitted = {date.time: date for date in solution.finest}
    if time in fitted:
        return (
            fitted[time]
            .choice_at(features, states, statuses, descendants.budget.n_threads)
            .stops[0]
        )
    date = Date(time, problem.schedule.allows(time))
    paid = features.paid(features.payoff(states, time), date, statuses)
    if np.isinf(paid).all():
        return np.zeros(len(states), dtype=bool)
    if not solution.bermudans:
        return paid > certain_continuation(problem, states, statuses, time)[0]
    return paid > descendants.means(states, statuses, time, solution.finest[0], _N_DECIDING, rng)[0]
