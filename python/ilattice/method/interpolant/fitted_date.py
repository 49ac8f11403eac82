"""A date of the lattice together with its fit."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Single
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.problem.dates import Choice, Date
from ilattice.method.problem.features import Features, FeatureValues
from ilattice.method.problem.modes.modes import Statuses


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


class Interpolant(NamedTuple):
    """A value is the envelope times ``mixture``, clipped to ``limits``."""

    mixture: Mixture
    limits: tuple[float, float] = (-math.inf, math.inf)

    def at(self, seen: FeatureValues, n_threads: int) -> Single:
        return self.mixture(seen.features, n_threads).clip(*self.limits) * seen.envelope

    def scaled(self, factor: float) -> "Interpolant":
        old = self.mixture
        mixture = replace(old, affine=factor * old.affine, weights=factor * old.weights)
        return Interpolant(mixture, (factor * self.limits[0], factor * self.limits[1]))


@dataclass(frozen=True, eq=False)
class FittedDate(Date):
    """``fits[a][r]`` is what right number r + 1 adds to the continuation value of anchor a.

    Rights that there are no dates left for add nothing, and have no fit. Maturity has none at all.
    """

    fits: tuple[tuple[Interpolant, ...], ...] = ()
    smoothed_value: Mixture | None = None  # only with analytic propagation
    extent: Array | None = None  # (2, F): the range of each feature that the grid covered
    report: DateFit | None = None  # of its worst fit; None if nothing was fitted on this date

    def scaled(self, factor: float) -> "FittedDate":
        """With every fit multiplied by a positive number."""
        if factor == 1:
            return self
        fits = tuple(tuple(fit.scaled(factor) for fit in run) for run in self.fits)
        return replace(self, fits=fits)

    def choice_at(
        self, features: Features, states: Array, statuses: Statuses, n_threads: int
    ) -> Choice:
        """For states (n, k) in statuses (..., n), after the date's observation."""
        n_rights = features.modes.n_rights
        if not self.fits:
            paid = features.paid(features.payoff(states, self.time), self, statuses)
            payoff = paid[..., None, :].repeat(n_rights, axis=-2)
            return Choice(payoff, np.full(payoff.shape, -np.inf))

        seen = features.at(states, self, n_threads)
        paid = features.paid(seen.payoff, self, statuses)
        added = np.zeros((*paid.shape[:-1], n_rights, len(states)))
        for weights, fits in zip(features.modes.blend(self.time).T, self.fits, strict=True):
            for r, fit in enumerate(fits if weights.any() else ()):
                added[..., r, :] += weights.take(statuses) * fit.at(seen, n_threads)
        return Choice.of(paid, added)


# The fitted dates of one Bermudan, in order of time.
FittedDates = tuple[FittedDate, ...]
