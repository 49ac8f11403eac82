import numpy as np
from numpy.typing import NDArray

_Doubles = NDArray[np.float64]

def log_returns(
    starts: _Doubles,
    n_shocks: int,
    reach: float,
    lines: _Doubles,
    frames: _Doubles,
    lengths: _Doubles,
    carry: _Doubles,
    paces: _Doubles,
    n_steps: NDArray[np.intp],
    n_threads: int = 1,
    loadings: _Doubles | None = None,
) -> _Doubles: ...
