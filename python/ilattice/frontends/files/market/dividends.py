"""The keys that list a market's dividends."""

from collections.abc import Mapping, Sequence
from functools import partial

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.assets import by_position, find_asset
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import Dividend

_CASH = "cash_dividends"
_PROPORTIONAL = "proportional_dividends"


def _paid(name: str, row: list[object], asset: int, is_cash: bool, clock: Clock) -> Dividend:
    """The dividend of a row that ends in its time and its size."""
    *_, when, written = row
    time = clock.years(f"{name}[{len(row) - 2}]", when)
    size_name = f"{name}[{len(row) - 1}]"
    if is_cash and isinstance(written, str) and "%" in written:
        raise ValueError(
            f"{size_name} is {show(written)}, but it is an amount; "
            f"list a share of the price under {_PROPORTIONAL}"
        )
    size = (fields.amount if is_cash else fields.rate)(size_name, written)
    try:
        return (
            Dividend(asset, time, amount=size) if is_cash else Dividend(asset, time, fraction=size)
        )
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _under_name(name: str, value: object, asset: int, is_cash: bool, clock: Clock) -> Dividend:
    if not isinstance(value, list) or len(value) != 2:
        size = "amount" if is_cash else "fraction"
        raise ValueError(f"{name} is {show(value)}; write [[time, {size}], ...] under each name")
    return _paid(name, value, asset, is_cash, clock)


def _listed(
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
    return _paid(name, value, asset, is_cash, clock)


def read_dividends(
    keys: Mapping[str, object], names: Sequence[str], n_assets: int, clock: Clock
) -> tuple[Dividend, ...]:
    """The cash dividends, then the proportional ones."""
    dividends: list[Dividend] = []
    for key in (_CASH, _PROPORTIONAL):
        value = keys.get(key, [])
        is_cash = key == _CASH
        if isinstance(value, dict):
            for asset, rows in sorted(by_position(key, value, names).items()):
                read = partial(_under_name, asset=asset, is_cash=is_cash, clock=clock)
                dividends += fields.each(f"{key}.{names[asset]}", rows, read) if rows != [] else []
        elif value != []:
            read = partial(_listed, is_cash=is_cash, names=names, n_assets=n_assets, clock=clock)
            dividends += fields.each(key, value, read)
    return tuple(dividends)
