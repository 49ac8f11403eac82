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

def extend(
    sample: Sample, params: ArrayLike, rank: int, candidates: NDArray[np.float64], n_new: int
) -> NDArray[np.float64]: ...
def prune(sample: Sample, params: ArrayLike, rank: int, budget: float) -> NDArray[np.float64]: ...
def relax(
    sample: Sample, params: ArrayLike, rank: int, candidates: NDArray[np.float64], budget: float
) -> NDArray[np.float64]: ...
def refine(
    sample: Sample,
    params: ArrayLike,
    rank: int,
    n_steps: int,
    damping: float,
    min_gain: float,
    affine: bool = True,
) -> tuple[NDArray[np.float64], float, float]: ...
