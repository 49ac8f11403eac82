"""An affine function plus Gaussian terms, with weights of its own for each of some outputs."""

from typing import NamedTuple

import numpy as np

from ilattice.checks import Array


class Mixture(NamedTuple):
    """``coefficients @ (v, 1, exp(-|rows[k] @ (v, 1)|^2 / 2), ...)`` at ``v = u - center``.

    Shapes, for F features, K terms of rank R and M outputs: (F,), (K, R, F + 1), (M, F + 1 + K).
    """

    center: Array
    rows: Array
    coefficients: Array

    @property
    def cost(self) -> int:
        """Operations per point, for one output."""
        n_terms, rank, width = self.rows.shape
        return width + n_terms * (rank * (width + 1) + 8)

    def basis(self, features: np.ndarray) -> Array:
        """What the coefficients multiply (F + 1 + K, n), at features (F, n)."""
        moved = np.vstack([features - self.center[:, None], np.ones(features.shape[1])])
        squares = np.square(self.rows @ moved).sum(axis=1)
        return np.vstack([moved, np.exp(-0.5 * np.minimum(squares, 200.0))])

    def __call__(self, features: np.ndarray) -> Array:
        return self.coefficients @ self.basis(features)

    def stretched(self, factors: Array, center: Array) -> "Mixture":
        """The same function of x, where ``v = factors * (x - center)``."""
        n_terms = len(self.rows)
        rows = self.rows * np.append(factors, 1.0)
        return Mixture(center, rows, self.coefficients * np.append(factors, np.ones(1 + n_terms)))
