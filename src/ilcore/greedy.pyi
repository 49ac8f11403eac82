import numpy as np
from numpy.typing import NDArray

from ilcore.least_squares import Sample

_Double = NDArray[np.float64]
_Single = NDArray[np.float32]

class Whitened:
    center: _Double
    training: _Single
    validation: _Single
    n_features: int
    def __init__(self, features: _Single, n_points: int) -> None: ...
    def params_of(self, center: _Double, rows: _Double, coefficients: _Double) -> _Double: ...
    def mixture_of(self, params: _Double, rank: int) -> tuple[_Double, _Double]: ...

class Search:
    training: Sample
    goal: float
    operations: float
    def __init__(
        self,
        points: Whitened,
        targets: _Double,
        weights: _Double,
        rank: int,
        goal: float,
        ridge: float,
        seed: int,
        n_threads: int,
    ) -> None: ...
    def n_terms(self, params: _Double) -> int: ...
    def validate(self, params: _Double) -> float: ...
    def training_error(self, params: _Double) -> float: ...
    def reweighted(self, params: _Double) -> _Double: ...
    def last_term_tuned(self, params: _Double) -> _Double: ...
    def candidates(self, params: _Double) -> _Double: ...
    def run(
        self,
        start: _Double | None,
        start_error: float,
        most_terms: int,
        n_rounds: int,
        patience: float,
    ) -> tuple[_Double, list[tuple[int, float]]]: ...
