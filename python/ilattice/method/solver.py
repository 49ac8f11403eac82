"""Works a price down to its tolerance, always on whichever part of the width is cheapest to cut."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ilattice.limits import MAX_DATES
from ilattice.method.bounds import Stages
from ilattice.method.bracket import N_LEVELS, Bracket
from ilattice.method.certain import certain_continuation
from ilattice.method.descendants import Descendants
from ilattice.method.effort import HIGHEST_GRADE, LOWEST_GRADE, effort_at
from ilattice.method.grids import Grids
from ilattice.method.induction import Induction
from ilattice.method.run import BOUNDS, FIT, OutOfTime, Run
from ilattice.method.sampler import Sampler
from ilattice.method.schedule import dates_of, is_american
from ilattice.method.solution import Solution
from ilattice.method.step_bias import choose_step
from ilattice.method.tilt import choose_tilt

# The work that a call may do when it has no longer time limit; see Run.
MOST_WORK = 100.0
_TOP_LEVEL = 8
_MOST_DESCENDANTS = 2**13


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: float  # as a share of the scale

    def at(self, price: float) -> float:
        return self.rtol * abs(price) + self.atol


class Outcome(NamedTuple):
    solution: Solution
    bracket: Bracket
    n_paths: int
    obstacle: str  # empty if the tolerance was met


def rounding(price: float) -> float:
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
        self.solution, self._tolerance, self._run = solution, tolerance, run
        self._claim, self._settings = solution.claim, solution.settings
        self._refine, self._fit_only = refine, fit_only
        self._most_work = max(MOST_WORK, run.time_limit if math.isfinite(run.time_limit) else 0)
        self._n_samplers, self._refits_pay = 0, True
        self._before_refit: tuple[float, float] | None = None
        now = self._claim.option.exercise.times[0] == 0
        today = self._claim.dynamics.today(1)
        self._payoff_now = float(self._claim.payoff(today, 0.0)[0]) if now else -math.inf

    def solve(self) -> Outcome:
        if self._claim.is_deterministic:
            return self._solve_certain()
        self._start()
        self._restart()
        best = self._outcome()
        self._run.can_abandon = True
        try:
            while best.obstacle:
                if self._run.is_late():
                    raise OutOfTime
                stop = self._improve()
                if stop is not None:
                    return best._replace(obstacle=stop)
                outcome = self._outcome()
                # A fresh lattice starts with few paths, and so may be the wider for a while.
                if (
                    not outcome.obstacle
                    or self._fit_only
                    or _width(outcome.bracket) <= _width(best.bracket)
                ):
                    best = outcome
        except OutOfTime:
            candidates = best, self._outcome() if self._sampler_is_ready else best
            best = min(candidates, key=lambda outcome: _width(outcome.bracket))
            return best._replace(obstacle=best.obstacle and "time")
        return best

    def _solve_certain(self) -> Outcome:
        held, shortfall = certain_continuation(self._claim, self._claim.dynamics.today(1), 0.0)
        price = max(float(held[0]), self._payoff_now)
        allowance = float(shortfall[0]) if price > self._payoff_now else 0.0
        margin = 1e-12 * (1 + abs(price)) if self._claim.option.maturity else 0.0
        least = max(
            self._payoff_now, price - margin, 0.0 if self._claim.never_negative else -math.inf
        )
        bracket = Bracket(price, price, (0.0, 0.0), (margin, margin), allowance, 0.0, least)
        return Outcome(
            self.solution,
            bracket,
            0,
            "" if _width(bracket) <= self._tolerance.at(price) else "precision",
        )

    def _start(self) -> None:
        """Choose first sizes for a new lattice, and the time step for any."""
        claim, solution, rtol = self._claim, self.solution, self._tolerance.rtol
        size = max(float(np.abs(claim.pilot.payoffs).mean(axis=1).max()) / claim.scale, 1e-300)
        rtol = self._tolerance.at(size) / size
        if not solution.levels:
            american = is_american(claim)
            grade = int(american) if rtol < 4e-3 else LOWEST_GRADE
            top_level = (4 if rtol < 3e-3 else N_LEVELS - 1) if american else 0
            if solution.spot_range is not None:
                grade, top_level = 2, top_level + 2 * american
            solution = replace(solution, grade=grade, top_level=top_level)
        times = [time for time, _ in dates_of(claim, solution.top_level)]
        allowed = 0.15 * self._tolerance.at(size)
        if math.isfinite(claim.step_limit) and (
            not solution.levels or (self._refine and solution.step_bias > 1.5 * allowed)
        ):
            self._run.status = "choosing the time step"
            longest, bias = choose_step(claim, times, allowed, self._run)
            solution = replace(solution, longest_step=longest, step_bias=bias)
        self._tilt = choose_tilt(claim, solution.dynamics(times))
        self.solution = solution if solution.levels else self._fitted(solution)

    def _fitted(self, solution: Solution, kept: tuple[Stages, ...] = ()) -> Solution:
        """With levels at the solution's sizes; the coarsest are ``kept``."""
        claim, run, top = self._claim, self._run, solution.top_level
        n_levels = N_LEVELS if is_american(claim) else 1
        schedules = [
            dates_of(claim, level) for level in range(top - n_levels + 1 + len(kept), top + 1)
        ]
        dynamics = solution.dynamics([time for time, _ in schedules[-1]])
        descendants, levels, started = Descendants.of(claim, dynamics, run), list(kept), run.work
        effort = effort_at(solution.grade, claim.n_features, n_levels > 1, self._settings)
        for dates in schedules:
            run.status = f"fitting {len(dates)} dates"
            rng = run.stream(FIT, solution.grade - LOWEST_GRADE, len(dates))
            grids = Grids(
                dynamics, self._tilt, [time for time, _ in dates], solution.spot_range, rng, run
            )
            levels.append(Induction(descendants, grids, dates, effort, rng).stages())
        fit_work = run.work - started + (solution.fit_work if kept else 0.0)
        size = self._settings.n_descendants or _descendants_for_paths(levels[-1])
        return replace(solution, levels=tuple(levels), fit_work=fit_work, n_descendants=size)

    def _restart(self) -> None:
        """Begin sampling afresh. Earlier samples chose this lattice, and would flatter it."""
        solution, run = self.solution, self._run
        self._n_samplers += 1
        self._sampler_is_ready = False
        descendants = Descendants.of(self._claim, solution.dynamics(), run)
        rng = run.stream(BOUNDS, self._n_samplers, self._fit_only)
        sampler = self._sampler = Sampler(
            descendants, self._tilt, list(solution.levels), solution.n_descendants, rng
        )
        run.status = "sampling the bounds"
        sampler.sample_first_step()
        if sampler.needs_paths:
            least = sampler.least_paths // (2 if run.is_late(0.5) else 1)
            sampler.sample_paths(min(least, self._settings.n_paths or least), lean=False)
        self._sampler_is_ready = True

    def _outcome(self) -> Outcome:
        raw, now = self._sampler.bracket(), self._payoff_now
        floor, slack = (
            max(now, 0.0 if self._claim.never_negative else -math.inf),
            rounding(raw.price),
        )
        bracket = replace(
            raw,
            margins=(raw.margins[0] + slack, raw.margins[1] + slack),
            allowance=raw.allowance + self.solution.step_bias,
            least=max(raw.least - slack - self.solution.step_bias, floor),
        )
        # Exercise today is worth a known amount, so the bounds hold for the larger of the two.
        high = bracket.high
        lower, upper = max(bracket.lower, floor), max(bracket.upper, floor)
        if upper > bracket.upper:
            spare = max(high - upper - bracket.allowance, 0.0)
            bracket = replace(
                bracket,
                margins=(bracket.margins[0], spare),
                allowance=min(bracket.allowance, high - upper),
            )
        if self._stops_now(bracket):
            lower = upper = now
            bracket = replace(bracket, margins=(0.0, max(high - now - bracket.allowance, 0.0)))
        bracket = replace(bracket, lower=lower, upper=upper)
        tolerance = self._tolerance.at(bracket.price)
        owed = self._sampler.needs_paths and self._sampler.n_paths < (self._settings.n_paths or 0)
        self._run.status = f"width {_width(bracket) / (tolerance or 1.0):.3g} times the tolerance"
        obstacle = "" if _width(bracket) <= tolerance and (not owed or self._fit_only) else "work"
        return Outcome(
            replace(self.solution, reach=raw.reach), bracket, self._sampler.n_paths, obstacle
        )

    def _stops_now(self, bracket: Bracket) -> bool:
        """Whether exercise today is as good as waiting, for all that an American's interval shows."""
        return (
            is_american(self._claim)
            and bracket.low <= self._payoff_now
            and bracket.lower - bracket.allowance <= self._payoff_now
        )

    def _improve(self) -> str | None:
        """Take one step. To stop instead, return the obstacle."""
        sampler, solution, run, settings = self._sampler, self.solution, self._run, self._settings
        bracket = sampler.bracket()
        price = max(bracket.price, self._payoff_now)
        room = self._tolerance.at(price) - 2 * rounding(price) - 2 * solution.step_bias
        if (
            sampler.needs_paths
            and settings.n_paths
            and sampler.n_paths < settings.n_paths
            and not self._fit_only
        ):
            sampler.sample_paths(settings.n_paths - sampler.n_paths, lean=False)
            return None
        if room <= 0:
            if run.work > 1 or self._fit_only:
                return "step" if solution.step_bias > rounding(price) else "precision"
            room = (bracket.high - bracket.low) / 2  # a little more work, for a useful answer
        left = self._most_work - run.work
        gap, margins = bracket.upper - bracket.lower, sum(bracket.margins)
        free = room - gap - 2 * bracket.allowance
        # How many times too large the variance is, if noise is given what the rest leaves.
        excess = (margins / max(free, 0.1 * room)) ** 2
        if left <= 0 or (
            run.work > 3 and excess * (run.work - solution.fit_work) > 300 * self._most_work
        ):
            return "work"
        first = sampler.first_variance(bracket.reach) / (bracket.errors[0] ** 2 or 1.0)
        if not sampler.needs_paths and self._fit_only:
            return ""
        if not sampler.needs_paths or (first * excess > 0.3 and first > 0.2):
            share = 0.2 if sampler.needs_paths else 0.9
            sampler.sample_first_step(max(first * excess / share, 1.5))
            return None

        path_work = sampler.n_paths * sampler.work_per_path
        owed = path_work * (excess - 1) * (1.0 if sampler.is_lean else 0.6)
        if settings.n_paths:
            owed = math.inf
        run.forecast = run.work + min(owed, left)
        if self._before_refit is not None:
            variance, old_gap = self._before_refit
            self._refits_pay = margins**2 * sampler.n_paths < 0.7 * variance or gap < 0.6 * old_gap
            self._before_refit = None
        is_sure = gap > 0.6 * room or free < 0.25 * room
        dates = 2 * min(bracket.allowance, sampler.noiseless_allowance())
        # Noise inflates that estimate, and is worth cutting first while paths are the cheaper.
        is_clear = dates > 1.5 * margins or (
            dates > margins / 2 and path_work > solution.fit_work / 2
        )
        if self._refine and dates > 0.45 * room and dates > gap and is_clear:
            if self._add_level(left):
                return None
            if free <= 0:
                return "dates"
        is_noisy = sampler.noise_share > (0.3 if gap > 0.3 * room else 0.75)
        if (
            is_noisy
            and (owed > 4 * path_work or gap > 0.5 * room)
            and not settings.n_descendants
            and sampler.size < _MOST_DESCENDANTS
            and path_work < left
        ):
            self.solution = replace(solution, n_descendants=sampler.size * 2)
            self._restart()
            return None
        refit_work = 3 * solution.fit_work
        is_wide = gap > 0.55 * room or (is_sure and gap > dates)
        if (is_wide or (self._refits_pay and owed > 2.5 * refit_work)) and self._can_refit(
            refit_work, left
        ):
            self._before_refit = margins**2 * sampler.n_paths, gap
            self.solution = self._fitted(replace(solution, grade=solution.grade + 1))
            self._restart()
            return None
        if self._fit_only and not is_american(self._claim):
            return ""
        if settings.n_paths or (gap > room and margins < gap / 2):
            return "paths" if settings.n_paths and gap <= room else "gap"
        if owed > 3 * left and run.work > 3:
            return "work"
        growth = min(max(1.08 * excess - 1, 0.15), 7.0 if free > 0.25 * room else 1.0)
        n_paths = min(sampler.n_paths * growth, left / sampler.work_per_path + 256)
        sampler.sample_paths(max(math.ceil(n_paths), 256), lean=sampler.n_paths * excess > 6000)
        return None

    def _can_refit(self, work: float, left: float) -> bool:
        solution, settings = self.solution, self._settings
        is_pinned = settings.n_points and settings.n_terms
        return (
            self._refine and not is_pinned and solution.grade < HIGHEST_GRADE and work < 0.8 * left
        )

    def _add_level(self, left: float) -> bool:
        solution = self.solution
        if (
            solution.top_level >= _TOP_LEVEL
            or 2 * len(solution.levels[-1]) > MAX_DATES
            or 2 * solution.fit_work > left
        ):
            return False
        self.solution = self._fitted(
            replace(solution, top_level=solution.top_level + 1), solution.levels[1:]
        )
        self._restart()
        return True


def _descendants_for_paths(stages: Stages) -> int:
    """The fit averaged its noise over the grid, but a path bears all of its own."""
    reports = [stage.report for stage in stages if stage.report and stage.report.n_descendants]
    if not reports:
        return 64
    noise = sum(report.noise_floor**2 for report in reports)
    error = sum(report.validation_error**2 for report in reports)
    usual = 2 ** round(np.mean([math.log2(report.n_descendants) for report in reports]))
    return min(usual * (2 if noise > 0.35 * error else 1), _MOST_DESCENDANTS)


def _width(bracket: Bracket) -> float:
    return bracket.high - bracket.low
