"""The lower and the upper bound of one Bermudan, along the same paths.

With M the martingale, the lower bound is the mean of payoff - M where the fitted rule stops, and
the upper bound is the mean of its largest value over the dates (Rogers; Haugh and Kogan).
On date k,

    payoff(k) - M(k)  =  E(0)  +  sum over j < k of (E(j) - V(j))  +  (payoff(k) - V(k)).

E(0) is nearly the whole price and is sampled apart. The paths give the rest, which is small.

With modes, V and E are those of the mode that a path is in, so each mode has its own martingale.
The largest value is then over every way to use the rights, which one pass over the dates finds.
"""

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.martingales import Martingale, Needs
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates
from ilattice.method.problem.dates import Choice, by_rights
from ilattice.method.problem.modes.modes import ENDED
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
        self._weights = np.ones(n_paths)
        n_rights = martingale.features.modes.n_rights
        # Payments less M so far: by the fitted rule, and at best with each number of rights left.
        self._n_left = np.full(n_paths, n_rights)
        self._followed = np.zeros(n_paths)
        self._best = np.full((n_rights + 1, n_paths), -np.inf)
        self._best[n_rights] = 0.0
        self.lower = np.zeros(n_paths)
        self.variance = 0.0  # of the lower bound's terms
        self.noise = 0.0  # the descendants' part of that
        self.highest_payoff = np.full(n_paths, -np.inf)
        self.last_payoff = np.zeros(n_paths)

    def offer_today(self, gains: Array, is_taken: bool) -> None:
        """Begin with a choice. ``gains`` (n,) are estimates of what using a right today adds."""
        self._best[-2] = gains
        if is_taken:
            self._n_left -= 1
            self._followed += gains
            self.lower += gains

    def visit(self, visit: Visit, measure_noise: bool = False) -> None:
        """Take the paths through one time, which need not be a date of this Bermudan."""
        date = self._dates[self._n_visited]
        if date.time != visit.time:
            return
        self._n_visited += 1
        martingale = self._martingale
        features = martingale.features
        choice = date.choice_at(features, visit.states, visit.statuses, martingale.budget.n_threads)
        is_last = self._n_visited == len(self._dates)
        # Where V is the payoff at maturity, the last step changes neither bound, and its likelihood
        # ratio would only add noise to the gap.
        if not is_last or martingale.is_exact:
            self._weights = visit.weights
        self._choose(date, visit, choice, is_last)
        if is_last:
            return

        visit = visit._replace(statuses=features.modes.waiting(visit.statuses))
        is_running = visit.statuses != ENDED
        needs = Needs((self._n_left > 0) & is_running, self._is_dual & is_running, self._n_left)
        later = self._dates[self._n_visited]
        drift = martingale.drift(date, later, visit, choice, needs, measure_noise)
        self._best[1:, drift.paths] += drift.changes
        changes = by_rights(drift.changes, self._n_left[drift.paths]) * needs.is_alive[drift.paths]
        terms = changes * drift.weights
        self._followed[drift.paths] += changes
        self.lower[drift.paths] += terms
        self.variance += float(terms @ terms) / len(self.lower)
        self.noise += drift.noise

    def _choose(self, date: FittedDate, visit: Visit, choice: Choice, is_last: bool) -> None:
        value = self._martingale.value(date, visit, choice)
        hedged = Choice(choice.payoff - value, choice.continuation - value)
        paid = choice.payoff[0]

        # The upper bound tries both. No one needs to use a right for nothing, so nor does it.
        is_open = paid > 0 if self._never_negative and not is_last else True
        using = self._best[1:] + hedged.payoff
        self._best[1:] += hedged.continuation
        np.maximum(self._best[:-1], using, out=self._best[:-1], where=is_open)

        # The lower bound takes what the fit says.
        own = hedged.with_rights(self._n_left)
        is_alive = self._n_left > 0
        gains = own.value * is_alive
        stops = own.stops & is_alive
        self._followed += gains
        self.lower += visit.weights * gains
        self._n_left -= stops

        if date.exercisable:
            self.highest_payoff = np.maximum(self.highest_payoff, paid)
            self.last_payoff = paid

    @property
    def gap(self) -> Array:
        """Upper less lower bound, by path."""
        best = self._best.max(axis=0)
        return self._stride * self._is_dual * self._weights * (best - self._followed)
