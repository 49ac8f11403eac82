"""Each quote beside the fit, and what a user must be told of it."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ilattice.models.smile.dupire import DupireVol
from ilattice.models.smile.quotes import ROUNDING, SettledVols

QuoteTable: TypeAlias = NDArray[np.void]

NUMBER_FIELDS = "time", "strike", "vol", "bid", "ask", "fitted", "miss"
_MOST_NAMED = 3
_POINT = 0.01


def quote_table(vol: DupireVol) -> QuoteTable:
    """See `LocalVol.quote_table`."""
    quotes = vol.quotes
    table = np.zeros(
        quotes.vols.shape, [*((name, float) for name in NUMBER_FIELDS), ("is_stale", bool)]
    )
    table["time"] = quotes.times[:, None]
    table["strike"] = quotes.strikes
    table["vol"] = quotes.vols
    table["bid"] = np.nan if quotes.bids is None else quotes.bids
    table["ask"] = np.nan if quotes.asks is None else quotes.asks
    for place in quotes.stale if isinstance(quotes, SettledVols) else ():
        table["is_stale"][place] = True
    table = table[~np.isnan(quotes.vols)]
    for time in quotes.times.tolist():
        own = table["time"] == time
        table["fitted"][own] = vol.fitted_vols(table["strike"][own], time)
    lows, highs = np.fmin(table["bid"], table["vol"]), np.fmax(table["ask"], table["vol"])
    table["miss"] = table["fitted"] - table["fitted"].clip(lows, highs)
    return table


def _named(quote: np.void) -> str:
    return (
        f"{quote['vol']:.4g} (time {quote['time']:.6g}, strike {quote['strike']:.6g}), where it "
        f"has {quote['fitted']:.4g}"
    )


def remarks_on(vol: DupireVol) -> tuple[str, ...]:
    """The worst miss and the stale quotes, unless the fit is exact or within a tolerance."""
    if not isinstance(vol.quotes, SettledVols) or vol.quotes.noise is None:
        return ()
    table = quote_table(vol)
    table = table[np.argsort(-np.abs(table["miss"]), kind="stable")]
    stale, kept = table[table["is_stale"]], table[~table["is_stale"]]
    remarks = []
    places = set(kept[["time", "strike"]].tolist())
    has_twin = np.array([place in places for place in stale[["time", "strike"]].tolist()], bool)
    if has_twin.any():
        remarks.append(
            f"the surface leaves out {has_twin.sum():,} quote(s) that disagree with another of "
            f"the same expiry and strike, such as {_named(stale[has_twin][0])}"
        )
    stale = stale[~has_twin]
    if len(stale):
        named = ", and ".join(map(_named, stale[:_MOST_NAMED]))
        remarks.append(
            f"the surface leaves out {len(stale):,} of {len(table):,} quotes as stale"
            f"{', such as' if len(stale) > _MOST_NAMED else ':'} {named}"
        )
    if n_missed := np.count_nonzero(np.abs(kept["miss"]) > ROUNDING):
        worst = f"{abs(kept[0]['miss']) / _POINT:.2g} vol points, at {_named(kept[0])}"
        if vol.quotes.bids is None:
            remarks.append(f"the nearest surface free of arbitrage misses a quote by up to {worst}")
        else:
            remarks.append(
                f"the nearest surface free of arbitrage is outside bid and ask at {n_missed:,} of "
                f"{len(kept):,} quotes, by up to {worst}"
            )
    return tuple(remarks)
