from numpy.typing import ArrayLike

class Rules:
    def __init__(
        self, observations: ArrayLike, thresholds: ArrayLike, cash: ArrayLike, statuses: ArrayLike
    ) -> None: ...
