"""The key ``smile``: implied vols by expiry and strike, written out or in a named file."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ilattice import checks
from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.assets import for_each, label
from ilattice.frontends.files.market.named_files import FILE_KEYS, NamedFiles, NamedSheet
from ilattice.frontends.files.market.quote_times import Time, as_typed, in_years, read_times
from ilattice.frontends.files.market.smile_sheets import PLAIN_YEARS, Cell, Quote, find_quotes
from ilattice.frontends.files.tables.records import check_calculated
from ilattice.frontends.files.times.date_spellings import DateOrder, is_date
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import ImpliedVols

_WRITTEN_KEYS = ("times", "strikes", "vols")
SMILE_KEYS = (*_WRITTEN_KEYS, *FILE_KEYS, "tolerance")

_ASSET_IN_MESSAGE = re.compile(r"vol\[(\d+)\]: ")
_PLACE_IN_MESSAGE = re.compile(r"vols\[\d+, \d+\] = ")


@dataclass(frozen=True)
class Smile:
    """One asset's quotes, their expiries as typed, and the key and the file that hold them."""

    quotes: ImpliedVols
    times: list[Time]
    source: str


@dataclass(frozen=True)
class _ByAsset:
    """The smiles of a file that names their assets, by their folded names."""

    smiles: dict[str, Smile]
    source: str


def _written(name: str, entries: dict[str, object], clock: Clock, tolerance: float) -> Smile:
    fields.require(name, entries, _WRITTEN_KEYS)
    times = read_times(f"{name}.times", entries["times"], clock)
    strikes, vols = (
        fields.each(f"{name}.{key}", entries[key], partial(fields.one_or_each, read=read))
        for key, read in (("strikes", fields.amount), ("vols", fields.vol))
    )
    try:
        # The constructor refuses a list that mixes numbers and rows.
        quotes = ImpliedVols(in_years(times), strikes, vols, tolerance)  # type: ignore[arg-type]
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: {error}") from None
    return Smile(quotes, times, name)


def _expiry(cell: Cell, sheet: NamedSheet, order: DateOrder, clock: Clock) -> Time:
    name = f"line {cell.line}: the expiry"
    check_calculated(name, cell.text)
    if is_date(cell.text) or not fields.is_number(cell.text):
        return Time.read(name, order.settle(name, cell.text), clock)
    years = sheet.amount(name, cell.text)
    if years > PLAIN_YEARS:
        raise ValueError(
            f"{name} is {show(cell.text)}, which would be years; "
            "write a date as YYYY-MM-DD, or a tenor such as 90D"
        )
    return Time.read(name, years, clock)


def _assembled(
    quotes: Sequence[Quote], sheet: NamedSheet, order: DateOrder, clock: Clock, tolerance: float
) -> tuple[ImpliedVols, list[Time]]:
    """One asset's quotes, sorted by expiry and by strike."""
    times: dict[float, Time] = {}
    rows: dict[float, dict[float, float]] = defaultdict(dict)
    for quote in quotes:
        time = _expiry(quote.expiry, sheet, order, clock)
        times.setdefault(time.years, time)
        name = f"line {quote.strike.line}: the strike"
        strike = sheet.amount(name, quote.strike.text)
        name = f"line {quote.vol.line}: the vol at {time.typed} and {quote.strike.text}"
        if strike in rows[time.years]:
            raise ValueError(f"{name} is given twice; keep one")
        rows[time.years][strike] = sheet.share(name, quote.vol.text, checks.PLAIN_VOL)
    expiries = sorted(rows)
    strikes = [sorted(rows[years]) for years in expiries]
    vols = [[vol for _, vol in sorted(rows[years].items())] for years in expiries]
    for years, own in zip(expiries, strikes, strict=True):
        if len(own) != len(strikes[0]):
            raise ValueError(
                f"the expiry {times[years].typed} has {len(own)} strike(s), but "
                f"{times[expiries[0]].typed} has {len(strikes[0])}; give each the same number"
            )
    is_shared = all(own == strikes[0] for own in strikes)
    smile = ImpliedVols(expiries, strikes[0] if is_shared else strikes, vols, tolerance)
    return smile, list(times.values())


