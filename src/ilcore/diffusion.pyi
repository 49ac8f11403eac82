import numpy as np
from numpy.typing import NDArray

def qe_step(
    state: NDArray[np.float64],
    shocks: NDArray[np.float64],
    factor: NDArray[np.float32] | None,
    coefficients: NDArray[np.float64],
    growth: NDArray[np.float64],
    n_threads: int,
) -> NDArray[np.float64]: ...
def log_tail(z: NDArray[np.float32]) -> NDArray[np.float32]: ...
