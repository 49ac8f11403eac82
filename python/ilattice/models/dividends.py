"""Dividends that are paid at a moment: an amount, a fraction of the price, or both."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from ilattice import checks
from ilattice.checks import Array, SupportsArray, Vector
from ilattice.limits import MAX_ASSETS, MAX_DATES
from ilattice.models.frames import is_data_frame
from ilattice.value import Value


@dataclass(frozen=True, eq=False, repr=False)
class Dividend(Value):
    """The price drops by a fraction of itself and then by an amount, but not below 0.

    Exercise at the same time comes first, and so sees the price before the drop.

    Parameters
    ----------
    asset : int
        The asset's position in ``spot``, from 0.
    time : float
        The ex-dividend time, in years.
    amount : float
        In the units of the price.
    fraction : float
        From 0 up to but not 1: 0.05 is 5%.
    """

    asset: int
    time: float
    amount: float = 0.0
    fraction: float = 0.0

    def __post_init__(self) -> None:
        self._store(
            asset=checks.integer(
                "a dividend's asset", self.asset, minimum=0, maximum=MAX_ASSETS - 1
            ),
            time=checks.number("a dividend's time", self.time, minimum=0),
            amount=checks.number("a dividend's amount", self.amount, minimum=0),
            fraction=checks.number("a dividend's fraction", self.fraction, minimum=0),
        )
        if self.fraction >= 1:
            raise ValueError(
                f"a dividend's fraction must be under 1, got {self.fraction}; write 0.05 for 5%"
            )

    def __repr__(self) -> str:
        fraction = f", fraction={self.fraction!r}" if self.fraction else ""
        return f"Dividend(asset={self.asset}, time={self.time!r}, amount={self.amount!r}{fraction})"


DividendsLike: TypeAlias = Sequence[Dividend | Vector] | SupportsArray


class Drop(NamedTuple):
    """All that is paid at one time: each price (d,) goes to ``max(kept * price - amounts, 0)``."""

    kept: Array
    amounts: Array

    @classmethod
    def of(cls, dividends: Sequence[Dividend], n_assets: int) -> "Drop":
        drop = cls(np.ones(n_assets), np.zeros(n_assets))
        for dividend in dividends:
            drop.kept[dividend.asset] *= 1 - dividend.fraction
            drop.amounts[dividend.asset] += dividend.amount
        return drop


def _dividend(name: str, entry: object, n_assets: int) -> Dividend:
    if not isinstance(entry, Dividend):
        if not checks.is_sequence(entry) or len(entry) not in (3, 4):
            raise TypeError(
                f"{name} must be a Dividend or a triple, got {checks.show(entry)}; "
                "write cash_dividends=[(asset, time, amount), ...]"
            )
        asset, *numbers = entry
        # A row of a numeric table carries its asset as a float.
        if isinstance(asset, float | np.floating) and float(asset).is_integer():
            asset = int(asset)
        try:
            # The constructor refuses what is not of these types.
            entry = Dividend(cast(int, asset), *cast(list[float], numbers))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name}: {error}") from None
    if entry.asset >= n_assets:
        raise ValueError(
            f"{name} is on asset {entry.asset}, but there are {n_assets} asset(s); "
            f"number them from 0 to {n_assets - 1}"
        )
    return entry


def checked_dividends(entries: object, n_assets: int) -> tuple[Dividend, ...]:
    if is_data_frame(entries):
        given = sorted(map(str, entries.columns))
        sizes = [name for name in ("amount", "fraction") if name in given]
        columns = ["asset", "time", *sizes]
        if given != sorted(columns) or not sizes:
            raise ValueError(
                f"cash_dividends has the columns {checks.show(list(entries.columns))}; "
                "name them ['asset', 'time', 'amount'], with 'fraction' beside or for the last"
            )
        rows = entries[columns].itertuples(index=False)
        entries = [row if "amount" in sizes else (*row[:2], 0.0, row[2]) for row in rows]
    if not checks.is_sequence(entries):
        raise TypeError(
            f"cash_dividends must be a sequence, got {checks.show(entries)}; "
            "write cash_dividends=[Dividend(asset, time, amount), ...]"
        )
    dividends = tuple(_dividend(f"cash_dividends[{i}]", x, n_assets) for i, x in enumerate(entries))
    n_times = len({dividend.time for dividend in dividends})
    if n_times > MAX_DATES:
        raise ValueError(
            f"cash_dividends fall on {n_times:,} dates, past the limit of {MAX_DATES:,}; "
            "merge them, or use dividend_yield"
        )
    return dividends
