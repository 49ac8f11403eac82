import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilcore.least_squares import Sample

def refine(
    sample: Sample,
    params: ArrayLike,
    rank: int,
    n_curved: int,
    damping: float,
    n_steps: int,
    enough: float = 0,
    least_gain: float = 0,
    affine: bool = True,
) -> tuple[NDArray[np.float64], float, int]: ...
