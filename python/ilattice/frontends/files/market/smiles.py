"""One entry of the key ``smile``: implied vols that are written out, or a named file of quotes."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias, cast, get_args

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.headings import is_gap
from ilattice.frontends.files.market.named_files import FILE_KEYS, NamedFiles, placed, quoted
from ilattice.frontends.files.market.quote_times import in_years, read_times
from ilattice.frontends.files.market.smile_lists import COLUMN_KEYS
from ilattice.frontends.files.market.smile_sheets import Smile, SmileSheet, Terms
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import ImpliedVols, OptionChain
from ilattice.models.smile.quotes import By

_NEEDED_KEYS = ("times", "strikes", "vols")
_WRITTEN_KEYS = (*_NEEDED_KEYS, "bids", "asks")
_FILE_KEYS = (*FILE_KEYS, "columns")
SMILE_KEYS = (*_WRITTEN_KEYS, *_FILE_KEYS, "tolerance", "by")

# Gives the smile of the asset with that name, or of the only one.
SmileOf: TypeAlias = Callable[[str | None], Smile]


def read_terms(name: str, entries: Mapping[str, object]) -> Terms:
    """The keys that say how quotes are to be read. ``name`` is what goes before each."""
    tolerance, by = entries.get("tolerance"), entries.get("by")
    columns = fields.table(f"{name}columns", entries.get("columns", {}), COLUMN_KEYS)
    if by is not None:
        by = fields.word(f"{name}by", fields.key_name(str(by)), get_args(By))
    return Terms(
        None if tolerance is None else fields.fraction(f"{name}tolerance", tolerance),
        cast(By | None, by),
        {key: quoted(f"{name}columns.{key}", heading) for key, heading in columns.items()},
    )


def _vol_or_gap(name: str, value: object) -> float:
    return math.nan if is_gap(str(value)) else fields.vol(name, value)


def _written(name: str, entries: Mapping[str, object], clock: Clock, terms: Terms) -> Smile:
    fields.require(name, entries, _NEEDED_KEYS)
    times = read_times(f"{name}.times", entries["times"], clock)
    by = terms.by or "strike"
    readers = {"strikes": fields.amount if by == "strike" else fields.level}
    tables = {
        key: fields.each(
            f"{name}.{key}",
            entries[key],
            partial(fields.one_or_each, read=readers.get(key, _vol_or_gap)),
        )
        for key in _WRITTEN_KEYS[1:]
        if key in entries
    }
    try:
        # The constructor refuses a list that mixes numbers and rows.
        quotes = ImpliedVols(in_years(times), tolerance=terms.tolerance, by=by, **tables)  # type: ignore[arg-type]
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: {error}") from None
    return Smile(quotes, times, name)


def read_smile(
    name: str, value: object, names: Sequence[str], clock: Clock, files: NamedFiles
) -> SmileOf:
    """One entry under ``smile``, which may serve several assets."""
    if isinstance(value, ImpliedVols | OptionChain):
        smile = Smile(value, [], name)
        return lambda asset: smile
    if isinstance(value, str) and not fields.is_number(value):
        value = {"file": value}
    if not isinstance(value, dict):
        raise ValueError(
            f"{name} is {show(value)}; name a file, or write a table of {', '.join(_NEEDED_KEYS)}"
        )
    entries = fields.table(name, value, SMILE_KEYS)
    terms = read_terms(f"{name}.", entries)
    is_in_file = "file" in entries
    for key in _WRITTEN_KEYS if is_in_file else _FILE_KEYS:
        if key in entries:
            place = "beside" if is_in_file else "without"
            raise ValueError(f"{name}.{key} has no use {place} file; leave it out")
    if not is_in_file:
        smile = _written(name, entries, clock, terms)
        return lambda asset: smile
    with files.sheet(name, entries) as sheet:
        source = f"{name}: {sheet.path}"
        table = SmileSheet(source, sheet, names, clock, terms)

    def smile_of(asset: str | None) -> Smile:
        with placed(source):
            return table.smile(asset)

    return smile_of
