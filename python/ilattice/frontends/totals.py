"""A book's value, Greeks and changes, with their errors and the trades that they lack."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ilattice.frontends.files.results.rows import (
    ASSET_GREEKS,
    BUCKET,
    CURVE_GREEKS,
    PAIR_GREEKS,
    PARAMETER_GREEKS,
    inputs_of,
    kind_and_label,
    numbers_in,
)

VALUE = "value"
COMPLETE = "complete"
INCOMPLETE = "incomplete"
# Past this many assets, a trade's pairs no longer fit in a spreadsheet's cell.
MAX_PAIRED = 50
_MOST_NAMED = 5


class Total(NamedTuple):
    """One figure of a book. The value has a ``low`` and a ``high``, and the rest a ``stderr``."""

    measure: str
    assets: str
    status: str
    total: float | None
    stderr: float | None
    low: float | None
    high: float | None
    n_trades: int
    n_left_out: int
    left_out: str


@dataclass
class _Sum:
    total: float = 0.0
    stderr: float = 0.0
    low: float = 0.0
    high: float = 0.0
    n_trades: int = 0
    left_out: list[str] = field(default_factory=list)


def _parts(measure: str, assets: Sequence[str], n_entries: int = 0) -> list[str]:
    """What each of a trade's entries under this measure is for."""
    if measure in PAIR_GREEKS:
        return ["|".join(sorted(pair)) for pair in itertools.combinations(assets, 2)]
    if measure in CURVE_GREEKS:
        return [f"{asset}[{i}]" for asset in assets for i in range(n_entries // len(assets))]
    is_by_asset = measure in ASSET_GREEKS or measure in PARAMETER_GREEKS
    return list(assets) if is_by_asset or kind_and_label(measure)[0] == BUCKET else [""]


def _entries(
    measure: str, assets: Sequence[str], cells: Mapping[str, str]
) -> list[tuple[str, float, float]] | None:
    """What each is for, its number and its error, or NaN. None if not even the first is known."""
    numbers = numbers_in(cells[measure])
    has_too_many = measure in PAIR_GREEKS and len(assets) > MAX_PAIRED
    if has_too_many or (measure in CURVE_GREEKS and not numbers):
        return None
    parts, errors = _parts(measure, assets, len(numbers)), numbers_in(cells[f"{measure}_stderr"])
    entries = itertools.zip_longest(parts, numbers, errors, fillvalue=math.nan)
    return [(str(part), number, error) for part, number, error in entries]


class Figure(NamedTuple):
    """One number of one trade: a row of the long form. One that it lacks is None."""

    id: str
    measure: str
    assets: str
    per_unit: float | None
    stderr: float | None
    quantity: float | None
    position: float | None


def figures_of(
    name: str,
    assets: Sequence[str] | None,
    quantity: float | None,
    cells: Mapping[str, str],
    measures: Sequence[str],
) -> Iterator[Figure]:
    """Of a row of results. One that was refused has neither assets nor a quantity."""
    for measure in measures:
        entries = None if assets is None else _entries(measure, assets, cells)
        for part, number, stderr in [("", math.nan, math.nan)] if entries is None else entries:
            if quantity is None or not math.isfinite(number + stderr):
                yield Figure(name, measure, part, None, None, quantity, None)
            else:
                yield Figure(name, measure, part, number, stderr, quantity, quantity * number + 0.0)


def _in_order(measure: str, parts: Iterable[str]) -> list[str]:
    """By name, and a curve's entries by number."""
    if measure in CURVE_GREEKS:
        return sorted(parts, key=lambda part: (part.rpartition("[")[0], len(part), part))
    return sorted(parts)


def n_totals(holdings: Iterable[Sequence[str]], measures: Sequence[str]) -> int:
    """About how many figures a book has with these measures, given each trade's assets."""
    parts: dict[str, set[str]] = {measure: set() for measure in (VALUE, *measures)}
    for assets in set(map(tuple, holdings)):
        for measure, known in parts.items():
            if measure not in PAIR_GREEKS or len(assets) <= MAX_PAIRED:
                known.update(_parts(measure, assets))
    return sum(max(len(known), 1) for known in parts.values())


class Totals:
    """Sums over rows of results.

    Rows' errors are not independent: like contracts share their random numbers, and like trades
    the sign of any bias. So errors are added, not their squares, which holds however they depend on
    each other. Rows of one and the same trade have one and the same error, and are netted first.
    """

    def __init__(self, measures: Sequence[str]) -> None:
        self._measures = measures
        self._sums: dict[tuple[str, str], _Sum] = defaultdict(_Sum)
        self._net: dict[tuple[str, tuple[str, ...]], float] = defaultdict(float)
        # The trades that may belong in any total of a measure.
        self._unplaced: dict[str, list[str]] = defaultdict(list)

    def add_unread(self, name: str) -> None:
        """Take in a row that was refused, so that not even its assets can be trusted."""
        for measure in (VALUE, *self._measures):
            self._unplaced[measure].append(name)

    def add(
        self, name: str, assets: Sequence[str], quantity: float, cells: Mapping[str, str]
    ) -> None:
        """Take in a row that was read, whether or not it could be priced."""
        trade = (inputs_of(cells), tuple(assets))
        before = self._net[trade]
        after = self._net[trade] = before + quantity
        self._add_value(name, quantity, before, after, cells)
        for measure in self._measures:
            entries = _entries(measure, assets, cells)
            if entries is None:
                self._unplaced[measure].append(name)
            for part, number, stderr in entries or ():
                running = self._sums[measure, part]
                if not math.isfinite(number + stderr):
                    running.left_out.append(name)
                    continue
                running.total += quantity * number
                running.stderr += (abs(after) - abs(before)) * stderr
                running.n_trades += 1

    def _add_value(
        self, name: str, quantity: float, before: float, after: float, cells: Mapping[str, str]
    ) -> None:
        running = self._sums[VALUE, ""]
        if not cells["price"]:
            running.left_out.append(name)
            return
        ends = float(cells["low"]), float(cells["high"])
        running.total += quantity * float(cells["price"])
        running.low += min(after * x for x in ends) - min(before * x for x in ends)
        running.high += max(after * x for x in ends) - max(before * x for x in ends)
        running.n_trades += 1

    def __iter__(self) -> Iterator[Total]:
        for measure in (VALUE, *self._measures):
            unplaced = self._unplaced[measure]
            parts = _in_order(measure, (part for name, part in self._sums if name == measure))
            for part in parts or [""] * bool(unplaced):
                running = self._sums.get((measure, part), _Sum())
                left_out = running.left_out + unplaced
                is_value = running.n_trades and measure == VALUE
                is_greek = running.n_trades and measure != VALUE
                yield Total(
                    measure,
                    part,
                    INCOMPLETE if left_out else COMPLETE,
                    running.total if running.n_trades else None,
                    # Netting can leave a rounding error of either sign.
                    abs(running.stderr) if is_greek else None,
                    min(running.low, running.total) if is_value else None,
                    max(running.high, running.total) if is_value else None,
                    running.n_trades,
                    len(left_out),
                    some_of(left_out),
                )


def some_of(names: Sequence[str]) -> str:
    """The first few names, and how many more there are."""
    n_more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {n_more} more" if n_more > 0 else "")
