"""The paper's cluster: the shocks that lead from a point to its descendants.

Drawing them wide and weighting back makes the integrand vanish in the tails, which otherwise
dominate the error. The weights degenerate in many dimensions, so there only a leading shock is
widened. The trigger of a rare jump is stratified, so that every set has many jumps.
"""

import copy
import math

import numpy as np
from scipy.special import ndtr

from ilattice.checks import Array
from ilattice.compile.dynamics.base import Dynamics
from ilattice.method.sampling import points
from ilattice.method.sampling.spheres import sphere
from ilcore.clusters import Cluster, Sphere

# One block of the kernels.
LEAST_DESCENDANTS = 2 * points.RUN
# Rank-1 rules beat Sobol points for up to this many shocks, and more if they are even and the set
# is large; but not beyond so many dimensions, counting every step of a move.
_FEW_SHOCKS = 3
_MOST_RANK_ONE_DIMS = 16
# Few shocks share this much extra width: more would make their joint weight uneven.
_SHARED_WIDTH = 1.2
# One shock gains nothing from more than this.
_MOST_EXTRA_WIDTH = 0.7
# Among many shocks, only the leading one is widened, to this.
_LEADING_WIDTH = 1.6
# Sets of up to this size suffer more from uneven weights than from the tails. So their leading
# shock is widened only to this, and they take a rank-1 rule for only so many shocks.
_SMALL_SET, _SMALL_LEADING_WIDTH, _SMALL_FEW_SHOCKS = 2048, 1.12, 2
# A sphere is the least noisy for sets of up to this size, and for this range of shocks. Its second
# moments need a pair of points for each shock.
_LARGEST_SPHERE = 256
_SPHERE_SHOCKS = range(3, 41)
# A basket bends along its leading shock, which a turn mixes with the rest. That is no loss only in
# a step under this share of the time left after it.
_SHORT_STEP = 0.1
_N_KEPT = 64

Edges = tuple[float, ...]


def _cluster(
    half: points.PointSet, widths: Array, turned: Sphere | None = None, edges: Edges = ()
) -> Cluster:
    """The ``widths`` and the ``edges`` are those of the first shocks."""
    every = np.append(widths, np.ones(len(half.fractions) - len(widths)))
    tails = np.where(edges, 2 * ndtr(np.negative(edges)), 0.0)
    # The triggers' tails share up to half of the points. A power of 2 is split evenly.
    share = 0.5 ** max(int(np.count_nonzero(tails)), 1).bit_length()
    return Cluster(half.fractions, half.additive, every, turned, tails * (tails < share), share)


class Clusters:
    """The cluster of each size that suits one model."""

    def __init__(self, dynamics: Dynamics, maturity: float, may_turn: bool) -> None:
        """A turn mixes the shocks, so it may not suit a value that a few of them decide."""
        self._dynamics = dynamics
        self._maturity = maturity
        self._has_jumps = dynamics.has_jumps(maturity)
        self._may_turn = may_turn and not self._has_jumps
        self._most_rank_one_dims = _MOST_RANK_ONE_DIMS
        self._known: dict[tuple[int, int, str, Edges], Cluster] = {}

    def of_sobol_points(self) -> "Clusters":
        """These share their leading shocks at any size of move, and a shift can mirror a shock."""
        clusters = copy.copy(self)
        clusters._known = {}
        clusters._most_rank_one_dims = 0
        clusters._may_turn = False
        return clusters

    def __call__(self, n_dims: int, size: int, kind: str = "wide", edges: Edges = ()) -> Cluster:
        key = n_dims, size, kind, edges
        if key not in self._known:
            if len(self._known) > _N_KEPT:
                self._known.clear()
            self._known[key] = self._choose(*key)
        return self._known[key]

    def for_move(self, dynamics: Dynamics, start: float, end: float, size: int) -> Cluster:
        """The best for a mean over the whole set. Its points need not each be normal."""
        n_dims = dynamics.n_dims(start, end)
        if dynamics.is_watched(start, end):
            # Widening needs a good guess at the mean, and there is none across watch dates.
            return self(n_dims, size, "plain")
        n_shocks = dynamics.n_shocks
        is_short = end - start <= _SHORT_STEP * (self._maturity - end)
        is_round = self._may_turn and (is_short or not dynamics.has_leading_shock)
        if is_round and n_shocks in _SPHERE_SHOCKS and 2 * n_shocks <= size <= _LARGEST_SPHERE:
            return self(n_dims, size, "sphere")
        # By the model's own steps, so that sets on halved steps still share their leading shocks.
        edges = self._dynamics.jump_edges(start, end).tolist() if self._has_jumps else ()
        return self(n_dims, size, "wide", tuple(edges))

    def _choose(self, n_dims: int, size: int, kind: str, edges: Edges) -> Cluster:
        n_shocks = self._dynamics.n_shocks
        if kind == "sphere":
            return _cluster(
                points.sobol(n_dims, size // 2), np.ones(0), sphere(n_shocks, size // 2)
            )
        is_small_and_led = size <= _SMALL_SET and self._dynamics.has_leading_shock
        most_shocks: float = _SMALL_FEW_SHOCKS if is_small_and_led else _FEW_SHOCKS
        if self._dynamics.has_even_shocks:
            most_shocks = max(most_shocks, math.log2(size) / 2 + 0.5)
        is_low = n_dims <= self._most_rank_one_dims and n_shocks <= most_shocks

        widths = np.ones(n_shocks)
        if is_low:
            widths += min(_SHARED_WIDTH / n_shocks, _MOST_EXTRA_WIDTH)
        elif self._dynamics.has_leading_shock:
            widths[0] = _SMALL_LEADING_WIDTH if is_small_and_led else _LEADING_WIDTH
        widths[np.flatnonzero(edges)] = 1.0
        # Sobol points are as even within each stratum as they are in all.
        half = (points.rank_one if is_low and not any(edges) else points.sobol)(n_dims, size // 2)
        return _cluster(half, widths if kind == "wide" else np.ones(0), None, edges)


def first_descendants(dynamics: Dynamics) -> int:
    """With more than a few shocks that matter, the smallest sets are three times as noisy."""
    is_noisy = dynamics.n_shocks > _FEW_SHOCKS and not dynamics.has_leading_shock
    return LEAST_DESCENDANTS * (2 if is_noisy else 1)
