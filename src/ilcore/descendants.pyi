from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ilcore.mixture import FeatureMap, Terms

def normals(
    points: NDArray[np.uint32], shifts: NDArray[np.uint32], additive: bool, n_threads: int
) -> NDArray[np.float32]: ...
def lognormal_means(
    feature_map: FeatureMap,
    terms: Terms,
    hinge: Sequence[float] | None,
    payoff: Sequence[float],
    limits: Sequence[float],
    parents: NDArray[np.float64],
    mean: NDArray[np.float32],
    loadings: NDArray[np.float32],
    widths: NDArray[np.float32],
    points: NDArray[np.uint32],
    shifts: NDArray[np.uint32],
    additive: bool,
    edges: NDArray[np.intp],
    n_threads: int,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