def _from_sheet(
    source: str, sheet: NamedSheet, names: Sequence[str], clock: Clock, tolerance: float
) -> Smile | _ByAsset:
    quotes = find_quotes(sheet.rows.records, names)
    if not quotes:
        raise ValueError("there are no quotes under the headings; add them")
    order = DateOrder(quote.expiry.text for quote in quotes)
    by_asset: dict[str, list[Quote]] = defaultdict(list)
    for quote in quotes:
        if quote.asset == "":
            raise ValueError(f"line {quote.vol.line}: the asset is empty; name it on every row")
        by_asset[fields.fold(quote.asset or "")].append(quote)

    def smile(own: Sequence[Quote]) -> Smile:
        return Smile(*_assembled(own, sheet, order, clock, tolerance), source)

    clock.warn_of_dates(f"{source}: the expiry", [quote.expiry.text for quote in quotes])
    if quotes[0].asset is None or (not names and len(by_asset) == 1):
        return smile(quotes)
    if not names:
        raise ValueError(f"the quotes are for {show(list(by_asset))}; say which, under assets")
    wanted = [name for name in map(fields.fold, names) if name in by_asset]
    return _ByAsset({name: smile(by_asset[name]) for name in wanted}, source)


def read_smile(
    name: str, value: object, names: Sequence[str], clock: Clock, files: NamedFiles
) -> Smile | _ByAsset:
    """One entry under ``smile``."""
    if isinstance(value, str) and not fields.is_number(value):
        value = {"file": value}
    if not isinstance(value, dict):
        raise ValueError(
            f"{name} is {show(value)}; name a file, or write a table of {', '.join(_WRITTEN_KEYS)}"
        )
    entries = fields.table(name, value, SMILE_KEYS)
    tolerance = fields.fraction(
        f"{name}.tolerance", entries.get("tolerance", ImpliedVols.tolerance)
    )
    is_in_file = "file" in entries
    for key in _WRITTEN_KEYS if is_in_file else FILE_KEYS:
        if key in entries:
            place = "beside" if is_in_file else "without"
            raise ValueError(f"{name}.{key} has no use {place} file; leave it out")
    if not is_in_file:
        return _written(name, entries, clock, tolerance)
    with files.sheet(name, entries) as sheet:
        return _from_sheet(f"{name}: {sheet.path}", sheet, names, clock, tolerance)


def one_each(
    entries: Smile | _ByAsset | list[Smile | _ByAsset], names: Sequence[str], n_assets: int
) -> list[Smile]:
    """Each asset's own smile."""
    smiles = []
    listed: list[Smile | _ByAsset] = for_each("smile", entries, n_assets)
    for asset, entry in enumerate(listed):
        if isinstance(entry, _ByAsset):
            if fields.fold(names[asset]) not in entry.smiles:
                raise ValueError(
                    f"{entry.source} has no quotes for {names[asset]!r}, as its rows or its title "
                    "name other assets; add them, or name another file"
                )
            entry = entry.smiles[fields.fold(names[asset])]
        smiles.append(entry)
    return smiles


def in_file_terms(message: str, smiles: Sequence[Smile], names: Sequence[str]) -> str:
    """The model's refusal of some quotes, with their key, asset and expiries as typed."""
    found = _ASSET_IN_MESSAGE.match(message)
    if not found:
        return message
    asset = int(found[1])
    smile = smiles[asset]
    # A file's rows may be in any order, so a quote is known by its time and strike alone.
    fault = _PLACE_IN_MESSAGE.sub("", as_typed(message[found.end() :], smile.times))
    whose = f", for {label(asset, names)}" if len(smiles) > 1 else ""
    return f"{smile.source}{whose}: {fault.replace('tolerance of ImpliedVols', 'tolerance')}"
