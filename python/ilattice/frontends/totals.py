"""A book's value and its Greeks by asset, with their errors and the trades that they lack."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ilattice.frontends.files.results.rows import (
    ASSET_GREEKS,
    CURVE_GREEKS,
    PAIR_GREEKS,
    PARAMETER_GREEKS,
    inputs_of,
    numbers_in,
)

VALUE = "value"
COMPLETE = "complete"
INCOMPLETE = "incomplete"
# Past this many assets, a trade's pairs no longer fit in a spreadsheet's cell.
MAX_PAIRED = 50
_MOST_NAMED = 5


class Total(NamedTuple):
    """One figure of a book. A Greek has a ``stderr``, and the value a ``low`` and a ``high``."""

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
    return list(assets) if measure in ASSET_GREEKS or measure in PARAMETER_GREEKS else [""]


def _in_order(measure: str, parts: Iterable[str]) -> list[str]:
    """By name, and a curve's entries by number."""
    if measure in CURVE_GREEKS:
        return sorted(parts, key=lambda part: (part.rpartition("[")[0], len(part), part))
    return sorted(parts)


def n_totals(holdings: Iterable[Sequence[str]], greeks: Sequence[str]) -> int:
    """About how many figures a book has with these Greeks, given each trade's assets."""
    parts: dict[str, set[str]] = {measure: set() for measure in (VALUE, *greeks)}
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

    def __init__(self, greeks: Sequence[str]) -> None:
        self._greeks = greeks
        self._sums: dict[tuple[str, str], _Sum] = defaultdict(_Sum)
        self._net: dict[tuple[str, tuple[str, ...]], float] = defaultdict(float)
        # The trades that may belong in any total of a measure.
        self._unplaced: dict[str, list[str]] = defaultdict(list)

    def add_unread(self, name: str) -> None:
        """Take in a row that was refused, so that not even its assets can be trusted."""
        for measure in (VALUE, *self._greeks):
            self._unplaced[measure].append(name)

    def add(
        self, name: str, assets: Sequence[str], quantity: float, cells: Mapping[str, str]
    ) -> None:
        """Take in a row that was read, whether or not it could be priced."""
        trade = (inputs_of(cells), tuple(assets))
        before = self._net[trade]
        after = self._net[trade] = before + quantity
        self._add_value(name, quantity, before, after, cells)
        for measure in self._greeks:
            numbers = numbers_in(cells[measure])
            has_too_many = measure in PAIR_GREEKS and len(assets) > MAX_PAIRED
            if has_too_many or (measure in CURVE_GREEKS and not numbers):
                self._unplaced[measure].append(name)
                continue
            for part, number, stderr in itertools.zip_longest(
                _parts(measure, assets, len(numbers)),
                numbers,
                numbers_in(cells[f"{measure}_stderr"]),
                fillvalue=math.nan,
            ):
                running = self._sums[measure, str(part)]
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
        for measure in (VALUE, *self._greeks):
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
