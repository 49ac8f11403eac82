from collections.abc import Sequence

from numpy.typing import ArrayLike

class Watch: ...

class Extremes(Watch):
    def __init__(self, n_assets: int, assets: Sequence[int], signs: Sequence[int]) -> None: ...

class Touch(Watch):
    def __init__(
        self,
        n_assets: int,
        kind: str,
        barriers: ArrayLike,
        sign: int,
        logs: bool,
        assets: Sequence[int] = (0,),
        n_needed: int = 1,
        weights: ArrayLike | None = None,
        correlation: ArrayLike | None = None,
        interest: ArrayLike | None = None,
    ) -> None: ...
