"""Keys, words and numbers as people type them. Every message begins with the key at fault."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from decimal import Decimal
from typing import TypeVar

from ilattice import checks
from ilattice.checks import show

T = TypeVar("T")

NONE_WORDS = ("none", "null", "-")
# What programs write in a cell that has nothing. A spreadsheet's #N/A is a failed look-up.
BLANK_WORDS = ("", "na", "n/a", *NONE_WORDS)
FLAG_WORDS = {
    **dict.fromkeys(("true", "yes", "y", "1"), True),
    **dict.fromkeys(("false", "no", "n", "0"), False),
}

# Past these sizes, a plain number is more likely a percentage that has lost its sign.
PLAIN_LEVEL = 5.0
PLAIN_COUPON = 0.2
PLAIN_SPREAD = 0.1

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.IGNORECASE | re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
# With two marks or more, they can only be grouping thousands.
_MILLIONS = re.compile(r"[+-]?[1-9]\d{0,2}([., ])\d{3}(\1\d{3})+")
# No-break spaces and apostrophes between digits can only be grouping them.
_GROUP_MARKS = re.compile(r"(?<=\d)[\u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_BASIS_POINTS = re.compile(r"(.*\d) ?bps?", re.IGNORECASE)
# As in $90, -$90, ($90), US$ 90 and 90 €.
_CURRENCY_SIGN = re.compile(r"(?:\b[A-Z]{1,2})?[$€£¥]\s?(?=[-(]?\.?\d)|(?<=\d)\s?[$€£¥]")
# Full-width characters and the minus sign. NFKC would go too far, and read 10 squared as 102.
_TO_ASCII = {code + 0xFEE0: code for code in b"0123456789+-.,%"} | {0x2212: ord("-")}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
# How a workbook may store a line break, and a tab or a space. openpyxl leaves them so, and through
# pandas they reach DataFrames and CSV files.
_ESCAPED_BREAK = re.compile("_x000D_(\\n|_x000A_)?|_x000A_")
_ESCAPED_SPACE = re.compile("_x0009_|_x0020_")


def tidy(text: str) -> str:
    """The text without invisible characters, and without spaces around it."""
    if "_x00" in text:
        text = _ESCAPED_SPACE.sub(" ", _ESCAPED_BREAK.sub("\n", text))
    return text.translate(_INVISIBLE).strip()


def fold(text: str) -> str:
    """The spelling in which names are compared: letter case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split())


def key_name(text: str) -> str:
    """A key in its documented spelling: ``Dividend Yield`` is ``dividend_yield``."""
    return re.sub(r"[ _-]+", "_", fold(text))


def suggestion(word: str, known: Collection[str]) -> str:
    """The remedy for a word that is not known: the nearest one, or the choice."""
    by_folded = {fold(name): name for name in known}
    word = fold(word)[:100]
    near = difflib.get_close_matches(word, by_folded, n=1, cutoff=0.7) or [
        folded for folded in by_folded if len(folded) > 2 and word.startswith(folded)
    ]
    if near:
        return f"did you mean {by_folded[near[0]]!r}?"
    names = list(known)
    return f"use one of {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}"


def table(name: str, value: object, known: Collection[str]) -> dict[str, object]:
    """A table of known keys, each given once, under their documented spellings."""
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} is {show(value)}; write a table with the keys {', '.join(known)}")
    prefix = f"{name}." if name else ""
    result: dict[str, object] = {}
    for written, entry in value.items():
        key = key_name(written)
        if key not in known:
            raise ValueError(
                f"{prefix}{tidy(written)[:60]} is not a known key; {suggestion(key, known)}"
            )
        if key in result:
            raise ValueError(f"{prefix}{key} is given twice, once as {written!r}; keep one")
        result[key] = entry
    return result


def require(name: str, entries: Mapping[str, object], keys: Iterable[str]) -> None:
    """Refuse a table that lacks any of the keys."""
    missing = [f"{name}.{key}" if name else key for key in keys if key not in entries]
    if missing:
        ending = "is missing; add it" if len(missing) == 1 else "are missing; add them"
        raise ValueError(f"{', '.join(missing)} {ending}")


def word(name: str, value: object, choices: Collection[str]) -> str:
    """One of the choices, in any letter case."""
    if isinstance(value, str) and fold(value) in choices:
        return fold(value)
    raise ValueError(f"{name} is {show(value)}; {suggestion(str(value), choices)}")


def is_none(value: object) -> bool:
    """Whether the value says that there is none: JSON's null, or a word for it."""
    return value is None or (isinstance(value, str) and fold(value) in NONE_WORDS)


def flag(name: str, value: object) -> bool:
    """True or false, as a file or a spreadsheet spells them."""
    spelled = fold(str(value)).removesuffix(".0")
    if spelled not in FLAG_WORDS:
        raise ValueError(f"{name} is {show(value)}; write true or false")
    return FLAG_WORDS[spelled]


def currency_signs(text: str) -> set[str]:
    """The signs, such as $, that stand beside numbers in the text."""
    return {sign.strip() for sign in _CURRENCY_SIGN.findall(text)}


def without_currency(text: str) -> str:
    """The text without those signs. If it has none, it is the very same object."""
    return _CURRENCY_SIGN.sub("", text) if _CURRENCY_SIGN.search(text) else text


def _digits(text: str) -> str:
    return _GROUP_MARKS.sub("", tidy(text).translate(_TO_ASCII)).removesuffix("%").rstrip()


