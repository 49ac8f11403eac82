"""The loop: fit a lattice, bound its price, ask the controller what to improve, and repeat."""

import math
from dataclasses import replace
from typing import NamedTuple

from ilattice.limits import MAX_DATES
from ilattice.method import control
from ilattice.method.bounds.certain import certain_continuation
from ilattice.method.bounds.interval import Interval
from ilattice.method.bounds.sampler import Sampler
from ilattice.method.budget import BOUNDS, Budget, OutOfTime, Tolerance
from ilattice.method.building import MOST_DESCENDANTS, fit_bermudans, prepare
from ilattice.method.choices import Setup
from ilattice.method.control import Obstacle, Refine, SampleFirstStep, SamplePaths, Stop
from ilattice.method.fitting.sizes import HIGHEST_RESOLUTION
from ilattice.method.problem.problem import Problem
from ilattice.method.solution import Solution

# Each side's margin for rounding, over 1 + |price|: in single precision, and in a certain price.
_ROUNDING, _CERTAIN_ROUNDING = 2e-7, 1e-9


class Outcome(NamedTuple):
    solution: Solution
    interval: Interval
    n_paths: int
    obstacle: Obstacle | None  # None if the tolerance was met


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
    state = _State(setup, solution, tolerance, budget, refine, fit_only)
    best = state.outcome()
    budget.has_answer = True
    memory = control.Memory()
    while best.obstacle:
        action, memory = control.decide(state.widths(), state.costs(), state.freedom(), memory)
        if budget.is_late():
            action = Stop(Obstacle.TIME)
        try:
            state.carry_out(action)
        except OutOfTime:
            action = Stop(Obstacle.TIME)
        outcome = state.outcome()
        # A fresh lattice starts with few paths, and so may be the wider for a while.
        if outcome.interval.width <= best.interval.width or not outcome.obstacle or fit_only:
            best = outcome
        if isinstance(action, Stop) and best.obstacle:
            best = best._replace(obstacle=action.obstacle)
            break
    if fit_only and best.solution.is_hurried:
        return best._replace(obstacle=Obstacle.TIME if budget.is_late_to_fit else Obstacle.WORK)
    return best


def _floor(problem: Problem) -> float:
    """What the holder can have for certain."""
    return max(problem.payoff_today, 0.0 if problem.payoff.never_negative else -math.inf)


def _solve_certain(problem: Problem, solution: Solution, tolerance: Tolerance) -> Outcome:
    held = certain_continuation(problem, problem.dynamics.today(1), 0.0)
    price = max(float(held[0]), problem.payoff_today)
    margin = _CERTAIN_ROUNDING * (1 + abs(price)) if problem.schedule.maturity else 0.0
    interval = Interval(price, price, (0.0, 0.0), (margin, margin), least=_floor(problem))
    is_met = interval.width <= tolerance.at(price)
    return Outcome(solution, interval, 0, None if is_met else Obstacle.PRECISION)


