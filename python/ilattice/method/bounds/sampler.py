"""Samples of the bounds for a fixed lattice, drawn until they are enough."""

import math
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, stdtrit

from ilattice.checks import Array
from ilattice.method.bounds.extrapolation import Extrapolation
from ilattice.method.bounds.interval import Interval
from ilattice.method.bounds.martingales import PATH_COST, Martingale
from ilattice.method.bounds.moments import Moments
from ilattice.method.bounds.set_sizes import SetSizes
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Importance

# Standard errors in each margin. The 95% of the promise needs 1.96; the rest pays for skewed
# samples, and for stopping as soon as the interval looks narrow enough.
QUANTILE = 3.0

# Of an allowance, more paths are expected to take away what so many standard errors explain.
_LIKELY_NOISE = 1.3

# The first step starts with enough sets to tell their spread, of a size that costs next to nothing.
_N_FIRST_SETS, _FIRST_SIZE = 32, 512
# Larger sets are more even, so they grow: to this size, or to this many shocks in memory.
_LARGEST_SET, _MOST_STORED = 2**17, 2**21
# A set that is never stored as shocks takes this many times less memory.
THRIFT = 8
# However many shocks a point has, they reach this size.
_LEAST_LARGEST = 2**7
# A set's variance falls about like its size to the power -1 / this.
_SIZE_POWER = 0.8
# That is rough, so a set is doubled at most this many times at once.
_MOST_DOUBLINGS = 4

# Paths that are enough to have met the fit's rarer errors, in at least so many batches.
_LEAST_PATHS, _LEAST_EXACT_PATHS, _LEAST_BATCHES = 1024, 4096, 64
# Paths in a block, and numbers in its states, so that memory stays flat.
_MOST_IN_BLOCK, _MOST_IN_STATES = 8192, 2**20
# When many paths are needed, one in this many follows the upper bound.
STRIDE = 8
# So it is from the start with more controls than this, as that bound values every one of them.
MANY_CONTROLS = 16


