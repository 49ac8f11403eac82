"""A call or a put on a product of powers of the prices, such as their geometric mean."""

import math

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.method.arrays import Single
from ilattice.method.problem.dynamics import Dynamics, LogReturns
from ilattice.method.problem.feature_spec import FeatureSpec, KernelSpec
from ilattice.method.problem.gaussian import MAX_LOG_MOVE
from ilattice.method.problem.lognormal import furthest_log_move
from ilattice.method.problem.payoffs.listed import ListedPayoff

# Up to this many assets, each price is a feature too where the product alone is not a state.
_MOST_OWN = 16


class ProductPayoff(ListedPayoff):
    """A product of lognormal prices is lognormal, and so behaves as one asset."""

    is_convex = True
    has_one_factor = True
    _is_piecewise_linear = False

    def exposure(self, spot: Array) -> Array:
        return self.form.weights

    def _kernel_spec(self, spot: Array, scale: float, returns: LogReturns) -> KernelSpec:
        own = not returns.is_lognormal and 1 < len(spot) <= _MOST_OWN
        return KernelSpec(kind="product", units=1 / spot, rows=self.form.weights[None], own=own)

    def influences(self, scaled: Single, level: Single, power: float) -> Single:
        return np.repeat(np.abs(self.form.weights).astype(np.float32)[:, None], len(level), axis=1)

    def growth_powers(self, spec: FeatureSpec) -> Array:
        return self.form.weights * (self.sign > 0)

    def lead_factors(self, dynamics: Dynamics, start: float, end: float) -> Array:
        """A product also loses to its assets' variances, which only lognormal steps tell."""
        powers = self.form.weights
        growth = dynamics.product_growth(powers, start, end)
        if growth is None:
            return super().lead_factors(dynamics, start, end)
        return np.exp(-growth * powers / (powers @ powers))

    def check_range(self, dynamics: Dynamics) -> None:
        """Large powers move a product further than any one price."""
        powers = self.form.weights
        maturity = self.option.maturity
        # The logs of the means of the product and of its inverse give those of a normal law.
        up = dynamics.product_growth(powers, 0.0, maturity)
        down = dynamics.product_growth(-powers, 0.0, maturity)
        if up is None or down is None:
            return
        discount = math.log(dynamics.discount(maturity))
        if furthest_log_move((up - down) / 2, max(up + down - 2 * discount, 0.0)) > MAX_LOG_MOVE:
            raise ValueError(
                f"weights={checks.show(powers)} move the product by more than a factor of "
                f"e**{MAX_LOG_MOVE:g} by maturity={maturity:g}; use smaller powers"
            )

    def _level_gains(self, dynamics: Dynamics, start: float, end: float) -> bool:
        assert dynamics.market is not None
        growth = dynamics.product_growth(self.form.weights, start, end)
        is_paid = dynamics.market.pays(start, end)[self.form.weights != 0].any()
        return growth is not None and not is_paid and self.sign * growth >= 0

    def _cost_of_covering(
        self, prices: Array, now: float, times: list[float], dynamics: Dynamics
    ) -> Array:
        if self.sign < 0:
            return np.zeros(len(prices))
        powers = self.form.weights
        growths = [dynamics.product_growth(powers, now, time) for time in times]
        known = [growth for growth in growths if growth is not None]
        market = dynamics.market
        # A dividend on a negative power raises the product.
        if not known or market is None or market.pays(now, times[-1])[powers < 0].any():
            return np.full(len(prices), math.inf)
        return self.form.level(prices) * math.exp(max(known))
