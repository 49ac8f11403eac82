"""How each exercise style is priced: as one Bermudan, or as the limit of several."""

from ilattice.method.bounds.extrapolation import Extrapolation, Richardson
from ilattice.method.fitting.sizes import LOWEST_RESOLUTION
from ilattice.method.problem.problem import Problem
from ilattice.method.problem.schedules import ListedDates, Schedule, Window
from ilattice.method.risk import greeks


class BermudanStyle:
    """Exercise on listed dates. A European has one."""

    schedule: type[Schedule] = ListedDates
    extrapolation = Extrapolation
    # The search for terms goes on to this share of a date's goal.
    aim = 1.0

    def first_sizes(self, problem: Problem, is_loose: bool, is_surface: bool) -> tuple[int, int]:
        """The resolution and the halvings of the first fit.

        A tighter tolerance starts here too: the lower resolutions cost little, and leave an answer.
        """
        if is_surface:
            return 3, 0
        return (LOWEST_RESOLUTION if is_loose else 0), 0

    def estimate_greeks(self, request: greeks.Request) -> greeks.Estimate | None:
        return greeks.bermudan_greeks(request)


class AmericanStyle(BermudanStyle):
    """Exercise at any moment in a window."""

    schedule = Window
    extrapolation = Richardson
    # Extrapolation magnifies every error, and terms cost less than descendants.
    aim = 0.25
    # Each required time starts a run of dates, so with more than this the first fit is already
    # fine.
    _MANY_REQUIRED = 8

    def first_sizes(self, problem: Problem, is_loose: bool, is_surface: bool) -> tuple[int, int]:
        is_enough = is_loose or len(problem.required_times) > self._MANY_REQUIRED
        n_halvings = Richardson.n_bermudans - is_enough
        if is_surface:  # its boundary is that of the finest Bermudan
            return 1, n_halvings + 2
        return (LOWEST_RESOLUTION if is_loose else 1), n_halvings

    def estimate_greeks(self, request: greeks.Request) -> greeks.Estimate | None:
        return greeks.american_greeks(request)
