"""A contract of any kind, and the trade file that joins it to a market."""

import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from ilattice.checks import show
from ilattice.contracts import AnyContract, Call, Contract, European, Note, Option, OptionOrNote
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.doubts import NO_WATCH, note_doubts
from ilattice.frontends.files.contract.functions import Function, Functions
from ilattice.frontends.files.contract.keys import (
    CONTRACT_KEYS,
    NOTE,
    NOTE_KEYS,
    OPTION_KEYS,
    OPTION_TYPES,
    POSITION_COLUMNS,
    QUOTE_COLUMNS,
    SHARE,
    TIME_KEYS,
    TYPES,
    field_of,
)
from ilattice.frontends.files.contract.notes import read_note
from ilattice.frontends.files.contract.options import STYLES, read_option
from ilattice.frontends.files.contract.readings import check_readings
from ilattice.frontends.files.contract.underlyings import UNDERLYINGS
from ilattice.frontends.files.contract.written import read_written
from ilattice.frontends.files.documents.documents import document
from ilattice.frontends.files.market.assets import for_each, per_asset
from ilattice.frontends.files.market.curves import read_rate
from ilattice.frontends.files.market.markets import (
    FREE_KEYS,
    MARKET_KEYS,
    NamedMarket,
    prices_today,
)
from ilattice.frontends.files.market.named_files import NamedFiles
from ilattice.frontends.files.times.date_spellings import is_date
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import Curve

_WRITTEN_KEYS = ("type", "funding_spread", "fixings")
_NO_ARGUMENTS = {*_WRITTEN_KEYS, *MARKET_KEYS, *POSITION_COLUMNS, *QUOTE_COLUMNS, "id"}
_NO_ARGUMENTS -= set(FREE_KEYS)
# A share is worth what a call that is struck at 0 pays today.
SHARE_OPTION = Option(Call(0), European(0))


def _funding_spread(keys: Mapping[str, object], clock: Clock) -> float | Curve:
    value = keys.get("funding_spread", 0)
    if isinstance(value, dict):
        return read_rate("funding_spread", value, clock)
    return fields.spread("funding_spread", value)


def _fixings(value: object, market: NamedMarket) -> dict[float, tuple[object, list[float]]]:
    if not isinstance(value, dict):
        raise ValueError(
            f"fixings is {show(value)}; write a table of prices by date, as in "
            "{ 2026-12-15 = [90, 250] }"
        )
    if value and not market.has_prices:
        raise ValueError(
            f"fixings is {show(value)}, but the market has bonds and no prices; give a rate that "
            "was fixed as an argument of the function"
        )
    clock = market.clock
    fixings: dict[float, tuple[object, list[float]]] = {}
    for written, entry in value.items():
        name = f"fixings.{written}"
        is_day = is_date(written)
        time = clock.until(clock.moment(name, written)) if is_day else fields.amount(name, written)
        if time >= 0:
            raise ValueError(f"{name} is not before today, which has the spots; leave it out")
        if time in fixings:
            raise ValueError(f"{name} is at the same time as {fixings[time][0]}; keep one")
        prices = per_asset(name, entry, fields.amount, market.names)
        listed = prices if isinstance(prices, list) else [prices]
        fixings[time] = written, for_each(name, listed, market.model.n_assets)
    return fixings


def _check_own(keys: Collection[str], own: Collection[str], kind: str | Function) -> None:
    for key in (key for key in keys if key not in own):
        if isinstance(kind, Function):
            takes = ", ".join(kind.parameters) or "none"
            raise ValueError(
                f"{key} is no argument of {kind.name}, which takes {takes}; leave it out"
            )
        owners = {"a note": NOTE_KEYS, "an option": OPTION_KEYS}
        owner = next((x for x in owners if key in owners[x]), "a written contract")
        counterpart = field_of(key).counterpart
        instead = f" (a {kind} has {counterpart})" if counterpart and kind != SHARE else ""
        raise ValueError(f"{key} belongs to {owner}, but type is {kind!r}; leave it out{instead}")


