"""Prices that revert to a forward curve, as those of gas and power do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.models.correlation import check_correlation, factorize, full_correlation
from ilattice.models.curves import (
    Curve,
    Curves,
    CurveSet,
    CurvesLike,
    by_asset,
    number_or_curve,
    per_asset_curves,
    warn_of_percentages,
)
from ilattice.models.market import check_step, count_entries, discount_at, elapsed
from ilattice.models.reverting_factors import RevertingFactors
from ilattice.value import Value, changed

# Power's short vols are several hundred percent, so only one above this seems to be in percent.
_PLAIN_VOL = 15.0
# Each forward's sensitivity takes prices of its own, so a longer curve gets none.
_MOST_BUMPED = 24


@dataclass(frozen=True, eq=False, repr=False)
class MeanReverting(Value):
    """A price is ``F(t) exp(X + Y)`` over the mean of ``exp(X + Y)``. Every step is exact.

    ``dX = -mean_reversion X dt + vol dW``, and ``dY = long_vol dZ``. Both start at 0. The state is
    the d prices and then, unless ``long_vol`` is 0, each one's Y.

    Parameters
    ----------
    times : array_like, shape (m,)
        In years, from 0 up and strictly increasing.
    forwards : array_like of shape (m,) or (d, m)
        F at those times, above 0, with one row per asset; kept with shape (d, m). F joins them by
        straight lines, and is flat before the first and after the last.
    vol, long_vol : float, Curve, or a sequence with one of them per asset
        Per square root of a year. They may be 0.
    mean_reversion : float or array_like of shape (d,)
        Per year, from 0 up; kept as an array of shape (d,).
    rate : float or Curve
        It discounts, and moves no forward.
    correlation : float or array_like of shape (d, d) or (2d, 2d), optional
        That of the assets' W, and also of their Z. Only the larger matrix, of every W and then
        every Z, correlates a W with a Z.

    Attributes
    ----------
    correlation_matrix : ndarray, shape (d, d) or (2d, 2d)
    """

    times: Array
    forwards: Array
    vol: Curves
    mean_reversion: Array
    rate: float | Curve
    correlation: float | Array | None = None
    long_vol: Curves = 0.0
    _second_column: ClassVar[str] = "long factor"

    if TYPE_CHECKING:

        def __init__(
            self,
            times: Vector,
            forwards: Vector | Matrix,
            vol: CurvesLike,
            mean_reversion: Number | Vector,
            rate: Number | Curve,
            correlation: Number | Matrix | None = None,
            long_vol: CurvesLike = 0.0,
        ) -> None:
            self.correlation_matrix: Array
            self._factors: RevertingFactors
            self._has_long_factor: bool

    def __post_init__(self) -> None:
        times = checks.increasing_times("times", self.times, minimum=0)
        forwards = checks.array("forwards", self.forwards, above=0)
        if forwards.ndim not in (1, 2) or forwards.shape[-1] != len(times) or not forwards.size:
            raise ValueError(
                f"forwards has shape {forwards.shape}, for {len(times)} times; "
                "give one per time, in one row per asset"
            )
        vols = {x: per_asset_curves(x, getattr(self, x), minimum=0) for x in ("vol", "long_vol")}
        reversion = checks.number_or_vector(
            "mean_reversion", self.mean_reversion, "asset", minimum=0
        )
        forwards = np.array(forwards, ndmin=2)
        d = count_entries({"forwards": forwards, "mean_reversion": reversion, **vols})
        checks.same_labels(vol=self.vol, mean_reversion=self.mean_reversion, long_vol=self.long_vol)
        self._store(times=times, forwards=forwards, mean_reversion=np.full(d, reversion), **vols)
        self._store(rate=number_or_curve("rate", self.rate))
        self._store(correlation=check_correlation(self.correlation))
        self._store_factors()
        warn_of_percentages("rate", self.rate)
        warn_of_percentages("vol", self.vol, _PLAIN_VOL)
        warn_of_percentages("long_vol", self.long_vol, checks.PLAIN_VOL)

    def _store_factors(self) -> None:
        d, correlation = self.n_assets, self.correlation
        long_vols = by_asset(self.long_vol, d)
        n_kinds = 1 + any(isinstance(vol, Curve) or vol > 0 for vol in long_vols)
        size = len(correlation) if isinstance(correlation, np.ndarray) else d
        is_of_nothing = d == 1 and isinstance(correlation, float) and correlation != 0
        if size not in (d, n_kinds * d) or (is_of_nothing and n_kinds == 2):
            raise ValueError(
                f"correlation={checks.show(correlation)} does not fit {d} asset(s); give that of "
                f"the assets, or with a long_vol the {2 * d} x {2 * d} matrix of all the factors"
            )
        matrix = full_correlation(correlation, size)
        factors = RevertingFactors(
            (*by_asset(self.vol, d), *long_vols)[: n_kinds * d],
            np.append(self.mean_reversion, np.zeros(d))[: n_kinds * d],
            np.kron(np.eye(n_kinds * d // size), matrix).astype(float),
        )
        self._store(correlation_matrix=matrix, _factors=factors, _has_long_factor=n_kinds == 2)

    @property
    def n_assets(self) -> int:
        """The number of assets, d."""
        return len(self.forwards)

    @property
    def n_shocks(self) -> int:
        """One for each X, and then for each Y."""
        return self.n_assets * (1 + self._has_long_factor)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The arguments that `Result.greeks` bumps."""
        names = ["vol", "mean_reversion", "rate", "correlation"]
        names += ["long_vol"] * self._has_long_factor
        return tuple(names + ["forwards"] * (self.forwards.size <= _MOST_BUMPED))

    def forward(self, time: float) -> Array:
        """F at that time, shape (d,)."""
        return np.array([np.interp(time, self.times, row) for row in self.forwards])

    def knots(self) -> list[float]:
        """The times at which the forwards turn, or a curve changes."""
        return [*self.times.tolist(), *self._factors.knots, *CurveSet(self.rate, 1).knots()]

    def _scaled(self, factors: Array) -> Self:
        """With each asset's whole curve multiplied, as a move of today's price would die away."""
        return changed(self, forwards=self.forwards * factors[:, None])

    def _aged(self, years_left: Callable[[float], float]) -> Self:
        """On a later day, had nothing moved. The forwards keep their dates."""
        times = np.array([years_left(time) for time in self.times.tolist()])
        first = max(int(np.sum(times <= 0)) - 1, 0)
        return changed(self, times=times[first:].clip(0), forwards=self.forwards[:, first:])

    def initial_state(self) -> Array:
        """Today's prices, and then any Y."""
        return np.append(self.forward(0.0), np.zeros(self.n_shocks - self.n_assets))

    def prices(self, state: Array) -> Array:
        """The first d columns of the state."""
        return state[:, : self.n_assets]

    def discount(self, time: float) -> float:
        """Today's value of 1 paid at ``time``, in years."""
        return discount_at(self.rate, time)

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The states at ``end``, for shocks of the same shape."""
        d, k = self.n_assets, self.n_shocks
        check_step(state, shocks, k, k)
        lost = self._factors.lost(elapsed(start, end))[:d]
        moves = shocks @ factorize(self._factors.covariance(start, end)[:k, :k]).T
        before, after = self._log_median(start), self._log_median(end)
        prices, short, returns = state[:, :d], np.log(state[:, :d]) - before, moves[:, :d]
        if self._has_long_factor:
            short, returns = short - state[:, d:], returns + moves[:, d:]
        # As a return, so that the rounding of the log is not kept from step to step.
        prices = prices * np.exp(returns - lost * short + (after - before))
        return np.hstack([prices, state[:, d:] + moves[:, d:]])

    def _log_median(self, time: float) -> Array:
        """The log (d,) of each price if X + Y is 0."""
        k = self.n_shocks
        sums = np.tile(np.eye(self.n_assets), k // self.n_assets)
        variances = (sums @ self._factors.covariance(0.0, time)[:k, :k] * sums).sum(axis=1)
        return np.log(self.forward(time)) - variances / 2
