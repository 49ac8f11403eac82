"""Which of a book's columns are read, as what, and which are carried through to the results."""

import difflib
import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.book import header_names
from ilattice.frontends.files.book.headings import SHARES, heading_of, spaced, squeezed
from ilattice.frontends.files.contract.functions import Function, Functions
from ilattice.frontends.files.contract.keys import (
    ARGUMENT,
    BOOK_COLUMNS,
    FIRST_KEYS,
    TERM_SHEET_COLUMNS,
    column_of,
    field_of,
)
from ilattice.frontends.files.market.markets import FREE_KEYS, MARKET_KEYS

# What a column is read as, if it is only carried.
REMARK = "remark"
_REMARKS = ("note", "comment", REMARK)
# Why a column is read as it is, strongest first.
_CHOSEN, _OURS, _SYNONYM, _FALLBACK, _BY_UNIT = range(5)
# How alike a name and a key must be for one to pass as a slip for the other. "Date" and "rate",
# or "Bank" and "rank", score 0.75.
_ALIKE = 0.8


def _listed(names: str) -> list[str]:
    return [squeezed(name) for name in names.split(",") if name]


_OF_THE_MARKET = {*map(squeezed, MARKET_KEYS), *_listed(header_names.OF_THE_MARKET)}
_OF_THE_MARKET -= {"holidays"}  # older books carry the name of a calendar under it
_OF_THE_MARKET -= set(map(squeezed, FREE_KEYS))
_HARMLESS = _listed(header_names.HARMLESS)
_START_DATES = _listed(header_names.START_DATES)
_DESCRIPTIONS = {*_listed(header_names.DESCRIPTIONS), *_HARMLESS, *_START_DATES}
_LONG_TERMS = _listed(header_names.LONG_TERMS)
_TERM_ENDING = re.compile(f"({'|'.join(_listed(header_names.TERM_ENDINGS))})$")
# "Strike Ccy" names a currency, but "Cap (Ccy)" and "Cap in Ccy" are amounts of it.
_IN_A_CURRENCY = re.compile(r"[(\[]|\bin\b|quanto")
_OF_ANOTHER_LEG = re.compile(r"\d|^second|leg")
# A title above the header may well have words such as "notional", but hardly two of these.
HEADER_SIGNS = ("id", "assets", *FIRST_KEYS)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", spaced(text))


def mentions(text: str, words: str) -> bool:
    """Whether any of the listed words is in the text, set off by marks or by capitals."""
    return not set(_words(text)).isdisjoint(words.split(", "))


def _ends_in(text: str, words: str) -> bool:
    return mentions(" ".join(_words(text)[-1:]), words)


def names_a_product(written: str) -> bool:
    """Whether a carried column may say what kind of product each row is."""
    return mentions(written, header_names.PRODUCT_COLUMNS) or squeezed(written).endswith("type")


def names_a_currency(written: str) -> bool:
    """Whether a carried column says what currency something is in."""
    is_an_amount = _IN_A_CURRENCY.search(fields.fold(written).replace("_", " "))
    return mentions(written, header_names.CURRENCY) and not is_an_amount


def names_a_start(written: str) -> bool:
    """Whether a carried column says when each trade began."""
    return squeezed(written) in _START_DATES


def names_a_notes_term(written: str) -> bool:
    """Whether a carried column may hold a term of a note that is not read."""
    is_harmless = squeezed(written) in _HARMLESS or _ends_in(written, "date")
    return mentions(written, header_names.NOTE_TERMS) and not is_harmless


def only_describes(written: str, reading: "Reading") -> bool:
    """Whether a carried column's name shows that it is neither a term nor a side."""
    if _is_remark(written):
        rest = "".join(_words(written)[1:])
        is_ours = reading.names_a_term(rest, _SYNONYM)
        return not (is_ours or _is_term(written, reading) or names_a_notes_term(written))
    is_listed = squeezed(written) in _DESCRIPTIONS or names_a_currency(written)
    return is_listed or _ends_in(written, header_names.DESCRIPTION_ENDINGS)


def _is_remark(written: str) -> bool:
    return fields.key_name(written).startswith(_REMARKS)


