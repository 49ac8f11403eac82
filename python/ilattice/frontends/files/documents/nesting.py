"""A limit on how deeply a TOML or JSON file may nest its tables and lists."""

import re
from pathlib import Path

# A market nests five deep at most. The rest is room for notes.
MAX_DEPTH = 32

# A string that is never closed still matches, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r"""
      "{3} (?: [^"\\] | \\[\s\S] | "(?!"") )*+ "{0,5}
    | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n] | \\. )*+ "?
    | ' [^'\n]*+ '?
    | \# .*
    """,
    re.VERBOSE,
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")


def too_deep(place: str) -> ValueError:
    """The error for a file, or for a line of one."""
    return ValueError(
        f"{place} is nested too deeply, past the limit of {MAX_DEPTH} levels; "
        "check that it is the right file, or flatten its tables and lists"
    )


def _bare(found: re.Match[str]) -> str:
    return "" if found[0].startswith("#") else "_" + "\n" * found[0].count("\n")


def check_dotted_keys(path: Path, toml: str) -> None:
    """Refuse a long dotted key before parsing, whose time and memory grow as its length squared."""
    bare = _STRING_OR_COMMENT.sub(_bare, toml)
    if found := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise too_deep(f"{path}, line {line}: this dotted key")


def check_depth(path: Path, content: object) -> None:
    """Refuse parsed content that is too deep to be walked or shown safely."""
    values = [content]
    for _ in range(MAX_DEPTH + 1):
        containers = [value for value in values if isinstance(value, dict | list)]
        values = []
        for container in containers:
            values.extend(container.values() if isinstance(container, dict) else container)
    if containers:
        raise too_deep(str(path))
