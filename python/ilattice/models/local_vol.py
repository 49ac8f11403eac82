"""Assets whose vols are functions of their own price and of time."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, SupportsArray, Vector
from ilattice.models.curves import Curve, Curves, CurvesLike
from ilattice.models.dividends import Dividend, DividendsLike
from ilattice.models.market import Market, elapsed
from ilattice.models.smile import DupireVol, ImpliedVols

# The vol is asked for within this factor of the spot, since formulas such as CEV have no finite
# value at a price of zero.
_WIDEST_RATIO = 1e12

VolFunction: TypeAlias = Callable[[Array, float], Number | Vector | Matrix]
Vol: TypeAlias = VolFunction | ImpliedVols


def _checked_vol(name: str, value: object) -> Vol:
    if isinstance(value, ImpliedVols):
        return value
    if isinstance(value, Curve) or not callable(value):
        raise TypeError(
            f"{name} must be a function of (prices, time) or ImpliedVols, got "
            f"{checks.show(value)}; pass one of those, or use BlackScholes for a number or a Curve"
        )
    return value


def _evaluate(name: str, function: VolFunction, prices: Array, time: float) -> Array:
    """A private copy of the checked vols, in the shape of ``prices``."""
    values = checks.returned(name, function(checks.read_only(prices), time))
    if prices.shape == (values.size, 1) and values.ndim == 1:
        values = values[:, None]
    try:
        vols = np.array(np.broadcast_to(values, prices.shape), order="F")
    except ValueError:
        raise ValueError(
            f"{name} returned shape {values.shape} for prices of shape {prices.shape}; "
            "it must return one vol per price"
        ) from None
    if not (vols.min(initial=0.0) >= 0 and vols.max(initial=0.0) < math.inf):
        index = tuple(np.argwhere(~(np.isfinite(vols) & (vols >= 0)))[0])
        raise ValueError(
            f"{name} returned {vols[index]} for the price {prices[index]:g} at time {time:g}; "
            "it must be finite and at least 0 at every price, so clip it"
        )
    return vols


@dataclass(frozen=True, eq=False, repr=False)
class LocalVol(Market):
    """Prices that follow ``dS/S = (rate - dividend_yield) dt + vol(S, t) dW``.

    The state is the prices. The step is an approximation, of weak order 2 for a smooth vol.

    Parameters
    ----------
    spot : float or array_like of shape (d,)
        Today's prices, above 0; kept as an array of shape (d,).
    vol : callable, ImpliedVols, or a sequence with one of them per asset
        ``vol(prices, time)`` maps read-only prices of shape (n, d) to vols that broadcast to that
        shape, column i depending on asset i's price only. In a sequence, each function takes and
        returns shape (n,). A vol of 0.2 is 20%. `ImpliedVols` are calibrated to as the model is
        made, under its own spot, curves and dividends.
    rate : float or Curve
        Continuously compounded, per year.
    dividend_yield : float, Curve, or a sequence with one of them per asset
        Continuously compounded, per year.
    correlation : float or array_like of shape (d, d), optional
        One number stands for every pair. By default the assets are independent.
    cash_dividends : sequence of Dividend or of (asset, time, amount)
    """

    spot: Array
    vol: Vol | tuple[Vol, ...]
    rate: float | Curve
    dividend_yield: Curves = 0.0
    correlation: float | Array | None = None
    cash_dividends: tuple[Dividend, ...] = ()
    max_step: ClassVar[float] = 1 / 8

    if TYPE_CHECKING:
        _functions: VolFunction | tuple[VolFunction, ...] = dataclasses.field(init=False)

        def __init__(
            self,
            spot: Number | Vector,
            vol: Vol | Sequence[Vol] | SupportsArray,
            rate: Number | Curve,
            dividend_yield: CurvesLike = 0.0,
            correlation: Number | Matrix | None = None,
            cash_dividends: DividendsLike = (),
        ) -> None: ...

    def __post_init__(self) -> None:
        vol: Vol | tuple[Vol, ...]
        if checks.is_sequence(self.vol):
            checks.length("vol", self.vol, "asset")
            vol = tuple(_checked_vol(f"vol[{i}]", entry) for i, entry in enumerate(self.vol))
        else:
            vol = _checked_vol("vol", self.vol)
        self._store_market(vol=vol)
        self._store(_functions=self._calibrated())

    def _calibrated(self) -> VolFunction | tuple[VolFunction, ...]:
        if isinstance(self.vol, tuple):
            return tuple(self._function(f"vol[{i}]", vol, i) for i, vol in enumerate(self.vol))
        if not isinstance(self.vol, ImpliedVols):
            return self.vol
        name = "vol" if self.n_assets == 1 else "vol, for asset {}"
        return tuple(self._function(name.format(i), self.vol, i) for i in range(self.n_assets))

    def _function(self, name: str, vol: Vol, asset: int) -> VolFunction:
        if not isinstance(vol, ImpliedVols):
            return vol
        yields = self.dividend_yield
        own_yield = yields[asset] if isinstance(yields, tuple | np.ndarray) else yields
        dividends = tuple(each for each in self.cash_dividends if each.asset == asset)
        try:
            return DupireVol(vol, float(self.spot[asset]), self.rate, own_yield, dividends)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    @property
    def vol_functions(self) -> VolFunction | tuple[VolFunction, ...]:
        """``vol``, with the calibrated local vol in place of any `ImpliedVols`.

        As the ``vol`` of a changed model it holds the local vol fixed, where ``vol`` itself would
        hold the quotes fixed.
        """
        return self._functions

    @property
    def smiles(self) -> dict[int, DupireVol]:
        """The calibrated local vols, by asset. They are smooth but at their ``jump_times``."""
        functions = self._functions
        if not isinstance(functions, tuple):
            functions = (functions,) * self.n_assets
        return {i: each for i, each in enumerate(functions) if isinstance(each, DupireVol)}

    def with_shifted_quotes(self, asset: int, shift: float) -> "LocalVol":
        """The same model with ``shift`` added to each implied vol of one asset, counted from 0."""
        asset = checks.integer("asset", asset, minimum=0, maximum=self.n_assets - 1)
        vols = list(self.vol) if isinstance(self.vol, tuple) else [self.vol] * self.n_assets
        quotes = vols[asset]
        if not isinstance(quotes, ImpliedVols):
            raise ValueError(
                f"asset={asset} has the vol {checks.show(quotes)}, and so no quotes to shift; "
                "name an asset whose vol is ImpliedVols"
            )
        vols[asset] = quotes.shifted(shift)
        return dataclasses.replace(self, vol=tuple(vols))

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

    def vols(self, prices: Array, time: float) -> Array:
        """The checked vols, shape (n, d), at prices of shape (n, d)."""
        prices = np.clip(prices, self.spot / _WIDEST_RATIO, self.spot * _WIDEST_RATIO)
        if not isinstance(self._functions, tuple):
            return _evaluate("vol", self._functions, prices, time)
        for i, function in enumerate(self._functions):
            prices[:, i] = _evaluate(f"vol[{i}]", function, prices[:, i], time)
        return prices

    def _vols_of(self, asset: int, prices: Array, time: float) -> Array:
        """The same for one asset that has a function of its own, at its prices (n,)."""
        assert isinstance(self._functions, tuple)
        prices = prices.clip(self.spot[asset] / _WIDEST_RATIO, self.spot[asset] * _WIDEST_RATIO)
        return _evaluate(f"vol[{asset}]", self._functions[asset], prices, time)

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The prices at ``end``, shape (n, d), for shocks of shape (n, d)."""
        self._check_step(state, shocks, self.n_assets, self.n_assets)
        dt = elapsed(start, end)
        if dt == 0:
            return np.array(state, dtype=np.float64, order="F")
        state = self._paid_at_start(state, start, end)
        middle = (start + end) / 2

        def deviation(prices: Array) -> Array:
            vols = self.vols(prices, middle)
            vols *= math.sqrt(dt)
            return vols

        # Platen's derivative-free scheme in the log price. With s the vol times sqrt(dt), taken
        # here, one deviation up, one down, and at the end of an Euler step, it adds to that step
        #   ((s^2 - s_euler^2) + (s_up + s_down - 2 s) z + (s_up - s_down) (z^2 - 1)) / 4.
        z = self._correlate(shocks)
        s = deviation(state)
        square = s * s
        drift = self.carry(start, end) - square / 2
        centre = np.exp(drift)
        centre *= state
        move = np.exp(np.minimum(s, 1.0))
        up = deviation(centre * move)
        down = deviation(centre / move)
        up -= s
        down -= s
        drift += s * z
        euler = np.exp(drift, out=drift)
        euler *= state

        extra = square - deviation(euler) ** 2
        extra += (up + down) * z
        extra += (up - down) * (z * z - 1)
        # The expansion diverges where the vol is huge or steep on the scale of one step. There
        # the Euler step stands alone; it keeps the mean of the price.
        extra[(s > 1) | (np.maximum(np.abs(up), np.abs(down)) > s / 2)] = 0.0
        extra /= 4
        euler *= np.exp(extra, out=extra)
        return euler
