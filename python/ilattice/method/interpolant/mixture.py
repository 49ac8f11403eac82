"""An affine function plus Gaussian terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Single
from ilcore.mixture import Terms, evaluate


@dataclass(frozen=True, eq=False)
class Mixture:
    """``affine . (v, 1) + sum_k weights[k] exp(-|rows[k] @ (v, 1)|^2 / 2)`` at ``v = u - center``.

    Shapes, for F features and K terms of rank R: (F,), (F + 1,), (K, R, F + 1) and (K,).
    """

    center: Array
    affine: Array
    rows: Array
    weights: Array

    @classmethod
    def zero(cls, center: Array) -> "Mixture":
        width = len(center) + 1
        return cls(center, np.zeros(width), np.zeros((0, 1, width)), np.zeros(0))

    @classmethod
    def from_params(cls, params: Array, n_features: int, rank: int) -> "Mixture":
        """From the kernels' flat layout, centered at 0."""
        width = n_features + 1
        terms = params[width:].reshape(-1, rank * width + 1)
        rows = terms[:, :-1].reshape(-1, rank, width)
        return cls(np.zeros(n_features), params[:width], rows, terms[:, -1])

    @property
    def n_terms(self) -> int:
        return len(self.weights)

    @property
    def rank(self) -> int:
        return self.rows.shape[1]

    @property
    def params(self) -> Array:
        """The kernels' flat layout."""
        flat_rows = self.rows.reshape(self.n_terms, self.rank * len(self.affine))
        return np.concatenate([self.affine, np.column_stack([flat_rows, self.weights]).ravel()])

    @property
    def cost(self) -> int:
        """Operations per point."""
        return len(self.affine) + self.n_terms * (self.rank * (len(self.affine) + 1) + 8)

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.params, np.ascontiguousarray(self.center), self.rank)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "terms"}

    def __call__(self, features: Single, n_threads: int) -> Single:
        """Values (n,) at features (F, n)."""
        return evaluate(self.terms, features, n_threads)

    def substitute(self, matrix: Array, offset: Array, center: Array) -> "Mixture":
        """The same function of x, where ``u = offset + matrix @ (x - center)``."""
        change = np.zeros((len(self.affine), len(center) + 1))
        change[:-1, :-1] = matrix
        change[:-1, -1] = offset - self.center
        change[-1, -1] = 1.0
        return Mixture(center, self.affine @ change, self.rows @ change, self.weights)

    def expectation(self, mean: Array, covariance: Array) -> "Mixture":
        """The mean of this function at u plus a normal step, as a function of u.

        With ``L L' = I + A C A'``, the term ``w exp(-|A u + b|^2 / 2)`` becomes
        ``w / det L exp(-|L^-1 (A (u + mean) + b)|^2 / 2)``.
        """
        slopes = self.rows[:, :, :-1]
        spread = np.eye(self.rank) + slopes @ covariance @ slopes.transpose(0, 2, 1)
        factor = np.linalg.cholesky(spread)
        weights = self.weights / np.diagonal(factor, axis1=1, axis2=2).prod(axis=1)
        return Mixture(self.center - mean, self.affine, np.linalg.solve(factor, self.rows), weights)
