"""Fits the Bermudans of a solution: first at sizes guessed from the tolerance, then finer."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilattice.compile.dates import Date
from ilattice.compile.problem import Problem
from ilattice.method.bounds.sampler import QUANTILE
from ilattice.method.bounds.set_sizes import typical_size
from ilattice.method.bounds.step_bias import TimeStep, choose_step
from ilattice.method.budget import FIT, OPERATIONS_PER_WORK, Budget, Tolerance
from ilattice.method.choices import Setup
from ilattice.method.fitting.induction import Induction
from ilattice.method.fitting.sizes import LOWEST_REFINEMENT, sizes_at
from ilattice.method.forecast import DOUBLING_NOISE
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.sampling.clusters import LEAST_DESCENDANTS, first_descendants
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import Grids
from ilattice.method.sampling.importance import Importance, choose_importance
from ilattice.method.solution import Solution

MOST_DESCENDANTS = 2**13
# From this relative tolerance up, the cheapest fit is tried first.
_LOOSE = 4e-3
# The share of the tolerance that each side's allowance for the time step may take.
STEP_SHARE = 0.2
# Paths get twice the fit's descendants if those made this share of its squared error.
_NOISY_FIT = 0.35
# Under this share, more paths do more good than descendants, so each gets half as many.
_QUIET_FIT = 0.12
# No call draws many more paths than this, so a fit's errors tell how narrow an interval can get.
_MOST_PATHS = 1e5
# On each date, the fewest paths take as long as so many operations, and more for each asset.
_DATE_COST, _DATE_COST_PER_ASSET = 2e7, 6e6


def prepare(
    setup: Setup, solution: Solution, tolerance: Tolerance, budget: Budget, refine: bool
) -> tuple[Solution, Importance]:
    """A solution with Bermudans and a time step that suit the tolerance, and its paths' law."""
    problem = setup.problem
    is_new = not solution.bermudans
    rough_price = max(
        float(np.abs(problem.pilot.payoffs).mean(axis=1).max()) / problem.scale, 1e-300
    )
    if is_new:
        is_loose = tolerance.at(rough_price) >= _LOOSE * rough_price
        is_surface = setup.inputs.spot_range is not None
        refinement, n_halvings = setup.style.first_sizes(problem, is_loose, is_surface)
        solution = Solution(
            refinement=refinement, step=TimeStep.unmeasured(problem.dynamics.max_step)
        )
        n_halvings = max(n_halvings, setup.style.extrapolation(problem, solution).n_wanted - 1)
        while n_halvings > 1 and _least_seconds(problem, n_halvings) > budget.seconds_to_fit:
            n_halvings -= 1
        solution = replace(solution, n_halvings=n_halvings)
    n_bermudans = setup.style.extrapolation(problem, solution).n_bermudans

    times = [date.time for date in problem.calendar.dates(solution.n_halvings)]
    importance = choose_importance(problem, solution.step.of(problem.dynamics, times))
    if is_new:
        solution = fit_bermudans(setup, solution, importance, budget)
    elif len(solution.bermudans) != n_bermudans:  # an earlier release kept another number
        schedules: list[Sequence[Date]] = list(solution.bermudans[-n_bermudans:])
        while len(schedules) < n_bermudans:
            schedules.insert(0, setup.style.paying(problem, problem.calendar.thinned(schedules[0])))
        solution = _fitted(setup, solution, schedules, solution.bermudans, importance, budget)

    # Shorter steps make every path dearer, and are wasted where the fit keeps the interval wide.
    errors = [date.report.validation_error for date in solution.finest if date.report]
    within_reach = 2 * QUANTILE * math.hypot(*errors) / problem.scale / math.sqrt(_MOST_PATHS)
    allowed = STEP_SHARE * max(tolerance.at(rough_price), within_reach)
    is_too_long = refine and solution.step.allowance > allowed
    if math.isfinite(solution.step.longest) and (
        math.isinf(solution.step.allowance) or is_too_long
    ):
        solution = measure_step(setup, solution, importance, allowed, budget)
    return solution, importance


def measure_step(
    setup: Setup, solution: Solution, importance: Importance, allowed: float, budget: Budget
) -> Solution:
    """With a time step whose bias is known to within ``allowed``, as far as the budget goes."""
    budget.status = "choosing the time step"
    descendants = Descendants.of(setup.problem, setup.problem.dynamics, budget)
    mode = int(setup.problem.today.modes.max())
    step = choose_step(solution.finest, mode, descendants, solution.step, importance, allowed)
    return replace(solution, step=step)


