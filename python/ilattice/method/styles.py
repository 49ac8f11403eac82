"""How each exercise style is priced: as one Bermudan, or as the limit of several."""

from typing import NamedTuple

from ilattice.method.bounds.corrected import (
    Corrected,
    Interrupted,
    OnManyRidges,
    OnRidge,
    OnRidgesThatMeet,
    PartlyCorrected,
)
from ilattice.method.bounds.extrapolation import Extrapolation
from ilattice.method.bounds.richardson import Richardson
from ilattice.method.fitting.sizes import LOWEST_RESOLUTION
from ilattice.method.problem.dates import Date
from ilattice.method.problem.problem import Problem
from ilattice.method.problem.schedules import (
    MANY_REQUIRED,
    GradedWindow,
    ListedDates,
    Schedule,
    Window,
)
from ilattice.method.risk import greeks

# Ridges were measured against trees on these numbers of assets.
_CHECKED = {2: OnRidge, 3: OnRidgesThatMeet}


class FirstSizes(NamedTuple):
    """Those of the first fit. A tight tolerance starts here too, which leaves an answer."""

    resolution: int
    n_halvings: int = 0


class BermudanStyle:
    """Exercise on listed dates. A European has one."""

    schedule: type[Schedule] = ListedDates
    # The search for terms goes on to this share of a date's goal.
    aim = 1.0
    _LOOSE = FirstSizes(LOWEST_RESOLUTION)
    _USUAL = FirstSizes(0)
    # A surface has no interval to refine by, and its boundary is that of the finest Bermudan.
    _SURFACE = FirstSizes(3)

    def first_sizes(self, problem: Problem, is_loose: bool, is_surface: bool) -> FirstSizes:
        return self._SURFACE if is_surface else self._LOOSE if is_loose else self._USUAL

    def dates(self, problem: Problem, n_halvings: int) -> list[Date]:
        return problem.dates(n_halvings)

    def extrapolation(self, problem: Problem) -> Extrapolation:
        return Extrapolation()

    def estimate_greeks(self, request: greeks.Request) -> greeks.Estimates:
        return greeks.bermudan_greeks(request)


class AmericanStyle(BermudanStyle):
    """Exercise at any moment in a window, for any payoff and any model."""

    schedule = Window
    # Extrapolation magnifies every error, and terms cost less than descendants.
    aim = 0.25
    _LOOSE = FirstSizes(LOWEST_RESOLUTION, 3)
    _USUAL = FirstSizes(1, 4)
    _SURFACE = FirstSizes(1, 6)

    def first_sizes(self, problem: Problem, is_loose: bool, is_surface: bool) -> FirstSizes:
        sizes = super().first_sizes(problem, is_loose, is_surface)
        if (
            len(problem.required_times) > MANY_REQUIRED
            and sizes.n_halvings > self._LOOSE.n_halvings
        ):
            return sizes._replace(n_halvings=sizes.n_halvings - 1)
        return sizes

    def extrapolation(self, problem: Problem) -> Extrapolation:
        return Richardson(problem.payoff.is_convex)

    def estimate_greeks(self, request: greeks.Request) -> greeks.Estimates:
        return greeks.american_greeks(request)


class CorrectedStyle(AmericanStyle):
    """The same on far fewer dates, for a convex call or put whose carry is known."""

    schedule = GradedWindow
    aim = 1.0
    _LOOSE = FirstSizes(LOWEST_RESOLUTION, 1)
    _USUAL = FirstSizes(0, 1)
    _SURFACE = FirstSizes(1, 4)

    def dates(self, problem: Problem, n_halvings: int) -> list[Date]:
        return problem.corrected(problem.dates(n_halvings))

    def extrapolation(self, problem: Problem) -> Extrapolation:
        return Interrupted() if len(problem.required_times) else Corrected()


class CheckedStyle(CorrectedStyle):
    """And for any other call or put under such a model, with one more Bermudan as a check."""

    _LOOSE = FirstSizes(LOWEST_RESOLUTION, 2)
    _USUAL = FirstSizes(0, 2)

    def extrapolation(self, problem: Problem) -> Extrapolation:
        if not problem.features.has_ridge:
            # It is then the leads that are inexact, and what they leave is of first order.
            return PartlyCorrected()
        vol_ratio = max(problem.features.vol_ratio(time) for time in problem.pilot.times)
        return _CHECKED.get(problem.dynamics.n_assets, OnManyRidges)(vol_ratio)
