"""The Greeks of a contract that ends today: differences of what it pays."""

import math
from collections.abc import Callable

import numpy as np

from ilattice.checks import Array
from ilattice.compile.problem import Problem
from ilattice.compile.program import Observed
from ilattice.method.risk.sensitivities import GreekValues, zero_greeks

# Shares of the spots, and of the maturity.
_BUMP, _MOMENT = 1e-5, 1e-7
_RATE_BUMP = 1e-6


def greeks_at_once(problem: Problem, option: int) -> GreekValues:
    """``option`` numbers the way in which today's choices are made."""
    spot, source = problem.dynamics.spot, problem.source
    greeks = zero_greeks(len(spot))
    bumps = _BUMP * problem.dynamics.sizes(spot)
    axes = np.diag(bumps)

    def cash(moves: Array) -> Array:
        return problem.today_at(spot + moves, is_bump=True).cash[option]

    def bend(moves: Array) -> Array:
        """Less what rounding alone could make."""
        middle = problem.today.cash[option]
        change = cash(moves) + cash(-moves) - 2 * middle
        return change * (np.abs(change) > 1e-14 * (1 + np.abs(middle)))

    def paid(shift: float, later: float) -> float:
        """With the rate shifted, a moment later. What is paid at once stays in hand."""

        def moved(discount: Callable[[float], float], time: float) -> float:
            return discount(time) * math.exp(-shift * time) / discount(min(later, time))

        observed = Observed(spot[None], lambda t: np.array([moved(problem.dynamics.discount, t)]))
        payments = source.program.run(0.0, {}, observed).payments
        total = sum(moved(problem.discount, due) * amounts for due, amounts in payments)
        return float(np.broadcast_to(total, problem.today.cash.shape)[option, 0]) / problem.scale

    greeks["delta"] = (cash(axes) - cash(-axes)) / (2 * bumps)
    for i, axis in enumerate(axes):
        greeks["gamma"][i] = (bend(axes + axis) - bend(axes - axis)) / (4 * bumps * bumps[i])
    greeks["rho"] += (paid(_RATE_BUMP, 0.0) - paid(-_RATE_BUMP, 0.0)) / (2 * _RATE_BUMP)
    greeks["theta"] += (paid(0.0, _MOMENT) - paid(0.0, 0.0)) / _MOMENT
    if source.has_window and source.amounts is not None:  # it stays exercised as time passes
        moment = _MOMENT * source.maturity
        later, now = (source.amounts(spot[None], time)[0] for time in (moment, 0.0))
        greeks["theta"] += (
            (later - now) / moment / problem.scale * bool(problem.today.cash[option, 0])
        )
    return greeks
