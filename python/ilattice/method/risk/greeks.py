"""Today's Greeks with their errors, sampled until they are good enough."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ilattice.compile.dynamics.lognormal import Lognormal
from ilattice.compile.problem import Problem
from ilattice.method.budget import GREEKS
from ilattice.method.fitting.induction import Induction
from ilattice.method.fitting.sizes import sizes_at
from ilattice.method.fitting.targets import TargetSource
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.risk.effort import USUAL_RTOL, Effort, Errors
from ilattice.method.risk.graded import GradedBermudans, times_for_greeks
from ilattice.method.risk.hedges import Conventions
from ilattice.method.risk.parameters import Parameter, zeros_for
from ilattice.method.risk.sensitivities import GreekValues, Sensitivities, Tally, zero_greeks
from ilattice.method.sampling.clusters import first_descendants
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import Grids
from ilattice.method.sampling.importance import Importance, choose_importance
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution

# The shocks' moments are divided by the vols and by the correlation's eigenvalues.
_LEAST_VOL, _LEAST_EIGENVALUE = 1e-3, 1e-6
# Paths in a batch. An American has so many dates that its corrections would otherwise be few.
_BERMUDAN_PATHS, _AMERICAN_PATHS = 8192, 1024
_AMERICAN_DESCENDANTS = 128
# Sampling starts with batches this many times smaller. To start again with larger ones pays only if
# they can be so many times larger.
_THINNING, _LEAST_LEAP = 16, 4
# The change that is left is about this many times the last one: with a convex payoff, and with one
# whose order may be anything from 1 to a half.
_CONVEX_TAIL, _OTHER_TAIL = 0.7, 1.7
# The fits' errors can mimic a steady trend, so at least this share of the last change is error.
_CHANGE_ERROR = 0.5
# And at least this share of the whole extrapolation.
_TAIL_ERROR = 0.3
# An American's delta and vega get further work while an error is this many times the aim.
_ROUGH = 3.6
# The halvings of its coarsest Bermudan's steps: when thrifty, as a rule, and when insisting.
_THRIFTY_HALVINGS, _USUAL_HALVINGS, _INSISTENT_HALVINGS = 0, 1, 2
_MOST_HALVINGS = 5
# Today's spots are far from the boundary if waiting makes more than this share of the price.
_TIME_VALUE = 0.5
# With one shock further work nearly always succeeds, so at any tolerance it may go on this long.
_ONE_SHOCK_WORK = 20.0


@dataclass(frozen=True)
class Request:
    """A price whose Greeks are wanted."""

    problem: Problem
    solution: Solution
    descendants: Descendants
    option: int  # of today's, that the price takes
    price: float  # scaled
    gap: float  # between its bounds, with the allowances
    is_exercised: bool  # the price is today's payoff
    effort: Effort
    parameters: list[Parameter]
    conventions: Conventions
    known: frozenset[str] = frozenset()  # the Greeks that need no bumps

    def zeros(self) -> GreekValues:
        """Of all the Greeks that are wanted."""
        usual = zero_greeks(self.problem.dynamics.n_assets)
        return usual | zeros_for(self.parameters) | self.conventions.zeros()

    @property
    def dynamics(self) -> Lognormal:
        assert isinstance(self.problem.dynamics, Lognormal)
        return self.problem.dynamics

    @property
    def refinement(self) -> int:
        """That of a new fit."""
        refinement = self.solution.refinement
        return refinement if self.effort.is_thrifty else max(refinement, 0)

    def allowed(self, values: GreekValues) -> dict[str, float]:
        return self.effort.allowed(self.problem, self.price, values)

    def with_halved_steps(self) -> "Request":
        step = self.solution.step
        return replace(
            self,
            solution=replace(self.solution, step=step._replace(n_halvings=step.n_halvings + 1)),
            descendants=replace(self.descendants, dynamics=self.descendants.dynamics.halved()),
        )


class Estimate(NamedTuple):
    """Greeks and their errors, in units of the scale."""

    values: GreekValues
    errors: dict[str, Errors]
    is_on_boundary: bool = False  # so that the errors cover both sides of it


# Ever better ones, of which the last counts. There are none if the contract ends today.
Estimates = Iterator[Estimate]


class _Sampler:
    """Tallies of the last few Bermudans, in batches that grow as the errors ask for it."""

    def __init__(
        self,
        request: Request,
        importance: Importance,
        n_descendants: int,
        most_paths: int,
        steady_until: float = 0.0,
    ) -> None:
        self._request = request
        self._budget = request.descendants.budget
        self._rng = self._budget.stream(GREEKS)
        self._source = partial(
            Sensitivities,
            dynamics=request.dynamics,
            descendants=request.descendants,
            importance=importance,
            n_descendants=max(request.solution.n_descendants, n_descendants),
            most_paths=most_paths,
            n_felt=1 if request.problem.feels_first_shock_only else request.dynamics.n_assets,
            steady_until=steady_until,
        )
        self._thinning = _THINNING
        self._n_rounds = 0
        self._round_work = 0.0
        self.tallies: list[Tally] = []

    def add(self, dates: FittedDates) -> None:
        """Begin the tally of one more Bermudan."""
        self.tallies.append(Tally(self._request.dynamics.n_assets))
        self.tallies[-1].sample(self._source(dates, thinning=self._thinning), self._rng)

    def sample(self, bermudans: Sequence[FittedDates], growth: float = 1.0) -> None:
        """One more round; or a new start, if the sample is to be ``growth`` times as large."""
        leap = min(2 ** int(math.log2(max(growth * self._n_rounds, 1))), self._thinning)
        if leap >= min(_LEAST_LEAP, max(self._thinning, 2)) or not self.tallies:
            # Points are spread evenly within a batch, so a few large ones beat many small ones.
            self._thinning //= leap
            self._n_rounds = 0
            self.tallies = [Tally(self._request.dynamics.n_assets) for _ in bermudans]
        started = self._budget.work
        for tally, dates in zip(self.tallies[-len(bermudans) :], bermudans, strict=True):
            tally.sample(self._source(dates, thinning=self._thinning), self._rng)
        self._n_rounds += 1
        self._round_work = self._budget.work - started

    def growth(self, estimate: Estimate, usual_work: float, most_work: float) -> float:
        """How many times as large the sample should be, with so much of each left."""
        effort = self._request.effort
        # A round is not begun unless half of it can be paid for.
        usual, most = (
            1 + (work / self._round_work - 0.5) / self._n_rounds for work in (usual_work, most_work)
        )
        allowed = self._request.allowed(estimate.values)
        return max(
            effort.growth(name, errors, allowed[name], usual, most)
            for name, errors in estimate.errors.items()
        )


def bermudan_greeks(request: Request) -> Estimates:
    """From the lattice that gave the price."""
    if request.is_exercised:
        return
    importance = choose_importance(request.problem, request.dynamics)
    dates = _with_dividend_dates(request, importance)
    # A price can do with fewer descendants than its slopes.
    sampler = _Sampler(request, importance, first_descendants(request.dynamics), _BERMUDAN_PATHS)
    growth = 2.0
    while growth > 1:
        sampler.sample([dates], growth)
        (tally,) = sampler.tallies
        noise, rule = tally.noise(), tally.rule_errors()
        values = {name: mean.copy() for name, mean in tally.means.items()}
        estimate = Estimate(values, {name: Errors(noise[name], rule[name]) for name in values})
        yield estimate
        growth = sampler.growth(estimate, *request.effort.left(request.descendants.budget))


def _with_dividend_dates(request: Request, importance: Importance) -> FittedDates:
    """The price's own dates, or a new fit if its steps pass dividends."""
    problem = request.problem
    dates = problem.schedule.dates(0, times_for_greeks(problem), math.inf)
    times = [date.time for date in dates]
    if set(times) <= {date.time for date in request.solution.finest}:
        return request.solution.finest
    budget = request.descendants.budget
    rng = budget.stream(GREEKS, 1)
    sizes = sizes_at(request.refinement, problem, dates, Settings(), TargetSource.difficulty)
    grids = Grids(request.descendants, importance, dates, None, rng)
    return Induction(dates, grids, request.descendants, sizes, rng).run()


