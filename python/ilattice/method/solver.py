"""Works a price down to its tolerance, always on the part of the width that is cheapest to cut."""

import math
from dataclasses import replace
from typing import NamedTuple

from ilattice.limits import MAX_DATES
from ilattice.method.arbitrage import price_limits
from ilattice.method.bracket import Bracket
from ilattice.method.certain import certain_continuation
from ilattice.method.descendants import Descendants
from ilattice.method.effort import HIGHEST_GRADE, Tolerance
from ilattice.method.fitting import MOST_DESCENDANTS, fit_levels, prepare
from ilattice.method.run import BOUNDS, OutOfTime, Run
from ilattice.method.sampler import Sampler
from ilattice.method.solution import Solution

# Work after which a hopeless tolerance is given up: enough for a useful answer.
_FAIR_TRY = 2.0
_TOP_LEVEL = 8


class Outcome(NamedTuple):
    solution: Solution
    bracket: Bracket
    n_paths: int
    obstacle: str  # empty if the tolerance was met


class _Widths(NamedTuple):
    """The parts of an interval's width that work can cut, and the room that they have."""

    room: float
    gap: float
    margins: float
    allowance: float

    @property
    def free(self) -> float:
        return self.room - self.gap - self.allowance

    @property
    def excess(self) -> float:
        """How many times too large the variance is, if noise gets the room that is free."""
        return (self.margins / max(self.free, 0.1 * self.room)) ** 2


def _rounding(price: float) -> float:
    """A margin for single precision."""
    return 2e-7 * (1 + abs(price))