def is_number(text: str) -> bool:
    """Whether the text is spelled like a number, be it an ambiguous one."""
    digits = _digits(text)
    return bool(_PLAIN.fullmatch(digits) or _GROUPED.fullmatch(digits))


def evident_mark(text: str) -> str | None:
    """The decimal mark of a number that can be read in one way only."""
    digits = _digits(text)
    if not is_number(text) or _EITHER_WAY.fullmatch(digits):
        return None
    return next((character for character in reversed(digits) if character in ".,"), None)


def evident_grouping(text: str) -> str | None:
    """The mark that groups the thousands of a number such as 1,250.5 or 1,000,000."""
    match = _GROUPED.fullmatch(_digits(text)) or _MILLIONS.fullmatch(_digits(text))
    return match[1] if match else None


def doubtful_mark(text: str) -> str | None:
    """The mark in a number such as 1,250, which may be for thousands or for decimals."""
    match = _EITHER_WAY.fullmatch(_digits(text))
    return match[1] if match else None


def with_point(name: str, text: str, mark: str | None) -> str:
    """A number respelled with a decimal point, given its file's decimal mark if that is known."""
    digits = _digits(text)
    if (match := _EITHER_WAY.fullmatch(digits)) and match[1] != mark:
        whole, fraction = digits.split(match[1])
        raise ValueError(
            f"{name} is {show(text)}, in which {match[1]!r} may mark thousands or decimals; "
            f"write {whole}{fraction} or {whole}{mark or '.'}{fraction}0"
        )
    if match := _GROUPED.fullmatch(digits):
        digits = digits.replace(match[1], "")
    return digits.replace(",", ".") + ("%" if tidy(text).translate(_TO_ASCII).endswith("%") else "")


def _parse(name: str, value: object) -> tuple[float, bool]:
    """The number, and whether it was written as a percentage."""
    if isinstance(value, str) and is_number(value):
        text = with_point(name, value, ".")
        percent = text.endswith("%")
        # Decimal arithmetic makes 7% the very same float as 0.07.
        exact = Decimal(text[:-1]).scaleb(-2) if percent else Decimal(text)
        return checks.number(name, float(exact)), percent
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{name} is {show(value)}; write one number, with no unit")
    return checks.number(name, value), False


def amount(name: str, value: object) -> float:
    """A number for which a percentage would make no sense."""
    result, percent = _parse(name, value)
    if percent:
        raise ValueError(
            f"{name} is {show(value)}, but it is not a percentage of anything; write the number"
        )
    return result


def large_amount(name: str, value: object) -> float:
    """An amount that may run to millions, as in 1,000,000."""
    if isinstance(value, str) and (match := _MILLIONS.fullmatch(tidy(value))):
        value = match[0].replace(match[1], "")
    return amount(name, value)


def fraction(name: str, value: object, plain_limit: float = float("inf")) -> float:
    """A number such as 0.2, "20%" or "20bp". Beyond ``plain_limit`` it must have such a unit."""
    found = _BASIS_POINTS.fullmatch(tidy(value)) if isinstance(value, str) else None
    if found and is_number(found[1]):
        return float(Decimal(repr(amount(name, found[1]))).scaleb(-4))
    result, percent = _parse(name, value)
    if abs(result) > plain_limit and not percent:
        raise ValueError(
            f'{name} is {result:g}, which would be {100 * result:g}%; write "{result:g}%" or '
            f'{result / 100:g} if that is meant, or else "{100 * result:g}%"'
        )
    return result


def vol(name: str, value: object) -> float:
    """A volatility."""
    return checks.number(name, fraction(name, value, checks.PLAIN_VOL), minimum=0)


def rate(name: str, value: object) -> float:
    """An interest rate or a yield."""
    return fraction(name, value, checks.PLAIN_RATE)


def spread(name: str, value: object) -> float:
    """What an issuer pays over the market's rate."""
    if is_number(str(value)) and "%" not in str(value) and abs(amount(name, value)) > PLAIN_SPREAD:
        raise ValueError(
            f'{name} is {value}, which has no unit; write "{value}bp" or "{value}%", '
            "or a fraction such as 0.008"
        )
    return fraction(name, value)


def level(name: str, value: object) -> float:
    """A share of an initial price."""
    return fraction(name, value, PLAIN_LEVEL)


def level_or_none(name: str, value: object) -> float | None:
    """A level, or a word for none."""
    if is_none(value):
        return None
    if not is_number(str(value)):
        raise ValueError(f'{name} is {show(value)}; write a level such as 0.6 or "60%", or "none"')
    return level(name, value)


def coupon(name: str, value: object) -> float:
    """The share of a notional that one date pays."""
    return fraction(name, value, PLAIN_COUPON)


def whole(name: str, value: object, minimum: int, maximum: int) -> int:
    """A whole number, which a spreadsheet may have written as 9.0."""
    result = amount(name, value)
    if not result.is_integer():
        raise ValueError(f"{name} is {show(value)}; write a whole number")
    return checks.integer(name, int(result), minimum=minimum, maximum=maximum)


def each(name: str, value: object, read: Callable[[str, object], T]) -> list[T]:
    """A list, with every entry read by ``read(name, entry)``."""
    if not isinstance(value, list) or not value:
        raise ValueError(f"{name} is {show(value)}; write a list with at least one entry")
    return [read(f"{name}[{i}]", entry) for i, entry in enumerate(value)]


def one_or_each(name: str, value: object, read: Callable[[str, object], T]) -> T | list[T]:
    """One entry for all, or a list of them."""
    return each(name, value, read) if isinstance(value, list) else read(name, value)
