from collections.abc import Sequence

from numpy.typing import ArrayLike

class FeatureMap:
    def __init__(
        self,
        kind: str,
        n_assets: int,
        *,
        rows: ArrayLike = (),
        own: bool = False,
        logs: bool = True,
        envelope: Sequence[float] = (1.0, 0.0),
        least: float = 1e-5,
        direction: int = 1,
        rank: int = 0,
        first_sorted: int = 0,
        n_sorted: int = 1,
        n_squarings: int = -1,
        pairs: ArrayLike | None = None,
        n_paired: int = 0,
        hinged: bool = False,
        widening: float = 0,
    ) -> None: ...
    @property
    def n_features(self) -> int: ...

class Band:
    def __init__(
        self,
        side: int,
        correlation: ArrayLike,
        width: float,
        mix: float,
        factors: ArrayLike,
        shift: float,
    ) -> None: ...

class Features:
    def __init__(
        self,
        feature_map: FeatureMap,
        slopes: ArrayLike,
        shifts: ArrayLike,
        hinge: Sequence[float] = (0, 0, 1),
        band: Band | None = None,
        n_hidden: int = 0,
        own_hidden: bool = True,
        n_squarings: int = -1,
        vols: ArrayLike | None = None,
    ) -> None: ...
    @property
    def n_features(self) -> int: ...
