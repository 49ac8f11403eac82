from collections.abc import Sequence

from numpy.typing import ArrayLike

class Move:
    @property
    def n_dims(self) -> int: ...
    @property
    def n_columns(self) -> int: ...

class LognormalMove(Move):
    def __init__(
        self,
        mean: ArrayLike,
        loadings: ArrayLike,
        variances: ArrayLike,
        assets: Sequence[int] = (),
        amounts: Sequence[float] = (),
    ) -> None: ...

class SquareRootMove(Move):
    def __init__(
        self, mixing: ArrayLike, loadings: ArrayLike, carry: ArrayLike, coefficients: ArrayLike
    ) -> None: ...

class TabulatedMove(Move):
    def __init__(
        self,
        mixing: ArrayLike,
        loadings: ArrayLike,
        carry: ArrayLike,
        lengths: ArrayLike,
        tables: ArrayLike,
        origins: ArrayLike,
        scale: float,
    ) -> None: ...
