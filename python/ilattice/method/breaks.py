"""Times at which the market or the payoff changes abruptly. A lattice needs a date at each.

Otherwise all of an American's nested date sets can miss the best moment by the same distance, and
both halves of a step can miss a change of vol, so that no refinement shows any error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ilattice.checks import Array
from ilattice.contracts import Option
from ilattice.method.dynamics import Dynamics
from ilattice.method.layout import Pilot
from ilattice.models import LocalVol
from ilattice.models.market import Market

_N_SCANNED = 2048
_MOST_JUMPS = 256
_MOST_KNOTS = 12


def breaks_of(option: Option, dynamics: Dynamics, pilot: Pilot) -> list[float]:
    """Those inside an American's window, and for a local vol those before maturity."""
    model: Any = dynamics.model
    opens, maturity = option.exercise.times[0], option.maturity
    prices = np.vstack([dynamics.prices(dynamics.today(1)), dynamics.prices(pilot.states[:31])])
    times = []
    if isinstance(model, LocalVol) and maturity > 0:
        times += _jumps(lambda time: model.vols(prices, time), 0.0, maturity)
    if option.exercise.continuous and opens < maturity:
        if isinstance(model, Market):
            # At the smaller knots, being a date late costs too little to matter.
            knots = [knot for knot in model.knots() if opens < knot[1] < maturity]
            times += [time for _, time in sorted(knots)[-_MOST_KNOTS:]]
        if option.payoff.form(dynamics.n_assets) is None:
            times += _jumps(lambda time: option.amounts(prices, time), opens, maturity)
    return [time for time in times if 1e-9 < time / maturity < 1 - 1e-9]


def _jumps(function: Callable[[float], Array], start: float, end: float) -> list[float]:
    """The last moment before each fall of the function, and the first after each rise."""
    grid = np.linspace(start, end, _N_SCANNED + 1).tolist()
    changes, before = np.empty(_N_SCANNED), function(start)
    size = np.abs(before).max()
    for i, time in enumerate(grid[1:]):
        after = function(time)
        changes[i], size, before = (
            np.abs(after - before).max(),
            max(size, np.abs(after).max()),
            after,
        )
    usual = np.median(sliding_window_view(np.pad(changes, 4, "reflect"), 9), axis=1)
    suspects = np.flatnonzero(changes > 5 * usual + 1e-5 * size)
    found = []
    for i in suspects[np.argsort(-changes[suspects], kind="stable")[:_MOST_JUMPS]]:
        (left, low), (right, high) = ((time, function(time)) for time in grid[i : i + 2])
        while left < (middle := (left + right) / 2) < right and right - left > 1e-13 * end:
            value = function(middle)
            if np.abs(value - low).max() > np.abs(high - value).max():
                right, high = middle, value
            else:
                left, low = middle, value
        if np.abs(high - low).max() > changes[i] / 4:
            found.append(left if (low - high).max() > changes[i] / 100 else right)
    return found
