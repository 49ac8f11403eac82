"""A few plain paths, from which the scale, the features and the importance weights are chosen."""

import math
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.modes.modes import Modes

_N_PATHS = 512
# Paths that are enough to tell whether a column of the state is a price.
_N_COMPARED = 16


class Pilot(NamedTuple):
    times: list[float]  # a few exercise dates, maturity last
    payoffs: Array  # (times, paths): what ending then pays in all, in today's currency
    states: Array  # at maturity
    prices: Array
    is_positive: bool  # no price went below 0, nor is the model known to take any there

    @property
    def never_lost(self) -> bool:
        """Whether no payoff was negative."""
        return bool(self.payoffs.min() >= 0)

    def hidden_columns(self) -> tuple[int, ...]:
        """The columns of the state that are neither a price nor its log, such as variances."""
        if self.states is self.prices:
            return ()
        known = np.hstack([self.prices, np.log(np.maximum(self.prices, 1e-300))])[:_N_COMPARED]
        same = np.isclose(self.states[:_N_COMPARED, :, None], known[:, None, :], 1e-9, 0)
        return tuple(np.flatnonzero(~same.all(axis=0).any(axis=1)).tolist())


def run_pilot(modes: Modes, dynamics: Dynamics, times: list[float]) -> Pilot:
    """The same paths for every seed, so that a contract always has the same scale."""
    if math.isfinite(dynamics.max_step):
        dynamics = dynamics.with_mesh(np.arange(0, times[-1], dynamics.max_step))
    rng = np.random.default_rng(0)
    states = dynamics.today(_N_PATHS)
    is_positive = not dynamics.is_additive and bool(dynamics.prices(states).min() > 0)
    cash, statuses = modes.observe(dynamics.prices(states), 0.0, modes.first_status)
    payoffs = []
    now = 0.0
    for time in times:
        for step_end in dynamics.step_ends(now, time)[1:] if time > now else ():
            shocks = rng.standard_normal((dynamics.n_shocks, _N_PATHS), np.float32)
            states = dynamics.step(states, now, step_end, shocks)
            now = step_end
            paid, statuses = modes.observe(dynamics.prices(states), now, modes.waiting(statuses))
            cash = cash + paid * dynamics.discount(now)
        prices = dynamics.prices(states)
        is_positive &= bool(prices.min() >= 0)
        paid = modes.paid(modes.option.amounts(prices, time), time, statuses)
        payoffs.append(cash + np.where(np.isinf(paid), 0.0, paid) * dynamics.discount(time))
    return Pilot(times, np.array(payoffs), states, prices, is_positive)
