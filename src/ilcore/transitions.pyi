from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilcore.plans import Plan

class Transition:
    @property
    def n_dims(self) -> int: ...
    @property
    def n_columns(self) -> int: ...
    @property
    def n_stops(self) -> int: ...

class CalledTransition(Transition):
    def __init__(
        self,
        function: Callable[
            [NDArray[np.float64], NDArray[np.float32]],
            tuple[NDArray[np.float64], NDArray[np.float64]],
        ],
        n_assets: int,
        n_columns: int,
        n_dims: int,
    ) -> None: ...

class LognormalTransition(Transition):
    def __init__(
        self,
        mean: ArrayLike,
        loadings: ArrayLike,
        variances: ArrayLike,
        assets: Sequence[int] = (),
        amounts: Sequence[float] = (),
    ) -> None: ...

def bridge(lengths: ArrayLike) -> tuple[NDArray[np.intc], NDArray[np.float64]]: ...

class Steps(Transition): ...

class TracedTransition(Transition):
    def __init__(
        self, lengths: ArrayLike, plans: list[Plan], n_assets: int, n_columns: int
    ) -> None: ...

class SteppedTransition(Steps):
    def __init__(
        self,
        lengths: ArrayLike,
        loadings: ArrayLike,
        carry: ArrayLike,
        vols: ArrayLike,
        dividends: ArrayLike | None = None,
    ) -> None: ...

class NormalTransition(Steps):
    def __init__(
        self, lengths: ArrayLike, loadings: ArrayLike, deviations: ArrayLike, variances: ArrayLike
    ) -> None: ...

class SquareRootTransition(Steps):
    def __init__(
        self,
        lengths: ArrayLike,
        loadings: ArrayLike,
        carry: ArrayLike,
        coefficients: ArrayLike,
        dividends: ArrayLike | None = None,
        edges: ArrayLike | None = None,
    ) -> None: ...

class TabulatedTransition(Steps):
    def __init__(
        self,
        lengths: ArrayLike,
        loadings: ArrayLike,
        returns: Sequence[NDArray[np.float32]],
        reach: float,
        origins: ArrayLike,
        scales: ArrayLike,
        vols: ArrayLike,
        dividends: ArrayLike | None = None,
        edges: ArrayLike | None = None,
    ) -> None: ...
