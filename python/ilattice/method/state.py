"""The lattice and the samples that the solver holds at one moment."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

from ilattice.compile.problem import Today
from ilattice.limits import MAX_DATES
from ilattice.method import control
from ilattice.method.bounds.interval import Interval
from ilattice.method.bounds.sampler import Sampler
from ilattice.method.bounds.set_sizes import SetSizes, typical_size
from ilattice.method.budget import BOUNDS, OPERATIONS_PER_WORK, Budget, Tolerance
from ilattice.method.building import (
    MOST_DESCENDANTS,
    STEP_SHARE,
    fit_bermudans,
    measure_step,
    prepare,
)
from ilattice.method.choices import Setup
from ilattice.method.control import Limit, Obstacle, SampleFirstStep, SamplePaths
from ilattice.method.fitting.sizes import HIGHEST_REFINEMENT
from ilattice.method.forecast import Costs, Freedom, Plan, Widths
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.solution import Solution
from ilcore.plans import BARRED, ENDED

# Each side's margin for single precision, over 1 + |price|.
ROUNDING = 2e-7
# Cash, thresholds and a traced step's constants are rounded too, which adds this much; but that is
# at most the other share of a small price, since few paths then come near them.
_OBSERVED_ROUNDING, _MOST_OBSERVED_SHARE = 8e-7, 1e-4
# Halving the descendants once more can make them ten times as noisy.
_THINNEST = 128


class Shortfall(NamedTuple):
    """Why a tolerance was not met."""

    obstacle: Obstacle
    limit: Limit


class Outcome(NamedTuple):
    solution: Solution
    interval: Interval
    n_paths: int
    shortfall: Shortfall | None  # None if the tolerance was met


def interval_today(today: Today, by_mode: Mapping[int, Interval]) -> Interval:
    """After today's best choices, given an interval for each mode that they may lead to."""
    nothing = Interval(0.0, 0.0, (0.0, 0.0), (0.0, 0.0))
    options = [
        None if mode == BARRED else by_mode.get(mode, nothing).adjusted(cash, 0.0, 0.0)
        for cash, mode in zip(today.cash[:, 0].tolist(), today.modes[:, 0].tolist(), strict=True)
    ]
    for choice in reversed(today.choices):
        runs = [options[k : k + abs(choice)] for k in range(0, len(options), abs(choice))]
        options = [_best([each for each in run if each], choice) for run in runs]
    assert options[0] is not None
    return options[0]


def _best(intervals: list[Interval], side: int) -> Interval | None:
    if len(intervals) < 2:
        return intervals[0] if intervals else None
    if side > 0:
        return reduce(Interval.larger, intervals)
    return reduce(Interval.larger, map(Interval.negated, intervals)).negated()


