from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilcore.mixture import FeatureMap, Ridge, Terms
from ilcore.modes import Rules
from ilcore.moves import Move
from ilcore.spheres import Sphere

def normals(
    points: NDArray[np.uint32], shifts: NDArray[np.uint32], additive: bool, n_threads: int
) -> NDArray[np.float32]: ...

class Value:
    def __init__(
        self,
        feature_map: FeatureMap,
        fits: Sequence[Sequence[tuple[Terms, float, float]]],
        hinge: Sequence[float] | None,
        payoff: Sequence[float],
        blend: ArrayLike,
        offers: ArrayLike,
        n_rights: int = 1,
        ridge: Ridge | None = None,
        own_variances: bool = False,
        n_squarings: int = -1,
        vols: NDArray[np.float64] | None = None,
    ) -> None: ...

def means(
    value: Value,
    move: Move,
    rules: Rules | None,
    parents: NDArray[np.float64],
    starts: NDArray[np.intp],
    factors: NDArray[np.float64],
    widths: NDArray[np.float32],
    points: NDArray[np.uint32],
    shifts: NDArray[np.uint32],
    additive: bool,
    edges: NDArray[np.intp],
    n_threads: int,
    sphere: Sphere | None = None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
