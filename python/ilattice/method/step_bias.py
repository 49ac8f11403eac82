"""Choosing the time step of a model whose step is not exact."""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.bounds import Moments, walk
from ilattice.method.descendants import Descendants
from ilattice.method.dynamics import Dynamics
from ilattice.method.run import PILOT, Run
from ilattice.method.solution import Solution
from ilattice.method.tilt import Tilt

_MOST_STEPS = 4096
_MOST_WORK = 4.0
_N_PATHS = 64


def _changes(
    coarse: Descendants,
    fine: Descendants,
    solution: Solution,
    tilt: Tilt,
    size: int,
    rng: np.random.Generator,
) -> Array:
    """Draws (n,) of what halving every step does to the price.

    That is the sum, along a path until it stops, of what halving does to each date's mean value.
    """
    stages, claim = solution.levels[-1], solution.claim
    states, weights, now = coarse.dynamics.today(_N_PATHS), np.ones(_N_PATHS), 0.0
    changes, alive = np.zeros(_N_PATHS), np.ones(_N_PATHS, dtype=bool)
    visits = walk(coarse, tilt, [stage.time for stage in stages], _N_PATHS, rng)
    for stage, visit in zip(stages, visits, strict=True):
        # Shared shifts give both the same leading shocks, so much of their noise cancels.
        shifts = points.shifts(rng, int(alive.sum()), fine.dynamics.n_dims(now, stage.time))
        means = [
            each.means(
                states[alive], now, stage, size, shifts[:, : each.dynamics.n_dims(now, stage.time)]
            )
            for each in (fine, coarse)
        ]
        changes[alive] += weights[alive] * (means[0] - means[1])
        states, weights, now = visit.states, visit.weights, visit.time
        payoff, held = claim.assess(stage, states, coarse.run.n_threads)
        alive &= payoff <= held
    return changes


def choose_step(solution: Solution, tilt: Tilt, allowed: float, run: Run) -> Solution:
    """With the longest step whose bias is known to within ``allowed``, and with that estimate.

    The whole bias is twice what one halving changes for a scheme of first order, and 4/3 of it for
    one of second order. The fit need not be redone, since the bounds hold for any.
    """
    rng, started = run.stream(PILOT), run.work
    while True:
        coarse = Descendants.of(solution.claim, solution.dynamics(), run)
        knots = np.array(coarse.dynamics.knots(0.0, solution.claim.option.maturity))
        halved = Dynamics(coarse.dynamics.model, [*knots, *(knots[1:] + knots[:-1]) / 2])
        fine, moments = replace(coarse, dynamics=halved), Moments(1)
        size = 128
        while True:
            # Larger sets are less noisy than their count suggests; weights follow the count.
            moments.add(_changes(coarse, fine, solution, tilt, size, rng)[None], size)
            change, error = float(moments.mean[0]), math.sqrt(moments.covariance[0, 0])
            doubt = math.hypot(0.5 * change, 2 * error)
            is_biased = 0.5 * (abs(change) - 2 * error) > 0.7 * allowed
            is_spent = run.work - started > _MOST_WORK or run.is_late(0.6)
            if doubt <= allowed or is_biased or is_spent:
                break
            size = min(2 * size, 4096)
        if doubt <= allowed or is_spent or 2 * len(knots) > _MOST_STEPS:
            # A change that noise could explain is shrunk, so as not to add that noise to the price.
            shift = 1.8 * change * max(1 - (error / (change or 1.0)) ** 2, 0.0)
            return replace(solution, step_shift=shift, step_doubt=doubt)
        solution = replace(solution, longest_step=float(np.diff(knots).max()) / 2)
