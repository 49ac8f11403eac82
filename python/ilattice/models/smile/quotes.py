"""Implied vols by expiry and strike, as a desk has them."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.models.frames import is_data_frame
from ilattice.value import Value

# Anything larger is taken for a percentage, or for a count of days.
_MOST_VOL, _MOST_TOLERANCE, _MOST_YEARS = 5.0, 0.02, 100.0
# A vol under this has been divided by 100 twice.
_LEAST_VOL = 1e-3
# A quote is never taken to be known better than this, or the fit would be singular.
_LEAST_TOLERANCE = 1e-6
# A fit takes time and memory in proportion to these.
_MOST_TIMES, _MOST_STRIKES = 250, 1000


@dataclass(frozen=True, eq=False, repr=False)
class ImpliedVols(Value):
    """The implied vols of European options on one asset, to be the ``vol`` of a `LocalVol`.

    Each is the vol in Black's formula, on the model's forward with all its dividends. Only the
    model knows that forward, so it is the model that refuses quotes with arbitrage.

    Parameters
    ----------
    times : array_like, shape (m,)
        The expiries, in years; above 0 and strictly increasing.
    strikes : array_like, shape (k,) or (m, k)
        In the units of the price, and strictly increasing: one list for all times, or a row each.
    vols : array_like, shape (m, k)
        One row per time; 0.2 is 20%. For one time or one strike, a flat list will do.
    tolerance : float
        How far rounding or noise may have moved a vol. The default suits four decimals.
    """

    times: Array
    strikes: Array
    vols: Array
    tolerance: float = 5e-5

    if TYPE_CHECKING:

        def __init__(
            self,
            times: Vector,
            strikes: Vector | Matrix,
            vols: Vector | Matrix,
            tolerance: Number = 5e-5,
        ) -> None: ...

    def __post_init__(self) -> None:
        times = _checked_times(self.times)
        strikes = _checked_strikes(self.strikes, len(times))
        vols = _checked_vols(self.vols, (len(times), strikes.shape[-1]))
        _check_labels(self.vols, times, strikes)
        _check_same_rows(self.strikes, self.vols)
        tolerance = checks.number(
            "tolerance", self.tolerance, minimum=_LEAST_TOLERANCE, maximum=_MOST_TOLERANCE
        )
        self._store(times=times, strikes=strikes, vols=vols, tolerance=tolerance)

    def shifted(self, shift: float) -> "ImpliedVols":
        """The same quotes with ``shift`` added to every vol; 0.01 is one vol point."""
        return dataclasses.replace(self, vols=self.vols + checks.number("shift", shift))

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


def _checked_times(value: object) -> Array:
    times = checks.increasing_times("times", value, above=0)
    if times[-1] > _MOST_YEARS:
        raise ValueError(
            f"times must be at most {_MOST_YEARS:g} years, got {checks.show(times)}; "
            "divide a count of days by 365"
        )
    if len(times) > _MOST_TIMES:
        raise ValueError(
            f"times has {len(times):,} entries, past the limit of {_MOST_TIMES} expiries; use fewer"
        )
    return times


def _checked_strikes(value: object, n_times: int) -> Array:
    strikes = checks.array("strikes", value, above=0)
    if strikes.size == 0 or strikes.ndim == 0 or strikes.shape[:-1] not in ((), (n_times,)):
        raise ValueError(
            f"strikes has shape {strikes.shape} for {n_times} time(s); "
            "give one list of strikes for all times, or one row per time"
        )
    if strikes.shape[-1] > _MOST_STRIKES:
        raise ValueError(
            f"strikes has {strikes.shape[-1]:,} entries a time, past the limit of "
            f"{_MOST_STRIKES:,}; use fewer"
        )
    stalls = np.argwhere(np.diff(strikes) <= 0)
    if len(stalls):
        *row, column = stalls[0].tolist()
        raise ValueError(
            f"strikes must be strictly increasing, but strikes{[*row, column]} = "
            f"{strikes[*row, column]} is followed by {strikes[*row, column + 1]}; "
            "sort them with their vols, and drop repeats"
        )
    return strikes


def _checked_vols(value: object, shape: tuple[int, int]) -> Array:
    vols = checks.array("vols", value, above=0)
    if vols.ndim == 1 and 1 in shape and vols.size == max(shape):
        vols = vols.reshape(shape)
    if vols.shape != shape:
        hint = "transpose it, to have" if vols.shape == shape[::-1] else "give"
        raise ValueError(
            f"vols has shape {vols.shape} for {shape[0]} time(s) and {shape[1]} strike(s); "
            f"{hint} one row per time, with one vol per strike"
        )
    odd = np.argwhere((vols > _MOST_VOL) | (vols < _LEAST_VOL))
    if len(odd):
        raise ValueError(
            f"vols{odd[0].tolist()} must be from {_LEAST_VOL:g} to {_MOST_VOL:g}, got "
            f"{vols[*odd[0]]}; give vols as fractions: 0.2 for 20%"
        )
    return np.ascontiguousarray(vols)


def _check_same_rows(strikes: object, vols: object) -> None:
    if is_data_frame(strikes) and is_data_frame(vols):
        own, other = list(strikes.index), list(vols.index)
        if own != other and set(own) == set(other):
            raise ValueError(
                f"strikes.index is {checks.show(own)} but vols.index is {checks.show(other)}; "
                "rows are matched by position, so give both in the order of times"
            )


def _check_labels(vols: object, times: Array, strikes: Array) -> None:
    """Refuse a table that is labelled by these times or strikes, but in other places."""
    if not is_data_frame(vols):
        return
    rows, columns = list(vols.index), list(vols.columns)
    axes = ("index", rows, times.tolist()), ("columns", columns, strikes.tolist())
    for axis, labels, expected in axes:
        if labels != expected and strikes.ndim == 1 and set(labels) == set(strikes.tolist()):
            meant = "strikes"
        elif labels != expected and set(labels) == set(times.tolist()):
            meant = "times"
        else:
            continue
        raise ValueError(
            f"vols.{axis} is {checks.show(labels)}, which are the {meant} out of place; entries "
            "are matched by position, so give one row per time and one column per strike, in order"
        )
