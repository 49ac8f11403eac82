"""What paths with no noise tell of a model whose forwards and mean reversion are not known."""

import math
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.compile.dynamics.base import Dynamics

# Besides its knots, the path is looked at after each of so many periods.
_N_PERIODS = 16
# A shock's decay is measured over this share of the maturity.
_MOMENT = 1e-4


def log_growths(dynamics: Dynamics, maturity: float) -> tuple[Array, Array]:
    """Times (m,), and the logs (m, d) of the prices over today's; 0 if a price is not positive."""
    knots = [time for time in dynamics.curve_knots() or () if 0 < time < maturity]
    times = np.union1d(np.linspace(0, maturity, _N_PERIODS + 1), knots)
    stepped = dynamics.with_steps(times.tolist(), dynamics.max_step)
    states, prices = dynamics.today(1), [dynamics.spot]
    for period in pairwise(times.tolist()):
        for start, end in pairwise(stepped.step_ends(*period)):
            states = dynamics.step(states, start, end, np.zeros((dynamics.n_shocks, 1)))
        prices.append(dynamics.prices(states)[0])
    return times, np.log(
        np.divide(prices, prices[0]) if np.min(prices) > 0 else np.ones_like(prices)
    )


def mean_reversion(dynamics: Dynamics, start: float, maturity: float) -> float:
    """The fastest rate a year at which a price loses what a shock did to it."""
    length = min(_MOMENT * maturity, dynamics.max_step)
    shocks = np.hstack([np.zeros((dynamics.n_shocks, 1)), np.eye(dynamics.n_shocks)])
    states, sizes = dynamics.today(shocks.shape[1]), []
    for k, own in enumerate((shocks, 0 * shocks)):
        for step in pairwise(dynamics.step_ends(start + k * length, start + (k + 1) * length)):
            states = dynamics.step(states, *step, own)
        prices = dynamics.prices(states)
        sizes.append(np.linalg.norm(prices[1:] - prices[0], axis=0) / dynamics.sizes(prices[0]))
    kept = [after / before for before, after in zip(*sizes, strict=True) if before and after]
    return -math.log(min([1.0, *kept])) / length
