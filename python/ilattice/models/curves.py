"""Rates, yields and vols that change with time."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, SupportsArray, Vector
from ilattice.value import Value


def _table(times: object, name: str, values: object, **bounds: float) -> tuple[Array, Array]:
    """Checked times, none negative, and one value for each."""
    checked_times = checks.increasing_times("times", times, minimum=0)
    entries = checks.number_or_vector(name, values, "date", **bounds)
    if isinstance(entries, np.ndarray) and len(entries) != len(checked_times):
        raise ValueError(
            f"{name} has {len(entries)} entries, {checks.show(entries)}, for {len(checked_times)} "
            "times; give one per time"
        )
    checks.same_labels(times=times, **{name: values})
    return checked_times, np.full(len(checked_times), entries)


def _widths(times: Array) -> Array:
    if times[0] == 0:
        raise ValueError(
            f"times must be above 0, got {checks.show(times)}; each time is the end of a period "
            "and the first period starts today, so leave out the entry at 0"
        )
    return np.diff(times, prepend=0.0)


def _slopes(name: str, times: Array, totals: Array) -> Array:
    """The flat values whose integrals from 0 to ``times`` are ``totals``."""
    with np.errstate(over="ignore", invalid="ignore"):
        slopes = np.diff(totals, prepend=0.0) / _widths(times)
    if not np.isfinite(slopes).all():
        raise ValueError(
            f"{name} overflow at time {times[np.argmin(np.isfinite(slopes))]}; "
            "check that they are plain fractions and that times are in years"
        )
    return slopes


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Value):
    """A piecewise flat function of time: an instantaneous rate, yield or vol.

    Parameters
    ----------
    times : array_like, shape (m,)
        The end of each period, in years; above 0 and strictly increasing.
    values : array_like, shape (m,)
        ``values[i]`` holds on ``(times[i - 1], times[i]]``. The first holds from today, and the
        last goes on for ever.
    """

    times: Array
    values: Array

    if TYPE_CHECKING:

        def __init__(self, times: Vector, values: Number | Vector) -> None: ...

    def __post_init__(self) -> None:
        times, values = _table(self.times, "values", self.values)
        _widths(times)
        self._store(times=times, values=values)

    @classmethod
    def from_zero_rates(cls, times: Vector, rates: Number | Vector) -> "Curve":
        """The forward rates that give these continuously compounded zero rates, shape (m,)."""
        times, rates = _table(times, "rates", rates)
        warn_of_percentages("rates", rates)
        with np.errstate(over="ignore"):
            return cls(times, _slopes("rates", times, rates * times))

    @classmethod
    def from_discount_factors(cls, times: Vector, factors: Number | Vector) -> "Curve":
        """The forward rates that give these discount factors, shape (m,).

        The table may begin with a factor of 1 at time 0.
        """
        times, factors = _table(times, "factors", factors, above=0)
        if len(times) > 1 and times[0] == 0 and factors[0] == 1:
            times = times[1:]
            factors = factors[1:]
        return cls(times, _slopes("factors", times, -np.log(factors)))

    @classmethod
    def from_implied_vols(cls, times: Vector, vols: Number | Vector) -> "Curve":
        """The forward vols that give these implied vols, shape (m,).

        The total variance ``vols**2 * times`` must not fall.
        """
        times, vols = _table(times, "vols", vols, minimum=0)
        with np.errstate(over="ignore"):
            total = vols**2 * times
        variances = _slopes("vols", times, total)
        # A total variance that is flat on paper can fall in its last bits.
        falls = np.flatnonzero(total[1:] < total[:-1] * (1 - 1e-14))
        if falls.size:
            i = falls[0]
            raise ValueError(
                f"vols give a total variance that falls from {total[i]:.6g} at time {times[i]} to "
                f"{total[i + 1]:.6g} at time {times[i + 1]}; raise vols[{i + 1}] = {vols[i + 1]} "
                f"to at least {np.sqrt(total[i] / times[i + 1]):.8g}, or lower vols[{i}]"
            )
        return cls(times, np.sqrt(np.maximum(variances, 0.0)))

    @overload
    def __call__(self, time: float) -> float: ...

    @overload
    def __call__(self, time: Vector | Matrix) -> Array: ...

    @overload
    def __call__(self, time: Number) -> float | Array: ...

    def __call__(self, time: Number | Vector | Matrix) -> float | Array:
        """The value at a time in years, or an array of values at an array of times."""
        times = checks.array("time", time, minimum=0)
        values = self.values[np.searchsorted(self.times[:-1], times)]
        return values if values.ndim else float(values)

    def integral(self, start: float, end: float) -> float:
        """The exact integral from ``start`` to ``end``, in years."""
        start = checks.number("start", start, minimum=0)
        end = checks.number("end", end, minimum=start)
        edges = np.concatenate([[start], self.times[:-1].clip(start, end), [end]])
        return float(np.diff(edges) @ self.values)


# A number or a curve, for all assets or for each: as given, and as `per_asset_curves` returns it.
CurvesLike: TypeAlias = Number | Curve | Sequence[Number | Curve] | SupportsArray
Curves: TypeAlias = float | Curve | Array | tuple[float | Curve, ...]


class CurveSet:
    """One number or curve per asset, evaluated for all assets at once."""

    def __init__(self, entries: Curves, size: int) -> None:
        self._flat = np.zeros(size)
        self._columns: dict[Curve, list[int]] = {}
        if isinstance(entries, Curve):
            self._columns[entries] = list(range(size))
        elif isinstance(entries, tuple):
            for column, entry in enumerate(entries):
                if isinstance(entry, Curve):
                    self._columns.setdefault(entry, []).append(column)
                else:
                    self._flat[column] = entry
        else:
            self._flat[:] = entries
        self._jumps = sorted(
            {time for curve in self._columns for time in curve.times[:-1].tolist()}
        )

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The times (m,) of the changes, and the values (m + 1, d) before, between and after."""
        starts = np.array([0.0, *self._jumps])
        values = np.tile(self._flat, (len(starts), 1))
        for curve, columns in self._columns.items():
            values[:, columns] = curve.values[curve.times[:-1].searchsorted(starts, "right"), None]
        return starts[1:], values

    def after(self, times: Array) -> Array:
        """The values just after each of m times, shape (m, d)."""
        jumps, values = self._steps
        return values.take(jumps.searchsorted(times, "right"), axis=0)

    def knots(self) -> list[float]:
        """The times at which any value changes."""
        jumps, values = self._steps
        return jumps[np.diff(values, axis=0).any(axis=1)].tolist()

    def pieces(self, start: float, end: float) -> tuple[Array, Array]:
        """The periods in which nothing changes: their lengths (m,) and their values (m, d)."""
        inside = self._jumps[bisect_right(self._jumps, start) : bisect_left(self._jumps, end)]
        edges = np.array([start, *inside, end], dtype=float)
        return edges[1:] - edges[:-1], self.after(edges[:-1])

    def integral(self, start: float, end: float) -> Array:
        """The exact integrals, shape (d,)."""
        if not self._columns:
            return self._flat * (end - start)
        lengths, values = self.pieces(start, end)
        return lengths @ values