def american_greeks(request: Request) -> Estimates:
    """From Bermudans of their own."""
    problem = request.problem
    # A dividend today sets exercise now apart from exercise a moment later.
    if request.is_exercised and 0 in request.dynamics.events:
        return
    importance = choose_importance(problem, request.dynamics)
    payoff = problem.payoff_today
    can_pay = payoff > 0 or not problem.source.is_never_negative
    may_stop_soon = can_pay and payoff >= request.price - _TIME_VALUE * abs(request.price)
    n_halvings = _INSISTENT_HALVINGS if request.effort.insists else _USUAL_HALVINGS
    if request.effort.is_thrifty:
        n_halvings = _THRIFTY_HALVINGS
    graded = GradedBermudans(
        problem, request.descendants, importance, request.refinement, n_halvings, may_stop_soon
    )
    if graded.is_exercised and request.is_exercised:
        return
    # Where the price's Bermudans and these disagree on the side, neither can be trusted.
    is_unsure = graded.is_blurred or graded.is_exercised != request.is_exercised
    for estimate in _extrapolate(request, graded, importance, n_halvings):
        yield _on_both_sides(estimate) if is_unsure else estimate


def _on_both_sides(estimate: Estimate) -> Estimate:
    """On the other side of the exercise boundary, all but delta are 0."""
    values, errors = estimate.values, dict(estimate.errors)
    for name in values.keys() - {"delta"}:
        errors[name] = Errors(errors[name].noise, np.hypot(errors[name].fixed, values[name] / 2))
    return Estimate(values, errors, is_on_boundary=True)


