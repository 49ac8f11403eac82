from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ilcore.features import Features

OPERATIONS: tuple[str, ...]
ENDED: int
BARRED: int

class Plan:
    def __init__(
        self,
        features: Features,
        code: list[tuple[int, int, int, int, int, float, float, float]],
        *,
        n_observations: int = 1,
        n_inputs: int = 0,
        n_supplied: int = 0,
        n_watched: int = 0,
        levels: Sequence[tuple[str, int, int, ArrayLike, ArrayLike]] = (),
        lookups: Sequence[float] = (),
        outputs: Sequence[int] = (),
        extras: Sequence[int] = (),
        envelope: int = -1,
        payments: Sequence[int] = (),
        alive: int = -1,
        offset: int = -1,
        choices: Sequence[int] = (),
        next_modes: ArrayLike = (0,),
        columns: NDArray[np.float64] | None = None,
        amounts: NDArray[np.float64] | None = None,
        n_statuses: int = 1,
        n_controls: int = 1,
        n_quotes: int = 0,
        is_date_rerun: bool = False,
    ) -> None: ...
    @property
    def n_features(self) -> int: ...
    @property
    def n_instructions(self) -> tuple[int, int]: ...
