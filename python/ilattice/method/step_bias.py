"""Choosing the time step of a model whose step is not exact."""

import math
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.bounds import Moments
from ilattice.method.claim import Claim
from ilattice.method.dynamics import subdivide
from ilattice.method.run import PILOT, Run
from ilattice.method.schedule import Date

MOST_STEPS = 4096
_N_PAIRS = 4096
_MOST_WORK = 3.0


def _changes(
    claim: Claim, mesh: Array, dates: list[float], rng: np.random.Generator, run: Run
) -> Array:
    """What halving every step does to the payoff at each date, on the same shocks; (dates, n)."""
    dynamics, changes = claim.dynamics, []
    coarse = fine = dynamics.today(2 * _N_PAIRS)
    for start, end in pairwise([0.0, *mesh.tolist()]):
        draws = points.independent_normals(rng, 2 * dynamics.n_shocks, _N_PAIRS, run.n_threads)
        first, second = np.split(np.hstack([draws, -draws], dtype=float), 2)
        middle = (start + end) / 2
        coarse = dynamics.step(coarse, start, end, (first + second) * math.sqrt(0.5))
        fine = dynamics.step(dynamics.step(fine, start, middle, first), middle, end, second)
        run.spend(6 * _N_PAIRS * dynamics.cost(start, end))
        if end in dates:
            change = claim.payoff(fine, end) - claim.payoff(coarse, end)
            changes.append(change.reshape(2, -1).mean(axis=0))
    return np.array(changes)


def choose_step(
    claim: Claim, schedule: list[Date], allowed: float, run: Run
) -> tuple[float, float]:
    """The longest step whose estimated bias is within ``allowed``, and that bias.

    The bias is taken as twice what one halving changes, which is right for a scheme of first order
    and generous for a better one.
    """
    rng, longest = run.stream(PILOT), claim.step_limit
    times = [time for time, _ in schedule]
    exercisable = [time for time, may_exercise in schedule if may_exercise]
    dates = sorted({exercisable[len(exercisable) // 3], exercisable[-1]})
    while True:
        mesh, moments, started = subdivide(times, longest), Moments(len(dates)), run.work
        while True:
            moments.add(_changes(claim, mesh, dates, rng, run))
            errors, sizes = np.sqrt(moments.covariance.diagonal()), 2 * np.abs(moments.mean)
            bias, is_biased = (
                float(np.max(sizes + 2 * errors)),
                np.any(sizes - 6 * errors > allowed / 2),
            )
            is_spent = run.work - started > _MOST_WORK or run.is_late(0.15)
            if bias <= allowed or is_biased or is_spent:
                break
        can_halve = 2 * len(mesh) <= MOST_STEPS and run.work < 4 * _MOST_WORK
        if bias <= allowed or not is_biased or not can_halve or run.is_late(0.15):
            return longest, bias
        longest = float(np.diff(mesh, prepend=0).max()) / 2
