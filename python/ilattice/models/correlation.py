"""Checking, factorising and repairing correlation matrices."""

from decimal import Decimal
from numbers import Real
from typing import TypeVar, overload

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix
from ilattice.models.frames import DataFrame, is_data_frame

# The most that rounding away the 8th decimal moves an entry. It moves an eigenvalue of a d x d
# matrix by at most d times as much.
_ROUNDING = 5e-8
# An estimate rounded to two decimals may have a 0 opposite this much, in all its pairs together.
_SLIGHT_IN_ALL = 0.01
# Where other pairs are given on both sides, a 0 opposite more than this was left out.
_SLIGHT_IN_ONE_PAIR = 0.1


_Frame = TypeVar("_Frame", bound=DataFrame)


def _size_of(entry: object) -> float:
    return abs(float(entry)) if isinstance(entry, Real | Decimal) else 0.0


def _sizes(value: object) -> Array | None:
    """Each entry's size, with 0 for a blank or a NaN; None unless the value is a square table."""
    try:
        table: np.ma.MaskedArray = np.ma.asarray(value)
        if table.ndim != 2 or table.shape[0] != table.shape[1]:
            return None
        if table.dtype.kind in "iuf":
            sizes = np.abs(np.asarray(table, dtype=np.float64))
        else:
            sizes = np.vectorize(_size_of, otypes=[float])(np.asarray(value, dtype=object))
    except (OverflowError, TypeError, ValueError):
        return None
    return np.where(np.isfinite(sizes) & ~np.ma.getmaskarray(table), sizes, 0.0)


def _check_both_triangles(name: str, value: object) -> None:
    """Refuse correlations given on one side of the diagonal only, which averaging would halve."""
    sizes = _sizes(value)
    if sizes is None:
        return
    np.fill_diagonal(sizes, 0.0)
    unmatched = np.where(sizes.T == 0, sizes, 0.0)
    no_pair_is_matched = np.array_equal(unmatched, sizes)
    if no_pair_is_matched and unmatched.sum() > _SLIGHT_IN_ALL:
        fault = "only one triangle filled in"
    elif unmatched.max(initial=0.0) > _SLIGHT_IN_ONE_PAIR:
        fault = "a pair filled in for only one triangle"
    else:
        return
    i, j = divmod(int(unmatched.argmax()), len(sizes))
    remedy = "copy each correlation to its place across the diagonal"
    for part, other_side in (("tril(m, -1)", np.triu(sizes)), ("triu(m, 1)", np.tril(sizes))):
        if not other_side.any():
            remedy += f", as np.{part} + np.{part}.T + np.eye({len(sizes)}) does for a matrix m"
    raise ValueError(
        f"{name} has {fault}: {[i, j]} is {np.asarray(value, dtype=object)[i, j]} but {[j, i]} is "
        f"0 or blank; {remedy}"
    )


def _square(name: str, value: object) -> Array:
    if checks.is_sequence(value):
        checks.length(name, value, "asset")
        for row in value if isinstance(value, list | tuple) else ():
            if checks.is_sequence(row):
                checks.length(f"a row of {name}", row, "asset")
    shape = getattr(value, "shape", None)
    if shape is None or (len(shape) == 2 and shape[0] == shape[1]):
        _check_both_triangles(name, value)
        matrix = checks.array(name, value)
        shape = matrix.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"{name} has shape {shape}: {checks.show(value)}; "
            "pass a square matrix with one row and one column per asset"
        )
    checks.same_labels(**{name: value})
    return matrix


def _tidy(matrix: Array) -> Array:
    tidy = np.clip((matrix + matrix.T) / 2, -1.0, 1.0)
    np.fill_diagonal(tidy, 1.0)
    return tidy


def _worst(errors: Array) -> tuple[int, int] | None:
    """Where an error is largest, if that is more than rounding."""
    i, j = divmod(int(errors.argmax()), len(errors))
    return (i, j) if errors[i, j] > 2.5 * _ROUNDING else None


