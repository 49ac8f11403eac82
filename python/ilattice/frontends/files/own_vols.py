"""A one-asset row's own vol, or the market price that implies one."""

from collections.abc import Mapping
from dataclasses import replace

from ilattice import checks
from ilattice.checks import show
from ilattice.contracts import Contract, Option
from ilattice.frontends.files import fields
from ilattice.frontends.files.headers import REMARK, Reading
from ilattice.frontends.files.markets import BuiltIn, NamedMarket
from ilattice.models import Bachelier, BlackScholes


def with_vol(model: BuiltIn, vol: float) -> BlackScholes:
    """The model's spot, curves and dividends, with one flat vol."""
    if isinstance(model, BlackScholes):
        return replace(model, vol=[vol])
    return BlackScholes(
        model.spot, [vol], model.rate, model.dividend_yield, None, model.cash_dividends
    )


def read_own_vol(
    cells: Mapping[str, object],
    contract: Contract,
    market: NamedMarket,
    assets: list[int],
    reading: Reading,
) -> tuple[BuiltIn, float | None]:
    """The row's model, and the price that its vol is still to be fitted to, if there is one."""
    model = market.restricted(assets)
    if not cells:
        return model, None
    given = " and ".join(f"{key} is {show(cell)}" for key, cell in cells.items())
    if len(cells) > 1:
        raise ValueError(
            f"{given}, and each sets the vol; empty one, or carry its column through with "
            f"{reading.renaming('NAME', REMARK)}"
        )
    if model.n_assets > 1:
        raise ValueError(f"{given}, which suits only a row on one asset; leave it empty")
    if isinstance(model, Bachelier):
        raise ValueError(
            f"{given}, but beside the market's normal_vol, a row's vol may be normal or lognormal; "
            "leave it empty, or give the market vol and futures"
        )
    [asset] = assets
    is_quanto = market.carry.quantos[asset] is not None
    if "vol" in cells:
        vol = fields.vol("vol", cells["vol"])
        own = with_vol(model, vol)
        if is_quanto:
            own = replace(own, dividend_yield=[market.carry.yield_of(asset, vol)])
        return own, None
    if is_quanto:
        raise ValueError(
            f"{given}, but a quanto's drift moves with its vol, which an implied vol leaves out; "
            "give vol instead, or use solve from Python"
        )
    if not isinstance(contract, Option):
        raise ValueError(f"{given}, but only an option has an implied vol; leave it empty")
    price = fields.amount("market_price", cells["market_price"])
    # The market's own vol plays no part, so a change in it leaves the row's result standing.
    return with_vol(model, 0.0), checks.number("market_price", price, minimum=0)
