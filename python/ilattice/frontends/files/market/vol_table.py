"""A local vol given as a table over times and prices."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Vector
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.quote_times import in_years, read_times
from ilattice.frontends.files.times.dates import Clock
from ilattice.value import Value

VOL_TABLE_KEYS = ("times", "prices", "vols")


@dataclass(frozen=True, eq=False, repr=False)
class VolTable(Value):
    """Linear in time and in price between the entries, and flat beyond them.

    Parameters
    ----------
    times : array_like, shape (m,)
        In years, strictly increasing.
    prices : array_like, shape (k,)
        Strictly increasing.
    vols : array_like, shape (m, k)
    """

    times: Array
    prices: Array
    vols: Array

    if TYPE_CHECKING:

        def __init__(self, times: Vector, prices: Vector, vols: Matrix) -> None: ...

    def __post_init__(self) -> None:
        times = checks.increasing_times("times", self.times, minimum=0)
        prices = checks.increasing_times("prices", self.prices, minimum=0)
        vols = checks.array("vols", self.vols, minimum=0)
        if vols.shape != (len(times), len(prices)):
            raise ValueError(
                f"vols has shape {vols.shape} for {len(times)} time(s) and {len(prices)} "
                "price(s); give one row per time, with one vol per price"
            )
        self._store(times=times, prices=prices, vols=vols)

    def __call__(self, prices: Array, time: float) -> Array:
        """The vols at prices of any shape."""
        position = float(np.interp(time, self.times, np.arange(len(self.times))))
        row, share = divmod(position, 1)
        before = self.vols[int(row)]
        after = self.vols[min(int(row) + 1, len(self.times) - 1)]
        return np.interp(prices, self.prices, before + share * (after - before))


def read_vol_table(name: str, value: object, clock: Clock) -> VolTable:
    """One table under ``local_vol``."""
    entries = fields.table(name, value, VOL_TABLE_KEYS)
    fields.require(name, entries, VOL_TABLE_KEYS)
    times = read_times(f"{name}.times", entries["times"], clock, may_be_today=True)
    prices = fields.each(f"{name}.prices", entries["prices"], fields.amount)
    vols = fields.each(f"{name}.vols", entries["vols"], partial(fields.each, read=fields.vol))
    try:
        return VolTable(in_years(times), prices, vols)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: {error}") from None