def check_correlation(value: object) -> float | Array | None:
    """None, one number for every pair, or a private copy of a valid matrix."""
    if value is None:
        return None
    if not checks.is_sequence(value):
        return checks.number("correlation", value, minimum=-1, maximum=1)
    matrix = _square("correlation", value)
    if at := _worst(np.diag(np.abs(matrix.diagonal() - 1))):
        raise ValueError(
            f"correlation{list(at)} is {matrix[at]}, but the diagonal must be 1; if this is a "
            "covariance matrix, divide its rows and columns by the vols"
        )
    if at := _worst(np.abs(matrix) - 1):
        raise ValueError(f"correlation{list(at)} is {matrix[at]}; keep entries between -1 and 1")
    tidy = _tidy(matrix)
    if at := _worst(np.abs(matrix - matrix.T)):
        raise ValueError(
            f"correlation is not symmetric: {list(at)} is {matrix[at]} but {list(at[::-1])} is "
            f"{matrix[at[::-1]]} (averaged, its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(tidy)[0]:.3g}); correct the entry, or repair the matrix with "
            "nearest_correlation(matrix)"
        )
    try:
        np.linalg.cholesky(tidy + _ROUNDING * len(tidy) * np.eye(len(tidy)))
    except np.linalg.LinAlgError:
        raise ValueError(
            "correlation is not positive semi-definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(tidy)[0]:.3g}; correct it, or repair it with "
            "nearest_correlation(matrix)"
        ) from None
    return matrix


def full_correlation(correlation: float | Array | None, n_assets: int) -> Array:
    """The (d, d) matrix, exactly symmetric, for a result of `check_correlation`."""
    if isinstance(correlation, np.ndarray):
        return _tidy(correlation)
    pair = correlation or 0.0
    smallest = 1 + (n_assets - 1) * pair
    if smallest < -_ROUNDING * n_assets:
        raise ValueError(
            f"correlation={pair} for every pair of {n_assets} assets is not positive "
            f"semi-definite: its smallest eigenvalue is {smallest:.3g}; use at least "
            f"{-1 / (n_assets - 1):.8g}, which is what nearest_correlation(matrix) gives"
        )
    matrix = np.full((n_assets, n_assets), pair)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def factorize(covariance: Array) -> Array:
    """A matrix L with ``L @ L.T == covariance``, both of shape (d, d).

    L is the Cholesky factor where there is one. For a singular matrix its columns are the
    principal components, largest first. A row with no variance is exactly zero.
    """
    covariance = np.asarray(covariance, dtype=np.float64)
    # Working on the correlation keeps the relative accuracy of a tiny vol beside a large one.
    scale = np.sqrt(covariance.diagonal())
    divisor = np.where(scale > 0, scale, 1.0)
    unit = covariance / divisor / divisor[:, None]
    np.fill_diagonal(unit, 1.0)
    try:
        factor = np.linalg.cholesky(unit)
    except np.linalg.LinAlgError:
        # Rounded, so that markets which differ only in their vols share their components.
        values, vectors = np.linalg.eigh(unit.round(14))
        if values[0] < -2 * _ROUNDING * len(unit):
            raise ValueError(
                "covariance is not positive semi-definite: its correlation's smallest eigenvalue "
                f"is {values[0]:.3g}; repair that with nearest_correlation(matrix)"
            ) from None
        values[values < 1e-15 * len(unit) * values[-1]] = 0.0
        factor = (vectors * np.sqrt(values))[:, ::-1]
        factor = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    return scale[:, None] * factor


@overload
def nearest_correlation(matrix: _Frame) -> _Frame: ...


@overload
def nearest_correlation(matrix: Matrix) -> Array: ...


def nearest_correlation(matrix: Matrix | DataFrame) -> Array | DataFrame:
    """The correlation matrix nearest to ``matrix`` in the Frobenius norm.

    Uses Higham's alternating projections with Dykstra's correction.

    Parameters
    ----------
    matrix : array_like, shape (d, d)
        An estimate of a correlation matrix. It need not be symmetric, but both triangles must be
        filled in: a correlation opposite a 0 or a blank is refused rather than halved.

    Returns
    -------
    ndarray, shape (d, d)
        Symmetric and positive semi-definite, with a unit diagonal. A DataFrame comes back as a
        DataFrame with the same labels.
    """
    target = _square("matrix", matrix)
    if np.abs(target).max() > 10:
        raise ValueError(
            f"matrix has an entry of size {np.abs(target).max():g}, far from any correlation; "
            "pass fractions between -1 and 1, not percentages or covariances"
        )
    # Dykstra's correction only ever changes the diagonal of the matrix that is projected.
    shifted = (target + target.T) / 2
    np.fill_diagonal(shifted, 1.0)
    for _ in range(10_000):
        values, vectors = np.linalg.eigh(shifted)
        root = vectors[:, values > 0] * np.sqrt(values[values > 0])
        shortfall = 1 - np.einsum("ij,ij->i", root, root)
        if np.abs(shortfall).max() < 1e-10:
            break
        shifted[np.diag_indices_from(shifted)] += shortfall
    else:
        raise ValueError(
            f"matrix {checks.show(matrix)} is too far from any correlation matrix for the search "
            "to settle; check its entries"
        )
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    nearest = _tidy(root @ root.T)
    if is_data_frame(matrix):
        return type(matrix)(nearest, index=matrix.index, columns=matrix.columns)
    return nearest
