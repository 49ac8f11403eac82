"""Independent paths of the model, with their importance weights."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Shocks
from ilattice.method.budget import Budget
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.sampling import points
from ilattice.method.sampling.importance import Tilt

# Operations that a step costs in Python, and for each path in NumPy, on top of the model's own.
_STEP_COST, _PATH_COST = 2e7, 8000


class Visit(NamedTuple):
    """Where the paths are on one date."""

    time: float
    states: Array
    weights: Array  # likelihood ratios so far


def walk(
    dynamics: Dynamics,
    tilt: Tilt,
    times: Sequence[float],
    n_paths: int,
    rng: np.random.Generator,
    budget: Budget,
) -> Iterator[Visit]:
    """Paths from today, date by date."""
    states = dynamics.today(n_paths)
    brownian = np.zeros((dynamics.n_shocks, n_paths))
    drifts = None if tilt.is_plain else tilt.pick(rng.random(n_paths))
    now = 0.0
    for time in times:
        n_dims = dynamics.n_dims(now, time)
        shocks: Shocks = points.independent_normals(rng, n_dims, n_paths, budget.n_threads)
        budget.spend(_STEP_COST + n_paths * (dynamics.cost(now, time) + _PATH_COST))
        if drifts is not None:
            sums = shocks[: dynamics.n_shocks]  # over the steps of the move
            sums += drifts * math.sqrt(time - now)
            brownian += sums * math.sqrt(time - now)
        states = dynamics.spawn(states, now, time, shocks[:, :, None])
        now = time
        yield Visit(time, states, tilt.weights(brownian, time))
