"""Directions that are spread evenly over a sphere, for small sets of several shocks.

Over one step a value is nearly quadratic in the shocks. Mirror images cancel its odd part, and
these points also have nearly the exact second moments, which a few dozen Sobol points miss.
"""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from ilattice.checks import Array
from ilcore.clusters import Sphere

# The mean radius is the root of the dimension plus this: a little wide, so that both tails of the
# radius have small weights.
_EXTRA_SQUARE = 0.8
# Points repel each other within about this share of the radius. That suits values with corners.
_REACH = 0.55
# They move this many times, first by this angle and then by less. More moves gain nothing.
_N_MOVES, _FIRST_ANGLE = 20, 0.3
# Then the second moments alone are evened out this many times.
_N_EVENINGS = 6


@cache
def sphere(n_dims: int, n_points: int) -> Sphere:
    """Half of a set, whose other half is its mirror image."""
    mean_radius = math.sqrt(n_dims + _EXTRA_SQUARE)
    # Each point at the middle of its stratum, with the weight that `Sphere` gives it there.
    normals = ndtri((np.arange(n_points) + 0.5) / n_points)
    radii = np.maximum(mean_radius + normals, 0.0)
    weights = (radii / mean_radius) ** (n_dims - 1) * np.exp(-mean_radius * normals)

    directions = _unit(np.random.default_rng(0).normal(size=(n_dims, n_points)))
    for angle in np.linspace(_FIRST_ANGLE, 0.0, _N_MOVES, endpoint=False):
        directions = _unit(directions + angle * _repulsion(directions, radii, weights))
        directions = _evened(directions, weights * radii**2)
    for _ in range(_N_EVENINGS):
        directions = _evened(directions, weights * radii**2)
    return Sphere(directions, mean_radius)


def _unit(columns: Array) -> Array:
    return columns / (np.linalg.norm(columns, axis=0) + 1e-300)


def _repulsion(directions: Array, radii: Array, weights: Array) -> Array:
    """Unit steps along the sphere, away from the other points and their mirror images.

    They go down the sum of w_j w_k exp(-|z_j - z_k|^2 / 2) over pairs, in units of the reach.
    """
    lengths = radii / (_REACH * math.sqrt(len(directions)))
    scaled = directions * lengths
    closeness = np.sinh(scaled.T @ scaled)
    np.fill_diagonal(closeness, 0.0)
    pulls = (scaled * weights * np.exp(-(lengths**2) / 2)) @ closeness
    return _unit(directions * (pulls * directions).sum(axis=0) - pulls)


def _evened(directions: Array, masses: Array) -> Array:
    """Stretched so that their second moments come closer to being alike along every axis."""
    variances, axes = np.linalg.eigh((directions * masses) @ directions.T)
    stretch = (axes / np.sqrt(variances.clip(1e-9, None))) @ axes.T
    return _unit(stretch @ directions)
