"""Keys that a TOML ``[table]`` has taken in, only because they were written below it."""

import re
from collections.abc import Collection, Iterator, Mapping

from ilattice.frontends.files import fields
from ilattice.frontends.files.dates import is_date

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
    return not (fields.is_number(value) or is_date(value) or fields.fold(value) in words)


def check_headers(
    toml: str, keys: Mapping[str, object], known: Collection[str], words: Collection[str]
) -> None:
    """Refuse a key of the file's own that is under a header, and would change the price above it.

    Parameters
    ----------
    toml : str
        The file's text. Only a header takes keys in unasked: braces and dots are deliberate.
    keys : mapping
        The top level, under the documented spellings.
    known, words : collection of str
        The keys that bear on the price, and the words that they take as values.
    """
    headers = {fields.key_name(name) for name in _HEADER.findall(toml)}
    for table, content in keys.items():
        if table not in headers:
            continue
        misplaced = dict.fromkeys(
            key
            for key, value in _nested_keys(content)
            if key in known and value != keys.get(key) and not _is_prose(value, words)
        )
        if misplaced:
            raise ValueError(
                f"{table} holds {', '.join(misplaced)}, as [{table}] takes in every key below it; "
                f"move [{table}] and its own keys to the end of the file, or rename a key that is "
                "only a note"
            )
