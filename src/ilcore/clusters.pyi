import numpy as np
from numpy.typing import ArrayLike, NDArray

def normals(
    points: NDArray[np.uint32], shifts: NDArray[np.uint32], additive: bool, n_threads: int
) -> NDArray[np.float32]: ...
def fractions(seed: int, stream: int, n_dims: int, n: int, n_plain: int) -> NDArray[np.uint32]: ...

class Sphere:
    def __init__(self, directions: ArrayLike, mean_radius: float) -> None: ...
    @property
    def n_dims(self) -> int: ...

class Cluster:
    is_weighted: bool
    def __init__(
        self,
        points: NDArray[np.uint32],
        additive: bool,
        widths: ArrayLike,
        sphere: Sphere | None = None,
        tails: ArrayLike = (),
        tail_share: float = 0.5,
    ) -> None: ...
    @property
    def size(self) -> int: ...
    def shocks(
        self, shifts: NDArray[np.uint32]
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]: ...
