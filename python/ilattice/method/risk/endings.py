"""When and how paths end, under the fitted rule."""

from collections.abc import Iterator, Sequence
from time import monotonic

import numpy as np

from ilattice.compile.arrays import Indices
from ilattice.compile.dates import Date
from ilattice.compile.problem import Problem
from ilattice.compile.program import Values, best_options
from ilattice.method.bounds.certain import advanced, certain_values
from ilattice.method.bounds.martingales import PATH_COST
from ilattice.method.budget import ENDINGS, Budget
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.risk.today import todays_option
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.solution import Solution

# Numbers in the shocks of one block of paths.
_BLOCK = 2**21
# The first block has so many paths, and each later one up to so many times the last.
_FIRST_PATHS, _GROWTH = 512, 4
# A loss under this share of the notional is rounding.
_NOTHING = 1e-6


def count_endings(
    problem: Problem,
    solution: Solution,
    times: Sequence[float],
    notional: float,
    n_paths: int,
    budget: Budget,
) -> tuple[Indices, int]:
    """How many paths end at each of the times, and how many get less than the notional at last.

    The contract must end at those times alone, and each date's first statement be its coupon. There
    are fewer than ``n_paths`` in all if the time limit comes first.
    """
    least = notional * (1 - _NOTHING)
    counts = np.zeros(len(times), np.intp)
    if not solution.bermudans:
        time, is_lost = _certain_ending(problem, least)
        counts[np.searchsorted(times, time)] = n_paths
        return counts, n_paths * is_lost
    descendants = Descendants.of(problem, solution.stepped(problem.dynamics), budget)
    first_mode = problem.today.modes[todays_option(descendants, solution, may_end=True), 0]
    if first_mode < 0:
        counts[0] = n_paths
        return counts, 0
    fitted = {date.time: date for date in solution.finest}
    later = sorted({time for time in times if 0 < time <= problem.source.maturity} | fitted.keys())
    course = problem.course([Date(time, True) for time in later])
    hops = [descendants.hop(course, k) for k in range(len(later))]
    last = len(later) - 1
    _, *repaying = course.program.statements_at[later[-1]]
    least *= problem.discount(repaying[-1].due) / problem.scale
    losing = course.draft_from(course.times[last], course.layouts[last], last, None, repaying)
    losing_hop = descendants.hop_of(losing, course.times[last])
    rng = budget.stream(ENDINGS)
    n_lost = 0
    for n in _blocks(n_paths, max(_BLOCK // max(hop.leg.n_dims for hop in hops), 1), budget):
        reached, modes = problem.start(n), np.full((1, n), first_mode)
        for hop in hops:
            shocks = points.independent_normals(rng, hop.leg.n_dims, len(reached), budget.n_threads)
            date = fitted.get(hop.end) or FittedDate(hop.end, True)
            if hop is hops[-1]:
                cash = descendants.move(losing_hop, reached, shocks, date, modes)[1].cash
                n_lost += int(np.count_nonzero(cash[0, 0] < least))
            reached, arrival = descendants.move(hop, reached, shocks, date, modes)
            budget.spend(len(reached) * (sum(descendants.costs(hop, date)) + PATH_COST))
            best = best_options(arrival.values()[0], hop.draft.choices)
            modes = np.take_along_axis(arrival.modes[0], best[None], 0).astype(np.intp)
            goes_on = modes[0] >= 0
            counts[np.searchsorted(times, hop.end)] += len(reached) - np.count_nonzero(goes_on)
            reached, modes = reached[goes_on], modes[:, goes_on]
            if not len(reached):
                break
    return counts, n_lost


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


def _certain_ending(problem: Problem, least: float) -> tuple[float, bool]:
    """When the one path ends, and whether that is on the last date for less than ``least``."""
    program, states = problem.source.program, problem.dynamics.today(1)
    values: Values = {}
    now = 0.0
    for time in program.times:
        states, now = advanced(problem, states, now, time) if time else states, time
        outcome = program.run(time, values, problem.dynamics.observed(states, time))
        worth = np.zeros((int(np.prod(np.abs(program.choices(time)))), 1))
        for due, amount in outcome.payments:
            worth += problem.discount(due) * amount / problem.scale
        is_alive = np.broadcast_to(outcome.is_alive, worth.shape)[:, 0] > 0
        for k in np.flatnonzero(is_alive).tolist() if len(worth) > 1 else ():
            worth[k] += certain_values(
                problem, program, states, program.chosen(outcome, time, k), time
            )
        best = int(best_options(worth, program.choices(time))[0])
        if not is_alive[best]:
            break
        values = program.chosen(outcome, time, best)
    if now < program.maturity:
        return now, False
    has_coupon = program.statements_at[now][0].amount != 0
    return now, sum(amount.item() for _, amount in outcome.payments[has_coupon:]) < least
