"""An exchange's bids and asks, and the forwards and the implied vols that are in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Number, SupportsArray, Vector
from ilattice.models.curves import Curve
from ilattice.models.smile import black, grids
from ilattice.models.smile.forward import AssetMarket
from ilattice.models.smile.loss import Mask
from ilattice.models.smile.quotes import Gapped, SettledVols, checked_tolerance
from ilattice.value import Value

_SIGNS = {"call": 1.0, "c": 1.0, "put": -1.0, "p": -1.0}
# A forward is read from so many strikes around it, where the spreads are narrow, and where an error
# in the rate counts for least.
_N_PAIRS = 12
# One of them is stale if it is further from their median than its spread and so many times their
# median distance from it.
_STALE_DISTANCES = 4.0
# If more than this share of all pairs are not within their spreads of parity, the user is told.
_MOST_OFF_PARITY = 0.2
# How far the first forward may be from the market's own, in its log: so much, and so much a year.
# Beyond the first the user is told, and beyond the second the chain is of some other asset.
_ODD_GAP, _WRONG_GAP = (1e-3, 0.1), (0.1, 0.5)
# A spread counts as at least this share of the strike, so that none has an infinite weight.
_LEAST_SPREAD = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class OptionChain(Value):
    """Prices of European calls and puts on one asset, to be the ``vol`` of a `LocalVol`.

    The model takes its forwards from put-call parity, and keeps them as its ``dividend_yield``.
    It keeps the quotes that are out of the money as `ImpliedVols` with bids and asks.

    Parameters
    ----------
    times, strikes : array_like, shape (n,)
        One entry a quote, in any order. Times are in years.
    types : array_like of str, shape (n,)
        "call" or "put", or their first letters, in any letter case.
    bids, asks : array_like, shape (n,)
        Today's premiums, in the units of the price. 0, None or NaN is no quote.
    tolerance : float, optional
        How far in vol the surface may be outside a spread, as for `ImpliedVols`.
    """

    times: Array
    strikes: Array
    types: tuple[str, ...]
    bids: Array
    asks: Array
    tolerance: float | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            times: Vector,
            strikes: Vector,
            types: Sequence[str] | SupportsArray,
            bids: Gapped,
            asks: Gapped,
            tolerance: Number | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        names = "times", "strikes", "types", "bids", "asks"
        checks.same_labels(**{name: getattr(self, name) for name in names})
        columns = {
            "times": checks.array("times", self.times, minimum=0),
            "strikes": checks.array("strikes", self.strikes, above=0),
            "bids": np.nan_to_num(grids.gapped("bids", self.bids, minimum=0)),
            "asks": np.nan_to_num(grids.gapped("asks", self.asks, minimum=0)),
        }
        signs = _signs(self.types)
        grids.check_columns(**columns, types=signs)
        if columns["times"].any():
            grids.checked_times(np.setdiff1d(columns["times"], 0))
        types = tuple("call" if sign > 0 else "put" for sign in signs.tolist())
        self._store(**columns, types=types, tolerance=checked_tolerance(self.tolerance))


def _signs(types: object) -> Array:
    if not checks.is_sequence(types):
        raise TypeError(f'types is {checks.show(types)}; give "call" or "put" for each quote')
    signs = np.array([_SIGNS.get(str(each).strip().lower(), 0.0) for each in types])
    for i in np.flatnonzero(signs == 0)[:1].tolist():
        raise ValueError(f'types[{i}] is {checks.show(list(types)[i])}; write "call" or "put"')
    return signs


class ChainReading:
    """A chain in its market.

    Attributes
    ----------
    market : AssetMarket
        With the yield that gives the chain's forwards, if it has calls and puts of one strike.
    quotes : SettledVols
    remarks : list of str
        What was left out, and what is in doubt.
    """

    def __init__(self, chain: OptionChain, market: AssetMarket) -> None:
        self._chain = chain
        self._signs = _signs(chain.types)
        self._expiries, self._rows = np.unique(chain.times, return_inverse=True)
        discounts = np.array([market.discount(time) for time in self._expiries.tolist()])
        self._bids, self._asks = np.array([chain.bids, chain.asks]) / discounts[self._rows]
        self._left_out: dict[str, int] = {}
        self._is_usable = np.ones(len(chain.times), bool)
        self.remarks: list[str] = []

        self._leave_out(chain.times == 0, "that expire today")
        self._leave_out((chain.bids == 0) | (chain.asks == 0), "with no bid or no ask")
        self._leave_out(chain.bids > chain.asks, "with the bid above the ask")
        self.market = self._with_parity(market)
        self.quotes = self._implied_vols()
        if self._left_out:
            self.remarks.insert(0, f"of the chain's {self._losses()} are left out")

    def _losses(self) -> str:
        counts = ", ".join(f"{count:,} {cause}" for cause, count in self._left_out.items())
        return f"{len(self._signs):,} quotes, {counts}"

    def _leave_out(self, is_faulty: Mask, cause: str) -> None:
        if count := int(np.sum(is_faulty & self._is_usable)):
            self._left_out[cause] = count
        self._is_usable &= ~is_faulty
        if not self._is_usable.any():
            raise ValueError(
                f"the chain has no usable quote among its {self._losses()}; give bids and asks "
                "from when the market was open, in the units of the spot"
            )

    def _pairs(self, row: int) -> tuple[Array, Array, Array]:
        """One expiry's strikes that have a call and a put; each one's forward, and its error."""
        sides = []
        for sign in (1, -1):
            own = self._is_usable & (self._rows == row) & (self._signs == sign)
            strikes, places, counts = np.unique(self._chain.strikes[own], False, True, True)
            means = [np.bincount(places, x[own]) / counts for x in (self._bids, self._asks)]
            sides.append((strikes, np.array(means)))
        (call_strikes, calls), (put_strikes, puts) = sides
        strikes, of_calls, of_puts = np.intersect1d(call_strikes, put_strikes, True, True)
        lows, highs = strikes + calls[:, of_calls] - puts[::-1, of_puts]
        return strikes, (lows + highs) / 2, (highs - lows) / 2 + _LEAST_SPREAD * strikes

    def _with_parity(self, market: AssetMarket) -> AssetMarket:
        forwards: dict[float, float] = {}
        is_off = []
        for row, time in enumerate(self._expiries.tolist()):
            strikes, implied, errors = self._pairs(row)
            if len(strikes):
                forwards[time] = _forward(strikes, implied, errors)
                is_off += (np.abs(implied - forwards[time]) > errors).tolist()
        if not forwards:
            self.remarks.append(
                "no strike has both a call and a put, so the forwards are not from parity, but "
                "from the rate, the yield and the dividends"
            )
            return market
        if isinstance(market.dividend_yield, Curve) or market.dividend_yield != 0:
            raise ValueError(
                "the chain's calls and puts set the forwards, and so would the dividend_yield "
                f"{checks.show(market.dividend_yield)}; leave that out, or make it 0 for this asset"
            )
        if np.mean(is_off) > _MOST_OFF_PARITY:
            self.remarks.append(
                f"{np.mean(is_off):.0%} of the pairs of a call and a put are off parity by more "
                "than their spreads, so check the rate, and that the options are European"
            )
        self._check_spot(market, forwards)
        return replace(market, dividend_yield=market.yield_for(forwards))

    def _check_spot(self, market: AssetMarket, forwards: dict[float, float]) -> None:
        for i, (time, forward) in enumerate(forwards.items()):
            own = market.forward(time)
            gap = abs(np.log(forward / own)) if forward > 0 else np.inf
            found = (
                f"parity gives the forward {forward:.6g} at time {time:.6g}, but the spot "
                f"{market.spot:g} with no yield gives {own:.6g}"
            )
            if gap > np.dot(_WRONG_GAP, [1, time]):
                raise ValueError(f"{found}; check the spot, and which are calls and which puts")
            if i == 0 and gap > np.dot(_ODD_GAP, [1, time]):
                self.remarks.append(f"{found}, so check that the spot is of the same moment")

    def _implied_vols(self) -> SettledVols:
        chain = self._chain
        forwards = np.array([self.market.forward(x) for x in self._expiries.tolist()])[self._rows]
        is_in_money = self._signs * np.where(chain.strikes < forwards, 1, -1) > 0
        # Such an option says what its twin says, but through a wider spread.
        _, places = np.unique([chain.times, chain.strikes], axis=1, return_inverse=True)
        has_twin = np.isin(places.ravel(), places.ravel()[~is_in_money])
        if (self._is_usable & ~(is_in_money & has_twin)).any():
            self._is_usable &= ~(is_in_money & has_twin)

        own = self._is_usable
        logs = np.log(chain.strikes / forwards)[own]
        intrinsic = is_in_money * np.abs(forwards - chain.strikes)
        values = (np.array([self._bids, self._asks]) - intrinsic) / forwards
        bids, asks = vols = np.ones_like(values)
        vols[:, own] = black.implied_deviations(logs, values[:, own]) / np.sqrt(chain.times[own])
        has_none = (values[0] <= 0) | (bids < grids.LEAST_VOL) | (asks > grids.MOST_VOL)
        self._leave_out(has_none, "at prices that no vol gives")

        own = self._is_usable
        times, (strikes, bids, asks) = grids.in_rows(
            chain.times[own], chain.strikes[own], bids[own], asks[own]
        )
        mids = (bids + asks) / 2
        return SettledVols(times, strikes, mids, chain.tolerance, bids=bids, asks=asks)


def _forward(strikes: Array, implied: Array, errors: Array) -> float:
    """The one that the strikes nearest to it agree on."""
    near = np.argsort(np.abs(strikes - np.median(implied)), kind="stable")[:_N_PAIRS]
    implied, errors = implied[near], errors[near]
    distances = np.abs(implied - np.median(implied))
    is_fresh = distances <= errors + _STALE_DISTANCES * np.median(distances)
    return float(np.average(implied, weights=is_fresh / errors**2))
