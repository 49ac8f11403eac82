"""Running means and their covariance."""

import numpy as np

from ilattice.checks import Array


class Moments:
    """The running weighted mean of independent vectors, and the covariance of that mean."""

    def __init__(self, size: int) -> None:
        self.count = 0
        self._origin = np.zeros(size)  # sums about a nearby point keep their digits
        self._mass = 0.0
        self._sum = np.zeros(size)
        # The same with squared weights, for the covariance.
        self._squared_mass = 0.0
        self._squared_sum = np.zeros(size)
        self._products = np.zeros((size, size))

    def add(self, draws: Array, weight: float = 1.0) -> None:
        """Take in draws (size, n), each with the same weight."""
        if self.count == 0:
            self._origin = draws.mean(axis=1)
        moved = draws - self._origin[:, None]
        n = draws.shape[1]
        self.count += n
        self._mass += weight * n
        self._sum += weight * moved.sum(axis=1)
        self._squared_mass += weight**2 * n
        self._squared_sum += weight**2 * moved.sum(axis=1)
        self._products += weight**2 * (moved @ moved.T)

    @property
    def mean(self) -> Array:
        return self._origin + self._sum / (self._mass or 1.0)

    @property
    def covariance(self) -> Array:
        if self.count < 2:
            return np.zeros_like(self._products)
        move = self._sum / self._mass
        cross = np.outer(move, self._squared_sum)
        about_mean = self._products - cross - cross.T + self._squared_mass * np.outer(move, move)
        return about_mean / self._mass**2 * (self.count / (self.count - 1))
