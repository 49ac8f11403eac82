import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilcore.least_squares import Sample

def extend(
    sample: Sample, params: ArrayLike, rank: int, candidates: NDArray[np.float64], n_new: int
) -> NDArray[np.float64]: ...
def prune(sample: Sample, params: ArrayLike, rank: int, budget: float) -> NDArray[np.float64]: ...
def relax(
    sample: Sample, params: ArrayLike, rank: int, candidates: NDArray[np.float64], budget: float
) -> NDArray[np.float64]: ...
