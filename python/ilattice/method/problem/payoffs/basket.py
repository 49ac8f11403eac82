"""A call or a put on a weighted sum of the prices: one asset, a basket or a spread."""

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Single
from ilattice.method.problem.dynamics import Dynamics, LogReturns
from ilattice.method.problem.feature_spec import FEW_ASSETS, KernelSpec
from ilattice.method.problem.payoffs.listed import LEAST_ENVELOPE, ListedPayoff
from ilattice.method.problem.pilot import Pilot

# Up to this many assets, the prices themselves say all that summaries of them would.
_NO_SUMMARIES = 3


class BasketPayoff(ListedPayoff):
    is_convex = True

    def exposure(self, spot: Array) -> Array:
        return self.form.weights * spot

    def scale(self, spot: Array, pilot: Pilot) -> float:
        """Today's level with every weight taken as positive."""
        return float((np.abs(spot)[None] @ np.abs(self.form.weights))[0]) or 1.0

    def _kernel_spec(self, spot: Array, scale: float, returns: LogReturns) -> KernelSpec:
        d = len(spot)
        units = np.abs(self.form.weights) / scale
        signs = np.where(self.form.weights < 0, -1.0, 1.0)
        if d <= _NO_SUMMARIES:
            return KernelSpec(kind="sum", units=units, rows=signs[None], own=d > 1)
        # The basket's dispersion, and its variance and drift to first order in its make-up.
        variance = returns.covariance.diagonal()
        beta = signs * (returns.covariance @ (signs * (units * spot)))
        drift = signs * (returns.mean + variance / 2)
        rows = [signs, variance / (variance.mean() or 1.0)]
        for row in (beta, drift):
            if np.ptp(row) > 1e-9 * np.abs(row).max():
                rows.append((row - row.mean()) / row.std())
        own = d <= FEW_ASSETS and not returns.is_symmetric
        return KernelSpec(kind="sum", units=units, rows=np.array(rows), own=own)

    def _envelope(self, strikes: Array) -> tuple[float, float] | None:
        if self.form.weights.min() < 0:  # a spread is unbounded both ways
            return float(np.abs(strikes).max()) + LEAST_ENVELOPE, 1.0
        return super()._envelope(strikes)

    def influences(self, scaled: Single, level: Single, power: float) -> Single:
        return scaled

    def _cost_of_covering(
        self, prices: Array, now: float, times: list[float], dynamics: Dynamics
    ) -> Array:
        return self._leg_costs(prices, now, times, dynamics) @ self._is_long
