"""A one-asset row's own vol, or the market price that implies one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from ilattice import checks
from ilattice.checks import show
from ilattice.contracts import AnyContract, Option
from ilattice.frontends.files import fields
from ilattice.frontends.files.book.headers import REMARK, Reading
from ilattice.frontends.files.market.carry import Carry
from ilattice.frontends.files.market.curves import read_normal_vol
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.frontends.files.market.models import BuiltIn
from ilattice.models import Bachelier, BlackScholes
from ilattice.models.market import Market


class OwnVols:
    """Gives each row its model: the market's, unless the row has a vol or a price of its own."""

    def __init__(self, market: NamedMarket, reading: Reading, headings: Mapping[str, str]) -> None:
        self._market = market
        self._headings = headings
        self._reading = reading
        self._has_counts = False

    def observe(self, row: Mapping[str, str]) -> None:
        """Take in a row. In an option chain, "Vol" may be the volume."""
        cell = row.get("vol", "")
        self._has_counts |= cell.isdecimal() and float(cell) > checks.PLAIN_VOL

    def read(
        self, cells: Mapping[str, object], contract: AnyContract, assets: Sequence[int]
    ) -> tuple[BuiltIn, float | None]:
        """The row's model, and the price that its vol is still to be fitted to, if it has one."""
        model = self._market.restricted(list(assets))
        if not cells:
            return model, None
        given = " and ".join(f"{key} is {show(cell)}" for key, cell in cells.items())
        heading = self._headings[next(iter(cells))]
        carry = f"carry the column through with {self._reading.renaming(heading, REMARK)}"
        if len(cells) > 1:
            raise ValueError(f"{given}, and each sets the vol; empty one, or {carry}")
        if not isinstance(model, Market):
            raise ValueError(
                f"{given}, but a flat vol cannot stand in for {type(model).__name__}, which has no "
                f"spot with a yield; empty it, or {carry}"
            )
        if len(assets) > 1:
            raise ValueError(f"{given}, which suits only a row on one asset; empty it, or {carry}")
        flat = partial(with_flat_vol, model, self._market.carry, assets[0])
        if "vol" in cells:
            return flat(self._vol(cells["vol"], model, carry)), None
        if not isinstance(contract, Option):
            raise ValueError(f"{given}, but only an option has an implied vol; leave it empty")
        if self._market.carry.quantos[assets[0]]:
            raise ValueError(
                f"{given}, but a quanto's drift moves with its vol, so that two vols may give one "
                "price; give a vol instead"
            )
        price = fields.amount("market_price", cells["market_price"])
        # The market's own vol plays no part, so a change in it leaves the row's result standing.
        return flat(0.0), checks.number("market_price", price, minimum=0)

    def _vol(self, cell: object, model: Market, carry: str) -> float:
        if isinstance(model, Bachelier):
            return checks.number("vol", read_normal_vol("vol", cell, self._market.clock), minimum=0)
        if self._has_counts and str(cell).isdecimal():
            raise ValueError(
                f'vol is {cell}, in a column that may hold percentages or volumes; write "{cell}%" '
                f"or put (%) in the heading if that is meant, or {carry}"
            )
        return fields.vol("vol", cell)


def with_flat_vol(model: Market, carry: Carry, asset: int, vol: float) -> BlackScholes | Bachelier:
    """The spot, curves and dividends of a model of that one asset, with one flat vol."""
    if isinstance(model, Bachelier):
        return replace(model, vol=vol)
    own_yield = carry.yield_of(asset, vol)
    return BlackScholes(model.spot, vol, model.rate, own_yield, None, model.cash_dividends)