def _extrapolate(
    request: Request, graded: GradedBermudans, importance: Importance, n_halvings: int
) -> Estimates:
    """From the finest two of three Bermudans, checked against the coarser two."""
    problem = request.problem
    tail = _CONVEX_TAIL if problem.is_convex else _OTHER_TAIL
    bermudans = [graded.coarsest]
    for _ in range(2):
        bermudans.append(graded.halved(bermudans[-1]))
    sampler = _Sampler(
        request, importance, _AMERICAN_DESCENDANTS, _AMERICAN_PATHS, _steady_until(problem)
    )
    sampler.sample(bermudans)
    while True:
        estimate = _limit(*sampler.tallies[-3:], tail=tail)
        yield estimate
        rough = [] if graded.is_blurred else _rough(request, estimate)
        needs_fits = any(errors.fixed.max() >= errors.noise.max() for errors in rough)
        usual_work, most_work = request.effort.left(request.descendants.budget)
        growth = sampler.growth(estimate, usual_work, most_work if rough else usual_work)
        if rough and problem.has_one_shock:
            growth = max(growth, _LEAST_LEAP)
        if needs_fits and n_halvings + len(bermudans) <= _MOST_HALVINGS:
            bermudans.append(graded.halved(bermudans[-1]))
            sampler.add(bermudans[-1])
        elif needs_fits:
            # What is left is more likely the fits' own errors, which other fits average out.
            bermudans[-3:] = map(graded.refitted, bermudans[-3:])
            sampler.sample(bermudans[-3:], growth)
        elif rough or growth > 1:
            sampler.sample(bermudans[-3:], growth)
        else:
            return


def _rough(request: Request, estimate: Estimate) -> list[Errors]:
    """The errors of delta and vega that are far from the aim, while there is work left for them."""
    effort = request.effort
    if request.problem.has_one_shock and not effort.insists:
        effort = replace(effort, rtol=USUAL_RTOL, most_work=_ONE_SHOCK_WORK, insists=True)
    if effort.left(request.descendants.budget)[1] <= 0:
        return []
    allowed = effort.allowed(request.problem, request.price, estimate.values)
    errors = estimate.errors
    return [errors[x] for x in ("delta", "vega") if errors[x].total.max() > _ROUGH * allowed[x]]


def _limit(coarse: Tally, middle: Tally, fine: Tally, *, tail: float) -> Estimate:
    estimate = Estimate({}, {})
    fine_noise, middle_noise = fine.noise(), middle.noise()
    fine_rule, middle_rule = fine.rule_errors(), middle.rule_errors()
    for name in fine.means:
        increment = fine.means[name] - middle.means[name]
        earlier = middle.means[name] - coarse.means[name]
        disagreement = (1 + tail) * increment - tail * earlier  # of the two pairs' limits
        rule_error = np.maximum(fine_rule[name], middle_rule[name])
        estimate.values[name] = fine.means[name] + tail * increment
        noise = np.hypot((1 + tail) * fine_noise[name], tail * middle_noise[name])
        fit_error = np.sqrt(
            (tail * disagreement / 2) ** 2
            + (max(_CHANGE_ERROR, _TAIL_ERROR * tail) * increment) ** 2
            + (max(tail, 1.0) * rule_error) ** 2
        )
        estimate.errors[name] = Errors(noise, fit_error)
    return estimate


def _steady_until(problem: Problem) -> float:
    """The first time at which the market, the payoff or the right to exercise may change."""
    if problem.source.varies_in_time or problem.schedule.opens > 0:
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
