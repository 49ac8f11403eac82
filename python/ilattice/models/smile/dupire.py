"""One asset's local vol, calibrated to its quotes."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.models.curves import Curve
from ilattice.models.smile import black
from ilattice.models.smile.calibration import surface_of
from ilattice.models.smile.forward import AssetMarket, Forward
from ilattice.models.smile.quotes import ImpliedVols, SettledVols
from ilattice.models.smile.surface import Surface
from ilattice.value import Value

# The share of the price that is at risk falls to 0 at the floor; that corner is this wide.
_CORNER = 0.02
_TINY = 1e-300


@dataclass(frozen=True, eq=False, repr=False)
class DupireVol(Value):
    """The function ``vol(prices, time)`` under which one asset's Europeans have these quotes.

    It keeps the market that it was calibrated in, whatever model it is then given to.
    """

    quotes: ImpliedVols
    market: AssetMarket

    if TYPE_CHECKING:
        _forward: Forward = field(init=False)
        _surface: Surface = field(init=False)

    def __post_init__(self) -> None:
        times = self.quotes.times.tolist()
        forward = self.market.up_to(times[-1])
        surface = surface_of(self.quotes, tuple(map(forward.parts, times)))
        self._store(_forward=forward, _surface=surface)

    @property
    def fx_loading(self) -> float | Curve:
        """For a quanto, whose drift loses this times the vol."""
        return (self.quotes.fx_loading if isinstance(self.quotes, SettledVols) else None) or 0.0

    def __call__(self, prices: Array, time: float) -> Array:
        """The local vols at prices of any shape."""
        floor, scale = self._forward.parts(time)
        prices = np.maximum(prices, scale * 1e-100)
        profile = self._surface.profile(time)
        if floor == 0:
            return profile(np.log(prices / scale))
        at_risk = _CORNER * np.logaddexp(0, (1 - floor / prices) / _CORNER)
        return at_risk * profile(np.log(at_risk * prices / scale + _TINY))

    @property
    def jump_times(self) -> list[float]:
        """The function is smooth in time but at these, where it has the value from before."""
        paid = (each.time for each in self.market.dividends)
        changes = self.fx_loading.times[:-1].tolist() if isinstance(self.fx_loading, Curve) else []
        return sorted({*self.quotes.times.tolist(), *paid, *changes})

    def implied_vols(self, strikes: Number | Vector | Matrix, time: float) -> Array:
        """The surface's implied vols, at a time above 0 and up to the last expiry."""
        time = checks.number("time", time, above=0, maximum=self.quotes.times[-1])
        floor, scale = self._forward.parts(time)
        strikes = checks.array("strikes", strikes, above=floor)
        logs = np.log((strikes - floor) / scale)
        deviations = self._surface.deviations(logs, time)
        if floor > 0:
            values = black.time_values(logs, deviations) * scale / (floor + scale)
            deviations = black.implied_deviations(np.log(strikes / (floor + scale)), values)
        return deviations / np.sqrt(time)

    def fitted_vols(self, strikes: Array, time: float) -> Array:
        """The same, but 0 at strikes that the cash dividends keep the price above."""
        vols = np.zeros(len(strikes))
        is_above = strikes > self._forward.parts(time)[0]
        vols[is_above] = self.implied_vols(strikes[is_above], time)
        return vols
