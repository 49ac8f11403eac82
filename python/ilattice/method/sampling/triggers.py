"""More of a model's rare jumps on grids and paths, weighted back.

Otherwise few points would lie where a jump leads, and few paths would tell of the fit there.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from ilattice.checks import Array
from ilattice.compile.arrays import Indices, Shocks

# A path has so many triggers beyond their edges, in the mean. More would make the weights uneven.
_TRIGGERED = 0.5


class Triggers:
    """For the moves between some times. ``edges`` is `Dynamics.jump_edges`."""

    def __init__(self, edges: Callable[[float, float], Array], times: Sequence[float]) -> None:
        every = np.array([edges(*move) for move in pairwise(times)])
        self._chances = np.where(every > 0, 2 * ndtr(-every), 0.0)
        self._boost = max(_TRIGGERED / (self._chances.sum() or 1.0), 1.0)

    def at(self, k: int) -> Indices:
        """The shocks of move k that are triggers."""
        return np.flatnonzero(self._chances[k])

    def oversample(self, k: int, shocks: Shocks) -> Array:
        """Changes the standard shocks of move k in place, and gives the likelihood ratios (n,)."""
        ratios = np.ones(shocks.shape[1])
        for shock in self.at(k):
            chance = self._chances[k, shock]
            share, drawn = self._boost * chance, 2 * ndtr(-np.abs(shocks[shock].astype(float)))
            far, near = chance / share, (1 - chance) / (1 - share)
            tails = np.where(drawn < share, far * drawn, chance + near * (drawn - share))
            shocks[shock] = np.copysign(ndtri(tails / 2), shocks[shock])
            ratios *= np.where(drawn < share, far, near)
        return ratios