def _share(market: NamedMarket, assets: Collection[int]) -> Option:
    if len(assets) > 1:
        raise ValueError(f"type is {SHARE!r}, on {len(assets)} assets; give each its own trade")
    [asset] = assets
    if market.carry.futures[asset] or market.carry.quantos[asset]:
        raise ValueError(
            f"type is {SHARE!r}, but the market has that asset as a future or a quanto, whose "
            "price is not what a holding is worth; leave the trade out"
        )
    return SHARE_OPTION


def read_contract(
    keys: Mapping[str, object], market: NamedMarket, assets: Collection[int], functions: Functions
) -> AnyContract:
    """The contract that a file's keys, or a row's cells, describe on some of the assets."""
    if "type" not in keys:
        raise ValueError(f"type is missing; add one of {', '.join(TYPES)}")
    kind = functions.kind(keys["type"])
    clock = market.clock
    if isinstance(kind, Function):
        kind.check(_NO_ARGUMENTS)
        _check_own(keys, (*_WRITTEN_KEYS, *kind.parameters), kind)
        fixings = _fixings(keys.get("fixings", {}), market)
        return read_written(kind, keys, len(assets), clock, _funding_spread(keys, clock), fixings)
    if not market.has_prices:
        raise ValueError(
            f"type is {kind!r}, which reads prices, but the market has only bonds; name a function "
            "that is written on c.bond(maturity)"
        )
    _check_own(keys, {NOTE: NOTE_KEYS, SHARE: ["type"]}.get(kind, OPTION_KEYS), kind)
    if kind == NOTE:
        return read_note(keys, len(assets), clock, _funding_spread(keys, clock))
    return _share(market, assets) if kind == SHARE else read_option(keys, len(assets), clock)


class Trade(NamedTuple):
    """What a trade file holds. ``keys`` are the contract's."""

    contract: AnyContract
    market: NamedMarket
    keys: Mapping[str, object]

    def with_key(self, key: str, value: object) -> AnyContract:
        """The built-in contract that the file would give with that value."""
        assets = range(self.market.model.n_assets)
        return read_contract({**self.keys, key: value}, self.market, assets, Functions())


def _bare(key: str, value: object) -> object:
    if isinstance(value, list):
        return [_bare(key, entry) for entry in value]
    is_money = isinstance(value, str) and field_of(key).is_money
    return fields.without_currency(str(value)) if is_money else value


def open_trade(path: Path, code_page: str | None, functions: Functions) -> Trade:
    """A trade file, whose type may be one of the functions."""

    def arguments(value: object) -> Collection[str]:
        kind = functions.kind(value)
        if not isinstance(kind, Function):
            return ()
        kind.check(_NO_ARGUMENTS)
        return kind.parameters

    words = (*OPTION_TYPES, *UNDERLYINGS, *STYLES)
    with document(path, (*CONTRACT_KEYS, *MARKET_KEYS), code_page, words, arguments) as given:
        function = functions.named(given.get("type"))
        market_keys = set(MARKET_KEYS).difference(function.parameters if function else ())
        of_market = {key: value for key, value in given.items() if key in market_keys}
        market = NamedMarket.read(of_market, NamedFiles(path.parent, code_page))
        keys = {key: _bare(key, value) for key, value in given.items() if key not in market_keys}
        contract = read_contract(keys, market, range(market.model.n_assets), functions)
        check_readings(keys, keys, contract, prices_today(market.model))
    for key in TIME_KEYS:
        market.clock.warn_of_dates(f"{path}: {key}", keys.get(key))
    if isinstance(contract, Option) and contract.barrier and contract.barrier.watch is None:
        warnings.warn(f"{path}: {NO_WATCH}", stacklevel=2)
    for _, doubt in note_doubts(keys, contract) if isinstance(contract, Note) else ():
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    return Trade(contract, market, keys)


def read_trade(path: Path, code_page: str | None = None) -> tuple[OptionOrNote, NamedMarket]:
    """The contract and the market of a trade file that names no function."""
    contract, market, _ = open_trade(path, code_page, Functions())
    assert not isinstance(contract, Contract)
    return contract, market
