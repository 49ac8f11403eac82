"""Weighted least squares at one date: the moves that a greedy search is made of."""

import math
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Single
from ilattice.method.budget import Budget
from ilattice.method.interpolant.mixture import Mixture
from ilcore import refinement, search
from ilcore.least_squares import Sample

# A feature that varies by less than this share of its size shows only rounding error.
_LEAST_SPREAD = 3e-5
# Mixes of the features with less variance than this are dropped.
_LEAST_VARIANCE = 1e-6
# Those with about this much are only partly whitened, or their rare outliers would rule.
_SOFT_VARIANCE = 1e-3

_N_CANDIDATES = 48
# This share of the candidates point along a difference of two directions, as a ridge does.
_DIFFERENCES = 0.3
# Each direction is shaken a little, somewhat or out of recognition.
_SHAKES = 0.03, 0.15, 1.0
# The log of a candidate's sharpness, in standard deviations of the features; its later rows are
# blunter by a factor; and its center misses the chosen point by some widths.
_LOG_SHARPNESS = -0.9, 1.6
_LATER_ROWS = 0.4
_OFF_CENTER = 0.3

# Refinement measures the curvature on this many points for each parameter, and at least so many.
_CURVED_PER_PARAMETER, _LEAST_CURVED = 1.3, 256
# That is rough, so its diagonal is raised by this share.
_DAMPING = 1e-2
# It serves for this many steps, and is then measured again.
_N_STEPS = 40
# Refinement has stalled if a few steps take less than this share off the squared error.
_LEAST_GAIN = 0.02
# It also ends under this share of the squared goal. Steps beyond the goal cost less than the paths
# that they save.
_WELL_MET = 0.05


class Fit(NamedTuple):
    mixture: Mixture
    training_error: float
    validation_error: float
    history: list[tuple[int, float]]


