from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ilcore.clusters import Cluster
from ilcore.legs import Leg
from ilcore.mixture import Fits

_Double = NDArray[np.float64]

class Stage:
    def __init__(
        self,
        leg: Leg,
        fits: Fits | None,
        cluster: Cluster,
        end: int,
        cost: float = 0,
        mode_cost: float = 0,
        is_never_negative: bool = False,
        n_plain: int = ...,
    ) -> None: ...

def follow(
    lattices: list[list[Stage]],
    states: _Double,
    inputs: _Double,
    modes: NDArray[np.intp],
    seed: int,
    *,
    stride: int = 1,
    n_sharing: int = 1,
    n_copies: int = 1,
    n_measured: int = 0,
    steer: Callable[[int, NDArray[np.float32]], _Double | None] | None = None,
    n_threads: int = 1,
    spend: Callable[[float], None] | None = None,
) -> tuple[_Double, _Double]: ...
