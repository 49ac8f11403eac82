"""A date of the lattice together with its fit."""

from dataclasses import dataclass
from typing import NamedTuple

from ilattice.checks import Array
from ilattice.compile.dates import Date
from ilattice.method.interpolant.mixture import Mixture
from ilcore.mixture import Fits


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
    """A control's value is the envelope times its output, clipped to its row of ``limits``."""

    mixture: Mixture
    limits: Array  # (n_controls, 2)


@dataclass(frozen=True, eq=False)
class FittedDate(Date):
    """``fits`` hold the continuation values of each status. Maturity has none."""

    fits: tuple[Interpolant, ...] = ()
    smoothed_value: Mixture | None = None  # only with analytic propagation
    extent: Array | None = None  # (2, F): the range of each feature that the grid covered
    report: DateFit | None = None  # of its worst fit; None if nothing was fitted on this date

    def kernel(self, unit: float = 1.0) -> Fits | None:
        """As the kernels read them, times ``unit``."""
        if not self.fits:
            return None
        parts = [(fit.mixture.rows, fit.mixture.coefficients, fit.limits) for fit in self.fits]
        return Fits(self.fits[0].mixture.center, parts, unit)


# The fitted dates of one Bermudan, in order of time.
FittedDates = tuple[FittedDate, ...]
