"""A short rate that is a sum of Gaussian factors: Hull-White with one, G2++ with two."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.models.correlation import check_correlation, factorize, full_correlation
from ilattice.models.curves import (
    Curve,
    Curves,
    CurvesLike,
    number_or_curve,
    per_asset_curves,
    warn_of_percentages,
)
from ilattice.models.market import check_step, count_entries, discount_at, elapsed
from ilattice.models.reverting_factors import RevertingFactors
from ilattice.value import Value

# A rate's vol above this is more likely a percentage, or a lognormal vol.
_PLAIN_VOL = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class GaussianRates(Value):
    """Random rates, with bonds and no prices. Every step is exact.

    The short rate is the sum of k factors, ``dx = -mean_reversion x dt + vol dW``, and of the
    function of time that makes today's bonds those of ``rate``. The state is the factors, which
    are 0 today.

    Parameters
    ----------
    rate : float or Curve
        Today's forward rates, continuously compounded.
    vol : float, Curve, or a sequence with one of them per factor
        In the rate's own units: 0.01 is 100 basis points per square root of a year.
    mean_reversion : float or array_like of shape (k,)
        Per year, from 0 up; kept as an array of shape (k,).
    correlation : float or array_like of shape (k, k), optional
        One number stands for every pair. By default the factors are independent.

    Attributes
    ----------
    correlation_matrix : ndarray, shape (k, k)
    """

    rate: float | Curve
    vol: Curves
    mean_reversion: Array
    correlation: float | Array | None = None

    n_assets: ClassVar[int] = 0
    parameters: ClassVar[tuple[str, ...]] = "rate", "vol", "mean_reversion", "correlation"

    if TYPE_CHECKING:

        def __init__(
            self,
            rate: Number | Curve,
            vol: CurvesLike,
            mean_reversion: Number | Vector,
            correlation: Number | Matrix | None = None,
        ) -> None:
            self.correlation_matrix: Array
            self._factors: RevertingFactors

    def __post_init__(self) -> None:
        vol = per_asset_curves("vol", self.vol, minimum=0)
        reversion = checks.number_or_vector(
            "mean_reversion", self.mean_reversion, "asset", minimum=0
        )
        correlation = check_correlation(self.correlation)
        given = {"vol": vol, "mean_reversion": reversion, "correlation": correlation}
        n_factors = count_entries(given, "factor")
        checks.same_labels(**{name: getattr(self, name) for name in given})
        self._store(
            rate=number_or_curve("rate", self.rate),
            vol=vol,
            mean_reversion=np.full(n_factors, reversion),
            correlation=correlation,
            correlation_matrix=full_correlation(correlation, n_factors),
        )
        self._store(_factors=RevertingFactors(vol, self.mean_reversion, self.correlation_matrix))
        warn_of_percentages("rate", self.rate)
        warn_of_percentages("vol", vol, _PLAIN_VOL)

    @property
    def n_shocks(self) -> int:
        """One for each factor."""
        return len(self.mean_reversion)

    def initial_state(self) -> Array:
        """The factors today, shape (k,)."""
        return np.zeros(self.n_shocks)

    def prices(self, state: Array) -> Array:
        """There are none: shape (n, 0)."""
        return state[:, :0]

    def discount(self, time: float) -> float:
        """Today's value of 1 paid at ``time``, in years."""
        return discount_at(self.rate, time)

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The factors at ``end``, shape (n, k), for shocks of shape (n, k)."""
        check_step(state, shocks, self.n_shocks, self.n_shocks)
        lost = self._factors.lost(elapsed(start, end))
        return state * (1 - lost) + shocks @ _loadings(self._factors, start, end)[0].T

    def step_discount(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The mean (n,) of ``exp(-integral of the short rate)``, given the ends of that step."""
        check_step(state, shocks, self.n_shocks, self.n_shocks)
        _, on_shocks = _loadings(self._factors, start, end)
        noise = shocks @ on_shocks + on_shocks @ on_shocks / 2
        return np.exp(self._log_bond(state, start, end) - noise)

    def bond(self, state: Array, time: float, maturity: float) -> Array:
        """The price (n,) at ``time`` of 1 paid at ``maturity``, in states (n, k)."""
        return np.exp(self._log_bond(state, time, maturity))

    def _log_bond(self, state: Array, time: float, maturity: float) -> Array:
        durations = self._factors.durations(elapsed(time, maturity))
        covariance, with_integral = _moments(self._factors, time)
        convexity = durations @ (with_integral + covariance @ durations / 2)
        forward = math.log(self.discount(maturity) / self.discount(time))
        return state @ -durations + (forward - convexity)


@lru_cache(maxsize=16)  # every bond of a date asks
def _moments(factors: RevertingFactors, time: float) -> tuple[Array, Array]:
    """The factors' covariance then, and that (k,) with the integral of their sum since today."""
    own, integrals = np.hsplit(np.vsplit(factors.covariance(0.0, time), 2)[0], 2)
    return own, integrals.sum(axis=1)


@lru_cache(maxsize=16)
def _loadings(factors: RevertingFactors, start: float, end: float) -> tuple[Array, Array]:
    """Of the factors (k, k) on a step's shocks, and of the integral (k,) of their sum."""
    own, integrals = np.hsplit(np.vsplit(factors.covariance(start, end), 2)[0], 2)
    loadings = factorize(own)
    return loadings, np.linalg.lstsq(loadings, integrals.sum(axis=1), rcond=1e-7)[0]