@dataclass(frozen=True)
class Reading:
    """What the user says of how to read a book.

    Attributes
    ----------
    columns : tuple of (str, str)
        Columns as the book names them, each with what it is to be read as.
    date_order : {DAY_FIRST, MONTH_FIRST} or None
    sheet : str or None
    is_command : bool
        Whether remedies are to name flags, and not Python's arguments.
    functions : Functions
        Those that a row's type may name.
    known : tuple of str
        The columns that a heading may stand for unasked. `for_book` tells them for one book.
    """

    columns: tuple[tuple[str, str], ...] = ()
    date_order: str | None = None
    sheet: str | None = None
    is_command: bool = True
    functions: Functions = field(default_factory=Functions)
    known: tuple[str, ...] = BOOK_COLUMNS

    def __post_init__(self) -> None:
        seen = set()
        for theirs, ours in self.columns:
            if self._column_named(ours) is None:
                raise ValueError(
                    f"{self.renaming(theirs, ours)} names no column of a book; "
                    f"{fields.suggestion(ours, (REMARK, *BOOK_COLUMNS))}"
                )
            if fields.fold(theirs) in seen:
                raise ValueError(f"{self.renaming(theirs, ours)} repeats a column; keep one")
            seen.add(fields.fold(theirs))

    def _column_named(self, ours: str) -> str | None:
        for column in BOOK_COLUMNS:
            if squeezed(column) == squeezed(ours):
                return column
        name = fields.key_name(ours).removeprefix(fields.key_name(ARGUMENT))
        if any(name in each.parameters for each in self.functions.by_key.values()):
            return column_of(name)
        return REMARK if _is_remark(ours) else None

    def for_book(self, has_notes: bool, functions: Collection[Function]) -> "Reading":
        """With the columns of a book that has those contracts."""
        known = [x for x in BOOK_COLUMNS if has_notes or x not in TERM_SHEET_COLUMNS]
        known += ["funding_spread"] if functions else []
        known += [column_of(key) for function in functions for key in function.parameters]
        return replace(self, known=tuple(dict.fromkeys(known)))

    @cached_property
    def names(self) -> dict[str, tuple[int, str]]:
        """The rank and the column of each squeezed name. An argument's name is its alone."""
        names: dict[str, tuple[int, str]] = {}
        for column in self.known:
            record = field_of(column)
            names |= dict.fromkeys(_listed(record.fallbacks), (_FALLBACK, column))
            names |= dict.fromkeys(_listed(record.synonyms), (_SYNONYM, column))
        return names | {squeezed(x.removeprefix(ARGUMENT)): (_OURS, x) for x in self.known}

    def names_a_term(self, name: str, weakest: int) -> bool:
        """Whether a squeezed name is of that rank or better, and stands for more than an id."""
        rank, column = self.names.get(name, (_CHOSEN, "id"))
        return rank <= weakest and column != "id"

    def renaming(self, theirs: str, ours: str) -> str:
        """The flag or the argument that has a column read as another."""
        if self.is_command:
            return f'--column "{" ".join(theirs.split())}={ours}"'
        return f"columns={ {theirs: ours} }"

    def carrying(self, theirs: str) -> str:
        """The remedy for a column that is refused, though it may not bear on the price."""
        return f"to carry the column through unread, pass {self.renaming(theirs, REMARK)}"

    @property
    def order_remedy(self) -> str:
        """The end of the remedy for a date in doubt."""
        flags = "--day-first or --month-first" if self.is_command else "day_first=True or False"
        return f", or pass {flags}"

    def chosen(self, written: str) -> str | None:
        """What the user has a column read as, if anything."""
        for theirs, ours in self.columns:
            if fields.fold(theirs) == fields.fold(written):
                return self._column_named(ours)
        return None

    def claim(self, written: str) -> tuple[int, str] | None:
        """The column that a name stands for, after the rank of that claim."""
        if chosen := self.chosen(written):
            return _CHOSEN, chosen
        if claim := self.names.get(squeezed(written)):
            return claim
        if _is_remark(written):
            return _CHOSEN, REMARK
        heading = heading_of(written)
        rank, column = self.names.get(heading.name, (_CHOSEN, ""))
        if not (column and heading.suits(field_of(column))):
            return None
        # Exports often have "DTE" beside the date that it was worked out from.
        return (rank if heading.unit in SHARES else _BY_UNIT), column

    def is_unread(self, written: str) -> bool:
        """Whether the column's name, or the user, says that it is not to be read."""
        return self.claim(written) == (_CHOSEN, REMARK)

    def n_signs(self, cells: Iterable[str]) -> int:
        """How many of the columns that mark a header these cells name."""
        cells = list(filter(None, cells))
        signs = {column for _, column in filter(None, map(self.claim, cells))} & set(HEADER_SIGNS)
        if signs == {"type"}:  # a book of rates may have no more than that and a function's terms
            arguments = {x for each in self.functions.by_key.values() for x in each.parameters}
            return 1 + (not arguments.isdisjoint(map(fields.key_name, cells)))
        return len(signs)


