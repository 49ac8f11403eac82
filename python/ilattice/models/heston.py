"""Heston's stochastic variance on several assets, stepped by Andersen's QE scheme."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.models.correlation import factorize
from ilattice.models.curves import Curve, Curves, CurvesLike
from ilattice.models.dividends import Dividend, DividendsLike
from ilattice.models.market import Market, check_step, elapsed
from ilattice.models.root_variance import Variances
from ilcore import diffusion

# A floor on the variance's mean, whose square is still a normal number in single precision.
_TINY = 1e-18
# Beyond these digits the change to a step's correlation is the quadrature's own error.
_DIGITS = 5
# Numbers in the factors of the steps that are kept.
_MOST_KEPT = 2**22
# The times at which the equation of a moment is looked at.
_N_TIMES = 65


@dataclass(frozen=True, eq=False, repr=False)
class Heston(Market):
    """Prices whose variances follow square-root diffusions.

    For each asset, ``dS/S = (rate - dividend_yield) dt + sqrt(v) dW`` and
    ``dv = mean_reversion (long_variance - v) dt + vol_of_variance sqrt(v) dB``.
    The state is the d prices followed by the d variances. The step is an approximation.

    Parameters
    ----------
    spot : float or array_like of shape (d,)
        Today's prices, above 0; kept as an array of shape (d,).
    variance, long_variance : float or array_like of shape (d,)
        Today's variance and the one that it reverts to, per year: 0.04 is a vol of 20%.
    mean_reversion, vol_of_variance : float or array_like of shape (d,)
        Per year. Either may be 0, and Feller's condition need not hold.
    spot_variance_correlation : float or array_like of shape (d,)
        Between each asset's dW and its own dB. The rest of dB is independent of all else.
    rate : float or Curve
        Continuously compounded, per year.
    dividend_yield : float, Curve, or a sequence with one of them per asset
        Continuously compounded, per year.
    correlation : float or array_like of shape (d, d), optional
        Between the dW of different assets. By default they are independent.
    cash_dividends : sequence of Dividend or of (asset, time, amount)
    """

    spot: Array
    variance: float | Array
    mean_reversion: float | Array
    long_variance: float | Array
    vol_of_variance: float | Array
    spot_variance_correlation: float | Array
    rate: float | Curve
    dividend_yield: Curves = 0.0
    correlation: float | Array | None = None
    cash_dividends: tuple[Dividend, ...] = ()
    _second_column: ClassVar[str] = "variance"

    if TYPE_CHECKING:

        def __init__(
            self,
            spot: Number | Vector,
            variance: Number | Vector,
            mean_reversion: Number | Vector,
            long_variance: Number | Vector,
            vol_of_variance: Number | Vector,
            spot_variance_correlation: Number | Vector,
            rate: Number | Curve,
            dividend_yield: CurvesLike = 0.0,
            correlation: Number | Matrix | None = None,
            cash_dividends: DividendsLike = (),
        ) -> None: ...

    def __post_init__(self) -> None:
        def checked(name: str, **bounds: float) -> float | Array:
            return checks.number_or_vector(name, getattr(self, name), "asset", **bounds)

        self._store_market(
            variance=checked("variance", minimum=0),
            mean_reversion=checked("mean_reversion", minimum=0),
            long_variance=checked("long_variance", minimum=0),
            vol_of_variance=checked("vol_of_variance", minimum=0),
            spot_variance_correlation=checked("spot_variance_correlation", minimum=-1, maximum=1),
        )

    @property
    def n_shocks(self) -> int:
        """Two per asset: the first d drive the prices, the rest each variance's own part."""
        return 2 * self.n_assets

    @property
    def max_step(self) -> float:
        """An eighth of a year, or less where a variance moves quickly."""
        return float(1 / max(8, np.max(self.mean_reversion), 8 * np.max(self.vol_of_variance)))

    @cached_property
    def _by_asset(self) -> list[list[float]]:
        columns = (
            self.mean_reversion,
            self.long_variance,
            self.vol_of_variance,
            self.spot_variance_correlation,
        )
        return np.column_stack([np.full(self.n_assets, column) for column in columns]).tolist()

    @cached_property
    def _variances(self) -> Variances:
        return Variances(np.full(self.n_assets, self.variance), *np.transpose(self._by_asset)[:3])

    def step_correlation(self, start: float, end: float) -> Array:
        """That (d, d) of the price shocks in one step.

        A step has one vol for each asset, from the variances at its two ends. The true vols wander
        in between, each its own way, which weakens the correlation. So these are a little smaller.
        """
        middle = (start + end) / 2
        of_step = self._variances.steadiness(start, end)
        of_moment = np.maximum(self._variances.steadiness(middle, middle), _TINY)
        excess = (1 - self.spot_variance_correlation**2) * np.maximum(of_step / of_moment - 1, 0)
        shares = 1 / (1 + excess.round(_DIGITS))
        matrix = self.correlation_matrix * np.outer(shares, shares)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    @cached_property
    def step_factor(self) -> Callable[[float, float], NDArray[np.float32]]:
        """``step_factor(start, end)`` is the factor of `step_correlation`."""

        @lru_cache(maxsize=max(_MOST_KEPT // self.n_assets**2, 2))
        def factor(start: float, end: float) -> NDArray[np.float32]:
            return np.ascontiguousarray(factorize(self.step_correlation(start, end)), np.float32)

        return factor

    def coefficients(self, dt: float) -> Array:
        """Those (d, 10) of `ilcore.diffusion.qe_step`, for a step of ``dt`` years."""
        return np.array([_coefficients(dt, *parameters) for parameters in self._by_asset])

    def log_moments(self, powers: Array, time: float) -> Array:
        """The log of the mean of each price over its forward, to its power; shape (d,).

        It is infinite once the moment has exploded (Andersen and Piterbarg, 2007).
        """
        kappa, theta, xi, rho = np.transpose(self._by_asset)
        bend, pull = powers * (powers - 1), kappa - rho * xi * powers
        root = np.sqrt(pull**2 - xi**2 * bend + 0j) + _TINY
        # Riccati's solution, the log's slope in today's variance, is bend * odd / even.
        decays = -np.expm1(-root * np.linspace(0, time, _N_TIMES)[:, None])
        turn = np.exp(0.5j * root.imag * np.linspace(0, time, _N_TIMES)[:, None])
        odd = (turn * decays / root).real
        even = (turn * (2 - decays)).real + pull * odd
        is_finite = (even > 0).all(axis=0) & (root.imag * time < 2 * math.pi)
        slopes = bend * odd / np.where(is_finite, even, 1.0)
        integral = (slopes[1:] + slopes[:-1]).mean(axis=0) * (time / 2)
        return np.where(is_finite, kappa * theta * integral + slopes[-1] * self.variance, np.inf)

    def initial_state(self) -> Array:
        """Today's prices and variances, shape (2 d,)."""
        return np.concatenate([self.spot, np.full(self.n_assets, self.variance)])

    def prices(self, state: Array) -> Array:
        """The first d columns of the state, shape (n, d)."""
        return state[:, : self.n_assets]

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The states at ``end``, shape (n, 2 d), for shocks of shape (n, 2 d).

        The mean of each price and the mean and variance of each variance are exact.
        """
        d = self.n_assets
        check_step(state, shocks, 2 * d, 2 * d)
        dt = elapsed(start, end)
        if dt == 0:
            return np.array(state, dtype=np.float64, order="F")
        prices = state[:, :d]
        if (paid := self._paid_at_start(prices, start, end)) is not prices:
            state = np.hstack([paid, state[:, d:]])
        return diffusion.qe_step(
            np.asarray(state, np.float64),
            np.asarray(shocks, np.float64),
            None if self._factor is None else self.step_factor(start, end),
            self.coefficients(dt),
            np.exp(self.carry(start, end)),
            n_threads=1,  # a model is not told how many it may use
        )


def _coefficients(dt: float, kappa: float, theta: float, xi: float, rho: float) -> list[float]:
    """One asset's row of the coefficients of `ilcore.diffusion.qe_step`."""
    # The next variance is v' = mean + xi e, where the innovation e has variance `spread`. In
    # terms of e nothing divides by xi. With t = tanh(kappa dt / 2) and weight = t / kappa,
    #   integral of v dt       ~ weight (v + v') + theta (dt - 2 weight),
    #   integral of sqrt(v) dB ~ (1 + t) e,
    # so the log return is  loading e + sqrt(rest) z' - rest / 2 - log E exp(loading e),  where z'
    # is independent of e. `rest` takes up the variance that the second line leaves out.
    t = math.tanh(kappa * dt / 2)
    weight = t / kappa if t > 1e-12 else dt / 2
    decay = (1 - t) / (1 + t)
    span = 2 * weight / (1 + t)
    loading = rho * (1 + t) - rho * rho * weight * xi / 2
    if loading * xi * span > 0.99:
        raise ValueError(
            f"a step of {dt:g} years is too long for vol_of_variance={xi} with "
            f"spot_variance_correlation={rho}; keep steps within max_step"
        )
    unlinked = (1 - rho * rho) * weight
    left_out = (rho * t) ** 2 * span
    mean = max(theta * kappa * span, _TINY), decay
    spread = theta * kappa * span * span / 2, decay * span
    rest = theta * (dt - 2 * weight - left_out), unlinked + left_out, unlinked
    return [*mean, *spread, *rest, xi, loading, rho]
