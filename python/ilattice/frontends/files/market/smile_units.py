"""A smile's units: prices, moneyness or deltas; years or days; fractions or percent."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from statistics import median
from typing import cast

from ilattice import checks
from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.headings import is_calendar, words
from ilattice.frontends.files.market.named_files import NamedSheet
from ilattice.frontends.files.market.quote_times import Time
from ilattice.frontends.files.market.smile_cells import Cell, Quote, QuoteCells
from ilattice.frontends.files.tables.records import check_calculated
from ilattice.frontends.files.times.date_spellings import DateOrder, is_date
from ilattice.frontends.files.times.dates import Clock
from ilattice.models.smile.grids import MOST_VOL
from ilattice.models.smile.quotes import By

# An expiry that is a larger plain number is more likely days, or a strike.
PLAIN_YEARS = 30.0

_PERCENT = r"(%|pct|percent|percentage)"
_SHARE_OF = rf"(?<!\d){_PERCENT} ?(of )?(the )?"
# The words that say just what the strikes are, and then those that leave a convention open.
_STATED = {
    "forward_moneyness": rf"(forward|fwd) moneyness|\bk ?/ ?f\b|{_SHARE_OF}(forward|fwd)",
    "moneyness": rf"spot moneyness|\bk ?/ ?s\b|{_SHARE_OF}spot",
    "delta": r"(forward|fwd) deltas?\b",
    "spot_delta": r"spot deltas?\b",
}
_RELATIVE = rf"moneyness|relative strike|strikes? ?(in |as )?\(?({_PERCENT}|relative|pillar)"
_OTHER_STRIKES = (
    r"\b(log|ln)\b.{0,2}(moneyness|strike|k\b)|(normali[sz]ed|standardi[sz]ed) (strike|money)"
)
# A title must say more than a heading, as it may be "Delta Air Lines, 30 day average".
_DELTA_IN_REMARK = r"(^|\b(by|call|put) )deltas?$"
_TIMES_IN_REMARK = r"(^|\(|\bin )(days|weeks|months)\b"
_TIMES_IN_HEADING = re.compile(r"\b(d)(?:ays?|te)\b|\b(w)eeks?\b|\b(m)onths?\b|\(([dwm])\)")
_DELTA_LABEL = re.compile(r"(\d+(?:\.\d+)?) ?%? ?(?:d|delta|\u03b4)?[ -]?(c|call|p|put)")
_AT_THE_MONEY = ("atm", "atmf", "dn", "dns")


def is_relative(cell: str) -> bool:
    """Whether the cell is a strike such as 90%, ATM or 25P."""
    text = fields.fold(cell)
    is_share = text.endswith("%") and fields.is_number(cell)
    return is_share or text in _AT_THE_MONEY or bool(_DELTA_LABEL.fullmatch(text))


def _first(texts: Sequence[Cell], pattern: str) -> Cell | None:
    return next((cell for cell in texts if re.search(pattern, words(cell.text))), None)


def _refuse(texts: Sequence[Cell], pattern: str, remedy: str) -> None:
    if cell := _first(texts, pattern):
        raise ValueError(
            f"line {cell.line}: {show(cell.text)} names a unit that is not taken; {remedy}"
        )


def _sizes(cells: Sequence[str]) -> list[float]:
    """Those of the plain numbers among the cells, none of which runs to thousands."""
    sizes = []
    for cell in cells:
        with suppress(ValueError):
            sizes.append(abs(float(cell.replace(",", "."))))
    return [size for size in sizes if size > 0]


class Expiries:
    """Reads a table's expiries, each of which is met many times."""

    def __init__(self, table: QuoteCells, sheet: NamedSheet, clock: Clock) -> None:
        self._sheet = sheet
        self._clock = clock
        cells = list({quote.expiry.text: None for quote in table.quotes})
        self._order = DateOrder(cells)
        self._read: dict[str, Time] = {}
        found = _TIMES_IN_HEADING.search(words(table.expiry_heading.text))
        self._unit = "".join(found.groups("")).upper() if found else ""
        if not all(map(is_calendar, cells)):
            remedy = "give expiries as years, as dates, or as tenors such as 30D and 6M"
            _refuse([table.expiry_heading], r"\b(business|trading|working|bus) days?", remedy)
            _refuse([] if found else table.remarks, _TIMES_IN_REMARK, remedy)
        self.doubt = "" if found else clock.doubt("the expiry", cells)

    def __call__(self, cell: Cell) -> Time:
        if cell.text not in self._read:
            self._read[cell.text] = self._time(f"line {cell.line}: the expiry", cell.text)
        return self._read[cell.text]

    def _time(self, name: str, text: str) -> Time:
        check_calculated(name, text)
        if is_date(text) or not fields.is_number(text):
            return Time.read(name, self._order.settle(name, text), self._clock, may_be_today=True)
        count = self._sheet.amount(name, text)
        if self._unit:
            return Time.read(name, f"{count:g}{self._unit}", self._clock, may_be_today=True)
        if count > PLAIN_YEARS:
            raise ValueError(
                f"{name} is {show(text)}, which would be years; "
                "write a date as YYYY-MM-DD, or a tenor such as 90D"
            )
        return Time.read(name, count, self._clock, may_be_today=True)


