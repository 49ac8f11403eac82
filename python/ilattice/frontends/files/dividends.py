"""The keys that list a market's dividends."""

from collections.abc import Mapping, Sequence
from functools import partial

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.assets import find_asset
from ilattice.frontends.files.dates import Clock
from ilattice.models import Dividend

_CASH = "cash_dividends"
_PROPORTIONAL = "proportional_dividends"


def _dividend(
    name: str, value: object, is_cash: bool, names: Sequence[str], n_assets: int, clock: Clock
) -> Dividend:
    if not isinstance(value, list) or len(value) != 3:
        raise ValueError(
            f"{name} is {show(value)}; write [[asset, time, amount], ...] under {_CASH}, "
            f"and [[asset, time, fraction], ...] under {_PROPORTIONAL}"
        )
    asset = find_asset(f"{name}[0]", value[0], names)
    if asset >= n_assets:
        raise ValueError(
            f"{name} is on asset {asset}, but there are {n_assets} asset(s); "
            f"number them from 0 to {n_assets - 1}"
        )
    time = clock.years(f"{name}[1]", value[1])
    if is_cash and isinstance(value[2], str) and "%" in value[2]:
        raise ValueError(
            f"{name}[2] is {show(value[2])}, but it is an amount; "
            f"list a share of the price under {_PROPORTIONAL}"
        )
    size = (fields.amount if is_cash else fields.rate)(f"{name}[2]", value[2])
    try:
        return (
            Dividend(asset, time, amount=size) if is_cash else Dividend(asset, time, fraction=size)
        )
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def read_dividends(
    keys: Mapping[str, object], names: Sequence[str], n_assets: int, clock: Clock
) -> tuple[Dividend, ...]:
    """The cash dividends, then the proportional ones."""
    dividends: list[Dividend] = []
    for key in (_CASH, _PROPORTIONAL):
        if keys.get(key, []) != []:
            read = partial(
                _dividend, is_cash=key == _CASH, names=names, n_assets=n_assets, clock=clock
            )
            dividends += fields.each(key, keys[key], read)
    return tuple(dividends)
