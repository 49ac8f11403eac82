"""Paths of the model, with their importance weights."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Shocks
from ilattice.method.budget import Budget
from ilattice.method.problem.dynamics import Dynamics, bridged
from ilattice.method.problem.features import Features
from ilattice.method.problem.modes.modes import Statuses
from ilattice.method.sampling import points
from ilattice.method.sampling.importance import Tilt

# Operations that a step costs in Python, and for each path in NumPy, on top of the model's own.
_STEP_COST, _PATH_COST = 2e7, 8000


class Visit(NamedTuple):
    """Where the paths are on one date."""

    time: float
    states: Array
    weights: Array  # likelihood ratios so far
    statuses: Statuses  # after that date's observation


class Arrival(NamedTuple):
    """Descendants at the end of a move."""

    states: Array
    statuses: Statuses
    cash: Array  # that the move's observations paid


def walking_cost(dynamics: Dynamics, start: float, end: float) -> float:
    """Operations to take one more path from a date to the next."""
    return dynamics.cost(start, end) + _PATH_COST


def move(
    features: Features,
    dynamics: Dynamics,
    parents: Array,
    statuses: Statuses,
    start: float,
    end: float,
    shocks: Shocks,
) -> Arrival:
    """`Dynamics.spawn`, with the observations on the way. ``statuses`` are the parents'."""
    if np.ndim(statuses):
        statuses = np.repeat(statuses, shocks.shape[2], axis=-1)
    steps: Iterable[tuple[float, Array]]
    if dynamics.is_watched(start, end):
        steps = dynamics.trace(parents, start, end, shocks)
    else:
        steps = [(end, dynamics.spawn(parents, start, end, shocks))]
    cash = np.zeros(1)
    for time, states in steps:
        paid, statuses = features.observe(states, time, statuses)
        cash = cash + paid
    return Arrival(states, statuses, cash)


def even_shocks(
    dynamics: Dynamics, times: Sequence[float], n_batches: int, n: int, rng: np.random.Generator
) -> Iterator[Shocks]:
    """For `walk`: independent batches of n paths, each batch a Sobol set on a Brownian bridge.

    ``times`` begin with the start.
    """
    n_shocks, n_moves = dynamics.n_shocks, len(times) - 1
    point_set = points.sobol(n_shocks * n_moves, max(n, points.RUN))
    normals = point_set.normals(points.shifts(rng, n_batches, n_shocks * n_moves), 1)[:, :, :n]
    sums = bridged(normals.reshape(n_moves, n_shocks, n_batches * n), (0.0, *times[1:]))
    for own, (start, end) in zip(sums, pairwise(times), strict=True):
        shocks = points.independent_normals(rng, dynamics.n_dims(start, end), n_batches * n, 1)
        shocks[:n_shocks] = own
        yield shocks


def walk(
    features: Features,
    dynamics: Dynamics,
    start: Visit,
    tilt: Tilt,
    times: Sequence[float],
    rng: np.random.Generator,
    budget: Budget,
    given: Iterator[Shocks] | None = None,
    n_copies: int = 1,
) -> Iterator[Visit]:
    """Paths from where they start, date by date.

    ``given`` are the shocks (n_dims, n) of each move, if they are not to be drawn.
    The paths are ``n_copies`` runs of n, which all take the same shocks.
    """
    now, states, _, statuses = start
    n_paths = len(states) // n_copies
    exponents = np.zeros((len(tilt.shares), n_paths))
    picks = None if tilt.is_plain else rng.random(n_paths)
    for time in times:
        n_dims = dynamics.n_dims(now, time)
        shocks: Shocks
        if given is None:
            shocks = points.independent_normals(rng, n_dims, n_paths, budget.n_threads)
        else:
            shocks = next(given)
        budget.spend(_STEP_COST + len(states) * walking_cost(dynamics, now, time))
        if picks is not None:
            drifting = tilt.over(now, time)
            sums = shocks[: dynamics.n_shocks]  # over the steps of the move
            sums += drifting.pick(picks) * math.sqrt(time - now)
            exponents += drifting.exponents(sums * math.sqrt(time - now), time - now)
        if n_copies > 1:
            shocks = np.tile(shocks, n_copies)
        states, statuses, _ = move(
            features, dynamics, states, statuses, now, time, shocks[:, :, None]
        )
        now = time
        weights = (
            np.ones(len(states)) if picks is None else np.tile(tilt.ratios(exponents), n_copies)
        )
        yield Visit(time, states, weights, statuses)
        statuses = features.modes.waiting(statuses)