class Strikes:
    """Reads a table's strikes. ``doubt`` says how, if the table and the market leave that open."""

    def __init__(self, table: QuoteCells, sheet: NamedSheet, by: By | None) -> None:
        self._sheet = replace(sheet, in_percent=False)
        self._cells = list({quote.strike.text: quote.strike for quote in table.quotes}.values())
        texts = [table.strike_heading, *table.remarks]
        _refuse(
            texts, _OTHER_STRIKES, "give strikes as prices, as moneyness such as 0.9, or deltas"
        )
        self._are_puts = bool(_first(texts, r"\bput deltas?\b"))
        self.doubt = ""
        self.by = by or self._inferred(table)
        sizes = _sizes([cell.text for cell in self._cells]) or [0.0]
        if self.by.endswith("delta"):
            self._in_percent = max(sizes) > 1
        else:
            self._in_percent = median(sizes) > fields.PLAIN_LEVEL

    def _inferred(self, table: QuoteCells) -> By:
        texts = [table.strike_heading, *table.remarks]
        for by, pattern in _STATED.items():
            if _first(texts, pattern):
                return cast(By, by)
        labels = (x for x in self._cells if _DELTA_LABEL.fullmatch(fields.fold(x.text)))
        named = _first(texts[:1], "delta") or _first(table.remarks, _DELTA_IN_REMARK)
        if sign := named or next(labels, None):
            self.doubt = (
                f"by {show(sign.text)} on line {sign.line}, the strikes are read as forward "
                f"deltas, a plain one as a {'put' if self._are_puts else 'call'}'s; confirm "
                'that with by = "delta", or write by = "spot_delta"'
            )
            return "delta"
        shares = [cell for cell in self._cells if is_relative(cell.text)]
        plain = [x for x in self._cells if fields.is_number(x.text) and x not in shares]
        sign = _first(texts, _RELATIVE)
        if shares and not (sign or plain):
            sign = shares[0]
            if max(_sizes([cell.text.rstrip("% ") for cell in shares]), default=100) < 100:
                raise ValueError(
                    f"line {sign.line}: the strike {show(sign.text)} may be a moneyness or a "
                    'delta; say which, with by = "moneyness" or by = "delta"'
                )
        if not sign:
            return "strike"
        self.doubt = (
            f"by {show(sign.text)} on line {sign.line}, the strikes are read as shares of the "
            'spot; confirm that with by = "moneyness", or write by = "forward_moneyness"'
        )
        return "moneyness"

    def __call__(self, quote: Quote) -> float:
        name, text = f"line {quote.strike.line}: the strike", quote.strike.text
        if self.by == "strike":
            return checks.number(name, self._sheet.amount(name, text), above=0)
        if fields.fold(text) in _AT_THE_MONEY:
            return self._at_the_money(name, text)
        label = _DELTA_LABEL.fullmatch(fields.fold(text))
        if label and self.by.endswith("delta"):
            return float(label[1]) / (100 if label[2].startswith("c") else -100)
        is_bare = self._in_percent and fields.is_number(text) and "%" not in text
        share = self._sheet.share(name, f"{text}%" if is_bare else text, float("inf"))
        if not self.by.endswith("delta"):
            return checks.number(name, share, above=0)
        if not 0 < abs(share) < 1:
            raise ValueError(f"{name} is {show(text)}, which is no delta; write one such as 25P")
        return -abs(share) if quote.type == "put" or self._are_puts else share

    def _at_the_money(self, name: str, text: str) -> float:
        """By delta it is the strike of a straddle with no delta."""
        meanings = {"moneyness": ["atm"], "forward_moneyness": ["atm", "atmf"]}
        if fields.fold(text) in meanings.get(self.by, []):
            return 1.0
        if self.by == "delta" and fields.fold(text) != "atmf":
            return 0.5
        raise ValueError(f"{name} is {show(text)}, which has no one {self.by}; write the number")


def with_vol_units(table: QuoteCells, sheet: NamedSheet) -> tuple[NamedSheet, str]:
    """The sheet, in percent if its vols can be nothing else; and what to tell the user of that."""
    remedy = "give implied vols, or put local ones under local_vol"
    _refuse([table.vol_heading], r"\blocal ?vol", remedy)
    _refuse(table.remarks, r"^local ?vol", remedy)
    sizes = _sizes([quote.vol.text or quote.ask for quote in table.quotes])
    if sheet.in_percent is not None or not sizes:
        return sheet, ""
    if min(sizes) <= checks.PLAIN_VOL or median(sizes) <= MOST_VOL:
        return sheet, ""
    doubt = (
        f"the vols, such as {sizes[0]:g}, are read as percentages; confirm that with percent = true"
    )
    is_stated = re.search(_PERCENT, words(table.vol_heading.text))
    return replace(sheet, in_percent=True), "" if is_stated else doubt
