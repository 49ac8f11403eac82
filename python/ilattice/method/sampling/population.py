"""Paths that stay alive: those that stop are replaced by copies of those that go on.

Next to an exercise boundary nearly every path stops at once, and the few that are left carry all of
the vega. Copying keeps their number up. They are also sorted by value and then moved by an evenly
spread point set, which on one asset takes out most of the noise (array-RQMC, after L'Ecuyer, Lecot
and Tuffin, 2008).
"""

import math

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Indices, Mask
from ilattice.compile.dynamics.base import Dynamics
from ilattice.method.budget import Budget
from ilattice.method.sampling import points
from ilattice.method.sampling.importance import Importance

# Operations that NumPy spends on moving and valuing one path, on top of the model's own.
PATH_COST = 3000


class Population:
    """``n_batches`` independent groups of ``n_paths`` paths, stored one group after another."""

    def __init__(
        self,
        dynamics: Dynamics,
        importance: Importance,
        n_batches: int,
        n_paths: int,
        rng: np.random.Generator,
        budget: Budget,
    ) -> None:
        self._dynamics = dynamics
        self._importance = importance
        self._rng = rng
        self._budget = budget
        self._shape = n_batches, n_paths
        n = n_batches * n_paths
        self.time = 0.0
        self.states = dynamics.today(n)
        self._masses = np.full(n_batches, 1 / n_paths)
        self._brownian = np.zeros((dynamics.n_shocks, n))
        self._drifts = importance.pick(rng.random(n))

    @property
    def weights(self) -> Array:
        """Each path's share (n,) of its group's probability."""
        return self._masses.repeat(self._shape[1]) * self._importance.weights(
            self._brownian, self.time
        )

    def _draw_shocks(self) -> Array:
        """Standard normal shocks (n_shocks, n), evenly spread over any run of neighbours."""
        n_batches, n_paths = self._shape
        n_shocks = self._dynamics.n_shocks
        shifts = points.shifts(self._rng, n_batches, n_shocks)
        normals = points.sobol(n_shocks, n_paths).normals(shifts, self._budget.n_threads)
        return normals.reshape(n_shocks, -1).astype(float)

    def advance(self, end: float) -> Array:
        """Move every path to ``end``, and return the shocks (n_shocks, n) that did it."""
        shocks = self._draw_shocks()
        if not self._importance.is_plain:
            shocks += self._drifts * math.sqrt(end - self.time)
            self._brownian += shocks * math.sqrt(end - self.time)
        self.states = self._dynamics.step(self.states, self.time, end, shocks)
        self._budget.spend(len(self.states) * (self._dynamics.cost(self.time, end) + PATH_COST))
        self.time = end
        return shocks

    def keep(self, is_alive: Mask, values: Array) -> Indices:
        """Refill each group from its living paths, in order of value. Returns their old places."""
        n_batches, n_paths = self._shape
        order = np.argsort(np.where(is_alive, values, np.inf).reshape(self._shape), axis=1)
        shares = is_alive.reshape(self._shape).mean(axis=1)
        places = (np.arange(n_paths) + self._rng.random((n_batches, 1))) * shares[:, None]
        chosen = np.take_along_axis(order, places.astype(np.intp).clip(0, n_paths - 1), axis=1)
        chosen = (chosen + n_paths * np.arange(n_batches)[:, None]).ravel()
        self._masses = self._masses * shares
        self.states = self.states.T[:, chosen].T
        if not self._importance.is_plain:
            self._brownian = self._brownian[:, chosen]
            self._drifts = self._drifts[:, chosen]
        return chosen