class State:
    """The present lattice and its samples. It reports and obeys, and decides nothing."""

    _solution: Solution
    # For each mode that today's choices may lead to.
    _samplers: dict[int, Sampler]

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
        self.n_samplers = 0
        limits = problem.limits(problem.dynamics.spot[None], now=0.0)
        self._least, self._most = (
            float(limit[0]) * problem.discount(0.0) / problem.scale for limit in limits
        )
        solution, self._importance = prepare(setup, solution, tolerance, budget, refine)
        self._restart(solution)

    def carry_out(self, action: control.Action) -> None:
        solution = self._solution
        match action:
            case SampleFirstStep(factor):
                self._sampler.sample_first_step(factor)
            case SamplePaths(n_paths, subsamples, expected_work):
                self._budget.forecast = self._budget.work + expected_work
                self._sampler.sample_paths(n_paths, subsamples)
            case Plan(n_step_halvings=0) as plan:
                self._restart(self._refined(plan))
            case Plan():
                allowed = solution.step.allowance / 2
                self._solution = measure_step(
                    self._setup, solution, self._importance, allowed, self._budget
                )
                if self._solution.step.n_halvings != solution.step.n_halvings:
                    measured, self._solution = self._solution, solution  # in case time runs out
                    self._restart(measured)

    def _refined(self, plan: Plan) -> Solution:
        old = self._solution
        new = replace(
            old,
            refinement=old.refinement + plan.n_refits,
            n_halvings=old.n_halvings + plan.n_halvings,
        )
        if plan.n_refits or plan.n_halvings:
            known = () if plan.n_refits else old.bermudans
            new = fit_bermudans(self._setup, new, self._importance, self._budget, known)
        if plan.n_halvings and math.isfinite(old.step.longest):  # the new dates cut the steps
            step = old.step._replace(n_halvings=max(old.step.n_halvings - 1, 0))
            allowed = max(old.step.allowance, STEP_SHARE * self.widths().tolerance)
            new = measure_step(
                self._setup, replace(new, step=step), self._importance, allowed, self._budget
            )
        return replace(new, n_descendants=round(old.n_descendants * 2**plan.n_doublings))

    def _restart(self, solution: Solution) -> None:
        """Begin sampling afresh: earlier samples led to this lattice, and would flatter it."""
        setup = self._setup
        problem = setup.problem
        budget = self._budget
        self.n_samplers += 1
        typical = None if self._settings.n_descendants else typical_size(solution.finest)
        descendants = Descendants.of(problem, solution.stepped(problem.dynamics), budget)
        rng = budget.stream(BOUNDS, self.n_samplers, self._fit_only, self._is_new)
        budget.status = "sampling the bounds"
        samplers = {}
        for mode in sorted(set(problem.today.modes[:, 0].tolist()) - {ENDED, BARRED}):
            sampler = samplers[mode] = Sampler(
                solution.bermudans,
                mode,
                descendants,
                SetSizes(solution.n_descendants, typical),
                setup.martingale,
                setup.style.extrapolation(problem, solution),
                self._importance,
                rng,
            )
            sampler.sample_first_step()
            if sampler.needs_paths:
                least = self._n_first_paths(sampler)
                sampler.sample_paths(min(least, self._settings.n_paths or least), subsamples=False)
        self._solution = solution
        self._samplers = samplers

    @property
    def _sampler(self) -> Sampler:
        """The one that needs work most. The price's interval is no wider than its."""
        samplers = list(self._samplers.values())
        if len(samplers) == 1:
            return samplers[0]
        least = min(samplers, key=lambda each: each.n_paths)
        if least.n_paths < (self._settings.n_paths or 0):
            return least
        return max(samplers, key=lambda each: each.interval().width)

    def _n_first_paths(self, sampler: Sampler) -> int:
        """Down to a quarter of the usual, if they are for the first answer and time is short."""
        usual, budget = sampler.least_paths, self._budget
        if budget.has_answer:
            return usual
        affordable = budget.work_left * OPERATIONS_PER_WORK / sampler.expected_path_cost()
        return int(min(max(affordable, usual // 4), usual))

    def outcome(self) -> Outcome:
        """The answer as it stands."""
        sampler = self._sampler
        interval = self._interval()
        tolerance = self._tolerance.at(interval.price)
        self._budget.status = f"width {interval.width / (tolerance or 1.0):.3g} times the tolerance"
        is_owed_paths = sampler.needs_paths and sampler.n_paths < (self._settings.n_paths or 0)
        is_met = interval.width <= tolerance and (self._fit_only or not is_owed_paths)
        solution = replace(self._solution, tail=sampler.tail)
        shortfall = None if is_met else Shortfall(control.obstacle(self.widths()), Limit.WORK)
        return Outcome(solution, interval, sampler.n_paths, shortfall)

    def _interval(self, margin: float = 0.0) -> Interval:
        step = self._solution.step
        intervals = {}
        for mode, sampler in self._samplers.items():
            sampled = sampler.interval()
            widened = margin + self._rounding(sampled.price)
            interval = sampled.adjusted(step.shift, widened, step.allowance)
            intervals[mode] = interval.confined(self._least, self._most)
        return interval_today(self._setup.problem.today, intervals)

    def distrusted(self, outcome: Outcome) -> Outcome:
        """With the whole interval that no-arbitrage allows, where it has two ends."""
        span = self._most - self._least
        interval = self._interval(span) if math.isfinite(span) else outcome.interval
        return outcome._replace(interval=interval, shortfall=Shortfall(Obstacle.TAIL, Limit.REACH))

    def _rounding(self, price: float) -> float:
        margin = ROUNDING * (1 + abs(price))
        problem = self._setup.problem
        if problem.dynamics.is_general or not problem.shape.is_plain:
            margin += min(_OBSERVED_ROUNDING * (1 + abs(price)), _MOST_OBSERVED_SHARE * abs(price))
        return margin

    def widths(self) -> Widths:
        interval = self._sampler.interval()
        middle = Interval(interval.price, interval.price, (0.0, 0.0), (0.0, 0.0))
        price = interval_today(
            self._setup.problem.today, dict.fromkeys(self._samplers, middle)
        ).price
        return Widths(
            tolerance=self._tolerance.at(price),
            gap=interval.upper - interval.lower,
            margins=sum(interval.margins),
            allowance=2 * interval.allowance,
            noiseless_allowance=2 * self._sampler.noiseless_allowance(),
            step_allowance=2 * self._solution.step.allowance,
            rounding=2 * self._rounding(price),
            first_share=self._sampler.first_share(interval),
            noise_share=self._sampler.noise_share,
        )

    def costs(self) -> Costs:
        return Costs(
            spent=self._budget.work,
            left=self._budget.work_left,
            step=self._solution.step.work,
            least_paths=self._sampler.least_paths,
            fit=self._solution.fit_work,
            first_step=self._sampler.first_work,
            per_path=self._sampler.work_per_path,
            n_paths=self._sampler.n_paths,
            is_subsampled=self._sampler.is_subsampled,
        )

    def freedom(self) -> Freedom:
        solution = self._solution
        settings = self._settings
        most_halvings = self._setup.problem.schedule.most_halvings
        room_for_dates = (MAX_DATES // len(solution.finest)).bit_length() - 1
        is_sized = bool(settings.n_points and settings.n_terms)
        can_fit = self._refine and self._sampler.needs_paths
        can_resize = self._sampler.noise_share > 0 and not settings.n_descendants
        n_descendants = solution.n_descendants
        levels = Plan(
            n_refits=HIGHEST_REFINEMENT - solution.refinement if can_fit and not is_sized else 0,
            n_halvings=min(most_halvings - solution.n_halvings, room_for_dates) if can_fit else 0,
            n_doublings=int(math.log2(MOST_DESCENDANTS / n_descendants)) * can_resize,
            n_step_halvings=2 if self._refine and solution.step.can_improve else 0,
        )
        return Freedom(
            Plan(*(max(n_left, 0) for n_left in levels)),
            n_thinnings=(n_descendants // _THINNEST // 2).bit_length() * can_resize,
            has_paths=self._sampler.needs_paths,
            fixed_paths=settings.n_paths,
            is_extrapolated=len(solution.bermudans) > 1,
            has_time_limit=math.isfinite(self._budget.time_limit),
            fit_only=self._fit_only,
        )
