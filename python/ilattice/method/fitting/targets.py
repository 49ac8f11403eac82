"""What is fitted on each date's grid: the mean value of each point's descendants, in each mode."""

import math
from bisect import bisect_left
from typing import ClassVar, NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.course import Course
from ilattice.compile.program import best_values
from ilattice.method.fitting.sizes import Difficulty, FitSizes
from ilattice.method.interpolant.fitted_date import FittedDate, Interpolant
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.sampling.descendants import Arrival, Descendants
from ilattice.method.sampling.grids import Grid
from ilcore.plans import BARRED

# A price under this share of the scale is not fitted any more finely for being smaller.
_LEAST_PRICE = 1e-4
# Errors add in squares over the dates. Counting a few more keeps a short lattice from being sloppy.
_SPARE_DATES = 4
# Points that are done twice, to measure the descendants' noise.
_N_NOISE_POINTS = 128
# The first date doubles its sets until their noise is under this many goals.
_FIRST_NOISE = 2
# Noise above this many goals, and as many of the fit's own errors, doubles the next date's sets.
# Noise under the second share of them is lost in the fit, and halves the sets.
_MOST_NOISE, _LEAST_NOISE = 1.5, 0.25
# Where no choice comes near a status, its fit need only stay out of the way. A point's weight
# halves at this many errors away, and stops falling at so many times that.
_DEEP, _DEEPEST = 10, 5.0
# The weight of a point at which no path can be in the status: just enough to keep the fit tame.
_IMPOSSIBLE = 1e-3


class Targets(NamedTuple):
    """What to fit in one status, and how closely."""

    values: Array  # (n_controls, n)
    weights: Array
    goal: float  # the root mean square error to aim for
    noise: float = 0.0  # of the values themselves
    n_descendants: int = 0


