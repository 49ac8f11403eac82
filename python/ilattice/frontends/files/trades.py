"""A contract of any kind, and the trade file that joins it to a market."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from ilattice.contracts import Option, OptionOrNote
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.keys import (
    CONTRACT_KEYS,
    NOTE,
    NOTE_KEYS,
    OPTION_KEYS,
    OPTION_TYPES,
    TIME_KEYS,
    field_of,
)
from ilattice.frontends.files.contract.notes import read_note
from ilattice.frontends.files.contract.options import NO_WATCH, STYLES, read_option
from ilattice.frontends.files.contract.readings import check_readings
from ilattice.frontends.files.contract.underlyings import UNDERLYINGS
from ilattice.frontends.files.documents.documents import document
from ilattice.frontends.files.market.markets import MARKET_KEYS, NamedMarket
from ilattice.frontends.files.market.named_files import NamedFiles
from ilattice.frontends.files.times.dates import Clock


def read_contract(keys: Mapping[str, object], n_assets: int, clock: Clock) -> OptionOrNote:
    """The contract that the keys of a file, or the cells of a row, describe."""
    types = (*OPTION_TYPES, NOTE)
    if "type" not in keys:
        raise ValueError(f"type is missing; add one of {', '.join(types)}")
    kind = fields.word("type", keys["type"], types)
    own, other = (NOTE_KEYS, "an option") if kind == NOTE else (OPTION_KEYS, "a note")
    for key in keys:
        if key in CONTRACT_KEYS and key not in own:
            counterpart = field_of(key).counterpart
            instead = f" (a {kind} has {counterpart})" if counterpart else ""
            raise ValueError(
                f"{key} belongs to {other}, but type is {kind!r}; leave it out{instead}"
            )
    return (read_note if kind == NOTE else read_option)(keys, n_assets, clock)


def read_trade(path: Path, code_page: str | None = None) -> tuple[OptionOrNote, NamedMarket]:
    """The contract and the market of a trade file."""
    words = (*OPTION_TYPES, *UNDERLYINGS, *STYLES)
    with document(path, (*CONTRACT_KEYS, *MARKET_KEYS), code_page, words) as keys:
        market = NamedMarket.read(keys, NamedFiles(path.parent, code_page))
        contract = read_contract(keys, market.model.n_assets, market.clock)
        check_readings(keys, contract, market.model.spot)
    for key in TIME_KEYS:
        market.clock.warn_of_dates(f"{path}: {key}", keys.get(key))
    if isinstance(contract, Option) and contract.barrier and contract.barrier.watch is None:
        warnings.warn(f"{path}: {NO_WATCH}", stacklevel=2)
    return contract, market
