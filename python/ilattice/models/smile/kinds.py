"""From each kind of quotes to vols by strike, a local vol and the yield that goes with it."""

import operator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from ilattice import checks
from ilattice.models.curves import Curve, combined, number_or_curve, warn_of_percentages
from ilattice.models.quanto import Quanto
from ilattice.models.smile import grids
from ilattice.models.smile.calibration import N_SURFACES_KEPT, settled
from ilattice.models.smile.chain import ChainReading, OptionChain
from ilattice.models.smile.dupire import DupireVol
from ilattice.models.smile.forward import AssetMarket
from ilattice.models.smile.quotes import ImpliedVols, SettledVols
from ilattice.models.smile.report import remarks_on
from ilattice.value import Value


@dataclass(frozen=True, eq=False, repr=False)
class QuantoSmile(Value):
    """The quotes of an asset in a foreign currency, to be the ``vol`` of a `LocalVol`.

    Contracts pay its price as so many units of the model's currency. The smile is calibrated at
    the foreign rate, and the price then has the drift
    ``foreign_rate - dividend_yield - fx_correlation * fx_vol * vol(S, t)``. The model's
    ``dividend_yield`` makes up the difference of the two rates.

    Parameters
    ----------
    quotes : ImpliedVols or OptionChain
        Of plain options, in the asset's own currency.
    foreign_rate : float or Curve
        That currency's rate.
    fx_vol : float or Curve
        The vol of that currency's price in the model's currency.
    fx_correlation : float
        The asset's correlation with that price.
    """

    quotes: ImpliedVols | OptionChain
    foreign_rate: float | Curve
    fx_vol: float | Curve
    fx_correlation: float

    def __post_init__(self) -> None:
        if not isinstance(self.quotes, ImpliedVols | OptionChain):
            raise TypeError(
                f"quotes is {checks.show(self.quotes)}; pass ImpliedVols or an OptionChain"
            )
        if isinstance(self.quotes, SettledVols) and self.quotes.carry is not None:
            raise ValueError(
                "quotes are those of a quanto already; pass the ones that it was given"
            )
        self._store(
            foreign_rate=number_or_curve("foreign_rate", self.foreign_rate),
            fx_vol=number_or_curve("fx_vol", self.fx_vol, minimum=0),
            fx_correlation=checks.number(
                "fx_correlation", self.fx_correlation, minimum=-1, maximum=1
            ),
        )
        warn_of_percentages("foreign_rate", self.foreign_rate)
        warn_of_percentages("fx_vol", self.fx_vol, checks.PLAIN_VOL)


Smile: TypeAlias = ImpliedVols | OptionChain | QuantoSmile


class Calibrated(NamedTuple):
    """A local vol; the asset's yield in its own currency and in the model; what to warn of."""

    vol: DupireVol
    own_yield: float | Curve
    dividend_yield: float | Curve
    remarks: tuple[str, ...]


@lru_cache(maxsize=N_SURFACES_KEPT)
def calibrate(smile: Smile, market: AssetMarket) -> Calibrated:
    """Given the quotes and the yield of its result, it gives that result again."""
    if isinstance(smile, QuantoSmile):
        return _as_quanto(smile, market)
    if isinstance(smile, OptionChain):
        reading = ChainReading(smile, market)
        found = calibrate(reading.quotes, reading.market)
        return found._replace(remarks=(*found.remarks, *reading.remarks))
    own = market
    if isinstance(smile, SettledVols) and smile.carry is not None:
        own = replace(market, rate=smile.carry, dividend_yield=0.0)
    quotes = smile if smile.by == "strike" else _by_strike(smile, own)
    forward = own.up_to(quotes.times[-1])
    vol = DupireVol(settled(quotes, tuple(map(forward.parts, quotes.times.tolist()))), own)
    return Calibrated(vol, market.dividend_yield, market.dividend_yield, remarks_on(vol))


def _as_quanto(smile: QuantoSmile, market: AssetMarket) -> Calibrated:
    home = calibrate(smile.quotes, replace(market, rate=smile.foreign_rate))
    quotes = replace(
        SettledVols.of(home.vol.quotes),
        carry=combined(operator.sub, smile.foreign_rate, home.own_yield),
        fx_loading=combined(operator.mul, smile.fx_vol, smile.fx_correlation),
    )
    quanto = Quanto(smile.foreign_rate, smile.fx_vol, smile.fx_correlation)
    adjusted = quanto.adjusted(home.own_yield, 0.0, market.rate)  # the model adds the vol's part
    return Calibrated(calibrate(quotes, market).vol, home.own_yield, adjusted, home.remarks)


def _by_strike(quotes: ImpliedVols, market: AssetMarket) -> SettledVols:
    from scipy.special import ndtri  # slow to import, and only a smile needs it here

    places = np.nonzero(~np.isnan(quotes.vols))
    times, given = quotes.times[places[0]], quotes.strike_rows[places]
    forwards = np.array([market.forward(time) for time in quotes.times.tolist()])[places[0]]
    if quotes.by.endswith("moneyness"):
        strikes = given * (market.spot if quotes.by == "moneyness" else forwards)
    else:
        deltas = np.abs(given)
        if quotes.by == "spot_delta":
            deltas /= [market.spot_share(time) for time in times.tolist()]
        for i in np.flatnonzero(deltas >= 1)[:1].tolist():
            raise ValueError(
                f"no strike has the spot delta {given[i]:g} at time {times[i]:g}, as the yield "
                f"keeps them under {abs(given[i]) / deltas[i]:.4g}; leave that quote out"
            )
        deviations = quotes.vols[places] * np.sqrt(times)
        strikes = forwards * np.exp(deviations * (deviations / 2 - np.sign(given) * ndtri(deltas)))
    columns = [x[places] for x in (quotes.vols, quotes.bids, quotes.asks) if x is not None]
    expiries, (rows, vols, *sides) = grids.in_rows(times, strikes, *columns)
    bids, asks = sides or (None, None)
    return SettledVols(expiries, rows, vols, quotes.tolerance, bids=bids, asks=asks)
