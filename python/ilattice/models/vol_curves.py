"""What `BlackScholes` and `Bachelier` share: vols that depend on the time alone."""

from functools import cached_property

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.models.curves import Curves, CurveSet
from ilattice.models.market import Market, elapsed


class VolCurves(Market):
    """A market whose state is its prices, each with one shock and a ``vol`` that is a field."""

    vol: Curves

    @cached_property
    def _vols(self) -> CurveSet:
        return CurveSet(self.vol, self.n_assets)

    @property
    def n_shocks(self) -> int:
        """One shock per asset."""
        return self.n_assets

    def initial_state(self) -> Array:
        """Today's prices, shape (d,)."""
        return self.spot.copy()

    def prices(self, state: Array) -> Array:
        """The state itself, shape (n, d)."""
        return state

    def instant(self, time: float) -> tuple[float, Array, Array]:
        """The rate, the yields (d,) and the vols (d,) just after ``time``."""
        at = np.array([checks.number("time", time, minimum=0)])
        return (
            float(self._rates.after(at)[0, 0]),
            self._yields.after(at)[0],
            self._vols.after(at)[0],
        )

    def vol_integral(self, start: float, end: float) -> Array:
        """The integral of each vol over the period, shape (d,)."""
        elapsed(start, end)
        return self._vols.integral(start, end)

    def vol_products(self, start: float, end: float) -> Array:
        """The integral of ``vol[i] * vol[j]`` over the period, shape (d, d)."""
        elapsed(start, end)
        lengths, vols = self._vols.pieces(start, end)
        scaled = vols * np.sqrt(lengths)[:, None]
        return np.outer(scaled, scaled) if len(lengths) == 1 else scaled.T @ scaled
