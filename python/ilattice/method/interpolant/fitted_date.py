"""A date of the lattice together with its fit."""

import math
from dataclasses import dataclass

import numpy as np

from ilattice.checks import Array
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.problem.dates import Choice, Date
from ilattice.method.problem.features import Features, FeatureValues


@dataclass(frozen=True)
class DateFit:
    """How the fit went at one date. Errors are root mean squares, in today's currency.

    Attributes
    ----------
    time : float
    n_points, n_descendants, n_terms : int
    validation_error : float
        On grid points that the fit did not see.
    noise_floor : float
        The part of that error which is the descendants' own noise.
    history : tuple of (int, float)
        The validation error against the number of terms, as the search went.
    """

    time: float
    n_points: int
    n_descendants: int
    n_terms: int
    validation_error: float
    noise_floor: float
    history: tuple[tuple[int, float], ...]


@dataclass(frozen=True, eq=False)
class FittedDate(Date):
    """The continuation value is the envelope times ``continuation``, clipped to ``limits``."""

    continuation: Mixture | None = None  # None at maturity
    limits: tuple[float, float] = (-math.inf, math.inf)
    smoothed_value: Mixture | None = None  # only with analytic propagation
    extent: Array | None = None  # (2, F): the range of each feature that the grid covered
    report: DateFit | None = None  # None if nothing was fitted on this date

    def continuation_at(self, seen: FeatureValues, n_threads: int) -> Array:
        assert self.continuation is not None
        shares = self.continuation(seen.features, n_threads).clip(*self.limits)
        return (shares * seen.envelope).astype(float)

    def choice_at(self, features: Features, states: Array, n_threads: int) -> Choice:
        """The payoff and the fitted continuation value of states (n, k)."""
        if self.continuation is None:
            return Choice(features.payoff(states, self.time), np.full(len(states), -np.inf))
        seen = features.at(states, self, n_threads)
        return Choice(seen.payoff, self.continuation_at(seen, n_threads))


# The fitted dates of one Bermudan, in order of time.
FittedDates = tuple[FittedDate, ...]
