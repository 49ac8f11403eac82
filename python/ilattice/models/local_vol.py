"""Assets whose vols are functions of their own price and of time."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, SupportsArray, Vector
from ilattice.models.curves import Curve, Curves, CurvesLike, by_asset, per_asset_curves
from ilattice.models.dividends import Dividend, DividendsLike
from ilattice.models.market import Market, check_step, elapsed
from ilattice.models.smile import AssetMarket, DupireVol, ImpliedVols, Smile, calibrate
from ilattice.models.smile.quotes import ROUNDING, SettledVols
from ilattice.models.smile.report import QuoteTable, quote_table

# The vol is asked for within this factor of the spot, since formulas such as CEV have no finite
# value at a price of zero.
_WIDEST_RATIO = 1e12

VolFunction: TypeAlias = Callable[[Array, float], Number | Vector | Matrix]
Vol: TypeAlias = VolFunction | ImpliedVols


def _checked_vol(name: str, value: object) -> VolFunction | Smile:
    if isinstance(value, Smile):
        return value
    if isinstance(value, Curve) or not callable(value):
        raise TypeError(
            f"{name} must be a function of (prices, time), ImpliedVols, an OptionChain or a "
            f"QuantoSmile, got {checks.show(value)}; pass one of those, or use BlackScholes for a "
            "number or a Curve"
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
    vol : callable, ImpliedVols, OptionChain, QuantoSmile, or a sequence with one per asset
        ``vol(prices, time)`` maps read-only prices of shape (n, d) to vols that broadcast to that
        shape, column i depending on asset i's price only. In a sequence, each function takes and
        returns shape (n,). A vol of 0.2 is 20%. Quotes are calibrated to as the model is made,
        under its own spot, curves and dividends, and are kept as `ImpliedVols` by strike.
    rate : float or Curve
        Continuously compounded, per year.
    dividend_yield : float, Curve, or a sequence with one of them per asset
        Continuously compounded, per year. What is kept allows for a chain's forwards and for a
        quanto's foreign rate.
    correlation : float or array_like of shape (d, d), optional
        One number stands for every pair. By default the assets are independent.
    cash_dividends : sequence of Dividend or of (asset, time, amount)

    Warns
    -----
    UserWarning
        If the surface misses any quote or leaves one out, unless the quotes have a ``tolerance``.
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
            vol: VolFunction | Smile | Sequence[VolFunction | Smile] | SupportsArray,
            rate: Number | Curve,
            dividend_yield: CurvesLike = 0.0,
            correlation: Number | Matrix | None = None,
            cash_dividends: DividendsLike = (),
        ) -> None: ...

    def __post_init__(self) -> None:
        vol: VolFunction | Smile | tuple[VolFunction | Smile, ...]
        if checks.is_sequence(self.vol):
            checks.length("vol", self.vol, "asset")
            vol = tuple(_checked_vol(f"vol[{i}]", entry) for i, entry in enumerate(self.vol))
        else:
            vol = _checked_vol("vol", self.vol)
        self._store_market(vol=vol)
        if isinstance(vol, tuple):
            self._calibrate(vol, "vol[{}]")
        elif isinstance(vol, Smile):
            name = "vol" if self.n_assets == 1 else "vol, for asset {}"
            self._calibrate([vol] * self.n_assets, name)
        else:
            self._store(_functions=vol)

    def _calibrate(self, given: Sequence[VolFunction | Smile], name: str) -> None:
        """Store the functions, and the quotes and the yields as calibration leaves them."""
        yields = by_asset(self.dividend_yield, self.n_assets)
        vols, functions = list(given), list(given)
        for asset, smile in enumerate(given):
            if not isinstance(smile, Smile):
                continue
            dividends = tuple(each for each in self.cash_dividends if each.asset == asset)
            market = AssetMarket(float(self.spot[asset]), self.rate, yields[asset], dividends)
            try:
                found = calibrate(smile, market)
            except ValueError as error:
                raise ValueError(f"{name.format(asset)}: {error}") from None
            vols[asset], functions[asset] = found.vol.quotes, found.vol
            yields[asset] = found.dividend_yield
            if found.remarks:
                told = "; ".join([*found.remarks, f"see the model's quote_table({asset})"])
                checks.warn_of_argument(f"{name.format(asset)}: {told}")
        self._store(_functions=tuple(functions))
        if vols != list(given):
            is_one = self.n_assets == 1 and not isinstance(self.vol, tuple)
            self._store(vol=vols[0] if is_one else tuple(vols))
        if yields != by_asset(self.dividend_yield, self.n_assets):
            self._store_yield(per_asset_curves("dividend_yield", yields))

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
        functions = self._functions_by_asset()
        return {i: each for i, each in enumerate(functions) if isinstance(each, DupireVol)}

    def _functions_by_asset(self) -> tuple[VolFunction, ...]:
        functions = self._functions
        return functions if isinstance(functions, tuple) else (functions,) * self.n_assets

    @cached_property
    def _fx_loadings(self) -> dict[int, float | Curve]:
        functions = self._functions_by_asset()
        return {i: own for i, x in enumerate(functions) if (own := getattr(x, "fx_loading", 0.0))}

    def _mean_fx_loadings(self, start: float, end: float) -> Array:
        """What each drift (d,) loses for each unit of its vol, in the mean over a period."""
        means = np.zeros(self.n_assets)
        for i, own in self._fx_loadings.items():
            means[i] = (
                own.integral(start, end) / (end - start or 1.0) if isinstance(own, Curve) else own
            )
        return means

    def quote_table(self, asset: int = 0) -> QuoteTable:
        """Each quote of one asset beside the fit, as a structured array that pandas takes.

        Its fields are ``time``, ``strike``, ``vol``, ``bid`` and ``ask``; the surface's vol,
        ``fitted``; the ``miss``, which is how far that is above the ask or under the bid, or else
        from the vol; and ``is_stale``, for a quote that the fit left out.
        """
        asset = checks.integer("asset", asset, minimum=0, maximum=self.n_assets - 1)
        if asset not in self.smiles:
            raise ValueError(f"asset={asset} has no quotes; name an asset whose vol is a smile")
        return quote_table(self.smiles[asset])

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
        model = dataclasses.replace(self, vol=tuple(vols))
        moved = model.smiles[asset].quotes
        if isinstance(moved, SettledVols) and moved != vols[asset]:
            # Were the shift to make a quote stale, the surface would jump, and vega with it.
            vols[asset] = dataclasses.replace(moved, noise=ROUNDING, stale=())
            return dataclasses.replace(self, vol=tuple(vols))
        return model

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
        check_step(state, shocks, self.n_assets, self.n_assets)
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
        if self._fx_loadings:  # a quanto's drift is that of its Brownian motion
            z = z - self._mean_fx_loadings(start, end) * math.sqrt(dt)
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
