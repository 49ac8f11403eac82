"""Heston's stochastic variance on several assets, stepped by Andersen's QE scheme."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilattice import checks
from ilattice.checks import Array
from ilattice.models.curves import Curve
from ilattice.models.market import Market, elapsed

Single = NDArray[Any]  # float32, which the stubs of NumPy widen in arithmetic with floats

# Above this ratio of the next variance's variance to its squared mean, Andersen's scheme turns
# from the square of a normal to an exponential with a mass at zero.
_SWITCH = 1.5
# A floor on the variance's mean, whose square is still a normal number in single precision.
_TINY = 1e-18
# A least-squares fit, highest power first, for `_log_tail`.
_TAIL = (
    1029.5505,
    -1657.8349,
    981.76035,
    -240.99723,
    25.898742,
    -7.7667663,
    -3.3882823,
    0.91699732,
)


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
        Today's variance and the level that it reverts to, per year: 0.04 is a vol of 20%.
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
    """

    spot: Any
    variance: Any
    mean_reversion: Any
    long_variance: Any
    vol_of_variance: Any
    spot_variance_correlation: Any
    rate: float | Curve
    dividend_yield: Any = 0.0
    correlation: Any = None

    def __post_init__(self) -> None:
        def checked(name: str, **bounds: float) -> dict[str, Any]:
            return {name: checks.number_or_vector(name, getattr(self, name), "asset", **bounds)}

        self._store_market(
            **checked("variance", minimum=0),
            **checked("mean_reversion", minimum=0),
            **checked("long_variance", minimum=0),
            **checked("vol_of_variance", minimum=0),
            **checked("spot_variance_correlation", minimum=-1, maximum=1),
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
        # Python floats, which leave the type of a single-precision array alone.
        columns = (
            self.mean_reversion,
            self.long_variance,
            self.vol_of_variance,
            self.spot_variance_correlation,
        )
        return np.column_stack([np.full(self.n_assets, column) for column in columns]).tolist()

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
        self._check_step(state, shocks, 2 * d, 2 * d)
        dt = elapsed(start, end)
        if dt == 0:
            return np.array(state, dtype=np.float64, order="F")
        result = np.empty(state.shape, order="F")
        spot_shocks = self._correlate(shocks[:, :d], np.float32)
        carry = self._carry(start, end).tolist()
        # One asset at a time, so that the temporaries stay in the cache.
        for i, parameters in enumerate(self._by_asset):
            variance, own_shock = state[:, d + i], shocks[:, d + i].astype(np.float32)
            log_return, result[:, d + i] = _advance(
                variance.astype(np.float32), spot_shocks[:, i], own_shock, dt, *parameters
            )
            price = result[:, i]
            price[:] = log_return
            price += carry[i]
            np.exp(price, out=price)
            price *= state[:, i]
        return result


def _advance(
    v: Single,
    spot_shock: Single,
    own_shock: Single,
    dt: float,
    kappa: float,
    theta: float,
    xi: float,
    rho: float,
) -> tuple[Single, Single]:
    """One asset's log return before carry, and its next variance. Overwrites its arrays."""
    # The next variance is v' = mean + xi e, where the innovation e has variance `spread`. In
    # terms of e nothing divides by xi. With t = tanh(kappa dt / 2) and weight = t / kappa,
    #   integral of v dt       ~ weight (v + v') + theta (dt - 2 weight),
    #   integral of sqrt(v) dB ~ (1 + t) e,
    # so the log return is  loading e + sqrt(rest) z' - rest / 2 - log E exp(loading e),  where z'
    # is independent of e. `rest` takes up the variance that the second line leaves out.
    t = math.tanh(kappa * dt / 2)
    weight = t / kappa if t > 1e-12 else dt / 2
    decay, span = (1 - t) / (1 + t), 2 * weight / (1 + t)
    loading = rho * (1 + t) - rho * rho * weight * xi / 2
    if loading * xi * span > 0.99:
        raise ValueError(
            f"a step of {dt:g} years is too long for vol_of_variance={xi} with "
            f"spot_variance_correlation={rho}; keep steps within max_step"
        )

    rho_bar = math.sqrt(1 - rho * rho)
    z = rho * spot_shock
    z += rho_bar * own_shock
    other = spot_shock
    other *= rho_bar
    own_shock *= rho
    other -= own_shock

    mean = decay * v
    mean += max(theta * kappa * span, _TINY)
    spread = (decay * span) * v
    spread += theta * kappa * span * span / 2
    log_return, following = _draw_variance(mean, spread, z, xi, loading)

    rest = v
    rest *= rho_bar**2 * weight + (rho * t) ** 2 * span
    rest += theta * (dt - 2 * weight - (rho * t) ** 2 * span)
    rest += (rho_bar**2 * weight) * following
    np.maximum(rest, 0, out=rest)
    other *= np.sqrt(rest)
    log_return += other
    rest *= 0.5
    log_return -= rest
    return log_return, following


def _draw_variance(
    mean: Single, spread: Single, z: Single, xi: float, loading: float
) -> tuple[Single, Single]:
    """``loading e - log E exp(loading e)`` and the next variance. Overwrites its arrays."""
    # v' = (a + xi b z)^2, with a^4 = mean^2 - xi^2 spread / 2 and b^2 = spread / 2 (mean + a^2).
    a = mean * mean
    scratch = (xi * xi / _SWITCH) * spread
    rows = np.flatnonzero(scratch > a)
    if rows.size:
        near_zero = _draw_near_zero(mean.take(rows), spread.take(rows), z.take(rows), xi, loading)
        np.minimum(scratch, a, out=scratch)  # keeps those rows finite until they are replaced
    scratch *= _SWITCH / 2
    a -= scratch
    np.sqrt(a, out=a)
    mean += a
    b = spread
    b /= mean
    b *= 0.5
    np.sqrt(a, out=a)

    # With c = 1 - 2 loading xi b^2, the first result is
    #   loading b z (2 a + xi b z) - 2 (loading a b)^2 / c + log(c) / 2.
    c = np.multiply(b, -2 * loading * xi, out=mean)
    c += 1
    np.multiply(b, a, out=scratch)
    scratch *= a
    scratch *= 4 * loading * loading
    scratch /= c
    correction = np.log(c, out=c)
    correction -= scratch
    correction *= 0.5

    z *= np.sqrt(b, out=b)
    following = np.multiply(z, xi, out=b)
    following += a
    a += following
    following *= following
    z *= a
    z *= loading
    z += correction
    if rows.size:
        z[rows], following[rows] = near_zero
    return z, following


def _draw_near_zero(
    mean: Single, spread: Single, z: Single, xi: float, loading: float
) -> tuple[Single, Single]:
    """The same, where v' is exponential with probability ``mean / scale`` and otherwise zero."""
    scale = (mean + xi * xi * (spread / mean)) / 2
    # That probability is at most 0.8, so every z below -0.9 gives zero.
    following = np.log(mean / scale)
    following -= _log_tail(np.maximum(z, -0.9, out=z))
    np.maximum(following, 0, out=following)
    following *= scale
    slope = loading / xi
    return slope * following - np.log1p(slope * mean / (1 - slope * scale)), following


def _log_tail(z: Single) -> Single:
    """The log of the normal tail above z, within about 1e-5 for z from -0.9 to 10.

    SciPy's function alone would take as long as the rest of the step.
    """
    t = 1 / (z + 3.5)
    fit = _TAIL[0] * t
    for coefficient in _TAIL[1:-1]:
        fit += coefficient
        fit *= t
    fit += _TAIL[-1]
    fit += 0.5 * z * z
    return np.log(t, out=t) - fit
