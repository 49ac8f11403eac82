"""`Bachelier`, whose steps are exact and Gaussian in the prices themselves."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.arrays import Mask, Shocks
from ilattice.compile.dynamics.base import turned
from ilattice.compile.dynamics.gaussian import MAX_LOG_MOVE, Gaussian, is_off_thin_axes
from ilattice.compile.memo import remembered
from ilattice.models import Bachelier
from ilcore.transitions import NormalTransition, Transition

# The method's numbers suit a price that moves by about a fifth of itself. A normal price's own size
# means nothing, so this many standard deviations to maturity stand for it.
SIZE_IN_DEVIATIONS = 5.0
# Where prices move almost as one, what is left between them counts as at least this share of their
# moves: a smaller one would be lost in single precision.
LEAST_SHARE = 0.05


class Normal(Gaussian):
    """In the prices. A move is one exact step, unless the contract has observations."""

    model: Bachelier
    is_additive = True
    kernel_cost = 3.0
    exact_watches = "rank", "sum"

    def __init__(
        self, model: Bachelier, observed: Sequence[float], exposure: Array | None, maturity: float
    ) -> None:
        super().__init__(model, observed, exposure)
        self._deviations = model.deviations(0.0, maturity)
        self._shares = self._felt_shares(maturity)
        sizes = SIZE_IN_DEVIATIONS * self._shares * self._deviations
        if sizes.any():
            self.vol_units = np.where(sizes > 0, sizes, sizes[sizes > 0].mean())
        else:
            self.vol_units = super().sizes(model.spot)
        self._law = remembered(self._new_law, self._n_kept)
        self._kernel_transitions = remembered(self._kernel_transition, self._n_kept)

    def _felt_shares(self, maturity: float) -> Array:
        """The share (d,) of each price's move over which a value can change its shape.

        It is small for the legs of a spread, whose moves mostly cancel.
        """
        if not self.has_leading_shock:  # what is left of each move once the others are known
            blurred = self.model.correlation_matrix + LEAST_SHARE**2 * np.eye(self.n_assets)
            return (np.linalg.inv(blurred).diagonal() ** -0.5).clip(LEAST_SHARE, 1.0)
        variance = self._exposure @ self.model.covariance(0.0, maturity) @ self._exposure
        level = math.sqrt(max(float(variance), 0.0))
        legs = np.abs(self._exposure) * self._deviations
        shares = np.divide(level, legs, out=np.ones(self.n_assets), where=legs > level)
        return shares.clip(LEAST_SHARE, 1.0)

    def _new_law(self, start: float, end: float) -> tuple[Array, Array]:
        """The deviations (d,), and the loadings that correlate them; one row is a diagonal."""
        deviations = self.model.deviations(start, end)
        return deviations, self._loadings(self.model.correlation_factor(start, end), deviations)

    def _loadings(self, factor: Array | None, deviations: Array) -> Array:
        if self.is_diagonal:
            return np.ones((1, self.n_assets))
        factor = np.eye(self.n_assets) if factor is None else factor
        return turned(factor, self._exposure * deviations)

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

    def kernel_transition(self, start: float, end: float) -> Transition:
        return self._kernel_transitions(tuple(self.step_ends(start, end)))

    def _kernel_transition(self, ends: tuple[float, ...]) -> Transition:
        start, end = ends[0], ends[-1]
        deviations = [self.model.deviations(*step) for step in pairwise(ends)]
        # Where there are several steps, the vols are flat in each, as they are at any one moment.
        factor = self.model.correlation_factor(start, start if len(ends) > 2 else end)
        loadings = self._loadings(factor, self.model.deviations(start, end))
        return NormalTransition(np.diff(ends), loadings, deviations, self._variances(end))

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

    def is_out_of_reach(self, spots: Array, time: float, spread_for: float, bump: float) -> Mask:
        sizes = self.vol_units / self._shares
        covariance = self.model.covariance(0.0, spread_for) / np.outer(sizes, sizes)
        return is_off_thin_axes((spots - self.start) / sizes, covariance, bump)

    def check_range(self, maturity: float, is_bounded: bool) -> None:
        model = self.model
        if abs(model.yield_integral(0.0, maturity)[0]) > MAX_LOG_MOVE:
            raise ValueError(
                f"rate={checks.show(model.rate)} discounts by more than a factor of "
                f"e**{MAX_LOG_MOVE:g} by maturity={maturity:g}; "
                "give it as a fraction (0.05 for 5%) and times in years"
            )