def by_asset(curves: Curves, n_assets: int) -> list[float | Curve]:
    """A number or a curve for each asset."""
    return list(curves) if isinstance(curves, tuple | np.ndarray) else [curves] * n_assets


def lowest(value: float | Curve) -> float:
    return float(value.values.min()) if isinstance(value, Curve) else value


def _typical(values: Array) -> float:
    """The median by size, or the larger of two."""
    return float(values[np.argsort(np.abs(values))[len(values) // 2]])


def warn_of_percentages(name: str, rates: Curves, plain: float = checks.PLAIN_RATE) -> None:
    """Point out a rate, a yield or a vol that seems to be in percent."""
    entries = rates if isinstance(rates, tuple) else [rates]
    # A dividend's week may have a yield of any size, so most of a curve has to be as large.
    values = np.hstack([_typical(x.values) if isinstance(x, Curve) else x for x in entries])
    largest = float(values[np.argmax(np.abs(values))])
    if abs(largest) > plain:
        checks.warn_of_argument(
            f"{name} has {largest:g}, which is {100 * largest:g}% a year; if {largest:g}% is "
            f"meant, pass {largest / 100:g}"
        )


def shifted(value: float | Curve, shift: float) -> float | Curve:
    """The same, moved in parallel."""
    return Curve(value.times, value.values + shift) if isinstance(value, Curve) else value + shift


def combined(formula: Callable[..., float | Array], *terms: float | Curve) -> float | Curve:
    """A formula of numbers and curves, at each time."""
    times = sorted({time for term in terms if isinstance(term, Curve) for time in term.times})
    values = formula(*(term(times) if isinstance(term, Curve) else term for term in terms))
    return Curve(times, values) if times else float(values)


def number_or_curve(name: str, value: object, **bounds: float) -> float | Curve:
    """A checked number or curve; ``bounds`` are those of `checks.number`."""
    if isinstance(value, Curve):
        checks.array(f"{name}.values", value.values, **bounds)
        return value
    if checks.is_sequence(value) or callable(value):
        raise TypeError(
            f"{name} must be one number or a Curve, got {checks.show(value)}; "
            "for values that change with time, pass Curve(times, values)"
        )
    return checks.number(name, value, **bounds)


def per_asset_curves(name: str, value: object, **bounds: float) -> Curves:
    """A number or a curve for all assets, an array of numbers, or a tuple with curves in it."""
    if not checks.is_sequence(value):
        return number_or_curve(name, value, **bounds)
    checks.length(name, value, "asset")
    if getattr(value, "ndim", 1) == 1 and any(isinstance(entry, Curve) for entry in value):
        return tuple(number_or_curve(f"{name}[{i}]", x, **bounds) for i, x in enumerate(value))
    return checks.vector(name, value, "asset", **bounds)