def fit_bermudans(
    setup: Setup,
    solution: Solution,
    importance: Importance,
    budget: Budget,
    known: tuple[FittedDates, ...] = (),
) -> Solution:
    """With Bermudans at the solution's sizes. Those that are ``known`` are not fitted again."""
    problem = setup.problem
    n_bermudans = setup.style.extrapolation(problem, solution).n_bermudans
    halvings = range(solution.n_halvings - n_bermudans + 1, solution.n_halvings + 1)
    schedules = [
        setup.style.paying(problem, problem.calendar.dates(n_halvings)) for n_halvings in halvings
    ]
    dynamics = problem.dynamics
    # Such fits are so good that descendants make the noise, ten times as much over two steps.
    is_quiet = math.isfinite(solution.step.longest) and dynamics.n_assets == 1 < dynamics.n_shocks
    # On common paths, a touch is drawn from one date to the next.
    if is_quiet or problem.source.has_touch:
        schedules = [_with_dates_of(schedules[-1], dates) for dates in schedules]
    solution = _fitted(setup, solution, schedules, known, importance, budget)
    n_descendants = _descendants_for_paths(solution.finest, solution.refinement)
    n_descendants = n_descendants or first_descendants(dynamics)
    return replace(solution, n_descendants=setup.inputs.settings.n_descendants or n_descendants)


def _fitted(
    setup: Setup,
    solution: Solution,
    schedules: Sequence[Sequence[Date]],
    known: tuple[FittedDates, ...],
    importance: Importance,
    budget: Budget,
) -> Solution:
    """With a Bermudan on each of the schedules, which come coarsest first."""
    problem = setup.problem
    settings = setup.inputs.settings
    spot_range = setup.inputs.spot_range
    targets = setup.targets
    dynamics = solution.step.of(problem.dynamics, _times(schedules[-1]))
    descendants = Descendants.of(problem, dynamics, budget)
    is_surface = spot_range is not None
    sizes = sizes_at(
        *(solution.refinement, problem, schedules[-1], settings),
        *(targets.difficulty, is_surface, setup.style.aim),
    )

    started = budget.work
    by_dates = {_key(dates): dates for dates in known}
    missing = [dates for dates in schedules if _key(dates) not in by_dates]
    n_to_come = sum(map(len, missing))
    for dates in missing:
        budget.status = f"fitting {len(dates)} dates"
        rng = budget.stream(FIT, solution.refinement - LOWEST_REFINEMENT, len(dates))
        grids = Grids(descendants, importance, dates, spot_range, rng)
        n_to_come -= len(dates)
        # The coarser ones count for less in the price.
        own_sizes = sizes if dates is schedules[-1] else sizes.halved()
        induction = Induction(dates, grids, descendants, own_sizes, rng, targets, setup.greedy)
        by_dates[_key(dates)] = induction.run(n_to_come)
    return replace(
        solution,
        bermudans=tuple(by_dates[_key(dates)] for dates in schedules),
        fit_work=budget.work - started + (solution.fit_work if known else 0.0),
    )


def _least_seconds(problem: Problem, n_halvings: int) -> float:
    n_dates = 2 * len(problem.calendar.dates(n_halvings))  # with those of the coarser Bermudans
    cost = _DATE_COST + _DATE_COST_PER_ASSET * problem.dynamics.n_assets
    return n_dates * cost / OPERATIONS_PER_WORK


def _times(dates: Sequence[Date]) -> tuple[float, ...]:
    return tuple(date.time for date in dates)


def _key(dates: Sequence[Date]) -> tuple[tuple[float, bool], ...]:
    return tuple((date.time, date.exercisable) for date in dates)


def _with_dates_of(finest: Sequence[Date], dates: Sequence[Date]) -> list[Date]:
    """The same exercise, with a fit at each of the finest Bermudan's dates."""
    own = {date.time: date for date in dates}
    return [own.get(date.time) or Date(date.time, False) for date in finest]


def _descendants_for_paths(dates: FittedDates, refinement: int) -> int:
    """The fit averaged its noise over the grid, but a path bears all of its own."""
    usual = typical_size(dates)
    if usual is None:
        return 0
    reports = [date.report for date in dates if date.report]
    noise = sum(report.noise_floor**2 for report in reports)
    error = sum(report.validation_error**2 for report in reports)
    if noise > _NOISY_FIT * error and refinement > LOWEST_REFINEMENT:
        return min(2 * usual, MOST_DESCENDANTS)
    while usual > LEAST_DESCENDANTS and noise < _QUIET_FIT * error:
        usual //= 2
        noise /= DOUBLING_NOISE
    return usual
