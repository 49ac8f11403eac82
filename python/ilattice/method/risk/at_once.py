"""The Greeks of a contract that ends today: differences of what it pays."""

import numpy as np

from ilattice.checks import Array
from ilattice.compile.problem import Problem
from ilattice.method.risk.sensitivities import GreekValues, zero_greeks

# Shares of the spots, and of the maturity.
_BUMP, _MOMENT = 1e-5, 1e-7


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

    greeks["delta"] = (cash(axes) - cash(-axes)) / (2 * bumps)
    for i, axis in enumerate(axes):
        greeks["gamma"][i] = (bend(axes + axis) - bend(axes - axis)) / (4 * bumps * bumps[i])
    for due, amounts in source.program.run(0.0, {}, problem.observed_today(spot[None])).payments:
        amount = np.broadcast_to(amounts, problem.today.cash.shape)[option, 0] / problem.scale
        if due > 0:
            moment = _MOMENT * due
            greeks["rho"] -= due * problem.discount(due) * amount
            greeks["theta"] += (
                problem.discount(due) * amount * (1 / problem.discount(moment) - 1) / moment
            )
    if source.has_window and source.amounts is not None:  # it stays exercised as time passes
        moment = _MOMENT * source.maturity
        later, now = (source.amounts(spot[None], time)[0] for time in (moment, 0.0))
        greeks["theta"] += (
            (later - now) / moment / problem.scale * bool(problem.today.cash[option, 0])
        )
    return greeks