class Regression:
    """Works on ``params``, the kernels' flat form of a mixture on whitened features.

    The first ``n_points`` points train, and the rest validate. Errors are root mean squares.
    """

    def __init__(
        self,
        features: Single,
        targets: Array,
        weights: Array,
        n_points: int,
        rank: int,
        goal: float,
        budget: Budget,
        restraint: float = 1.0,
    ) -> None:
        self.rank = rank
        self.goal = goal
        self._budget = budget
        self._n_points = n_points
        self._n_held_out = len(targets) - n_points
        whitened = self._whiten(features)
        budget.spend(6e7 + 300.0 * features.size)
        self._points = np.ascontiguousarray(whitened[:, :n_points])
        self._targets = targets[:n_points]
        self._weights = weights[:n_points]
        # A term as large as the targets' whole range costs `restraint` squared goals. With no such
        # cost, terms drift off the grid from date to date, and their weights grow without end.
        penalty = restraint * n_points * (goal / (np.ptp(targets) + goal)) ** 2
        self._training = Sample(
            self._points, self._targets, self._weights, budget.n_threads, penalty
        )
        self._validation = Sample(
            whitened[:, n_points:], targets[n_points:], weights[n_points:], budget.n_threads
        )

    def _whiten(self, features: Single) -> Single:
        """Features with mean 0 and no correlation, which candidates and damping both assume."""
        self._center = features.mean(axis=1, dtype=float).astype(np.float32).astype(float)
        centered = features - self._center[:, None]
        covariance = centered @ centered.T / centered.shape[1]
        spread = np.sqrt(covariance.diagonal())
        varies = spread > _LEAST_SPREAD * np.maximum(np.abs(self._center), 0.1)
        inverse = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        variances, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
        kept = variances > _LEAST_VARIANCE
        kept[-1] = True
        sizes = np.sqrt(np.maximum(variances[kept], 0) + _SOFT_VARIANCE)
        self._forward = (axes[:, kept] / sizes).T * inverse
        self._backward = spread[:, None] * axes[:, kept] * sizes
        self._n_features = int(kept.sum())
        return (self._forward @ centered).astype(np.float32)

    # Reading params

    def params_of(self, mixture: Mixture) -> Array:
        """From a mixture on the features as they came."""
        return mixture.substitute(self._backward, self._center, np.zeros(self._n_features)).params

    def _mixture(self, params: Array) -> Mixture:
        return Mixture.from_params(params, self._n_features, self.rank)

    def n_terms(self, params: Array) -> int:
        width = self._n_features + 1
        return (len(params) - width) // (self.rank * width + 1)

    def validate(self, params: Array) -> float:
        return math.sqrt(self._validation.error(params, self.rank) / self._n_held_out)

    def finish(self, params: Array, history: list[tuple[int, float]]) -> Fit:
        origin = np.zeros(self._n_features)
        mixture = self._mixture(params).substitute(self._forward, origin, self._center)
        training = math.sqrt(self._training.error(params, self.rank) / self._n_points)
        return Fit(mixture, training, history[-1][1], history)

    # Changing them

    def affine(self) -> Array:
        """The best params with no terms."""
        return self.solve_linear(np.zeros(self._n_features + 1))

    def solve_linear(self, params: Array) -> Array:
        """With the best weights for the terms as they are."""
        no_terms = np.zeros((0, self.rank, self._n_features + 1))
        solved = search.extend(self._training, params, self.rank, no_terms, 0)
        # Nearly collinear terms can defeat a solve in single precision.
        return min(params, solved, key=lambda choice: self._training.error(choice, self.rank))

    def extend(self, params: Array, n_new: int, rng: np.random.Generator) -> Array:
        """With the candidates that help most once the terms so far are projected out."""
        candidates = self._candidates(params, rng)
        return search.extend(self._training, params, self.rank, candidates, n_new)

    def prune(self, params: Array, share: float) -> Array:
        """Without the terms that do least, while the squared error rises by at most that share."""
        allowed = share * self._training.error(params, self.rank)
        return search.prune(self._training, params, self.rank, allowed)

    def refine(self, params: Array, n_rounds: int, patience: float) -> Array:
        """With all the parameters tuned together, while gains times ``patience`` are worth it."""
        n = len(params)
        n_curved = self._n_curved(n)
        enough = _WELL_MET * self.goal**2 * self._n_points
        least_gain = _LEAST_GAIN / patience
        for _ in range(n_rounds):
            params, error, n_gradients = refinement.refine(
                self._training, params, self.rank, n_curved, _DAMPING, _N_STEPS, enough, least_gain
            )
            self._budget.spend(_refining_cost(n, self._n_points, n_curved, n_gradients))
            has_stalled = n_gradients <= _N_STEPS
            if has_stalled or error <= enough:
                break
        return params

    def _n_curved(self, n_parameters: int) -> int:
        wanted = 64 * math.ceil(_CURVED_PER_PARAMETER * n_parameters / 64)  # whole blocks
        return min(max(wanted, _LEAST_CURVED), self._n_points)

    def blend(self, params: Array, rng: np.random.Generator) -> Array:
        """The paper's relaxed step: a convex combination of these params and one new term."""
        width = self._n_features + 1
        size = self.rank * width + 1
        candidates = self._candidates(params, rng)
        trial = search.relax(self._training, params, self.rank, candidates, math.inf)
        # Tune the new term's shape against what the rest leaves, then blend it in afresh.
        rest = self._targets - self._mixture(trial[:-size])(self._points, 1)
        sample = Sample(self._points, rest, self._weights, self._budget.n_threads)
        alone = np.append(np.zeros(width), trial[-size:])
        n_curved = self._n_curved(len(alone))
        tuned, _, _ = refinement.refine(
            sample, alone, self.rank, n_curved, _DAMPING, _N_STEPS, 0.0, _LEAST_GAIN, affine=False
        )
        shapes = np.array([tuned[width:-1], trial[-size:-1]]).reshape(2, self.rank, width)
        self._budget.spend(3e7)
        return search.relax(self._training, params, self.rank, shapes, math.inf)

    def _candidates(self, params: Array, rng: np.random.Generator) -> Array:
        """Terms (n, rank, F + 1) centered where the residual is large, in assorted directions."""
        mixture = self._mixture(params)
        rows = _N_CANDIDATES, self.rank
        misses = self._weights * (self._targets - mixture(self._points, 1)) ** 2
        centers = np.searchsorted(np.cumsum(misses)[:-1], rng.random(_N_CANDIDATES) * misses.sum())

        # Features, their differences and the terms so far are all likelier than chance to help.
        known = np.vstack([self._backward, mixture.rows[:, :, :-1].reshape(-1, self._n_features)])
        first = known[rng.integers(len(known), size=rows)]
        second = self._backward[rng.integers(len(self._backward), size=rows)]
        slopes = first - second * (rng.random((*rows, 1)) < _DIFFERENCES)
        slopes /= np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-30
        slopes += rng.normal(size=slopes.shape) * rng.choice(_SHAKES, (*rows, 1))

        sharpness = np.exp(rng.uniform(*_LOG_SHARPNESS, (*rows, 1)))
        sharpness[:, 1:] *= _LATER_ROWS
        slopes *= sharpness / np.linalg.norm(slopes, axis=2, keepdims=True)
        offsets = -np.einsum("krf,fk->kr", slopes, self._points[:, centers])
        offsets += _OFF_CENTER * rng.normal(size=rows)
        self._budget.spend(self._n_points * (mixture.n_terms + _N_CANDIDATES + 20) ** 2 + 2e7)
        return np.concatenate([slopes, offsets[:, :, None]], axis=2)


def _refining_cost(n_parameters: int, n_points: int, n_curved: int, n_gradients: int) -> float:
    """Operations for one round. The factors make them match the kernels' measured times."""
    n = n_parameters
    matrix = n_curved * n * (0.6 * n + 30)
    factoring = n**3 / 2
    call = 5e6
    gradient, triangular_solves = 8.0 * n_points * n, 12 * n**2
    return matrix + factoring + call + n_gradients * (gradient + triangular_solves)
