"""Implied vols by expiry and strike, as a desk has them."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self, TypeAlias, get_args

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Number, SupportsArray, Vector
from ilattice.models.curves import Curve
from ilattice.models.smile import grids
from ilattice.value import Value

By: TypeAlias = Literal["strike", "moneyness", "forward_moneyness", "delta", "spot_delta"]
Gapped: TypeAlias = Sequence[Number | None] | SupportsArray
Table: TypeAlias = Gapped | Sequence[Gapped]

# How far rounding to four decimals moves a vol. With no tolerance, this is tried first.
ROUNDING = 5e-5
# A quote is never taken to be known better than this, or the fit would be singular.
_LEAST_TOLERANCE = 1e-6
# A larger one is taken for vol points.
MOST_TOLERANCE = 0.02


def checked_tolerance(value: object) -> float | None:
    if value is None:
        return None
    return checks.number("tolerance", value, minimum=_LEAST_TOLERANCE, maximum=MOST_TOLERANCE)


@dataclass(frozen=True, eq=False, repr=False)
class ImpliedVols(Value):
    """The implied vols of European options on one asset, to be the ``vol`` of a `LocalVol`.

    Each is the vol in Black's formula, on the model's forward with all its dividends. Only the
    model knows that forward, so it is the model that finds any arbitrage.

    Parameters
    ----------
    times : array_like, shape (m,)
        The expiries, in years; above 0 and strictly increasing.
    strikes : array_like, shape (k,) or (m, k)
        Strictly increasing, unless they are deltas: one list for all times, or a row each. Rows
        may differ in length.
    vols : array_like, shape (m, k)
        One row per time; 0.2 is 20%, and None or NaN is a gap. For one time or one strike, a flat
        list will do.
    tolerance : float, optional
        How far rounding or noise may have moved a vol. The model refuses quotes that need more.
        Without it, the model fits the nearest surface, leaves out stale quotes, and warns.
    by : {"strike", "moneyness", "forward_moneyness", "delta", "spot_delta"}
        What ``strikes`` holds: prices; shares of the spot or of the forward, such as 0.9; or
        deltas in the forward or in the spot, such as 0.25 for a call and -0.25 for a put.
    bids, asks : array_like, shape (m, k), optional
        Vols on either side of ``vols``. The surface is then a smooth one between them.
    """

    times: Array
    strikes: Array
    vols: Array
    tolerance: float | None = None
    by: By = "strike"
    bids: Array | None = None
    asks: Array | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            times: Vector,
            strikes: Table,
            vols: Table,
            tolerance: Number | None = None,
            by: By = "strike",
            bids: Table | None = None,
            asks: Table | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        if self.by not in get_args(By):
            raise ValueError(f"by is {checks.show(self.by)}; use one of {', '.join(get_args(By))}")
        times = grids.checked_times(self.times)
        bounds = {} if self.by.endswith("delta") else {"above": 0.0}
        strikes = grids.checked_strikes(self.strikes, len(times), **bounds)
        self._check_order(strikes)
        tables = {}
        for name in ("vols", "bids", "asks"):
            if (given := getattr(self, name)) is not None or name == "vols":
                tables[name] = grids.checked_vols(name, given, strikes, len(times))
                grids.check_labels(name, given, times, strikes)
                grids.check_same_rows(self.strikes, given)
        _check_spreads(**tables)
        is_quoted = ~np.isnan(tables["vols"]).all(axis=1)
        if not is_quoted.any():
            raise ValueError("vols has nothing but gaps; give at least one quote")
        self._store(
            times=times[is_quoted],
            strikes=strikes if strikes.ndim == 1 else strikes[is_quoted],
            tolerance=checked_tolerance(self.tolerance),
            **{name: table[is_quoted] for name, table in tables.items()},
        )

    def _check_order(self, strikes: Array) -> None:
        (grids.check_deltas if self.by.endswith("delta") else grids.check_increasing)(strikes)

    @staticmethod
    def from_quotes(
        times: Vector,
        strikes: Vector,
        vols: Gapped,
        tolerance: Number | None = None,
        by: By = "strike",
        bids: Gapped | None = None,
        asks: Gapped | None = None,
    ) -> "ImpliedVols":
        """From lists with one entry a quote, in any order, such as the columns of a DataFrame."""
        given = {"vols": vols, "bids": bids, "asks": asks}
        checks.same_labels(times=times, strikes=strikes, **given)
        places = {
            "times": checks.array("times", times),
            "strikes": checks.array("strikes", strikes),
        }
        columns = {name: grids.gapped(name, x) for name, x in given.items() if x is not None}
        grids.check_columns(**places, **columns)
        expiries, (rows, *tables) = grids.in_rows(*places.values(), *columns.values())
        for row, column in np.argwhere(np.diff(rows) == 0)[:1].tolist():
            raise ValueError(
                f"vols has two quotes at time {expiries[row]:g} and strike {rows[row, column]:g}; "
                "keep one"
            )
        rows = rows[0] if (rows == rows[0]).all() else rows
        named = dict(zip(columns, tables, strict=True))
        return ImpliedVols(expiries, rows, tolerance=tolerance, by=by, **named)

    def shifted(self, shift: float) -> Self:
        """The same quotes with ``shift`` added to every vol; 0.01 is one vol point."""
        shift = checks.number("shift", shift)
        bids, asks = (None if side is None else side + shift for side in (self.bids, self.asks))
        return dataclasses.replace(self, vols=self.vols + shift, bids=bids, asks=asks)

    @property
    def strike_rows(self) -> Array:
        """The strike of each vol, shape (m, k)."""
        return np.broadcast_to(self.strikes, self.vols.shape)

    def describe(self, row: int, column: int) -> str:
        """One quote, as an error names it."""
        return (
            f"vols[{row}, {column}] = {self.vols[row, column]:.6g} "
            f"(time {self.times[row]:.6g}, strike {self.strike_rows[row, column]:.6g})"
        )


def _check_spreads(vols: Array, bids: Array | None = None, asks: Array | None = None) -> None:
    if bids is None and asks is None:
        return
    if bids is None or asks is None:
        raise ValueError(f"{'bids' if bids is None else 'asks'} is missing; give both or neither")
    is_sound = ((bids <= vols) & (vols <= asks)) | (np.isnan(bids) & np.isnan(asks))
    for row, column in np.argwhere(~is_sound)[:1].tolist():
        raise ValueError(
            f"vols[{row}, {column}] = {vols[row, column]:.6g} is not between its bid "
            f"{bids[row, column]:.6g} and its ask {asks[row, column]:.6g}; correct it, or leave "
            "a gap on both sides"
        )


@dataclass(frozen=True, eq=False, repr=False)
class SettledVols(ImpliedVols):
    """Quotes by strike, with what a model has settled about them. A strike may repeat.

    A changed copy of the model settles nothing anew, so its surface moves smoothly with the change.

    Parameters
    ----------
    carry : float or Curve, optional
        The rate less the yield in the asset's own currency, if that is not the model's.
    fx_loading : float or Curve, optional
        With ``carry``: the vol of that currency, times its correlation with the asset.
    noise : float, optional
        How far the fit takes a vol to be from the truth. Without it, the fit is exact.
    stale : tuple of (row, column)
        The quotes that are left out.
    """

    carry: float | Curve | None = None
    fx_loading: float | Curve | None = None
    noise: float | None = None
    stale: tuple[tuple[int, int], ...] = ()

    def _check_order(self, strikes: Array) -> None:
        """They were checked as they were given, and are sorted."""

    @classmethod
    def of(cls, quotes: ImpliedVols) -> "SettledVols":
        if isinstance(quotes, SettledVols):
            return quotes
        return cls(**{x.name: getattr(quotes, x.name) for x in dataclasses.fields(quotes)})
