"""A call or a put on the highest, the lowest or any other rank of the prices."""

import math

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Call, Form, Option, Put
from ilattice.method.arrays import Single
from ilattice.method.problem.dynamics import Dynamics, LogReturns
from ilattice.method.problem.feature_spec import FEW_ASSETS, KernelSpec
from ilattice.method.problem.payoffs.listed import ListedPayoff, pair_spread, pair_variances

# Assets that differ need each price beside the sorted ones, so fewer of them count as few. A value
# that peaks where prices cross needs smooth sums from three on, as those round its ridges.
_FEW_UNEVEN_ASSETS, _FEW_ON_RIDGES = 3, 2
# Rivals matter while they are within about a standard deviation of the level. The power of the
# prices that weighs them so is one of these over that deviation.
_LEADER_POWER, _MIDDLE_POWER = 1.8, 2.2
_MOST_SQUARINGS = 8
# A trait is worth a feature if it varies over the assets by this share of that deviation.
_LEAST_VARIATION = 0.02
# The level and its nearest neighbours are features by themselves.
_N_SORTED = 3
# Pairs are formed among this many leaders.
_N_PAIRED = 5


class RankPayoff(ListedPayoff):
    def __init__(self, option: Option, payoff: Call | Put, form: Form) -> None:
        super().__init__(option, payoff, form)
        d = len(form.weights)
        self.is_convex = form.rank == (1 if payoff.sign > 0 else d)
        # Sorting starts from the nearer end.
        self._direction = 1 if form.rank <= (d + 1) // 2 else -1
        if not self.is_convex:
            # A call's level is held down by the next higher price, and a put's up by the next
            # lower.
            self.ridge_side = -payoff.sign * self._direction

    def _kernel_spec(self, spot: Array, scale: float, returns: LogReturns) -> KernelSpec:
        d = len(spot)
        direction = self._direction
        rank = self.form.rank - 1 if direction > 0 else d - self.form.rank
        units = np.abs(self.form.weights) / scale
        spec = KernelSpec(kind="rank", units=units, direction=direction, rank=rank)
        n_few_uneven = _FEW_UNEVEN_ASSETS if self.is_convex else _FEW_ON_RIDGES
        if d <= (FEW_ASSETS if returns.is_symmetric else n_few_uneven):
            spec["own"] = not returns.is_symmetric and d > 1
            # With every price a feature, the last of the sorted ones adds nothing.
            spec["n_sorted"] = d - spec["own"]
            return spec

        spread = pair_spread(returns)
        power = (_LEADER_POWER if rank == 0 else _MIDDLE_POWER) / spread
        spec["n_squarings"] = min(max(round(math.log2(power)), 0), _MOST_SQUARINGS)
        spec["first_sorted"] = max(rank - 1, 0)
        spec["n_sorted"] = min(_N_SORTED, d - 1)
        if returns.is_symmetric:
            return spec

        if d <= FEW_ASSETS:
            # Each price then tells the fit more than the traits of those near the level do.
            spec["own"] = True
        else:
            traits = _traits(returns)[: 2 if rank == 0 else 3]
            spec["rows"] = _distinct(traits, _LEAST_VARIATION * spread)[:2]
        if rank == 0:
            spec["pairs"] = pair_variances(returns) / spread**2
            spec["n_paired"] = min(d, _N_PAIRED)
        return spec

    def _log_deviation(self, low: float, high: float, returns: LogReturns) -> float:
        # A rank of many assets moves little, but near the strike it moves like one of them.
        return math.sqrt(returns.covariance.diagonal().mean())

    def influences(self, scaled: Single, level: Single, power: float) -> Single:
        closeness = np.minimum(scaled, level)
        closeness /= np.maximum(scaled, level) + np.float32(1e-30)
        for _ in range(round(math.log2(power))):
            closeness *= closeness
        return closeness

    def _cost_of_covering(
        self, prices: Array, now: float, times: list[float], dynamics: Dynamics
    ) -> Array:
        if self.sign < 0:
            return np.zeros(len(prices))
        # The k-th highest is at most the sum of any d - k + 1.
        legs = np.sort(self._leg_costs(prices, now, times, dynamics), axis=1)
        return legs[:, : prices.shape[1] - self.form.rank + 1].sum(axis=1)


def _traits(returns: LogReturns) -> Array:
    """Each asset's vol, drift and beta, shape (3, d)."""
    variance = returns.covariance.diagonal()
    beta = returns.covariance.mean(axis=1) / math.sqrt(variance.mean() or 1.0)
    return np.array([np.sqrt(variance), returns.mean + variance / 2, beta])


def _distinct(rows: Array, least: float) -> Array:
    """The rows that vary by more than ``least`` once the rows before them are projected out."""
    kept: list[Array] = []
    for row in rows - rows.mean(axis=1, keepdims=True):
        for other in kept:
            row = row - other * np.mean(row * other)
        if row.std() > least:
            kept.append(row / row.std())
    return np.array(kept)
