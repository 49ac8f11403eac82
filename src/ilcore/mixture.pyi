from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class Terms:
    def __init__(
        self, params: NDArray[np.float64], center: NDArray[np.float64], rank: int
    ) -> None: ...

class Fits:
    def __init__(
        self,
        center: NDArray[np.float64],
        fits: Sequence[tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]],
        unit: float = 1.0,
    ) -> None: ...

def evaluate(terms: Terms, points: NDArray[np.float32], n_threads: int) -> NDArray[np.float32]: ...
