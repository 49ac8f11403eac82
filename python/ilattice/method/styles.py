"""How each exercise style is priced: as one Bermudan, or as the limit of several."""

from collections.abc import Sequence
from typing import NamedTuple

from ilattice.compile.dates import Date
from ilattice.compile.problem import Problem
from ilattice.compile.schedules import MANY_REQUIRED
from ilattice.method.bounds.extrapolation import ContinuousExercise, Extrapolation
from ilattice.method.fitting.sizes import LOWEST_REFINEMENT
from ilattice.method.risk import greeks
from ilattice.method.solution import Solution


class FirstSizes(NamedTuple):
    """Those of the first fit. A tight tolerance starts here too, which leaves an answer."""

    refinement: int
    n_halvings: int = 0


class BermudanStyle:
    """Exercise on listed dates. A European has one."""

    # The search for terms goes on to this share of a date's goal.
    aim = 1.0
    _LOOSE = FirstSizes(LOWEST_REFINEMENT)
    _USUAL = FirstSizes(0)
    # A surface has no interval to refine by, and its boundary is that of the finest Bermudan.
    _SURFACE = FirstSizes(3)

    def first_sizes(self, problem: Problem, is_loose: bool, is_surface: bool) -> FirstSizes:
        return self._SURFACE if is_surface else self._LOOSE if is_loose else self._USUAL

    def paying(self, problem: Problem, dates: Sequence[Date]) -> list[Date]:
        """The dates, with any corrections to what exercise pays."""
        return list(dates)

    def extrapolation(self, problem: Problem, solution: Solution) -> Extrapolation:
        return Extrapolation()

    def estimate_greeks(self, request: greeks.Request) -> greeks.Estimates:
        return greeks.bermudan_greeks(request)


class AmericanStyle(BermudanStyle):
    """Exercise at any moment in a window, for any payoff and any model."""

    _IS_CORRECTED = False
    # Extrapolation magnifies every error, and terms cost less than descendants.
    aim = 0.25
    _LOOSE = FirstSizes(LOWEST_REFINEMENT, 2)
    _USUAL = FirstSizes(1, 4)
    _SURFACE = FirstSizes(1, 6)

    def first_sizes(self, problem: Problem, is_loose: bool, is_surface: bool) -> FirstSizes:
        sizes = super().first_sizes(problem, is_loose, is_surface)
        has_many = len(problem.calendar.required_times) > MANY_REQUIRED
        return sizes._replace(n_halvings=sizes.n_halvings - has_many)

    def extrapolation(self, problem: Problem, solution: Solution) -> Extrapolation:
        times = [date.time for date in solution.finest]
        dropped = problem.calendar.knots.allowance(times) if times else 0.0
        is_convex = problem.is_convex
        return ContinuousExercise(self._IS_CORRECTED, is_convex, solution.n_halvings, dropped)

    def estimate_greeks(self, request: greeks.Request) -> greeks.Estimates:
        return greeks.american_greeks(request)


class CorrectedStyle(AmericanStyle):
    """The same on far fewer dates, for a call or a put whose carry is known."""

    _IS_CORRECTED = True
    aim = 1.0
    _USUAL = FirstSizes(0, 2)
    _SURFACE = FirstSizes(1, 5)

    def paying(self, problem: Problem, dates: Sequence[Date]) -> list[Date]:
        return problem.calendar.corrected(dates)
