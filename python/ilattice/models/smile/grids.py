"""Checks on a table of quotes, which has a row for each expiry and NaN in its gaps."""

import math
from collections.abc import Collection

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.models.frames import is_data_frame

# Anything larger is taken for a percentage, or for a count of days.
MOST_VOL, MOST_YEARS = 5.0, 100.0
# A vol under this has been divided by 100 twice.
LEAST_VOL = 1e-3
# A fit takes time and memory in proportion to these.
_MOST_TIMES, _MOST_STRIKES = 250, 4000


def _is_gap(value: object) -> bool:
    is_nan = isinstance(value, float | np.floating) and math.isnan(value)
    return is_nan or value is None or type(value).__name__ == "NAType"  # that of pandas


def _row_lengths(value: object) -> list[int] | None:
    """Those of a list of rows; None for anything else."""
    if not isinstance(value, list | tuple):
        return None
    lengths = [len(row) for row in value if checks.is_sequence(row)]
    return lengths if value and len(lengths) == len(value) else None


def _padded(rows: Collection[object], width: int) -> list[list[object]]:
    return [[*row, *[None] * (width - len(row))] for row in rows if checks.is_sequence(row)]


def gapped(name: str, value: object, **bounds: float) -> Array:
    """As `checks.array`, but None, NaN, a masked entry and the end of a short row become NaN."""
    if not checks.is_sequence(value):
        return checks.array(name, value, **bounds)
    if lengths := _row_lengths(value):
        value = _padded(value, max(lengths))
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    entries = np.asarray(value, dtype=None if hasattr(value, "__array__") else object)
    if entries.dtype.kind not in "fO":
        return checks.array(name, entries, **bounds)
    is_float = entries.dtype.kind == "f"
    is_gap = np.isnan(entries) if is_float else np.vectorize(_is_gap, [bool])(entries)
    return np.where(is_gap, np.nan, checks.array(name, np.where(is_gap, 1, entries), **bounds))


def checked_times(value: object) -> Array:
    times = checks.increasing_times("times", value, above=0)
    if times[-1] > MOST_YEARS:
        raise ValueError(
            f"times must be at most {MOST_YEARS:g} years, got {checks.show(times)}; "
            "divide a count of days by 365"
        )
    if len(times) > _MOST_TIMES:
        raise ValueError(
            f"times has {len(times):,} entries, past the limit of {_MOST_TIMES} expiries; use fewer"
        )
    return times


def checked_strikes(value: object, n_times: int, **bounds: float) -> Array:
    strikes = gapped("strikes", value, **bounds)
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
    return strikes


def check_increasing(strikes: Array) -> None:
    highest = np.fmax.accumulate(strikes, axis=-1)
    for *row, column in np.argwhere(strikes[..., 1:] <= highest[..., :-1])[:1].tolist():
        raise ValueError(
            f"strikes must be strictly increasing, but strikes{[*row, column]} = "
            f"{highest[*row, column]} is followed by {strikes[*row, column + 1]}; "
            "sort them with their vols, and drop repeats"
        )


def check_deltas(deltas: Array) -> None:
    for index in np.argwhere((np.abs(deltas) >= 1) | (deltas == 0))[:1].tolist():
        raise ValueError(
            f"strikes{index} is the delta {deltas[*index]:g}; give a call's as a fraction such as "
            "0.25, a put's as -0.25, and 0.5 at the money"
        )
    in_order = np.sort(deltas)
    for index in np.argwhere(np.diff(in_order) == 0)[:1].tolist():
        raise ValueError(f"strikes has the delta {in_order[*index]:g} twice at one time; keep one")


def checked_vols(name: str, value: object, strikes: Array, n_times: int) -> Array:
    """One row per time, with a strike for every vol."""
    shape = n_times, strikes.shape[-1]
    vols = gapped(name, value, above=0)
    if vols.ndim == 1 and 1 in shape and vols.size == max(shape):
        vols = vols.reshape(shape)
    if vols.shape != shape:
        hint = "transpose it, to have" if vols.shape == shape[::-1] else "give"
        raise ValueError(
            f"{name} has shape {vols.shape} for {shape[0]} time(s) and {shape[1]} strike(s); "
            f"{hint} one row per time, with one vol per strike, or use ImpliedVols.from_quotes"
        )
    has_strike = np.broadcast_to(~np.isnan(strikes), shape)
    for row, length in enumerate(_row_lengths(value) or []):
        if has_strike[row, length:].any():
            raise ValueError(
                f"{name} has rows of unequal length, and {name}[{row}] is short of its strikes; "
                "put None in each gap, or give each time its own row of strikes"
            )
    for index in np.argwhere(~has_strike & ~np.isnan(vols))[:1].tolist():
        raise ValueError(f"{name}{index} = {vols[*index]} has no strike; add it, or drop the vol")
    for index in np.argwhere((vols > MOST_VOL) | (vols < LEAST_VOL))[:1].tolist():
        raise ValueError(
            f"{name}{index} must be from {LEAST_VOL:g} to {MOST_VOL:g}, got "
            f"{vols[*index]}; give vols as fractions: 0.2 for 20%"
        )
    return np.ascontiguousarray(vols)


def check_same_rows(strikes: object, vols: object) -> None:
    if is_data_frame(strikes) and is_data_frame(vols):
        own, other = list(strikes.index), list(vols.index)
        if own != other and set(own) == set(other):
            raise ValueError(
                f"strikes.index is {checks.show(own)} but vols.index is {checks.show(other)}; "
                "rows are matched by position, so give both in the order of times"
            )


def check_labels(name: str, vols: object, times: Array, strikes: Array) -> None:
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
            f"{name}.{axis} is {checks.show(labels)}, which are the {meant} out of place; entries "
            "are matched by position, so give one row per time and one column per strike, in order"
        )


def check_columns(**columns: Array) -> None:
    """Refuse lists that do not each have one entry a quote."""
    (first, model), *_ = columns.items()
    for name, column in columns.items():
        if column.ndim != 1 or column.shape != model.shape or not column.size:
            raise ValueError(
                f"{name} has shape {column.shape} and {first} {model.shape}; "
                "give each as a flat list, with one entry a quote"
            )


def in_rows(times: Array, strikes: Array, *columns: Array) -> tuple[Array, list[Array]]:
    """From one quote an entry: the expiries, then the strikes and each column in sorted rows."""
    order = np.lexsort((strikes, times))
    expiries, firsts, rows, counts = np.unique(times[order], True, True, True)
    tables = np.full((1 + len(columns), len(expiries), counts.max()), np.nan)
    tables[:, rows, np.arange(len(order)) - firsts[rows]] = np.array([strikes, *columns])[:, order]
    return expiries, list(tables)
