"""The loop: fit a lattice, bound its price, ask the controller what to improve, and repeat."""

import math

from ilattice.compile.problem import Problem
from ilattice.method import control
from ilattice.method.bounds.certain import certain_modes
from ilattice.method.bounds.interval import Interval
from ilattice.method.budget import Budget, OutOfTime, Tolerance
from ilattice.method.choices import Setup
from ilattice.method.control import Limit, Obstacle, Stop
from ilattice.method.solution import Solution
from ilattice.method.state import Outcome, Shortfall, State, interval_today

# Each side's margin for rounding in a certain price, over 1 + |price|.
_CERTAIN_ROUNDING = 1e-9


def solve(
    setup: Setup,
    solution: Solution,
    tolerance: Tolerance,
    budget: Budget,
    refine: bool = True,
    fit_only: bool = False,
) -> Outcome:
    """``refine=False`` keeps the solution as it is. ``fit_only`` ends once its lattice will do."""
    if setup.problem.is_certain:
        return _solve_certain(setup.problem, solution, tolerance)
    state = State(setup, solution, tolerance, budget, refine, fit_only)
    best = state.outcome()
    budget.has_answer = True
    if setup.problem.has_heavy_tail:
        return state.distrusted(best)
    memory = control.Memory()
    # More samples overrule fewer, even if they come out wider: they have met rarer errors.
    latest = {state.n_samplers: best}
    while best.shortfall:
        action, memory = control.decide(state.widths(), state.costs(), state.freedom(), memory)
        try:
            state.carry_out(action)
        except OutOfTime:
            action = Stop(Limit.TIME)
        best = latest[state.n_samplers] = state.outcome()
        if best.shortfall and not fit_only:
            # A fresh lattice starts with few paths, and so may be the wider for a while.
            best = min(reversed(latest.values()), key=lambda outcome: outcome.interval.width)
        if isinstance(action, Stop) and best.shortfall:
            shortfall = action.limit and best.shortfall._replace(limit=action.limit)
            best = best._replace(shortfall=shortfall)
            break
    if fit_only and best.solution.has_reused_fits:
        limit = Limit.WORK if budget.work > budget.most_work else Limit.TIME
        return best._replace(shortfall=Shortfall(Obstacle.GAP, limit))
    return best


def _solve_certain(problem: Problem, solution: Solution, tolerance: Tolerance) -> Outcome:
    intervals = {}
    for mode, value in certain_modes(problem, problem.start(1), 0.0).items():
        margin = _CERTAIN_ROUNDING * (1 + abs(value))
        least = 0.0 if problem.source.is_never_negative else -math.inf
        intervals[mode] = Interval(value, value, (0.0, 0.0), (margin, margin), least=least)
    interval = interval_today(problem.today, intervals)
    is_met = interval.width <= tolerance.at(interval.price)
    return Outcome(
        solution, interval, 0, None if is_met else Shortfall(Obstacle.PRECISION, Limit.REACH)
    )
