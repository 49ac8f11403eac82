import numpy as np
from numpy.typing import ArrayLike, NDArray

class Sphere:
    def __init__(self, directions: ArrayLike, mean_radius: float) -> None: ...
    @property
    def n_dims(self) -> int: ...
    def shocks(
        self, shifts: NDArray[np.uint32]
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]: ...