class Solver:
    """``refine=False`` keeps the lattice as it is. ``fit_only`` ends once the lattice will do."""

    def __init__(
        self,
        solution: Solution,
        tolerance: Tolerance,
        run: Run,
        refine: bool = True,
        fit_only: bool = False,
    ) -> None:
        self._solution, self._tolerance, self._run = solution, tolerance, run
        self._claim, self._settings = solution.claim, solution.settings
        self._refine, self._fit_only, self._is_new = refine, fit_only, not solution.levels
        self._n_samplers, self._refits_pay = 0, True
        self._before_refit: tuple[float, float] | None = None
        self._payoff_now = -math.inf
        if self._claim.option.exercise.times[0] == 0:
            self._payoff_now = float(self._claim.payoff(self._claim.dynamics.today(1), 0.0)[0])
        self._floor = max(self._payoff_now, 0.0 if self._claim.never_negative else -math.inf)
        claim = self._claim
        spot = claim.dynamics.prices(claim.dynamics.today(1))
        limits = price_limits(
            claim.option, claim.dynamics.model, spot, 0.0, 0.0, claim.pilot.is_positive
        )
        self._limits = [float(x[0]) * claim.dynamics.discount(0.0) / claim.scale for x in limits]

    def solve(self) -> Outcome:
        if self._claim.is_deterministic:
            return self._solve_certain()
        solution, self._tilt = prepare(self._solution, self._tolerance, self._run, self._refine)
        self._restart(solution)
        best, obstacle = self._outcome(), None
        self._run.can_abandon = True
        while best.obstacle and obstacle is None:
            try:
                obstacle = "time" if self._run.is_late() else self._improve()
            except OutOfTime:
                obstacle = "time"
            outcome = self._outcome()
            # A fresh lattice starts with few paths, and so may be the wider for a while.
            is_better = outcome.bracket.width <= best.bracket.width
            if is_better or not outcome.obstacle or self._fit_only:
                best = outcome
        if self._fit_only and best.solution.is_hurried:
            return best._replace(obstacle="time" if self._run.is_late(0.5) else "work")
        return best._replace(obstacle=obstacle or "") if best.obstacle else best

    def _solve_certain(self) -> Outcome:
        held = certain_continuation(self._claim, self._claim.dynamics.today(1), 0.0)
        price = max(float(held[0]), self._payoff_now)
        margin = 1e-9 * (1 + abs(price)) if self._claim.option.maturity else 0.0
        bracket = Bracket(price, price, (0.0, 0.0), (margin, margin), least=self._floor)
        is_met = bracket.width <= self._tolerance.at(price)
        return Outcome(self._solution, bracket, 0, "" if is_met else "precision")

    def _restart(self, solution: Solution) -> None:
        """Begin sampling afresh: earlier samples led to this lattice, and would flatter it."""
        run = self._run
        self._n_samplers += 1
        descendants = Descendants.of(self._claim, solution.dynamics(), run)
        rng = run.stream(BOUNDS, self._n_samplers, self._fit_only, self._is_new)
        sampler = Sampler(descendants, self._tilt, solution.levels, solution.n_descendants, rng)
        run.status = "sampling the bounds"
        sampler.sample_first_step()
        if sampler.needs_paths:
            least = sampler.least_paths // (2 if run.must_hurry else 1)
            sampler.sample_paths(min(least, self._settings.n_paths or least), lean=False)
        self._solution, self._sampler = solution, sampler

    @property
    def _paths_owed(self) -> int:
        if self._fit_only or not self._sampler.needs_paths:
            return 0
        return max((self._settings.n_paths or 0) - self._sampler.n_paths, 0)

    def _outcome(self) -> Outcome:
        raw, solution = self._sampler.bracket(), self._solution
        bracket = raw.adjusted(solution.step_shift, _rounding(raw.price), solution.step_doubt)
        least, most = self._sampler.plain_limits
        if not math.isfinite(self._limits[1]) and bracket.low < most and least < bracket.high:
            bracket = bracket.confined(least, most)
        if self._claim.pilot.payoffs.min() >= 0 and bracket.upper >= 0:
            bracket = bracket.confined(0.0, math.inf)
        bracket = bracket.floored(self._floor).confined(*self._limits)
        if len(solution.levels) > 1:
            bracket = replace(bracket, errors=self._sampler.whole_errors())
        tolerance = self._tolerance.at(bracket.price)
        self._run.status = f"width {bracket.width / (tolerance or 1.0):.3g} times the tolerance"
        obstacle = "" if bracket.width <= tolerance and not self._paths_owed else "work"
        return Outcome(replace(solution, reach=raw.reach), bracket, self._sampler.n_paths, obstacle)

    def _improve(self) -> str | None:
        """Take one step. To stop instead, return the obstacle, which is empty if there is none."""
        sampler, run, step_doubt = self._sampler, self._run, self._solution.step_doubt
        if self._paths_owed:
            sampler.sample_paths(self._paths_owed, lean=False)
            return None
        if self._fit_only and not sampler.needs_paths:
            return ""
        bracket = sampler.bracket()
        price = max(bracket.price, self._payoff_now)
        room = self._tolerance.at(price) - 2 * _rounding(price) - 2 * step_doubt
        if room <= 0:
            if run.work > _FAIR_TRY or self._fit_only or bracket.width < _rounding(price):
                return "step" if step_doubt > _rounding(price) else "precision"
            room = bracket.width / 2
        gap = bracket.upper - bracket.lower
        widths = _Widths(room, gap, sum(bracket.margins), 2 * bracket.allowance)
        if run.work >= run.most_work:
            return "work"
        first = sampler.first_variance(bracket.reach) / (bracket.errors[0] ** 2 or 1.0)
        if sampler.needs_paths and (first * widths.excess <= 0.3 or first <= 0.2):
            return self._improve_paths(widths)
        factor = first * widths.excess / (0.2 if sampler.needs_paths else 0.9)
        if run.work > _FAIR_TRY and sampler.first_work * (factor - 1) > 3 * run.most_work:
            return "work"
        sampler.sample_first_step(max(factor, 1.5))
        return None

    def _improve_paths(self, widths: _Widths) -> str | None:
        sampler, run, n_paths = self._sampler, self._run, self._settings.n_paths
        left, spent = run.most_work - run.work, sampler.n_paths * sampler.work_per_path
        needed = spent * (widths.excess - 1) * (1.0 if sampler.is_lean else 0.6)
        run.forecast = run.work + min(needed, left)
        # No lattice within reach is a hundred times better.
        if run.work > _FAIR_TRY and needed > 300 * run.most_work:
            return "work"
        if run.work > 2 * _FAIR_TRY and self._dates_fall_short(widths):
            return "dates"
        better = self._better_lattice(widths, spent, math.inf if n_paths else needed, left)
        if better is not None:
            self._restart(better)
            return None
        if widths.free < 0 and widths.margins < (widths.gap + widths.allowance) / 4:
            return "gap" if widths.gap > widths.allowance else "dates"
        if self._fit_only and len(self._solution.levels) == 1:
            return ""
        if n_paths:
            return "paths"
        if needed > 3 * left and run.work > _FAIR_TRY:
            return "work"
        most_growth = 7.0 if widths.free > 0.25 * widths.room else 1.0
        growth = min(max(1.08 * widths.excess - 1, 0.15), most_growth, left / spent)
        is_many = sampler.n_paths * widths.excess > 6000
        sampler.sample_paths(max(math.ceil(sampler.n_paths * growth), 256), lean=is_many)
        return None

    def _dates_fall_short(self, widths: _Widths) -> bool:
        """Whether convergence is so slow that even the most dates would leave too much doubt."""
        bracket, n_left = self._sampler.bracket(), _TOP_LEVEL - self._solution.top_level
        dates = min(widths.allowance, 2 * self._sampler.noiseless_allowance())
        return (
            bracket.reach > 1.5
            and dates > widths.margins
            and dates * 0.65**n_left > 0.7 * widths.room
        )

    def _better_lattice(
        self, widths: _Widths, spent: float, needed: float, left: float
    ) -> Solution | None:
        """More dates, more descendants or a higher grade, if that beats more paths."""
        solution, sampler, settings = self._solution, self._sampler, self._settings
        (room, gap, margins, allowance), fit_work = widths, solution.fit_work
        variance = margins**2 * sampler.n_paths
        if self._before_refit is not None:
            old_variance, old_gap = self._before_refit
            self._refits_pay = variance < 0.7 * old_variance or gap < 0.6 * old_gap
            self._before_refit = None

        # Noise inflates the allowance, and is worth cutting first while paths are the cheaper.
        dates = min(allowance, 2 * sampler.noiseless_allowance())
        is_clear = dates > 1.5 * margins or (dates > margins / 2 and spent > fit_work / 2)
        can_split = solution.top_level < _TOP_LEVEL and 2 * len(solution.levels[-1]) <= MAX_DATES
        can_split &= self._refine and 2 * fit_work < left
        if dates > max(0.45 * room, gap) and is_clear and can_split:
            finer = replace(solution, top_level=solution.top_level + 1)
            return fit_levels(finer, self._tilt, self._run, solution.levels[1:])

        is_noisy = sampler.noise_share > (0.3 if gap > 0.3 * room else 0.75)
        can_double = not settings.n_descendants and solution.n_descendants < MOST_DESCENDANTS
        if is_noisy and (needed > 4 * spent or gap > 0.5 * room) and can_double and spent < left:
            return replace(solution, n_descendants=2 * solution.n_descendants)

        is_wide = gap > 0.55 * room or (widths.free < 0.25 * room and gap > dates)
        is_wide |= widths.free < 0.25 * room and spent > 2 * fit_work
        can_refit = self._refine and solution.grade < HIGHEST_GRADE and 4 * fit_work < left
        can_refit &= not (settings.n_points and settings.n_terms)
        if (is_wide or (self._refits_pay and needed > 6 * fit_work)) and can_refit:
            self._before_refit = variance, gap
            return fit_levels(replace(solution, grade=solution.grade + 1), self._tilt, self._run)
        return None