class Sampler:
    """Lower bounds and gaps of some nested Bermudans, on common paths.

    Errors come from batches that share no random number.

    Attributes
    ----------
    first_work : float
        What the first step's sets have cost, once only more of them can help; until then 0.
    noise_share : float
        The descendants' part of the paths' variance.
    is_subsampled : bool
        Whether the latest paths left the upper bound to a few of their number.
    """

    def __init__(
        self,
        bermudans: tuple[FittedDates, ...],
        mode: int,
        descendants: Descendants,
        set_sizes: SetSizes,
        martingale: type[Martingale],
        extrapolation: Extrapolation,
        importance: Importance,
        rng: np.random.Generator,
    ) -> None:
        self._bermudans = bermudans
        self._problem = descendants.problem
        self._mode = mode
        self._descendants = descendants
        self._set_sizes = set_sizes
        self._martingale = martingale
        self._extrapolation = extrapolation
        self.tail = extrapolation.tail
        self._importance = importance
        self._rng = rng
        self._budget = descendants.budget
        self._first = Moments(2 * len(bermudans))
        self._first_size = 0
        self._paths = Moments(2 * len(bermudans))
        self.first_work = 0.0
        self.n_paths = 0
        self.work_per_path = 0.0
        self.noise_share = 0.0
        self.is_subsampled = False

    @property
    def needs_paths(self) -> bool:
        """With one date, the first step is the whole price."""
        return len(self._bermudans[-1]) > 1 or self._martingale.is_exact

    @property
    def least_paths(self) -> int:
        least = _LEAST_EXACT_PATHS if self._martingale.is_exact else _LEAST_PATHS
        return max(least, _LEAST_BATCHES * self._descendants.n_sharing)

    def expected_path_cost(self) -> float:
        """Operations for one path, before any has been drawn."""
        valuing = sum(map(self._descendants.cost_over, self._bermudans)) * self._set_sizes.usual
        return valuing + PATH_COST * sum(map(len, self._bermudans))

    def _martingale_of(self, descendants: Descendants) -> Martingale:
        return self._martingale(
            descendants, self._set_sizes, self._mode, self._importance, self._rng
        )

    # Drawing

    def sample_first_step(self, factor: float = 1.0) -> None:
        """Cut the variance of E(0) by ``factor``: larger sets while they fit, then more of them."""
        first = self._bermudans[0][0]
        n_dims = self._descendants.dynamics.n_dims(0.0, first.time)
        most_stored = _MOST_STORED
        if self._problem.shape.watched and not (
            self._importance.is_rare or self._problem.calls_python
        ):
            most_stored *= THRIFT
        storable = 2 ** ((most_stored // n_dims).bit_length() - 1)
        largest = min(_LARGEST_SET, max(storable, _LEAST_LARGEST))
        moments = self._first
        size = self._first_size
        if size < largest:
            n_doublings = min(math.ceil(_SIZE_POWER * math.log2(factor) + 0.1), _MOST_DOUBLINGS)
            size = min(size * 2**n_doublings if size else _FIRST_SIZE, largest)
            moments = Moments(len(moments.mean))  # the smaller sets would only add noise
            n_sets = _N_FIRST_SETS
        else:
            n_sets = math.ceil(moments.count * min(max(factor - 0.9, 0.25), 1))

        started = self._budget.work
        martingale = self._martingale_of(self._descendants)
        draws = np.zeros((len(moments.mean), n_sets))
        for i, dates in enumerate(self._bermudans):
            draws[i] = martingale.first_means(dates, n_sets, size)
        moments.add(draws)
        self._first = moments
        self._first_size = size
        if size >= largest:
            self.first_work = (self._budget.work - started) * moments.count / n_sets

    def sample_paths(self, n_paths: int, subsamples: bool) -> None:
        """Add about ``n_paths`` paths, a block at a time."""
        course = self._problem.course(self._bermudans[-1])
        subsamples |= max(layout.n_controls for layout in course.layouts) > MANY_CONTROLS
        self.is_subsampled = subsamples and not self._martingale.is_exact
        stride = STRIDE if self.is_subsampled else 1
        descendants = self._descendants
        if self.is_subsampled and descendants.n_sharing > 1:
            descendants = descendants.sharing(max(2 * descendants.n_sharing, stride))
        batch = max(descendants.n_sharing, stride)
        n_columns = max(
            layout.n_statuses * layout.n_controls + descendants.dynamics.n_dims(*move)
            for layout, move in zip(course.layouts, pairwise(course.times), strict=False)
        )
        most = max(min(_MOST_IN_BLOCK, _MOST_IN_STATES // n_columns), _LEAST_BATCHES // 2 * batch)
        n_blocks = math.ceil(n_paths / most)
        for _ in range(n_blocks):
            self._sample_block(descendants, math.ceil(n_paths / n_blocks / batch), batch, stride)

    def _sample_block(
        self, descendants: Descendants, n_batches: int, batch: int, stride: int
    ) -> None:
        started = self._budget.work
        is_first = self.n_paths == 0
        n = n_batches * batch
        martingale = self._martingale_of(descendants)
        draws, parts = martingale.along_paths(self._bermudans, n, stride, measures_noise=is_first)
        self._paths.add(draws.reshape(len(draws), n_batches, batch).mean(axis=2), batch)
        self.n_paths += n
        self.work_per_path = (self._budget.work - started) / n
        if is_first:
            variance, noise = self._extrapolation.weights[0, : len(parts)] ** 2 @ parts
            self.noise_share = min(float(noise / (variance or 1.0)), 1.0)

    # Reading

    @property
    def _mean(self) -> Array:
        return self._first.mean + self._paths.mean

    @property
    def _first_covariance(self) -> Array:
        covariance = self._first.covariance
        # Paths drift to a barrier that matters, but nobody knows where any other payoff jumps.
        is_known = self._importance.is_rare and self._problem.source.vanilla is not None
        may_hide = self._problem.may_jump and not is_known
        if may_hide and not self._martingale.is_exact:
            # Every set may have missed the same sliver of a discontinuous payoff.
            unseen = 1 / (self._first_size * self._first.count)
            covariance[np.diag_indices(len(self._bermudans))] += unseen**2
        return covariance

    def interval(self) -> Interval:
        first = self._first_covariance
        paths = self._paths.covariance
        # Welch's degrees of freedom for a sum of two estimated variances.
        i = len(self._bermudans) - 1
        share = first[i, i] / (first[i, i] + paths[i, i] or 1.0)
        freedom = 1 / (
            share**2 / self._first.freedom[i] + (1 - share) ** 2 / self._paths.freedom[i]
        )
        quantile = float(stdtrit(freedom, ndtr(QUANTILE)))
        return self._extrapolation.interval(self._mean, first + paths, quantile)

    def first_share(self, interval: Interval) -> float:
        """The first step's part of the lower bound's variance."""
        weights = self._extrapolation.weights[0]
        return float(weights @ self._first_covariance @ weights) / (interval.errors[0] ** 2 or 1.0)

    def noiseless_allowance(self) -> float:
        """What more paths are likely to leave of it."""
        covariance = self._first_covariance + self._paths.covariance
        return self._extrapolation.allowance(self._mean, covariance, n_errors=_LIKELY_NOISE)
