"""The choice of today, where using a right does not end the contract."""

import numpy as np

from ilattice.checks import Array
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling.descendants import Descendants

# Descendants in each estimate. Their noise goes straight into the gap, so they are many.
_SIZE = 1024
# Estimates that the rule rests on.
_N_DECIDING = 64


def gains_today(
    problem: Problem, descendants: Descendants, first: FittedDate, n: int, rng: np.random.Generator
) -> Array:
    """Independent estimates (n,) of what using one of several rights today adds to the value."""
    today = descendants.dynamics.today(n)
    means = descendants.sharing(1).means(today, problem.status, 0.0, first, _SIZE, rng)
    return problem.payoff_today + means[-2] - means[-1]


def uses_a_right_today(
    problem: Problem, descendants: Descendants, first: FittedDate, rng: np.random.Generator
) -> bool:
    if not problem.spares_a_right_today:
        return False
    return bool(gains_today(problem, descendants, first, _N_DECIDING, rng).mean() > 0)
