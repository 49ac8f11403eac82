import numpy as np
from numpy.typing import ArrayLike, NDArray

class Sample:
    def __init__(
        self,
        features: ArrayLike,
        targets: ArrayLike,
        weights: ArrayLike,
        n_threads: int,
        penalty: float = 0,
    ) -> None: ...
    def error(self, params: NDArray[np.float64], rank: int) -> float: ...
