"""The lower and the upper bound of one Bermudan, along the same paths.

With M the martingale, the lower bound is the mean of payoff - M where the fitted rule stops, and
the upper bound is the mean of its largest value over the dates (Rogers; Haugh and Kogan).
On date k,

    payoff(k) - M(k)  =  E(0)  +  sum over j < k of (E(j) - V(j))  +  (payoff(k) - V(k)).

E(0) is nearly the whole price and is sampled apart. The paths give the rest, which is small.
"""

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.martingales import Martingale, Needs
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.problem.dates import Choice, Date
from ilattice.method.sampling.paths import Visit


class PathBounds:
    """Both bounds, less E(0), on each of a block of paths.

    The gap between the bounds is far less noisy than either, so only every ``stride``-th path
    follows the dual. The others end where they stop.
    """

    def __init__(
        self,
        dates: FittedDates,
        martingale: Martingale,
        never_negative: bool,
        n_paths: int,
        stride: int,
    ) -> None:
        self._dates = dates
        self._martingale = martingale
        self._never_negative = never_negative
        self._stride = stride
        self._n_visited = 0
        self._is_dual = np.arange(n_paths) % stride == 0
        self._is_alive = np.ones(n_paths, dtype=bool)
        self._weights = np.ones(n_paths)
        self._drift = np.zeros(n_paths)  # the sum of E(j) - V(j) so far
        self._at_stop = np.zeros(n_paths)  # payoff - M where the rule stopped
        self._at_best = np.full(n_paths, -np.inf)  # and its largest value
        self.lower = np.zeros(n_paths)
        self.variance = 0.0  # of the lower bound's terms
        self.noise = 0.0  # the descendants' part of that
        self.highest_payoff = np.full(n_paths, -np.inf)
        self.last_payoff = np.zeros(n_paths)
        self.correction = 0.0  # the mean size of what leads and ridges added where paths stopped

    def visit(self, visit: Visit, measure_noise: bool = False) -> None:
        """Take the paths through one time, which need not be a date of this Bermudan."""
        date = self._dates[self._n_visited]
        if date.time != visit.time:
            return
        self._n_visited += 1
        martingale = self._martingale
        choice = date.choice_at(martingale.features, visit.states, martingale.budget.n_threads)
        value = martingale.value(date, visit, choice)
        is_last = self._n_visited == len(self._dates)
        # Where V is the payoff at maturity, the last step changes neither bound, and its likelihood
        # ratio would only add noise to the gap.
        if not is_last or martingale.is_exact:
            self._weights = visit.weights
        if date.exercisable:
            self._exercise(date, visit, choice, value, is_last)
        if is_last:
            return
        later = self._dates[self._n_visited]
        needs = Needs(self._is_alive, self._is_dual)
        drift = martingale.drift(date, later, visit, choice, value, needs, measure_noise)
        terms = drift.changes * drift.weights
        self._drift[drift.paths] += drift.changes
        self.lower[drift.paths] += terms
        self.variance += float(terms @ terms) / len(self.lower)
        self.noise += drift.noise

    def _exercise(
        self, date: Date, visit: Visit, choice: Choice, value: Array, is_last: bool
    ) -> None:
        weights = visit.weights
        excess = choice.payoff - value
        hedged = self._drift + excess
        # The upper bound takes the best date. No one needs to stop for nothing, so nor does it.
        is_open = choice.payoff > 0 if self._never_negative and not is_last else True
        np.maximum(self._at_best, hedged, out=self._at_best, where=is_open)
        # The lower bound takes the first date on which the fitted rule stops.
        stopping = np.flatnonzero(self._is_alive & choice.stops)
        self._at_stop[stopping] = hedged[stopping]
        self.lower[stopping] += weights[stopping] * excess[stopping]
        self._is_alive[stopping] = False

        if (date.lead or date.ridge) and len(stopping):
            plain = self._martingale.features.payoff(visit.states[stopping], date.time)
            added = np.abs(choice.payoff[stopping] - plain)
            self.correction += float(weights[stopping] @ added) / len(weights)
        self.highest_payoff = np.maximum(self.highest_payoff, choice.payoff)
        self.last_payoff = choice.payoff

    @property
    def gap(self) -> Array:
        """Upper less lower bound, by path."""
        return self._stride * self._is_dual * self._weights * (self._at_best - self._at_stop)
