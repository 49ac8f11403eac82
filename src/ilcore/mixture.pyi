from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

class Terms:
    def __init__(
        self, params: NDArray[np.float64], center: NDArray[np.float64], rank: int
    ) -> None: ...

class FeatureMap:
    def __init__(
        self,
        kind: str,
        units: ArrayLike,
        *,
        rows: ArrayLike = (),
        own: bool = False,
        logs: bool = True,
        envelope: Sequence[float] = (1.0, 0.0),
        least: float = 1e-5,
        direction: int = 1,
        rank: int = 0,
        first_sorted: int = 0,
        n_sorted: int = 1,
        n_squarings: int = -1,
        pairs: ArrayLike | None = None,
        n_paired: int = 0,
        hinged: bool = False,
    ) -> None: ...
    @property
    def n_features(self) -> int: ...

class Ridge:
    def __init__(
        self,
        side: int,
        correlation: ArrayLike,
        width: float,
        lean: float,
        factors: ArrayLike,
        shift: float,
    ) -> None: ...

def ridge_levels(
    feature_map: FeatureMap,
    ridge: Ridge,
    prices: NDArray[np.float64],
    variances: NDArray[np.float64],
    levels: NDArray[np.float32],
) -> NDArray[np.float32]: ...
def features(
    feature_map: FeatureMap,
    hinge: Sequence[float] | None,
    prices: NDArray[np.float64],
    n_threads: int,
) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.float32]]: ...
def evaluate(terms: Terms, points: NDArray[np.float32], n_threads: int) -> NDArray[np.float32]: ...