def _is_slip(name: str, known: str) -> bool:
    if len(known) < 4 or abs(len(known) - len(name)) > 2:
        return False
    is_shuffled = sorted(known) == sorted(name) and known[0] == name[0]
    return is_shuffled or difflib.SequenceMatcher(None, name, known).ratio() >= _ALIKE


def _meant(written: str, columns: Sequence[str], reading: Reading) -> str | None:
    """The column that an unknown name may stand for."""
    if _ends_in(written, header_names.LABELS):
        return None
    if "quantity" not in columns and mentions(written, header_names.AMOUNTS):
        return "quantity"
    name = squeezed(written)
    for known, (_, column) in reading.names.items():
        # One "Payment Date" is as a rule the premium's.
        is_other_date = column in TERM_SHEET_COLUMNS and _ends_in(written, "date")
        is_candidate = reading.names_a_term(known, _SYNONYM) and not ("%" in name or is_other_date)
        if is_candidate and _is_slip(name, known):
            return column.removeprefix(ARGUMENT)
    return None


def _is_term(written: str, reading: Reading) -> bool:
    """Whether an unknown name may be that of a term, or of a second asset or leg."""
    name = squeezed(written)
    if mentions(f"{written} {_TERM_ENDING.sub('', name)}", header_names.TERMS):
        return True
    if reading.names_a_term(_OF_ANOTHER_LEG.sub("", name), _FALLBACK):
        return True
    for word, term in itertools.product(_words(written), _LONG_TERMS):
        # Closer than other slips, or "rate" would pass for "rebate".
        is_close = word[0] == term[0] and abs(len(word) - len(term)) <= 1
        if term in name or (is_close and _is_slip(word, term)):
            return True
    return False


def _check_carried(written: str, columns: Sequence[str], reading: Reading) -> None:
    """Refuse a column that is not known, if a price might be wrong without it."""
    name = squeezed(written)
    carry = reading.carrying(written)
    if name in _HARMLESS or names_a_currency(written):
        return
    if name in _OF_THE_MARKET:
        raise ValueError(
            f"the column {show(written)} belongs to the market; move it there; {carry}"
        )
    if name == "barrier":
        raise ValueError(
            f"the column {show(written)} is not known; a book has barrier_kind and barrier_level "
            f"for an option, and knock_in and coupon_barrier for a note; {carry}"
        )
    if meant := _meant(written, columns, reading):
        raise ValueError(
            f"the column {show(written)} is not known; did you mean {meant!r}? If so, pass "
            f"{reading.renaming(written, meant)}; {carry}"
        )
    if _is_term(written, reading):
        raise ValueError(
            f"the column {show(written)} looks like a term that the prices would ignore; if a "
            f"book has it under another name, pass {reading.renaming(written, 'NAME')}; {carry}"
        )


def read_header(header: Sequence[str], reading: Reading) -> list[str]:
    """What each column is read as: one of ours, `REMARK` if it is carried, or "" if unnamed."""
    for theirs, ours in reading.columns:
        if fields.fold(theirs) not in map(fields.fold, header):
            raise ValueError(
                f"{reading.renaming(theirs, ours)} names a column that the book does not have; "
                f"{fields.suggestion(theirs, [name for name in header if name])}"
            )
    claims = {i: claim for i, name in enumerate(header) if name and (claim := reading.claim(name))}
    columns = [REMARK if name else "" for name in header]
    for position, (rank, column) in sorted(claims.items(), key=lambda item: item[1]):
        if column == REMARK or column not in columns:
            columns[position] = column
            continue
        winner = columns.index(column)
        # A name gives way to the user's choice and a fallback to any name. No price needs an id.
        gives_way = claims[winner][0] == _CHOSEN or rank >= _FALLBACK or column == "id"
        is_named_twice = fields.key_name(header[winner]) == fields.key_name(header[position])
        if is_named_twice:
            raise ValueError(f"the column {header[position]!r} is given twice; keep one")
        if not gives_way or (rank == claims[winner][0] and column != "id"):
            raise ValueError(
                f"{column} is given twice, as {show(header[winner])} and "
                f"{show(header[position])}; choose one with {reading.renaming('NAME', column)}, or "
                f"{reading.carrying(header[position])}"
            )
    for position, name in enumerate(header):
        if name and position not in claims:
            _check_carried(name, columns, reading)
    return columns
