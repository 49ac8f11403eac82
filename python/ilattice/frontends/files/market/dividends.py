"""The keys that list a market's dividends."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.assets import by_position, find_asset, is_own_table
from ilattice.frontends.files.market.dividend_sheets import (
    GOES_EX_TODAY,
    has_gone_ex,
    read_dividend_file,
)
from ilattice.frontends.files.market.named_files import FILE_KEYS, NamedFiles
from ilattice.frontends.files.times.date_spellings import is_date
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import Dividend

_CASH = "cash_dividends"
_PROPORTIONAL = "proportional_dividends"


def _paid(name: str, row: list[object], asset: int, is_cash: bool, clock: Clock) -> Dividend | None:
    """The dividend of a row that ends in its time and its size; None if its date is past."""
    *_, when, written = row
    if has_gone_ex(f"{name}[{len(row) - 2}]", when, clock):
        return None
    time = clock.years(f"{name}[{len(row) - 2}]", when)
    if time == 0 and is_date(when):
        warnings.warn(f"{name} {GOES_EX_TODAY}", stacklevel=2)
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


def _under_name(
    name: str, value: object, asset: int, is_cash: bool, clock: Clock
) -> Dividend | None:
    if not isinstance(value, list) or len(value) != 2:
        size = "amount" if is_cash else "fraction"
        raise ValueError(f"{name} is {show(value)}; write [[time, {size}], ...] under each name")
    return _paid(name, value, asset, is_cash, clock)


def _listed(
    name: str, value: object, is_cash: bool, names: Sequence[str], n_assets: int, clock: Clock
) -> Dividend | None:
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


def _file_keys(name: str, value: object) -> Mapping[str, object] | None:
    """Those of a value that names a file."""
    if isinstance(value, str) and not fields.is_number(value):
        return {"file": value}
    return fields.table(name, value, FILE_KEYS) if isinstance(value, dict) else None


def read_dividends(
    keys: Mapping[str, object], names: Sequence[str], n_assets: int, clock: Clock, files: NamedFiles
) -> tuple[Dividend, ...]:
    """The cash dividends that are still to come, then the proportional ones."""
    dividends: list[Dividend | None] = []
    for key in (_CASH, _PROPORTIONAL):
        value = keys.get(key, [])
        is_cash = key == _CASH
        from_file = partial(
            read_dividend_file, is_cash=is_cash, names=names, clock=clock, files=files
        )
        is_file = isinstance(value, dict) and "file" in map(fields.key_name, value)
        if isinstance(value, dict) and not (is_file and is_own_table(value, ["file"], names)):
            for asset, rows in sorted(by_position(key, value, names).items()):
                name = f"{key}.{names[asset]}"
                if (entries := _file_keys(name, rows)) is not None:
                    dividends += from_file(name, entries, [asset])
                elif rows != []:
                    read = partial(_under_name, asset=asset, is_cash=is_cash, clock=clock)
                    dividends += fields.each(name, rows, read)
        elif (entries := _file_keys(key, value)) is not None:
            dividends += from_file(key, entries, range(n_assets))
        elif value != []:
            read = partial(_listed, is_cash=is_cash, names=names, n_assets=n_assets, clock=clock)
            dividends += fields.each(key, value, read)
    return tuple(filter(None, dividends))
