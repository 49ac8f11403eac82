"""TOML and JSON files as tables of keys, with errors traced back to their lines."""

import json
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ilattice.frontends.files import fields
from ilattice.frontends.files.documents import nesting
from ilattice.frontends.files.documents.misplaced import check_headers, check_note_table
from ilattice.frontends.files.text import read_text

# Descriptions that a file may carry. They have no effect on a price.
REMARKS = (
    *("id", "note", "group", "source"),
    *("value", "accuracy", "interval", "at_least", "standard_error", "published"),
)

_SLIPS = (
    (r"[\u2018\u2019\u201c\u201d]", 'replace the curly quotes with straight ones (")'),
    (r"[\u00a0\u202f\u200b\ufeff]", "remove the no-break space or invisible character"),
    (r"\d\s*%\s*([,\]}#]|$)", 'put a percentage in quotes, as in "20%"'),
    (r"[=:\[,]\s*\d+[/.]\d+[/.]\d+", "write a date as YYYY-MM-DD"),
    (r"[=:]\s*-?\d+,\d", "write decimals with a point, and a list in [brackets]"),
    (r",\s*[}\]]|^[}\]]", "remove any comma before the closing bracket"),
    (r"^(//|/\*|```)", "remove this line"),
    (r"[=:]\s*[^\W\d]", 'put words in double quotes, as in "call"'),
)


def _syntax_error(
    path: Path, text: str, language: str, line: int, column: int, cause: str
) -> ValueError:
    written = text.split("\n")[line - 1][max(column - 40, 0) : column + 20].strip(" \t")
    remedy = next((fix for slip, fix in _SLIPS if re.search(slip, written)), "correct it")
    return ValueError(f"{path}, line {line}: {written!r} is not {language} ({cause}); {remedy}")


def _unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
    result: dict[str, object] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"{key} is given twice; keep one")
        result[key] = value
    return result


def _parse(path: Path, text: str, is_json: bool) -> object:
    if not is_json:
        nesting.check_dotted_keys(path, text)
    try:
        if is_json:
            # A line copied out of a JSON list brings its comma along.
            return json.loads(text.rstrip().removesuffix(","), object_pairs_hook=_unique)
        return tomllib.loads(text)
    except json.JSONDecodeError as error:
        raise _syntax_error(path, text, "JSON", error.lineno, error.colno, error.msg) from None
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+), column (\d+)", place)
        if found:
            line, column = map(int, found.groups())
        else:
            line = text.rstrip().count("\n") + 1
            column = 40  # the furthest that still shows the line from its start
        if cause.startswith("Cannot overwrite"):
            raise ValueError(f"{path}, line {line}: this key is given twice; keep one") from None
        raise _syntax_error(path, text, "TOML", line, column, cause) from None
    except RecursionError:
        raise nesting.too_deep(str(path)) from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _line_of(text: str, message: str) -> int | None:
    """The line of the key that a message begins with, such as ``heston.variance``."""
    line = None
    start = 0
    for key in re.sub(r"\[.*?\]", "", re.split(r"[ :=,]", message)[0]).split("."):
        spelling = re.escape(key).replace("_", "[ _-]")
        pattern = rf"""(?:^|[{{,\[.])[ \t"']*({spelling})[ \t"']*[=:\].]"""
        matches = re.compile(pattern, re.IGNORECASE | re.MULTILINE).finditer(text, start)
        if line is None:
            # A note's `times` begins its line, and a curve's in braces does not.
            matches = iter(sorted(matches, key=lambda match: match[0][:1] in ("{", ",")))
        for found in matches:
            if key and not text.startswith("#", text.rfind("\n", 0, found.start(1)) + 1):
                start = found.start(1)
                line = text.count("\n", 0, start) + 1
                break
        else:
            break
    return line


def read_document(path: Path, code_page: str | None) -> tuple[dict[str, object], str, bool]:
    """A file's keys as they are written, its text, and whether that is JSON."""
    text = read_text(path, code_page)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    content = _parse(path, text, is_json)
    nesting.check_depth(path, content)
    if not isinstance(content, dict):
        raise ValueError(f"{path} holds a {type(content).__name__}; write one {{...}} of keys")
    return content, text, is_json


@contextmanager
def document(
    path: Path,
    known: Collection[str],
    code_page: str | None,
    words: Collection[str] = (),
    arguments_of: Callable[[object], Collection[str]] = lambda kind: (),
) -> Iterator[dict[str, object]]:
    """The keys of a file, without its remarks. Errors raised meanwhile gain the file and the line.

    ``words`` are the values, such as "call", that tell a known key from a remark of that name.
    ``arguments_of`` gives the further keys that the value of ``type`` brings.
    """
    content, text, is_json = read_document(path, code_page)
    try:
        kinds = [value for key, value in content.items() if fields.key_name(key) == "type"]
        arguments = arguments_of(kinds[0]) if kinds else ()
        known = [*arguments, *known]
        keys = fields.table("", content, [*known, *REMARKS])
        if not is_json:
            check_headers(path, text, keys, known, words, arguments)
        check_note_table(keys, known)
        yield {key: value for key, value in keys.items() if key in known}
    except (TypeError, ValueError) as error:
        line = _line_of(text, str(error))
        raise ValueError(f"{path}{f', line {line}' if line else ''}: {error}") from None
