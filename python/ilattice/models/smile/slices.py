"""One expiry's smile, and the two sides of Dupire's formula.

A slice is u, the log of the total implied variance w, as a spline in the *place*
``asinh(k / width)``. There k is the log strike of the pure price, and the slice's width is about
its standard deviation at the money. Primes are slopes in the place.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ilattice.checks import Array

# Places run one of these *reaches* each way, which are 27, 74 and 202 standard deviations.
REACHES = 4, 5, 6
# The local vol has a slice's second derivative in it, so this degree keeps two of its own.
_DEGREE = 5
# Knots are a quarter of a standard deviation apart at the money, and ever further in the wings.
_PIECE = 0.25
# Nodes in each piece: for the fit; and for the local vol, which lines between those miss by 1e-5.
COARSE, FINE = 3, 32


def _knots(reach: int) -> Array:
    return _PIECE * np.arange(-_DEGREE, 2 * reach / _PIECE + _DEGREE + 1) - reach


def basis(places: Array, reach: int, derivative: int = 0) -> Array:
    """The B-splines at each place, along a new last axis. A slice is flat beyond its reach."""
    from scipy.interpolate import BSpline  # slow to import, and only a smile needs it

    knots = _knots(reach)
    splines = BSpline(knots, np.eye(len(knots) - _DEGREE - 1), _DEGREE)
    return splines(np.clip(places, -reach, reach), derivative)


def splines_at(places: Array, reach: int) -> tuple[NDArray[np.intp], Array]:
    """Which B-splines are not 0 at each of n places, and their values; each of shape (n, 6)."""
    from scipy.interpolate import BSpline

    matrix = BSpline.design_matrix(np.clip(places, -reach, reach), _knots(reach), _DEGREE)
    shape = len(places), _DEGREE + 1
    return matrix.indices.reshape(shape).astype(np.intp), matrix.data.reshape(shape)


class Nodes:
    """Evenly spaced places. ``bases`` (3, n, n_coefficients) turn a slice into u, u' and u''."""

    def __init__(self, n_per_piece: int, reach: int) -> None:
        self.spacing = _PIECE / n_per_piece
        self.places = np.linspace(-reach, reach, round(2 * reach / self.spacing) + 1)
        self.tanh = np.tanh(self.places)
        self.sech_squared = 1 - self.tanh**2
        self.bases = np.array([basis(self.places, reach, order) for order in range(3)])
        self.n_coefficients = self.bases.shape[-1]

    def values(self, coefficients: Array) -> Array:
        """u, u' and u'', shape (3, m, n), of m slices."""
        return coefficients @ self.bases.transpose(0, 2, 1)

    def convexity(self, values: Array, widths: Array | float) -> Array:
        """Dupire's denominator: the density over Black's at the same vol. It must be above 0.

        g = (1 - k u_k / 2)^2 + w (u_kk / 2 + u_k^2 / 4 - w u_k^2 / 16)
        """
        u, slope, bend = values
        w = np.exp(u)
        curved = (bend - self.tanh * slope) / 2 + slope**2 * (1 / 4 - w / 16)
        return (1 - self.tanh * slope / 2) ** 2 + w * self.sech_squared / widths**2 * curved

    def convexity_slopes(self, values: Array, widths: Array) -> Array:
        """Those of `convexity` in u, u' and u'', in the shape of ``values``."""
        u, slope, bend = values
        w = np.exp(u)
        ratio = w * self.sech_squared / widths**2
        in_u = ratio * ((bend - self.tanh * slope) / 2 + slope**2 * (1 / 4 - w / 8))
        in_slope = ratio * (slope * (1 / 2 - w / 8) - self.tanh / 2)
        in_slope -= self.tanh * (1 - self.tanh * slope / 2)
        return np.array([in_u, in_slope, ratio / 2])

    def growth(self, rise: Array, widening: Array | float, slope: Array) -> Array:
        """Dupire's numerator over w: how u grows at a fixed strike. It must be above 0.

        From one slice to the next, u rises by ``rise`` at a fixed place, and the log of the width
        by ``widening``.
        """
        return rise - widening * self.tanh * slope


@cache
def nodes(n_per_piece: int, reach: int) -> Nodes:
    return Nodes(n_per_piece, reach)
