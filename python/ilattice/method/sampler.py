"""Samples of the bounds for a fixed lattice, drawn until they are enough."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtrit

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.bounds import Moments, Stages, Tracker, first_step, walk
from ilattice.method.bracket import Bracket, bracket, combinations
from ilattice.method.descendants import Descendants
from ilattice.method.tilt import Tilt

# Standard errors in each margin. The 95% of the promise needs 1.96; the rest pays for skewed
# samples, and for stopping as soon as the interval looks narrow enough.
QUANTILE = 3.0
_N_FIRST_SETS = 32
_STRIDE = 8
# Limits from plain payoffs are only a last resort, so they can afford to be all but certain.
_PLAIN_QUANTILE = 6.0
_LEAST_PAYING = 100


class Sampler:
    """Lower bounds and gaps of some nested lattices, on common paths.

    Errors come from batches that share no random number.
    """

    def __init__(
        self,
        descendants: Descendants,
        tilt: Tilt,
        levels: tuple[Stages, ...],
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._descendants, self._tilt, self._levels, self._rng = descendants, tilt, levels, rng
        self.size, self.first_size = size, 0
        self.n_paths, self.work_per_path, self.noise_share = 0, 0.0, 0.0
        self.is_lean, self.first_work = False, 0.0
        self.plain_limits = -math.inf, math.inf
        self._paths, self._first = Moments(2 * len(levels)), Moments(2 * len(levels))
        self._is_analytic = levels[-1][0].value is not None
        # With one date, the first step is the whole price.
        self.needs_paths = len(levels[-1]) > 1 or self._is_analytic

    @property
    def least_paths(self) -> int:
        """Enough for the sample to have met the fit's rarer errors."""
        return max(4096 if self._is_analytic else 1024, 64 * self._descendants.n_sharing)

    def sample_first_step(self, factor: float = 1.0) -> None:
        """Cut the first step's variance by ``factor``: larger sets while they fit, then more."""
        descendants, first = self._descendants, self._first
        n_dims = descendants.dynamics.n_dims(0.0, self._levels[0][0].time)
        largest = 2 ** min(17, max((2**21 // n_dims).bit_length() - 1, 7))
        size, n_sets = self.first_size, _N_FIRST_SETS
        if size < largest:
            growth = 2 ** min(math.ceil(0.8 * math.log2(factor) + 0.1), 4)
            size, first = min(size * growth if size else 512, largest), Moments(len(first.mean))
        else:
            n_sets = math.ceil(first.count * min(max(factor - 0.9, 0.25), 1))
        draws, started = np.zeros((len(first.mean), n_sets)), descendants.run.work
        for i, stages in enumerate(self._levels):
            draws[i] = first_step(descendants, self._tilt, stages[0], n_sets, size, self._rng)
        first.add(draws)
        self._first, self.first_size = first, size
        # What the sets so far cost, once only more of them can help.
        self.first_work = (
            (descendants.run.work - started) * first.count / n_sets * (size >= largest)
        )

    def sample_paths(self, n_paths: int, lean: bool) -> None:
        """Add about ``n_paths`` paths, a block at a time so that memory stays flat."""
        descendants, stride = self._descendants, 1
        if lean and not self._is_analytic:
            stride = _STRIDE
            if descendants.fused:
                descendants = replace(descendants, n_sharing=max(2 * descendants.n_sharing, stride))
        self.is_lean = stride > 1
        n_batch, run = max(descendants.n_sharing, stride), descendants.run
        most = max(min(8192, 2**20 // len(descendants.dynamics.start)), 32 * n_batch)
        n_blocks = math.ceil(n_paths / most)
        n = n_batch * math.ceil(n_paths / n_blocks / n_batch)
        times = [stage.time for stage in self._levels[-1]]
        for _ in range(n_blocks):
            is_pilot, started = self.n_paths == 0, run.work
            trackers = [
                Tracker(descendants, stages, self.size, n, self._rng, stride)
                for stages in self._levels
            ]
            for visit in walk(descendants, self._tilt, times, n, self._rng):
                for tracker in trackers:
                    tracker.visit(visit, measure_noise=is_pilot and tracker is trackers[-1])
            draws = np.array([t.lower for t in trackers] + [t.gap for t in trackers])
            self._paths.add(draws.reshape(len(draws), -1, n_batch).mean(axis=2), n_batch)
            self.n_paths, self.work_per_path = self.n_paths + n, (run.work - started) / n
            if is_pilot:
                self.plain_limits = self._plain_limits(trackers[-1], visit.weights)
                self.noise_share = min(trackers[-1].noise / (trackers[-1].misfit or 1.0), 1.0)

    def _plain_limits(self, tracker: Tracker, weights: Array) -> tuple[float, float]:
        """Limits on the price that use no fit: holding to maturity, and perfect foresight."""
        if np.count_nonzero(tracker.highest) < _LEAST_PAYING:
            return -math.inf, math.inf
        held, foreseen = weights * tracker.last, weights * tracker.highest
        margin = _PLAIN_QUANTILE / math.sqrt(len(weights))
        # Paths that all pay alike have no spread, but a rarer one may not.
        unseen = _PLAIN_QUANTILE * np.abs(foreseen).max() / len(weights)
        least = held.mean() - margin * held.std() - unseen
        most = foreseen.mean() + margin * foreseen.std() + unseen
        if len(self._levels) > 1:
            most = tracker.highest.max() + unseen  # foresight on some dates bounds no American
        return float(least), float(most)

    def _first_covariance(self) -> Array:
        covariance, n_levels = self._first.covariance, len(self._levels)
        if self._descendants.claim.form is None and not self._is_analytic:
            # Every set may have missed the same sliver of a discontinuous payoff.
            unseen = 1 / (self.first_size * self._first.count)
            covariance[np.diag_indices(n_levels)] += unseen**2
        return covariance

    def bracket(self) -> Bracket:
        first, paths = self._first_covariance(), self._paths.covariance
        # Welch's degrees of freedom for a sum of two estimated variances.
        i = len(self._levels) - 1
        share = first[i, i] / (first[i, i] + paths[i, i] or 1.0)
        freedom = 1 / (
            share**2 / (self._first.count - 1) + (1 - share) ** 2 / max(self._paths.count - 1, 31)
        )
        quantile = float(stdtrit(freedom, ndtr(QUANTILE)))
        mean, is_convex = self._first.mean + self._paths.mean, self._descendants.claim.is_convex
        return bracket(mean, first + paths, quantile, is_convex)

    def whole_errors(self) -> tuple[float, float]:
        """Standard errors of extrapolated bounds, with the noise in the extrapolation itself.

        That is not linear in the samples, so they are redrawn from their own normal law.
        """
        mean, n_levels = self._first.mean + self._paths.mean, len(self._levels)
        covariance = self._first_covariance() + self._paths.covariance
        variances, axes = np.linalg.eigh(covariance)
        shift = points.shifts(np.random.default_rng(0), 1, 2 * n_levels)
        normals = points.sobol(2 * n_levels, 64).normals(shift, 1)[:, 0]
        draws = mean + ((axes * np.sqrt(variances.clip(0, None))) @ normals).T
        found = [bracket(x, covariance, 0.0, self._descendants.claim.is_convex) for x in draws]
        lower, upper = np.std([(each.lower, each.upper) for each in found], axis=0).tolist()
        return lower, upper

    def first_variance(self, reach: float) -> float:
        """The first step's part of the lower bound's variance."""
        weights = combinations(len(self._levels), reach)[0]
        return float(weights @ self._first_covariance() @ weights)

    def noiseless_allowance(self) -> float:
        """The allowance if the Bermudan prices were exactly their estimates."""
        mean, n_levels = self._first.mean + self._paths.mean, len(self._levels)
        mean[:n_levels] += mean[n_levels:] / 2
        mean[n_levels:] = 0.0
        return bracket(
            mean, np.zeros((len(mean),) * 2), 0.0, self._descendants.claim.is_convex
        ).allowance
