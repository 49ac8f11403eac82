"""Backward induction: from maturity, each date is fitted to targets that the next date gives."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.method.fitting.regression import Fit, Regression
from ilattice.method.fitting.search import orthogonal_search, relaxed_search
from ilattice.method.fitting.sizes import FitSizes
from ilattice.method.fitting.targets import Slot, Targets, TargetSource
from ilattice.method.interpolant.fitted_date import DateFit, FittedDate, FittedDates
from ilattice.method.problem.dates import Date
from ilattice.method.problem.features import FeatureValues
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import Grids

# A fit that misses its goal is short of points if it does this much worse on those held out.
_OVERFITTED = 1.3
# At this many times both, its error can feed on itself from date to date, so any grid is doubled.
_BADLY_OVERFITTED = 2.0
# A date is fitted afresh if its error is this many times the least of the last few dates'.
_LEAP = 4
_N_RECENT = 3
# A term in a hole of the grid can feed on itself and grow at every date. So beyond this many dates,
# large weights cost more, up to so many times. On few dates that would only blunt the fit.
_FEW_DATES, _MOST_RESTRAINT = 16, 100.0
# A feature's extent leaves out this many points at each end, which are too sparse to count.
_N_STRAYS = 3
_MOST_SORTED = 4096
# A date with this few points is mostly fixed cost, so in a hurry it is better to fit fewer dates.
_FEW_POINTS, _LONGEST_STRIDE = 512, 8
# After one, two or more fits, the least time so far may be this many times the usual.
_TIME_DOUBTS = 5.0, 1.5, 1.0


class Induction:
    """One backward pass. A grid that one date had to enlarge stays so for the earlier dates."""

    def __init__(
        self,
        dates: Sequence[Date],
        grids: Grids,
        descendants: Descendants,
        source: type[TargetSource],
        sizes: FitSizes,
        rng: np.random.Generator,
    ) -> None:
        self._dates = dates
        self._grids = grids
        self._features = descendants.features
        self._budget = descendants.budget
        self._source = source(descendants, sizes, len(dates), rng)
        self._sizes = sizes
        self._rng = rng
        self._restraint = min(max(len(dates) / _FEW_DATES, 1.0) ** 2, _MOST_RESTRAINT)
        self._n_points = sizes.n_points
        self._last_fits: dict[Slot, Fit] = {}
        self._errors: dict[Slot, list[float]] = defaultdict(list)
        self._seconds: list[float] = []
        self._stride = 1  # one date in so many is fitted

    def run(self, n_to_come: int = 0) -> FittedDates:
        """The fitted dates, in order of time. The budget must also do for ``n_to_come`` others."""
        last = len(self._dates) - 1
        if self._source.fits_maturity:
            fitted = [self._fit_date(last, None)]
        else:
            fitted = [FittedDate(self._dates[last].time, self._dates[last].exercisable)]
        later = fitted[-1]  # the nearest that was not borrowed
        for index in reversed(range(last)):
            is_skipped = index % self._stride or self._budget.must_hurry
            if self._last_fits and is_skipped:
                fitted.append(self._source.borrowed(self._dates[index], fitted[-1]))
                continue
            started = time.monotonic()
            later = self._fit_date(index, later)
            fitted.append(later)
            self._keep_pace(time.monotonic() - started, index + n_to_come)
        return tuple(reversed(fitted))

    def _keep_pace(self, seconds: float, n_left: int) -> None:
        """Make smaller fits, or fewer, if the dates left would overrun a time limit."""
        self._seconds.append(seconds)
        # The first fit starts from nothing, and any one time may be a fluke.
        doubt = _TIME_DOUBTS[min(len(self._seconds), len(_TIME_DOUBTS)) - 1]
        needed = n_left / self._stride * min(self._seconds[-_N_RECENT:]) / doubt
        while not self._budget.can_afford(needed):
            can_halve = self._n_points > self._sizes.least_points
            can_skip = self._source.can_skip and self._stride < _LONGEST_STRIDE
            if can_skip and (self._n_points <= _FEW_POINTS or not can_halve):
                self._stride *= 2
                kept = [*self._dates[: -1 : self._stride], self._dates[-1]]
                self._source.step_only_to([date.time for date in kept])
            elif can_halve:
                self._sizes = self._source.sizes = self._sizes.hurried()
                self._n_points = self._sizes.n_points
            else:
                return
            needed /= 2
            self._seconds = []

    def _fit_date(self, index: int, later: FittedDate | None) -> FittedDate:
        """The paper's steps at one date."""
        date = self._dates[index]
        while True:
            # 1. A grid, and the features of its points.
            grid = self._grids.at(index, self._n_points)
            seen = self._features.at(grid.states, date, self._budget.n_threads)
            # 2. A target at each point, in each mode, from the later date.
            errors = [fit.validation_error for fit in self._last_fits.values()]
            targets = self._source.targets(grid, seen, date, later, max(errors, default=None))
            # 3. Gaussians, added greedily.
            fits = {slot: self._search(slot, seen, each) for slot, each in targets.items()}
            self._last_fits = fits
            # 4. Validation on the points held out.
            worst = max(fits, key=lambda slot: fits[slot].validation_error)
            if not self._needs_more_points(fits[worst], targets[worst]):
                break
            self._n_points *= 2
        for slot, fit in fits.items():
            self._errors[slot].append(fit.validation_error)
        mixtures = {slot: fit.mixture for slot, fit in fits.items()}
        shares = {slot: each.values / seen.envelope for slot, each in targets.items()}
        report = self._report(date, fits[worst], targets[worst])
        fitted = self._source.fitted(date, later, mixtures, shares)
        return replace(fitted, extent=self._extent(seen), report=report)

    def _search(self, slot: Slot, seen: FeatureValues, targets: Targets) -> Fit:
        sizes = self._sizes
        # No fit can beat the targets' noise, so it is judged against that floor.
        goal = math.hypot(targets.goal * sizes.aim, targets.noise)
        envelope = seen.envelope.astype(float)
        regression = Regression(
            seen.features,
            targets.values / envelope,
            targets.weights * envelope**2,
            self._n_points,
            sizes.term_rank,
            goal,
            self._budget,
            self._restraint,
        )
        if sizes.relaxed:
            return relaxed_search(regression, sizes.most_terms, self._rng)
        # A new mode starts from the terms of the last one that was added.
        start = self._last_fits.get(slot) or next(reversed(self._last_fits.values()), None)
        fit = orthogonal_search(regression, start, sizes, self._rng)
        usual = min(self._errors[slot][-_N_RECENT:], default=math.inf)
        if fit.validation_error > _LEAP * max(usual, goal):
            # The next date's terms have led the search astray.
            fresh = orthogonal_search(regression, None, sizes, self._rng)
            return min(fit, fresh, key=lambda each: each.validation_error)
        return fit

    def _needs_more_points(self, fit: Fit, targets: Targets) -> bool:
        goal = math.hypot(targets.goal, targets.noise)
        if self._sizes.grows_readily:
            allowed = max(goal, _OVERFITTED * fit.training_error)
        else:
            allowed = _BADLY_OVERFITTED * max(goal, fit.training_error)
        can_grow = self._n_points < self._sizes.most_points and not self._budget.is_late_to_fit
        return fit.validation_error > allowed and can_grow

    def _extent(self, seen: FeatureValues) -> Array:
        ordered = np.sort(seen.features[:, : min(self._n_points, _MOST_SORTED)], axis=1)
        return ordered[:, [_N_STRAYS, -1 - _N_STRAYS]].T.astype(float)

    def _report(self, date: Date, fit: Fit, targets: Targets) -> DateFit:
        scale = self._features.spec.scale
        return DateFit(
            time=date.time,
            n_points=self._n_points,
            n_descendants=targets.n_descendants,
            n_terms=fit.mixture.n_terms,
            validation_error=fit.validation_error * scale,
            noise_floor=targets.noise * scale,
            history=tuple((n_terms, error * scale) for n_terms, error in fit.history),
        )
