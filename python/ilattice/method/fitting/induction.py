"""Backward induction: from maturity, each date is fitted to targets that the next date gives."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.compile.dates import Date
from ilattice.method.fitting.search import Fit, Fitter, Greedy, orthogonal
from ilattice.method.fitting.sizes import FitSizes
from ilattice.method.fitting.targets import Targets, TargetSource
from ilattice.method.interpolant.fitted_date import DateFit, FittedDate, FittedDates
from ilattice.method.sampling.descendants import Arrival, Descendants
from ilattice.method.sampling.grids import Grid, Grids

# A fit that misses its goal is short of points if it does this much worse on those held out. At
# the second factor its error can feed on itself from date to date, so any grid is doubled.
_OVERFITTED, _BADLY_OVERFITTED = 1.3, 2.0
# A date is fitted afresh if its error is this many times the least of the last few dates'.
_LEAP, _N_RECENT = 4, 3
# A term in a hole of the grid can feed on itself and grow at every date. So beyond this many dates
# the ridge penalty rises, up to so many times. On few dates that would only blunt the fit.
_FEW_DATES, _MOST_RIDGE = 16, 100.0
# A feature's extent leaves out this many points at each end, which are too sparse to count.
_N_STRAYS, _MOST_SORTED = 3, 4096
# Each point's options are looked at from up to so many modes, to tell where a fit matters.
_MOST_STARTS = 8
# Sizes are planned for this share of the time: with no slack, a small misjudgement loses dates.
_PLANNED = 0.8
# Terms that controls share cost little beside their targets, so they aim at this share of a goal.
_SHARED_AIM = 0.25


class Induction:
    """One backward pass. A grid that one date had to enlarge stays so for the earlier dates."""

    def __init__(
        self,
        dates: Sequence[Date],
        grids: Grids,
        descendants: Descendants,
        sizes: FitSizes,
        rng: np.random.Generator,
        source: type[TargetSource] = TargetSource,
        greedy: Greedy = orthogonal,
    ) -> None:
        self._course = descendants.problem.course(dates)
        self._grids = grids
        self._descendants = descendants
        self._budget = descendants.budget
        self._source = source(descendants, self._course, sizes, rng)
        self._greedy = greedy
        self._sizes = sizes
        self._rng = rng
        self._ridge = min(max(len(dates) / _FEW_DATES, 1.0) ** 2, _MOST_RIDGE)
        self._n_points = sizes.n_points
        self._last_fits: list[Fit] = []
        self._last_spreads: Array | None = None
        self._errors: dict[int, list[float]] = defaultdict(list)

    def run(self, n_to_come: int = 0, known: FittedDates = ()) -> FittedDates:
        """The fitted dates, in order of time. The budget must also do for ``n_to_come`` others.

        Where time is short, grids shrink, and then only every few dates are fitted. Dates that are
        ``known`` keep their fits.
        """
        kept = {date.time: date for date in known}
        dates = self._course.dates
        last = len(dates) - 1
        fitted = [FittedDate(dates[last].time, dates[last].exercisable)]
        if self._source.fits_maturity:
            fitted = [self._fit_date(last, None)]
        later, stride, n_left_out = fitted[0], 1.0, 0
        seconds: list[float] = []
        for k in reversed(range(last)):
            if dates[k].time in kept:
                later, n_left_out = kept[dates[k].time], 0
                fitted.append(later)
                continue
            is_left_out = n_left_out + 1 < stride and self._source.can_reach(k - 1, later)
            if self._last_fits and (is_left_out or self._budget.seconds_to_fit <= 0):
                fitted.append(self._source.reused(k, fitted[-1]))
                n_left_out += 1
                continue
            started = time.monotonic()
            later, n_left_out = self._fit_date(k, later), 0
            fitted.append(later)
            seconds.append(time.monotonic() - started)
            # The first fit starts from nothing, and any one time may be a fluke.
            pace = min(seconds[-_N_RECENT:]) * (len(seconds) > 1)
            stride = (k + n_to_come) * pace / max(_PLANNED * self._budget.seconds_to_fit, 1e-9)
            if stride > 1 and self._n_points > 2 * self._sizes.least_points:
                self._sizes = self._source.sizes = self._sizes.for_deadline()
                self._n_points, stride = self._sizes.n_points, stride / 2
        return tuple(reversed(fitted))

    def _fit_date(self, k: int, later: FittedDate | None) -> FittedDate:
        """The paper's steps at one date."""
        while True:
            # 1. A grid, and the features of its points.
            grid = self._grids.at(k, self._n_points)
            seen = self._seen(k, grid)
            # 2. A target at each point, in each mode, from the later date.
            error = max((fit.validation_error for fit in self._last_fits), default=None)
            targets = self._source.targets(k, grid, seen, later, error)
            # 3. Gaussians, added greedily.
            sizes = self._n_points, self._sizes, self._ridge, self._greedy
            fitter = Fitter(seen.features, *sizes, self._rng, self._budget)
            self._follow_coordinates(seen, fitter.points.center)
            envelope = seen.envelope.astype(float)
            shares = [each.values / envelope for each in targets]
            self._last_fits = fits = [
                self._search(status, fitter, shares[status], each.weights * envelope**2, each)
                for status, each in enumerate(targets)
            ]
            # 4. Validation on the points held out.
            worst = max(range(len(fits)), key=lambda status: fits[status].validation_error)
            if not self._needs_more_points(fits[worst], targets[worst]):
                break
            self._n_points *= 2
        for status, fit in enumerate(fits):
            self._errors[status].append(fit.validation_error)
        fitted = self._source.fitted(k, later, [fit.mixture for fit in fits], shares)
        ordered = np.sort(seen.features[:, : min(self._n_points, _MOST_SORTED)], axis=1)
        extent = ordered[:, [_N_STRAYS, -1 - _N_STRAYS]].T.astype(float)
        return replace(fitted, extent=extent, report=self._report(k, fits[worst], targets[worst]))

    def _seen(self, k: int, grid: Grid) -> Arrival:
        descendants = self._descendants
        hop = descendants.hop(self._course, k)
        is_simple = hop.draft.after.n_controls == 1 and hop.n_modes <= _MOST_STARTS
        modes = np.arange(hop.n_modes * is_simple, dtype=np.intp)[:, None]
        modes = modes.repeat(len(grid.points), axis=1)
        if grid.rows is None or grid.inputs is None:
            seen = descendants.arrive_still(hop, grid.points, None, modes)
        else:
            seen = descendants.arrive(hop, grid.rows, grid.inputs, None, modes)
        if not math.isfinite(seen.features.sum() + seen.cash.sum()):  # where it has ended, say
            cleaned = (np.nan_to_num(x, posinf=0, neginf=0) for x in (seen.features, seen.cash))
            seen = seen._replace(features=next(cleaned), cash=next(cleaned))
        return seen

    def _follow_coordinates(self, seen: Arrival, center: Array) -> None:
        """A total grows from date to date, so the later terms are moved to where it is now."""
        n = self._course.n_coordinates
        if not n:
            return
        spreads = seen.features[-n:].std(axis=1).astype(float)
        if self._last_spreads is not None:
            factors = np.ones(len(center))
            is_seen = (spreads > 1e-6) & (self._last_spreads > 1e-6)
            factors[-n:] = np.divide(self._last_spreads, spreads, out=np.zeros(n), where=is_seen)
            moved = np.append(self._last_fits[0].mixture.center[:-n], center[-n:])
            self._last_fits = [fit.stretched(factors, moved) for fit in self._last_fits]
        self._last_spreads = spreads

    def _search(
        self, status: int, fitter: Fitter, shares: Array, weights: Array, targets: Targets
    ) -> Fit:
        # No fit can beat the targets' noise, so it is judged against that floor.
        aim = self._sizes.aim if len(shares) == 1 else _SHARED_AIM
        goal = math.hypot(targets.goal * aim, targets.noise)
        start = self._last_fits[min(status, len(self._last_fits) - 1)] if self._last_fits else None
        fit = fitter.fit(shares, weights, goal, start)
        usual = min(self._errors[status][-_N_RECENT:], default=math.inf)
        if fit.validation_error > _LEAP * max(usual, goal):
            # The next date's terms have led the search astray.
            fresh = fitter.fit(shares, weights, goal, None)
            return min(fit, fresh, key=lambda each: each.validation_error)
        return fit

    def _needs_more_points(self, fit: Fit, targets: Targets) -> bool:
        goal = math.hypot(targets.goal, targets.noise)
        if self._sizes.grows_readily:
            allowed = max(goal, _OVERFITTED * fit.training_error)
        else:
            allowed = _BADLY_OVERFITTED * max(goal, fit.training_error)
        can_grow = self._n_points < self._sizes.most_points and self._budget.seconds_to_fit > 0
        return fit.validation_error > allowed and can_grow

    def _report(self, k: int, fit: Fit, targets: Targets) -> DateFit:
        scale = self._descendants.problem.scale
        return DateFit(
            time=self._course.dates[k].time,
            n_points=self._n_points,
            n_descendants=targets.n_descendants,
            n_terms=len(fit.mixture.rows),
            validation_error=fit.validation_error * scale,
            noise_floor=targets.noise * scale,
            history=tuple((n_terms, error * scale) for n_terms, error in fit.history),
        )
