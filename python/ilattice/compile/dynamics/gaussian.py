"""What `Lognormal` and `Normal` share: exact Gaussian steps, with vols that are curves."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Mask
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.memo import remembered
from ilattice.models import Bachelier, BlackScholes, Model
from ilattice.models.curves import by_asset, lowest, shifted

# Single precision holds about e**80 either way, and has to square prices.
MAX_LOG_MOVE = 40.0
# Numbers in the factors that are kept, where vol curves give each step its own.
MOST_STORED = 2**24
# Standard deviations that a grid or a path covers.
COVERED = 4
# Prices hardly move in a direction if they move this share of the most, or this little at all.
_THIN_SHARE, _THIN_MOVE = 0.05, 1e-3


class Gaussian(Dynamics):
    """The shocks are turned so that the first one moves the payoff's underlying most.

    ``exposure`` (d,) is its slope in what is Gaussian, or None if it has no one slope.
    """

    model: BlackScholes | Bachelier
    passes_events = True
    can_leap = True
    calls_python = False

    def __init__(
        self, model: BlackScholes | Bachelier, observed: Sequence[float], exposure: Array | None
    ) -> None:
        super().__init__(model, observed)
        if observed:  # the kernel's steps each have flat vols
            self._mesh = np.union1d(self._mesh, model.knots()).tolist()
        self.has_leading_shock = exposure is not None
        self.has_even_shocks = exposure is None
        self._exposure = np.ones(self.n_assets) if exposure is None else exposure
        independent = np.count_nonzero(model.correlation_matrix) == self.n_assets
        self.is_diagonal = self.n_assets == 1 or (independent and exposure is None)
        self._n_kept = max(MOST_STORED // (self.n_assets + 64) ** 2, 2)
        self._variances = remembered(self._instant_variances)

    @property
    def market(self) -> BlackScholes | Bachelier:
        return self.model

    def cost(self, start: float, end: float) -> float:
        return self.n_dims(start, end) * (600.0 + (0 if self.is_diagonal else 3 * self.n_assets))

    def _instant_variances(self, time: float) -> Array:
        return self.model.instant(math.nextafter(time, 0.0))[2] ** 2

    def variances(self, states: Array, time: float) -> Array:
        return np.broadcast_to(self._variances(time), states.shape)

    def lowest_vols(self) -> Array:
        return np.array([lowest(vol) for vol in by_asset(self.model.vol, self.n_assets)])

    def with_vol(self, asset: int, shift: float) -> tuple[Model, Array]:
        vols = by_asset(self.model.vol, self.n_assets)
        vols[asset] = shifted(vols[asset], shift)
        return replace(self.model, vol=tuple(vols)), self.start


def is_off_thin_axes(moves: Array, covariance: Array, bump: float) -> Mask:
    """Which moves (n, d), once bumped, go too far along an axis that has hardly any variance."""
    variances, axes = np.linalg.eigh(covariance)
    sizes = np.sqrt(variances.clip(0, None))
    is_thin = sizes < max(_THIN_SHARE * sizes[-1], _THIN_MOVE)
    distances = np.abs(moves @ axes[:, is_thin]) + bump
    return (distances > COVERED * sizes[is_thin] + 1e-9).any(axis=1)
