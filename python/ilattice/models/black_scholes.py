"""Correlated geometric Brownian motions, with term structures and dividends."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.models.correlation import factorize
from ilattice.models.curves import Curve, Curves, CurvesLike, per_asset_curves, warn_of_percentages
from ilattice.models.dividends import Dividend, DividendsLike
from ilattice.models.market import check_step, elapsed
from ilattice.models.vol_curves import VolCurves


@dataclass(frozen=True, eq=False, repr=False)
class BlackScholes(VolCurves):
    """Lognormal prices: ``dS/S = (rate - dividend_yield) dt + vol dW``. Every step is exact.

    Parameters
    ----------
    spot : float or array_like of shape (d,)
        Today's prices, above 0; kept as an array of shape (d,).
    vol : float, Curve, or a sequence with one of them per asset
        Per square root of a year: 0.2 is 20%. It may be 0.
    rate : float or Curve
        Continuously compounded, per year, of any sign.
    dividend_yield : float, Curve, or a sequence with one of them per asset
        Continuously compounded, per year.
    correlation : float or array_like of shape (d, d), optional
        One number stands for every pair. By default the assets are independent.
    cash_dividends : sequence of Dividend or of (asset, time, amount)

    Attributes
    ----------
    correlation_matrix : ndarray, shape (d, d)
    """

    spot: Array
    vol: Curves
    rate: float | Curve
    dividend_yield: Curves = 0.0
    correlation: float | Array | None = None
    cash_dividends: tuple[Dividend, ...] = ()

    if TYPE_CHECKING:

        def __init__(
            self,
            spot: Number | Vector,
            vol: CurvesLike,
            rate: Number | Curve,
            dividend_yield: CurvesLike = 0.0,
            correlation: Number | Matrix | None = None,
            cash_dividends: DividendsLike = (),
        ) -> None: ...

    def __post_init__(self) -> None:
        self._store_market(vol=per_asset_curves("vol", self.vol, minimum=0))
        warn_of_percentages("vol", self.vol, checks.PLAIN_VOL)

    def knots(self) -> list[float]:
        """The times at which a curve changes."""
        return super().knots() + self._vols.knots()

    def log_step(self, start: float, end: float) -> tuple[Array, Array]:
        """The mean (d,) and the covariance (d, d) of the log returns, listed dividends apart."""
        covariance = self.vol_products(start, end)
        covariance *= self.correlation_matrix
        return self.carry(start, end) - covariance.diagonal() / 2, covariance

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The prices at ``end``, shape (n, d), for shocks of shape (n, d).

        A state is cum-dividend: the step first pays what is due at ``start``, and leaves what is
        due at ``end`` to the next step.
        """
        check_step(state, shocks, self.n_assets, self.n_assets)
        if elapsed(start, end) == 0:
            return np.array(state, dtype=np.float64, order="F")
        state = self._paid_at_start(state, start, end)
        lengths, vols = self._vols.pieces(start, end)
        variances = lengths @ vols**2
        if len(lengths) == 1 or self._factor is None:
            returns = self._correlate(shocks)
            returns *= np.sqrt(variances)
        else:
            # Vols that move apart within the step weaken the correlation of the returns.
            returns = (factorize(self.log_step(start, end)[1]) @ shocks.T).T
        returns += self.carry(start, end) - variances / 2
        np.exp(returns, out=returns)
        returns *= state
        return returns
