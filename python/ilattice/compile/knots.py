"""Which moments an American needs dates at, and what the others may cost.

The best moment to exercise is where the carry of waiting changes sign: at a knot of the curves, or
as the forwards drift. All the Bermudans can miss such a peak alike, so their increments would not
show it. Where the carry or the variance jumps, so does the exercise boundary, and the paths that
it passes are best exercised just then.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.compile.clock import variance_and_carry
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.pilot import Pilot
from ilattice.compile.source import Source

# A knot gets a date if it could add this share of the price: a tenth of the usual tolerance.
_WORTH_A_DATE = 1e-4
# With fewer paying paths than this the pilot cannot tell, and every knot gets a date.
_LEAST_PAYING = 8
# So many of the largest jumps get dates, if above this share of the curve's size. More of them err
# in different directions at each halving, which the increments do show.
_N_JUMPS, _LEAST_JUMP = 4, 0.1
# The window is looked at after each so much carry. A peak in between is under 1e-4 higher.
_CARRY_APART = 0.025


class Knots:
    """Each of the pilot's paths is taken back from maturity along the forwards."""

    def __init__(self, source: Source, dynamics: Dynamics, pilot: Pilot, scale: float) -> None:
        self._source = source
        self._dynamics = dynamics
        self._pilot = pilot
        window = self._opens, self._closes = source.schedule.window
        self._scale = scale
        inside = [time for time in dynamics.curve_knots() or () if window[0] < time < window[1]]
        self._knots = self._times = np.unique(inside)
        if source.has_window and dynamics.curve_knots() is not None:
            n_periods = math.ceil(variance_and_carry(dynamics, *window)[2] / _CARRY_APART)
            self._times = np.union1d(inside, np.linspace(*window, n_periods + 1)[1:-1])
        self._paid: dict[float, Array] = {}

    def needed(self, dates_with: Callable[[Array], Array]) -> Array:
        """``dates_with(knots)`` gives a lattice's times, once it must have dates at those."""
        can_tell = np.count_nonzero(self._pilot.payoffs[-1]) >= _LEAST_PAYING
        can_tell &= self._pilot.is_positive or self._dynamics.market is not None
        if not (len(self._times) and can_tell):
            return self._knots
        least = _WORTH_A_DATE * np.abs(self._pilot.payoffs).mean(axis=1).max() / self._scale
        kept = self._largest_jumps()
        while True:
            peaks = self._peaks(dates_with(kept))
            more = [knot for knot, gain in peaks if gain > least and knot not in kept]
            if not more:
                return kept
            kept = np.union1d(kept, more)

    def _largest_jumps(self) -> Array:
        edges = [self._opens, *self._knots.tolist(), self._closes]
        totals = np.array([variance_and_carry(self._dynamics, *each) for each in pairwise(edges)])
        paces = totals / np.diff(edges)[:, None]
        jumps = (np.abs(np.diff(paces, axis=0)) / (paces.max(axis=0) + 1e-300)).max(axis=1)
        largest = np.argsort(-jumps, kind="stable")[:_N_JUMPS]
        return np.sort(self._knots[largest[jumps[largest] > _LEAST_JUMP]])

    def allowance(self, times: Sequence[float]) -> float:
        """A path is exercised once, so this is the most that any one step leaves out."""
        return max((gain for _, gain in self._peaks(np.array(times))), default=0.0)

    def _peaks(self, times: Array) -> list[tuple[float, float]]:
        """For each step that passes knots: the best, and the mean gain over both of its ends."""
        edges = np.union1d(times, [self._opens])
        passed = np.setdiff1d(self._times, edges)
        steps = np.searchsorted(edges, passed)
        peaks = []
        for step in np.unique(steps):
            knots = passed[steps == step].tolist()
            at_ends = np.maximum(self._at(edges[step - 1]), self._at(edges[step]))
            gains = np.maximum([self._at(knot) - at_ends for knot in knots], 0.0)
            peaks.append((knots[gains.mean(axis=1).argmax()], float(gains.max(axis=0).mean())))
        return peaks

    def _at(self, time: float) -> Array:
        """What exercise then pays on each path."""
        if time not in self._paid:
            discount, vanilla = self._dynamics.discount, self._source.vanilla
            assert self._source.amounts is not None
            factors = np.exp(self._dynamics.yields(time, self._closes))
            if vanilla is not None and self._dynamics.market is not None:
                factors = vanilla.carry_factors(self._dynamics, time, self._closes)
            prices = self._pilot.prices * (factors * discount(self._closes) / discount(time))
            amounts = self._source.amounts(prices, float(time))
            self._paid[time] = amounts * discount(time) / self._scale
        return self._paid[time]
