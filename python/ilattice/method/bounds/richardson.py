"""The limit of prices whose steps are halved again and again, and how far off it may be.

An increment is the change in price from one level to the next. If the error is of order p in the
step, each increment is 2**-p times the one before, and all those to come add up to `tail(p)` times
the last.
"""

from typing import NamedTuple

import numpy as np

from ilattice.checks import Array

# Errors of two orders can cancel in the movement, so this share of the last increment is added.
_SPARE = 0.25
# Increments that have not begun to shrink are taken to go on at this ratio.
_MOST_RATIO = 0.95


def tail(order: float) -> float:
    return 1 / (2**order - 1)


class Richardson(NamedTuple):
    """The error is of the ``usual`` order in the step, but part of it may be of the ``slowest``."""

    usual: float
    slowest: float

    def allowance(self, increments: Array, covariance: Array, n_errors: float = 1.0) -> float:
        """For the last price plus ``tail(usual)`` increments, which come coarsest first.

        That estimate moved as the last level was added. It may go on moving, by amounts that shrink
        at the slowest order, or as slowly as the increments are seen to. Noise has margins of its
        own, so ``n_errors`` standard errors are taken out of each movement, in squares.
        """
        n = len(increments)
        usual = tail(self.usual)
        to_movements = ((1 + usual) * np.eye(n) - usual * np.eye(n, k=-1))[1:]
        if n == 1:  # as it would have moved at the slowest order
            to_movements = np.array([[1 + usual - usual * 2**self.slowest]])
        squares = (to_movements @ increments) ** 2
        squares -= n_errors**2 * (to_movements @ covariance @ to_movements.T).diagonal()
        ratio = 2**-self.slowest
        if n > 1:
            ratio = max(ratio, _least_ratio(increments[-2:], covariance.diagonal()[-2:]))
        movement = np.max(np.sqrt(squares.clip(0, None))[::-1] * ratio ** np.arange(len(squares)))
        return float(movement * ratio / (1 - ratio) + _SPARE * abs(increments[-1]))


def _least_ratio(increments: Array, variances: Array) -> float:
    """Of the second increment to the first, each taken two standard errors in its favour."""
    first, second = increments * np.sign(increments[1]) + [2, -2] * np.sqrt(variances.clip(0, None))
    return min(float(second / first), _MOST_RATIO) if first > 0 else 0.0