class TargetSource:
    """The targets of one backward pass."""

    # Whether the payoff at maturity is fitted too.
    fits_maturity: ClassVar[bool] = False
    difficulty: ClassVar[Difficulty] = Difficulty()

    def __init__(
        self, descendants: Descendants, course: Course, sizes: FitSizes, rng: np.random.Generator
    ) -> None:
        self._descendants = descendants
        self._course = course
        self.sizes = sizes
        self._rng = rng
        self._price_size = 0.0
        self._n_descendants = sizes.n_descendants  # each date corrects it for the one before

    def targets(
        self, k: int, grid: Grid, seen: Arrival, later: FittedDate | None, last_error: float | None
    ) -> list[Targets]:
        """By status, on date k. ``last_error`` is the latest validation error, if there is one."""
        assert later is not None
        layout, weights = self._course.layouts[k + 1], grid.weights / grid.weights.mean()
        few = np.s_[..., :_N_NOISE_POINTS]
        while last_error is None and self._n_descendants < self.sizes.most_descendants:
            once, twice = (self._means(k, grid.points[:_N_NOISE_POINTS], later) for _ in range(2))
            goal = self._goal(self._best(seen, once, k), grid.weights[few], is_kept=False)
            if _noise(once, twice, grid.weights[few]) < _FIRST_NOISE * goal:
                break
            self._n_descendants *= 2
        size = self._n_descendants = min(self._n_descendants, self.sizes.most_descendants)
        both = self._means(k, np.concatenate([grid.points[:_N_NOISE_POINTS], grid.points]), later)
        again, means = both[few], both[..., _N_NOISE_POINTS:]
        values = self._values(seen, means)
        best = self._best(seen, means, k, values)
        goal = min(
            self._goal(best, grid.weights),
            self.sizes.error_rate * (later.time - self._course.times[k + 1]),
        )
        error = 2 * goal if last_error is None else last_error / 2
        targets = []
        for status in range(layout.n_statuses):
            own = slice(status * layout.n_controls, (status + 1) * layout.n_controls)
            emphasis = weights
            if values is not None:
                is_reached = seen.modes == status
                if not grid.is_walked and self._is_hidden(k):
                    is_reached |= seen.modes >= 0
                depth = np.where(is_reached, np.abs(best[:, None] - values), np.inf).min(
                    axis=(0, 1)
                )
                nearness = 1 / (1 + np.minimum(depth / (_DEEP * max(goal, error)), _DEEPEST) ** 2)
                emphasis = weights * np.where(depth < np.inf, nearness, _IMPOSSIBLE)
            noise = _noise(means[own][few], again[own], emphasis[few])
            targets.append(Targets(means[own], emphasis, goal, noise, size))
        noise = max(each.noise for each in targets)
        if noise > _MOST_NOISE * max(goal, error):
            self._n_descendants = 2 * size
        elif noise < _LEAST_NOISE * max(goal, _MOST_NOISE * error if last_error else 0.0):
            self._n_descendants = max(size // 2, self.sizes.least_descendants)
        return targets

    def _is_hidden(self, k: int) -> bool:
        """Whether prices on the way to date k may begin a status that its own prices do not."""
        before, after = self._course.layouts[k : k + 2]
        return len(self._course.draft(k).times) > 1 and before.n_statuses != after.n_statuses

    def can_reach(self, k: int, later: FittedDate) -> bool:
        """Whether date k's state could be that of the move to a later date, with none between."""
        own, last = (self._course.layouts[j] for j in (k + 1, self._place(later)))
        is_alike = (own.n_statuses, own.n_controls) == (last.n_statuses, last.n_controls)
        return k >= 0 and is_alike and not (own.coordinates or last.coordinates)

    def _place(self, date: FittedDate) -> int:
        return bisect_left(self._course.times, date.time) - 1

    def _means(self, k: int, parents: Array, later: FittedDate) -> Array:
        """The slight bias of a ratio suits a fit, but never a bound."""
        descendants = self._descendants
        size = min(self._n_descendants, self.sizes.most_descendants)
        hop = descendants.hop(self._course, self._place(later))
        if hop.start > self._course.times[k + 1]:  # as if nothing happened on the dates between
            hop = descendants.hop_of(hop.draft, self._course.times[k + 1], hop.leg.plan)
        means, masses = descendants.weighted_means(hop, parents, None, later, size, self._rng)
        return means / masses

    @staticmethod
    def _values(seen: Arrival, means: Array) -> Array | None:
        """Those (n_starts, n_options, n) of the date's options, if it has shown them."""
        if not len(seen.modes):
            return None
        n = means.shape[1]
        modes = seen.modes[..., :n].astype(np.intp)
        held = means[0] if len(means) == 1 else means[modes.clip(0, None), np.arange(n)]
        return (
            np.where(modes >= 0, held, np.where(modes == BARRED, np.nan, 0.0)) + seen.cash[..., :n]
        )

    def _best(self, seen: Arrival, means: Array, k: int, values: Array | None = None) -> Array:
        values = self._values(seen, means) if values is None else values
        if values is None:
            return means
        return np.array([best_values(each, self._course.draft(k).choices) for each in values])

    def _goal(self, values: Array, weights: Array, is_kept: bool = True) -> float:
        """A share of the contract's size, as far as the grids have shown it."""
        size = float(np.fmax.reduce(np.abs(values) @ weights, initial=0.0)) / len(weights)
        size = max(self._price_size, size, _LEAST_PRICE)
        self._price_size = size if is_kept else self._price_size
        return self.sizes.accuracy * size / math.sqrt(len(self._course.dates) + _SPARE_DATES)

    def fitted(
        self, k: int, later: FittedDate | None, mixtures: list[Mixture], shares: list[Array]
    ) -> FittedDate:
        """Date k, with mixtures that were fitted to these targets over their envelopes.

        Each is clipped to their range, and a margin beyond it that cannot compound over the dates:
        a target is a mean of later values, so it is no further out than they are.
        """
        assert later is not None
        spec, fits = self._descendants.problem.spec, []
        for status, (mixture, own) in enumerate(zip(mixtures, shares, strict=True)):
            # As distances outwards.
            ends = np.array([-own.min(axis=1), own.max(axis=1)]).T
            span = ends.sum(axis=1, keepdims=True)
            limits = ends + span / 2
            if len(later.fits) == len(mixtures) and later.fits[status].limits.shape == ends.shape:
                least = ends + span / len(self._course.dates)
                limits = np.minimum(limits, np.maximum(later.fits[status].limits * [-1, 1], least))
            fits.append(Interpolant(mixture, np.minimum(limits, [-spec.floor, spec.cap]) * [-1, 1]))
        return FittedDate(*self._course.dates[k].own_fields(), tuple(fits))

    def reused(self, k: int, later: FittedDate) -> FittedDate:
        """Date k with the later one's fit. Any function leaves the bounds true, if wide."""
        layout = self._course.layouts[k + 1]
        controls = np.linspace(0, len(later.fits[0].limits) - 1, layout.n_controls).astype(np.intp)
        fits = []
        for status in range(layout.n_statuses):
            mixture, limits = later.fits[min(status, len(later.fits) - 1)]
            own = mixture._replace(coefficients=mixture.coefficients[controls])
            fits.append(Interpolant(own, limits[controls]))
        fields = self._course.dates[k].own_fields()
        return FittedDate(*fields, tuple(fits), later.smoothed_value, later.extent)


def _noise(first: Array, second: Array, weights: Array) -> float:
    """The standard deviation of one estimate, from two."""
    return math.sqrt(float((np.square(first - second) @ weights).sum()) / first.size / 2)
