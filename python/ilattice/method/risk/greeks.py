"""Today's Greeks with their errors, sampled until they are good enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.budget import GREEKS
from ilattice.method.fitting.continuation import DescendantTargets
from ilattice.method.fitting.induction import Induction
from ilattice.method.fitting.sizes import sizes_at
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.problem.lognormal import Lognormal
from ilattice.method.problem.problem import Problem
from ilattice.method.risk.graded import GradedBermudans, times_for_greeks
from ilattice.method.risk.sensitivities import GreekValues, Sensitivities, Tally
from ilattice.method.sampling.clusters import first_descendants
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import Grids
from ilattice.method.sampling.importance import Tilt, choose_tilt
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.models import Model

# The shocks' moments are divided by the vols and by the correlation's eigenvalues.
_LEAST_VOL, _LEAST_EIGENVALUE = 1e-3, 1e-6
# Paths in a batch. An American has so many dates that its corrections would otherwise be few.
_BERMUDAN_PATHS, _AMERICAN_PATHS = 8192, 1024
_AMERICAN_DESCENDANTS = 128
# The change that is left is about this many times the last one: with a convex payoff, and with one
# whose order may be anything from 1 to a half.
_CONVEX_TAIL, _OTHER_TAIL = 0.7, 1.7
# The fits' errors can mimic a steady trend, so at least this share of the last change is error.
_CHANGE_ERROR = 0.5
# And at least this share of the whole extrapolation.
_TAIL_ERROR = 0.3
# An American's delta and vega get further work while an error is this many times the aim.
_ROUGH = 3.6
_MOST_BERMUDANS = 4
# Today's spots are far from the boundary if waiting makes more than this share of the price.
_TIME_VALUE = 0.5
# With one shock that nearly always succeeds, so it may take this many times the usual work.
_PATIENCE = 8


@dataclass(frozen=True)
class Request:
    """Greeks are sampled until each error is within ``rtol`` of its Greek's largest entry."""

    problem: Problem
    solution: Solution
    descendants: Descendants
    problem_under: Callable[[Model], Problem]  # with the same features
    price: float  # scaled, and to the side that chooses
    gap: float  # between its bounds, with the allowances
    is_exercised: bool  # the price is today's payoff
    rtol: float
    most_work: float

    @property
    def dynamics(self) -> Lognormal:
        assert isinstance(self.problem.dynamics, Lognormal)
        return self.problem.dynamics


class Estimate(NamedTuple):
    """Greeks and their errors, in units of the scale."""

    values: GreekValues
    errors: GreekValues
    is_met: bool
    is_on_boundary: bool = False  # so that the errors cover both sides of it


class _Parts(NamedTuple):
    values: GreekValues
    noise: GreekValues  # the errors that more paths would cut
    fit_errors: GreekValues  # and those that they would not

    def error(self, name: str) -> Array:
        return np.hypot(self.noise[name], self.fit_errors[name])

    def is_within(self, name: str, errors: Array, rtol: float) -> bool:
        return bool(errors.max() <= rtol * np.abs(self.values[name]).max())

    def needs_paths(self, rtol: float) -> bool:
        """Whether some Greek misses the aim, and more paths would help it."""
        return any(
            not self.is_within(name, self.error(name), rtol)
            and self.noise[name].max() > self.fit_errors[name].max() / 2
            for name in self.values
        )

    def rough(self, rtol: float) -> list[str]:
        """Those of delta and vega that are far from the aim."""
        allowed = _ROUGH * rtol
        return [x for x in ("delta", "vega") if not self.is_within(x, self.error(x), allowed)]

    def estimate(self, rtol: float) -> Estimate:
        errors = {name: self.error(name) for name in self.values}
        is_met = all(self.is_within(name, errors[name], rtol) for name in self.values)
        return Estimate(self.values, errors, is_met)


def bermudan_greeks(request: Request) -> Estimate | None:
    """From the lattice that gave the price. None if the option is exercised today."""
    if request.is_exercised:
        return None
    budget = request.descendants.budget
    solution = request.solution
    tilt = choose_tilt(request.problem, request.dynamics)
    # A price can do with fewer descendants than its slopes.
    size = max(solution.n_descendants, first_descendants(request.dynamics))
    source = _source(request, _with_dividend_dates(request, tilt), tilt, size, _BERMUDAN_PATHS)
    tally = Tally(request.dynamics.n_assets)
    rng = budget.stream(GREEKS)
    while True:
        tally.sample(source, rng)
        parts = _Parts(tally.means, tally.noise(), tally.rule_errors())
        if budget.work > request.most_work or not parts.needs_paths(request.rtol):
            return parts.estimate(request.rtol)


def _with_dividend_dates(request: Request, tilt: Tilt) -> FittedDates:
    """The price's own dates, or a new fit if its steps pass dividends."""
    problem = request.problem
    dates = problem.schedule.dates(0, times_for_greeks(problem), math.inf)
    times = [date.time for date in dates]
    if set(times) <= {date.time for date in request.solution.finest}:
        return request.solution.finest
    budget = request.descendants.budget
    rng = budget.stream(GREEKS, 1)
    resolution = max(request.solution.resolution, 0)
    sizes = sizes_at(resolution, problem, Settings(), DescendantTargets.difficulty)
    grids = Grids(request.dynamics, tilt, times, None, rng, budget)
    return Induction(dates, grids, request.descendants, DescendantTargets, sizes, rng).run()


