from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilcore.clusters import Cluster
from ilcore.mixture import Fits
from ilcore.plans import Plan
from ilcore.transitions import Transition
from ilcore.watches import Watch

_Double = NDArray[np.float64]
_Single = NDArray[np.float32]

class Leg:
    plan: Plan
    def __init__(
        self,
        move: Transition,
        plan: Plan,
        ends: Sequence[int],
        frame: ArrayLike,
        supply: Callable[[_Single], _Double] | None = None,
        widths: ArrayLike | None = None,
        watch: Watch | None = None,
    ) -> None: ...
    @property
    def n_dims(self) -> int: ...
    def rows_of(self, columns: _Double) -> _Single: ...
    def walk(self, states: _Double, shocks: _Single, n_threads: int) -> tuple[_Single, _Double]: ...
    def arrive(
        self,
        rows: _Single,
        inputs: _Double,
        fits: Fits | None,
        modes: NDArray[np.intp],
        has_features: bool,
        n_threads: int,
    ) -> tuple[_Double, _Single, _Single, _Single]: ...
    def means(
        self,
        fits: Fits | None,
        cluster: Cluster,
        parents: _Double,
        wanted: NDArray[np.uint8],
        shifts: NDArray[np.uint32],
        edges: NDArray[np.intp],
        n_threads: int,
        cost: float = 0,
        spend: Callable[[float], None] | None = None,
    ) -> tuple[_Double, _Double]: ...
