"""Keys that would go unread in a table, as when a TOML ``[table]`` takes in all below it."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from ilattice.contracts.barrier import CONTINUOUS
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.keys import (
    BARRIER_KINDS,
    CONTRACT_KEYS,
    FIRST_KEYS,
    NOTE_KEYS,
    OPTION_KEYS,
    TERM_SHEET_COLUMNS,
    is_note,
)
from ilattice.frontends.files.times.date_spellings import is_date
from ilattice.frontends.files.times.schedules import ALL, DAILY

# A curve and a vol table have their own `times`, and a barrier its `watch`.
_KEYS_OF_TABLES = ("times", "watch")
_OWN_KEYS = {
    "barrier": ("rebate",),
    "mean_reverting": ("vol", "correlation"),
    "gaussian_rates": ("vol", "correlation"),
}
# Files that are older than these keys may use them in a remark. Those still read, with a warning.
_LATER_MARKET_KEYS = (
    "proportional_dividends",
    "smile",
    "normal_vol",
    "futures",
    "quanto",
    "holidays",
    "merton",
    "mean_reverting",
    "gaussian_rates",
)
_LATER_KEYS = {*CONTRACT_KEYS, *_LATER_MARKET_KEYS}.difference(FIRST_KEYS)
_LATER_WORDS = (*BARRIER_KINDS, *fields.FLAG_WORDS, ALL, CONTINUOUS, DAILY)

_FILE_NAME = re.compile(r".+\.(csv|tsv|txt|xls[xm]?)", re.IGNORECASE)
_HEADER = re.compile(r"""^[ \t]*+\[\[?[ \t]*+["']?([\w -]++)["']?[ \t]*+[.\]]""", re.MULTILINE)


def _nested_keys(value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, list):
        for entry in value:
            yield from _nested_keys(entry)
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield fields.key_name(key), entry
            yield from _nested_keys(entry)


def _is_prose(value: object, words: Collection[str]) -> bool:
    """Whether the value is text that no key takes, as in ``vol = "broker's quote"``."""
    if not isinstance(value, str):
        return False
    is_word = fields.key_name(value) in map(fields.key_name, words)
    return not (fields.is_number(value) or is_date(value) or is_word)


def _asset_keys(keys: Mapping[str, object]) -> list[str]:
    """The assets' names as keys: ON is a ticker too."""
    names = keys.get("assets", keys.get("spot"))
    return [fields.key_name(str(name)) for name in names] if isinstance(names, list | dict) else []


def _loses_its_file(table: str, keys: Mapping[str, object]) -> bool:
    """Whether a header has the only ``correlation``, and that names a file."""
    is_lost = "correlation" not in (*keys, *_OWN_KEYS.get(table, ()))
    return is_lost and any(
        key == "correlation" and isinstance(value, str) and _FILE_NAME.fullmatch(value)
        for key, value in _nested_keys(keys[table])
    )


def _taken_in(
    table: str,
    keys: Mapping[str, object],
    known: Collection[str],
    words: Collection[str],
    arguments: Collection[str],
) -> list[str]:
    """The keys under a header that would change the price above it."""
    own = [*_KEYS_OF_TABLES, *_asset_keys(keys)] if table in known else []
    own += _OWN_KEYS.get(table, ())
    found = (
        key
        for key, value in _nested_keys(keys[table])
        if key in known
        and key not in own
        and value != keys.get(key)
        and (
            key in arguments
            or (key in TERM_SHEET_COLUMNS and str(value)[:1].isdigit())  # as 6M and 80bp are
            or not _is_prose(value, _LATER_WORDS if key in _LATER_KEYS else words)
        )
    )
    return list(dict.fromkeys(found))


def check_headers(
    path: Path,
    toml: str,
    keys: Mapping[str, object],
    known: Collection[str],
    words: Collection[str],
    arguments: Collection[str],
) -> None:
    """Refuse a key of the file's own that is under a header, and would change the price above it.

    Parameters
    ----------
    path : Path
    toml : str
        The file's text. Only a header takes keys in unasked: braces and dots are deliberate.
    keys : mapping
        The top level, under the documented spellings.
    known, words : collection of str
        The keys that bear on the price, and the words that they take as values.
    arguments : collection of str
        Those of the keys that are a written contract's.
    """
    is_strict = bool(arguments) or is_note(keys.get("type"))
    if not is_strict:
        known = [key for key in known if key in OPTION_KEYS or key not in NOTE_KEYS]
    headers = {fields.key_name(name) for name in _HEADER.findall(toml)}
    if "spot" in headers and isinstance(keys.get("spot"), dict) and "assets" not in keys:
        raise ValueError(
            "spot cannot name the assets by itself, as [spot] takes in every key below it; "
            'list them above it, as in assets = ["ACME", "BOLT"]'
        )
    for table in (key for key in keys if key in headers):
        taken_in = _taken_in(table, keys, known, words, arguments)
        # A remark may well say where a correlation came from, so that alone is only a warning.
        misplaced = taken_in or (["correlation"] if _loses_its_file(table, keys) else [])
        if not misplaced:
            continue
        message = (
            f"{table} holds {', '.join(misplaced)}, as [{table}] takes in every key below it; "
            f"move [{table}] and its own keys to the end of the file, or if a key is only a "
            f"remark, write {table} = {{ ... }} in braces"
        )
        # A key that also stands above the header has not been lost, so is most likely a remark.
        lost = [key for key in taken_in if key not in keys]
        if is_strict or table in known or not _LATER_KEYS.issuperset(lost):
            raise ValueError(message)
        warnings.warn(f"{path}: not priced: {message}", stacklevel=2)


def check_note_table(keys: Mapping[str, object], known: Collection[str]) -> None:
    """Refuse a note's terms in the table ``note``, which is a remark and is not read."""
    table = keys.get("note")
    if "type" not in known or not isinstance(table, dict):
        return
    if "type" not in keys or is_note(keys["type"]):
        terms = [key for key in map(fields.key_name, table) if key in NOTE_KEYS]
        if terms:
            raise ValueError(
                f"note holds {', '.join(terms)}, but it is a remark and is not priced; "
                'write type = "note", with the terms beside it and in no table'
            )