def american_greeks(request: Request) -> Estimate | None:
    """From Bermudans of their own. None if the option is exercised today."""
    problem = request.problem
    # A dividend today sets exercise now apart from exercise a moment later.
    if request.is_exercised and 0 in request.dynamics.events:
        return None
    tilt = choose_tilt(problem, request.dynamics)
    payoff = problem.payoff_today
    can_pay = payoff > 0 or not problem.payoff.never_negative
    may_stop_soon = can_pay and payoff >= request.price - _TIME_VALUE * abs(request.price)
    graded = GradedBermudans(
        problem, request.descendants, tilt, request.solution.resolution, may_stop_soon
    )
    if graded.is_exercised and request.is_exercised:
        return None
    estimate = _extrapolate(request, graded, tilt).estimate(request.rtol)
    if not (graded.is_blurred or graded.is_exercised):
        return estimate
    # On the other side of the boundary these are 0.
    for name in ("gamma", "vega", "correlation", "rho", "theta"):
        estimate.errors[name] = np.hypot(estimate.errors[name], estimate.values[name] / 2)
    return estimate._replace(is_on_boundary=True)


def _extrapolate(request: Request, graded: GradedBermudans, tilt: Tilt) -> _Parts:
    """From the finest two of three Bermudans, checked against the coarser two."""
    problem = request.problem
    budget = request.descendants.budget
    rng = budget.stream(GREEKS)
    tail = _CONVEX_TAIL if problem.payoff.is_convex else _OTHER_TAIL
    size = max(request.solution.n_descendants, _AMERICAN_DESCENDANTS)
    most_fitting = (_PATIENCE if problem.has_one_shock else 1) * request.most_work
    bermudans = [graded.coarsest]
    for _ in range(2):
        bermudans.append(graded.halved(bermudans[-1]))
    tallies = [Tally(request.dynamics.n_assets) for _ in bermudans]

    def sample(n_finest: int) -> None:
        for tally, dates in zip(tallies[-n_finest:], bermudans[-n_finest:], strict=True):
            source = _source(request, dates, tilt, size, _AMERICAN_PATHS, _steady_until(problem))
            tally.sample(source, rng)

    sample(3)
    while True:
        parts = _limit(*tallies[-3:], tail=tail)
        can_insist = not graded.is_blurred and budget.work < most_fitting
        rough = parts.rough(request.rtol) if can_insist else []
        needs_fits = any(parts.fit_errors[x].max() >= parts.noise[x].max() for x in rough)
        if needs_fits and len(bermudans) < _MOST_BERMUDANS:
            bermudans.append(graded.halved(bermudans[-1]))
            tallies.append(Tally(request.dynamics.n_assets))
            sample(1)
        elif needs_fits:
            # What is left is more likely the fits' own errors, which other fits average out.
            bermudans[-3:] = map(graded.refitted, bermudans[-3:])
            sample(3)
        elif rough or (budget.work < request.most_work and parts.needs_paths(request.rtol)):
            sample(3)
        else:
            return parts


def _limit(coarse: Tally, middle: Tally, fine: Tally, *, tail: float) -> _Parts:
    parts = _Parts({}, {}, {})
    fine_noise, middle_noise = fine.noise(), middle.noise()
    fine_rule, middle_rule = fine.rule_errors(), middle.rule_errors()
    for name in fine.means:
        gain = fine.means[name] - middle.means[name]
        earlier_gain = middle.means[name] - coarse.means[name]
        disagreement = (1 + tail) * gain - tail * earlier_gain  # of the two pairs' limits
        rule_error = np.maximum(fine_rule[name], middle_rule[name])
        parts.values[name] = fine.means[name] + tail * gain
        parts.noise[name] = np.hypot((1 + tail) * fine_noise[name], tail * middle_noise[name])
        parts.fit_errors[name] = np.sqrt(
            (tail * disagreement / 2) ** 2
            + (max(_CHANGE_ERROR, _TAIL_ERROR * tail) * gain) ** 2
            + (max(tail, 1.0) * rule_error) ** 2
        )
    return parts


def _source(
    request: Request,
    dates: FittedDates,
    tilt: Tilt,
    n_descendants: int,
    most_paths: int,
    steady_until: float = 0.0,
) -> Sensitivities:
    n_felt = 1 if request.problem.feels_first_shock_only else request.dynamics.n_assets
    return Sensitivities(
        dates,
        request.dynamics,
        request.descendants,
        tilt,
        n_descendants,
        most_paths,
        n_felt,
        steady_until,
    )


def _steady_until(problem: Problem) -> float:
    """The first time at which the market, the payoff or the right to exercise may change."""
    if problem.payoff.may_jump or problem.schedule.opens > 0:
        return 0.0
    knots = problem.dynamics.curve_knots() or []
    return min([*knots, *times_for_greeks(problem), problem.schedule.maturity])


def has_full_diffusion(dynamics: Lognormal, solution: Solution) -> bool:
    """Whether every step's covariance can be inverted, as the moments of its shocks need."""
    model = dynamics.model
    times = [0.0, *(date.time for date in solution.finest)]
    vols = [model.vol_integral(start, end).min() / (end - start) for start, end in pairwise(times)]
    least = float(np.linalg.eigvalsh(model.correlation_matrix)[0])
    return min(vols, default=0.0) >= _LEAST_VOL and least >= _LEAST_EIGENVALUE