class _State:
    """The present lattice and its samples. It reports and obeys, and decides nothing."""

    def __init__(
        self,
        setup: Setup,
        solution: Solution,
        tolerance: Tolerance,
        budget: Budget,
        refine: bool,
        fit_only: bool,
    ) -> None:
        problem = setup.problem
        self._setup = setup
        self._settings = setup.inputs.settings
        self._tolerance = tolerance
        self._budget = budget
        self._refine = refine
        self._fit_only = fit_only
        self._is_new = not solution.bermudans
        self._n_samplers = 0
        self._payoff_today = problem.payoff_today
        self._floor = _floor(problem)
        limits = problem.price_limits(problem.dynamics.spot[None], now=0.0, earliest=0.0)
        self._least, self._most = (
            float(limit[0]) * problem.dynamics.discount(0.0) / problem.scale for limit in limits
        )
        solution, self._tilt = prepare(setup, solution, tolerance, budget, refine)
        self._restart(solution)

    def carry_out(self, action: control.Action) -> None:
        solution = self._solution
        match action:
            case SampleFirstStep(factor):
                self._sampler.sample_first_step(factor)
            case SamplePaths(n_paths, lean, expected_work):
                self._budget.forecast = self._budget.work + expected_work
                self._sampler.sample_paths(n_paths, lean)
            case Refine.DESCENDANTS:
                self._restart(replace(solution, n_descendants=2 * solution.n_descendants))
            case Refine.DATES:
                finer = replace(solution, n_halvings=solution.n_halvings + 1)
                kept = solution.bermudans[1:]
                self._restart(fit_bermudans(self._setup, finer, self._tilt, self._budget, kept))
            case Refine.FIT:
                finer = replace(solution, resolution=solution.resolution + 1)
                self._restart(fit_bermudans(self._setup, finer, self._tilt, self._budget))

    def _restart(self, solution: Solution) -> None:
        """Begin sampling afresh: earlier samples led to this lattice, and would flatter it."""
        setup = self._setup
        problem = setup.problem
        budget = self._budget
        self._n_samplers += 1
        sampler = Sampler(
            solution.bermudans,
            problem.payoff,
            setup.descendants.of(problem, solution.stepped(problem.dynamics), budget),
            solution.n_descendants,
            setup.propagation.martingale,
            setup.style.extrapolation(problem.payoff.is_convex),
            self._tilt,
            budget.stream(BOUNDS, self._n_samplers, self._fit_only, self._is_new),
        )
        budget.status = "sampling the bounds"
        sampler.sample_first_step()
        if sampler.needs_paths:
            least = sampler.least_paths // (2 if budget.must_hurry else 1)
            sampler.sample_paths(min(least, self._settings.n_paths or least), lean=False)
        self._solution = solution
        self._sampler = sampler

    def outcome(self) -> Outcome:
        """The answer as it stands."""
        sampler = self._sampler
        step = self._solution.step
        sampled = sampler.interval()
        interval = sampled.adjusted(
            step.shift, _ROUNDING * (1 + abs(sampled.price)), step.allowance
        )
        interval = replace(self._confined(interval), errors=sampler.whole_errors())

        tolerance = self._tolerance.at(interval.price)
        self._budget.status = f"width {interval.width / (tolerance or 1.0):.3g} times the tolerance"
        is_owed_paths = sampler.needs_paths and sampler.n_paths < (self._settings.n_paths or 0)
        is_met = interval.width <= tolerance and (self._fit_only or not is_owed_paths)
        solution = replace(self._solution, tail=sampled.tail)
        return Outcome(solution, interval, sampler.n_paths, None if is_met else Obstacle.WORK)

    def _confined(self, interval: Interval) -> Interval:
        """Within what no-arbitrage allows or, where that is not known, what plain payoffs show."""
        least, most = self._sampler.plain_limits
        if math.isinf(self._most) and interval.low < most and least < interval.high:
            interval = interval.confined(least, most)
        if self._setup.problem.pilot.never_lost and interval.upper >= 0:
            interval = interval.confined(0.0, math.inf)
        return interval.floored(self._floor).confined(self._least, self._most)

    def widths(self) -> control.Widths:
        interval = self._sampler.interval()
        price = max(interval.price, self._payoff_today)
        return control.Widths(
            tolerance=self._tolerance.at(price),
            gap=interval.upper - interval.lower,
            margins=sum(interval.margins),
            allowance=2 * interval.allowance,
            noiseless_allowance=2 * self._sampler.noiseless_allowance(),
            step_allowance=2 * self._solution.step.allowance,
            rounding=2 * _ROUNDING * (1 + abs(price)),
            first_share=self._sampler.first_share(interval),
            noise_share=self._sampler.noise_share,
            tail=interval.tail,
        )

    def costs(self) -> control.Costs:
        return control.Costs(
            spent=self._budget.work,
            most=self._budget.most_work,
            fit=self._solution.fit_work,
            first_step=self._sampler.first_work,
            per_path=self._sampler.work_per_path,
            n_paths=self._sampler.n_paths,
            is_lean=self._sampler.is_lean,
        )

    def freedom(self) -> control.Freedom:
        solution = self._solution
        settings = self._settings
        n_halvings_left = self._setup.problem.schedule.most_halvings - solution.n_halvings
        has_room = 2 * len(solution.finest) <= MAX_DATES
        is_sized = bool(settings.n_points and settings.n_terms)
        return control.Freedom(
            has_paths=self._sampler.needs_paths,
            fixed_paths=settings.n_paths,
            n_halvings_left=n_halvings_left,
            can_halve=self._refine and n_halvings_left > 0 and has_room,
            can_double_descendants=(
                not settings.n_descendants and solution.n_descendants < MOST_DESCENDANTS
            ),
            can_refit=self._refine and solution.resolution < HIGHEST_RESOLUTION and not is_sized,
            fit_only=self._fit_only,
        )
