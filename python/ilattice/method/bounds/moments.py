"""Running means and their covariance."""

import numpy as np

from ilattice.checks import Array


class Moments:
    """The running weighted mean of independent vectors, and the covariance of that mean.

    With ``is_diagonal`` only the variances are kept, as there may be too many pairs to hold.
    """

    def __init__(self, size: int, is_diagonal: bool = False) -> None:
        self._is_diagonal = is_diagonal
        self.count = 0
        self._origin = np.zeros(size)  # sums about a nearby point keep their digits
        self._mass = 0.0
        self._sum = np.zeros(size)
        # The same with squared weights, for the covariance.
        self._squared_mass = 0.0
        self._squared_sum = np.zeros(size)
        self._products = np.zeros(size if is_diagonal else (size, size))
        self._fourths = np.zeros(size)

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
        self._products += weight**2 * self._product(moved, moved)
        self._fourths += np.square(np.square(weight * moved)).sum(axis=1)

    def _product(self, first: Array, second: Array) -> Array:
        return (first * second).sum(axis=1) if self._is_diagonal else first @ second.T

    @property
    def mean(self) -> Array:
        return self._origin + self._sum / (self._mass or 1.0)

    @property
    def covariance(self) -> Array:
        if self.count < 2:
            return np.zeros_like(self._products)
        move = self._sum[:, None] / self._mass
        cross = self._product(move, self._squared_sum[:, None])
        moved = self._squared_mass * self._product(move, move)
        about_mean = self._products - cross - cross.T + moved
        return about_mean / self._mass**2 * (self.count / (self.count - 1))

    @property
    def freedom(self) -> Array:
        """The degrees of freedom of each variance: few, if a few draws make most of it."""
        squares = (self._products if self._is_diagonal else self._products.diagonal()) ** 2
        spread = self._fourths - squares / max(self.count, 1)
        most = max(self.count - 1.0, 2.0)
        freedom = np.divide(2 * squares, spread, out=np.full(len(spread), most), where=spread > 0)
        return freedom.clip(2.0, most)

    @property
    def errors(self) -> Array:
        """The standard errors of the mean."""
        variances = self.covariance if self._is_diagonal else self.covariance.diagonal()
        return np.sqrt(variances.clip(0, None))
