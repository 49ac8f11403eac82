"""`Bachelier`, whose steps are exact and Gaussian in the prices themselves."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.method.arrays import Indices, Mask, Shocks
from ilattice.method.problem.dynamics import Dynamics, turned
from ilattice.method.problem.lognormal import MAX_LOG_MOVE, MOST_STORED, is_off_thin_axes
from ilattice.models import Bachelier
from ilattice.models.curves import by_asset, lowest, shifted
from ilcore.moves import Move, NormalMove

# The method's numbers suit a price that moves by about a fifth of itself. A normal price's own size
# means nothing, so this many standard deviations to maturity stand for it.
SIZE_IN_DEVIATIONS = 5.0
# Where prices move almost as one, what is left between them counts as at least this share of their
# moves: a smaller one would be lost in single precision.
LEAST_SHARE = 0.05
# Variances, and the squares of prices, must stay in double precision.
_LARGEST = 1e100


class Normal(Dynamics):
    """The shocks are turned so that the first one moves the payoff's underlying most.

    ``exposure`` (d,) is that underlying's slope in the prices, or None if it has no one slope.
    A move is one exact step, unless it is watched.
    """

    model: Bachelier
    is_additive = True
    passes_events = True
    can_leap = True
    kernel_cost = 3.0

    def __init__(
        self, model: Bachelier, observed: Sequence[float], exposure: Array | None, maturity: float
    ) -> None:
        super().__init__(model, observed)
        if observed:  # the kernel's steps all have one correlation
            self._mesh = np.union1d(self._mesh, [time for _, time in model.knots()]).tolist()
        self.has_leading_shock = exposure is not None
        self.has_even_shocks = exposure is None
        self._exposure = exposure
        independent = np.count_nonzero(model.correlation_matrix) == self.n_assets
        self.is_diagonal = self.n_assets == 1 or (independent and exposure is None)
        self._deviations = model.deviations(0.0, maturity)
        self._shares = self._felt_shares(maturity)
        sizes = SIZE_IN_DEVIATIONS * self._shares * self._deviations
        if sizes.any():
            self.vol_units = np.where(sizes > 0, sizes, sizes[sizes > 0].mean())
        else:
            self.vol_units = super().sizes(model.spot)
        n_kept = max(MOST_STORED // (self.n_assets + 64) ** 2, 2)
        self._law = lru_cache(maxsize=n_kept)(self._new_law)
        self._kernel_moves = lru_cache(maxsize=n_kept)(self._kernel_move)

    def _felt_shares(self, maturity: float) -> Array:
        """The share (d,) of each price's move over which a value can change its shape.

        It is small for the legs of a spread, whose moves mostly cancel.
        """
        if self._exposure is None:  # what is left of each move once the others are known
            blurred = self.model.correlation_matrix + LEAST_SHARE**2 * np.eye(self.n_assets)
            return (np.linalg.inv(blurred).diagonal() ** -0.5).clip(LEAST_SHARE, 1.0)
        variance = self._exposure @ self.model.covariance(0.0, maturity) @ self._exposure
        level = math.sqrt(max(variance, 0.0))
        legs = np.abs(self._exposure) * self._deviations
        shares = np.divide(level, legs, out=np.ones(self.n_assets), where=legs > level)
        return shares.clip(LEAST_SHARE, 1.0)

    @property
    def market(self) -> Bachelier:
        return self.model

    def cost(self, start: float, end: float) -> float:
        return self.n_dims(start, end) * (400.0 + (0 if self.is_diagonal else 3 * self.n_assets))

    def _new_law(self, start: float, end: float) -> tuple[Array, Array]:
        """The deviations (d,), and the loadings that correlate them; one row is a diagonal."""
        deviations = self.model.deviations(start, end)
        if self.is_diagonal:
            return deviations, np.ones((1, self.n_assets))
        factor = self.model.correlation_factor(start, end)
        factor = np.eye(self.n_assets) if factor is None else factor
        exposure = 1.0 if self._exposure is None else self._exposure
        return deviations, turned(factor, exposure * deviations)

    def _changes(self, start: float, end: float, shocks: Shocks) -> Array:
        """Those (d, n) of the prices, for shocks (d, n)."""
        deviations, loadings = self._law(start, end)
        return deviations[:, None] * (shocks if self.is_diagonal else loadings @ shocks)

    def step(self, states: Array, start: float, end: float, shocks: Shocks) -> Array:
        prices = self._changes(start, end, shocks).T
        prices += states
        return prices

    def leap(self, states: Array, time: float, shocks: Shocks) -> Array:
        return self.step(states, 0.0, time, shocks)

    def drifted(self, states: Array, start: float, end: float) -> Array:
        return states

    def kernel_move(self, start: float, end: float) -> Move:
        return self._kernel_moves(start, end)

    def _kernel_move(self, start: float, end: float) -> Move:
        ends = self.step_ends(start, end)
        deviations = [self.model.deviations(*step) for step in pairwise(ends)]
        loadings = self._law(start, ends[1])[1]
        return NormalMove(np.diff(ends), loadings, deviations, self._variances(end))

    def _variances(self, time: float) -> Array:
        return self.model.instant(math.nextafter(time, 0.0))[2] ** 2

    def variances(self, states: Array, time: float) -> Array:
        return np.broadcast_to(self._variances(time), states.shape)

    def is_certain(self, maturity: float) -> bool:
        return not self.model.deviations(0.0, maturity).any()

    def sizes(self, prices: Array) -> Array:
        return np.broadcast_to(self.vol_units, prices.shape)

    def multiples(self, factors: Array) -> Array:
        """A spot that is near 0 moves as far as one of the usual size would."""
        least = self.vol_units / self._shares
        reach = np.where(self.start < 0, -1, 1) * np.maximum(np.abs(self.start), least)
        return self.start + (factors - 1) * reach

    def typical_moves(self, start: float, end: float) -> Array:
        return self._shares * self.model.deviations(start, end) / self.vol_units

    def jump_shocks(self, maturity: float) -> Indices:
        return np.zeros(0, np.intp)

    def is_out_of_reach(self, spots: Array, time: float, spread_for: float, bump: float) -> Mask:
        sizes = self.vol_units / self._shares
        covariance = self.model.covariance(0.0, spread_for) / np.outer(sizes, sizes)
        return is_off_thin_axes((spots - self.start) / sizes, covariance, bump)

    def lowest_vols(self) -> Array:
        return np.array([lowest(vol) for vol in by_asset(self.model.vol, self.n_assets)])

    def with_vol(self, asset: int, shift: float) -> tuple[Bachelier, Array]:
        vols = by_asset(self.model.vol, self.n_assets)
        vols[asset] = shifted(vols[asset], shift)
        return replace(self.model, vol=tuple(vols)), self.start

    def check_range(self, maturity: float) -> None:
        model = self.model
        if abs(model.yield_integral(0.0, maturity)[0]) > MAX_LOG_MOVE:
            raise ValueError(
                f"rate={checks.show(model.rate)} discounts by more than a factor of "
                f"e**{MAX_LOG_MOVE:g} by maturity={maturity:g}; "
                "give it as a fraction (0.05 for 5%) and times in years"
            )
        if not max(np.abs(model.spot).max(), self._deviations.max()) <= _LARGEST:
            raise ValueError(
                f"spot={checks.show(model.spot)} and vol={checks.show(model.vol)} take prices "
                f"beyond {_LARGEST:g} by maturity={maturity:g}; give them in larger units"
            )
