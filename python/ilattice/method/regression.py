"""The fit at one date: terms are added greedily, and kept while the validation error falls."""

import math
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.mixture import Mixture
from ilattice.method.points import Single
from ilattice.method.run import Run
from ilcore import search

_N_CANDIDATES = 48
_DAMPING = 1e-3
# Terms are added at least this many at a time, since each addition costs a refinement of all.
_LEAST_NEW = 3
# The share by which the squared error may rise, to make room for better terms.
_PRUNING_COST = 0.3
# Directions in which the features vary less than this are rounding error.
_LEAST_SPREAD = 3e-5


class Fit(NamedTuple):
    mixture: Mixture
    training_error: float
    validation_error: float
    history: list[tuple[int, float]]
    damping: float


class Regression:
    """Weighted least squares on whitened features. Errors are root mean squares."""

    def __init__(
        self,
        features: Single,
        targets: Array,
        weights: Array,
        n_points: int,
        rank: int,
        goal: float,
        run: Run,
    ) -> None:
        self.run, self.n_points, self.rank = run, n_points, rank
        whitened = self._whiten(features)
        run.spend(6e7 + 300.0 * features.size)
        self._targets, self._weights = targets[:n_points], weights[:n_points]
        parts = slice(n_points), slice(n_points, None)
        # A term as large as the targets' whole range costs as much as an error of the goal. With no
        # such cost, terms drift off the grid from date to date, and their weights grow without end.
        penalty = n_points * (goal / (np.ptp(targets) + goal)) ** 2
        self._training, self._validation = (
            search.Sample(whitened[:, part], targets[part], weights[part], run.n_threads, p)
            for part, p in zip(parts, (penalty, 0), strict=True)
        )
        self._sizes = n_points, len(targets) - n_points
        self._points = np.ascontiguousarray(whitened[:, :n_points])

    def _whiten(self, features: Single) -> Single:
        self._center = features.mean(axis=1, dtype=float).astype(np.float32).astype(float)
        centered = features - self._center[:, None]
        covariance = centered @ centered.T / centered.shape[1]
        spread = np.sqrt(covariance.diagonal())
        varies = spread > _LEAST_SPREAD * np.maximum(np.abs(self._center), 0.1)
        inverse = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        variances, axes = np.linalg.eigh(covariance * np.outer(inverse, inverse))
        kept = variances > 1e-6
        kept[-1] = True
        # Nearly collinear features are only partly whitened, or their rare outliers would rule.
        sizes = np.sqrt(np.maximum(variances[kept], 0) + 1e-3)
        self._forward = (axes[:, kept] / sizes).T * inverse
        self._backward = spread[:, None] * axes[:, kept] * sizes
        self.n_features = int(kept.sum())
        return (self._forward @ centered).astype(np.float32)

    def _inside(self, mixture: Mixture) -> Array:
        return mixture.substitute(self._backward, self._center, np.zeros(self.n_features)).params

    def _mixture(self, params: Array) -> Mixture:
        return Mixture.from_params(params, self.n_features, self.rank)

    def _n_terms(self, params: Array) -> int:
        return (len(params) - self.n_features - 1) // (self.rank * (self.n_features + 1) + 1)

    def _validate(self, params: Array) -> float:
        return math.sqrt(self._validation.error(params, self.rank) / self._sizes[1])

    def _finish(self, params: Array, history: list[tuple[int, float]], damping: float) -> Fit:
        mixture = self._mixture(params).substitute(
            self._forward, np.zeros(self.n_features), self._center
        )
        training = math.sqrt(self._training.error(params, self.rank) / self.n_points)
        return Fit(mixture, training, history[-1][1], history, damping)

    def _candidates(self, params: Array, rng: np.random.Generator) -> Array:
        """Terms (n, rank, F + 1) centered where the residual is large, in assorted directions."""
        mixture, shape = self._mixture(params), (_N_CANDIDATES, self.rank, self.n_features)
        misses = self._weights * (self._targets - mixture(self._points, 1)) ** 2
        chosen = np.searchsorted(np.cumsum(misses)[:-1], rng.random(_N_CANDIDATES) * misses.sum())
        # Features, their differences and the terms so far are all likelier than chance to help.
        known = np.vstack([self._backward, mixture.rows[:, :, :-1].reshape(-1, self.n_features)])
        first = known[rng.integers(len(known), size=shape[:2])]
        second = self._backward[rng.integers(len(self._backward), size=shape[:2])]
        slopes = first - second * (rng.random((*shape[:2], 1)) < 0.3)
        slopes /= np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-30
        slopes += rng.normal(size=shape) * rng.choice([0.03, 0.15, 1.0], (*shape[:2], 1))
        sharpness = np.exp(rng.uniform(-0.9, 1.6, (*shape[:2], 1)))
        sharpness[:, 1:] *= 0.4
        slopes *= sharpness / np.linalg.norm(slopes, axis=2, keepdims=True)
        offsets = -np.einsum("krf,fk->kr", slopes, self._points[:, chosen])
        offsets += 0.3 * rng.normal(size=offsets.shape)
        self.run.spend(self.n_points * (mixture.n_terms + _N_CANDIDATES + 20) ** 2 + 2e7)
        return np.concatenate([slopes, offsets[:, :, None]], axis=2)

    def _refine(
        self, params: Array, n_steps: int, damping: float, goal: float
    ) -> tuple[Array, float]:
        """Levenberg-Marquardt steps while they pay, and until the training error meets the goal."""
        step_cost = self.n_points * len(params) * (0.6 * len(params) + 30) + len(params) ** 3 + 3e6
        error = self._training.error(params, self.rank)
        n_stalls = 0
        for step in range(1, 5 * n_steps + 1):
            before = error
            params, error, damping = search.refine(self._training, params, self.rank, 1, damping, 0)
            self.run.spend(step_cost)
            # One poor step far from the goal may only have been too bold.
            n_stalls = n_stalls + 1 if error > (0.99 if step < n_steps else 0.85) * before else 0
            excess = error / (goal**2 * self.n_points)
            if excess < 0.7 or n_stalls > (excess > 25):
                break
        return params, min(damping, 1e-2)

    def _solve_linear(self, params: Array) -> Array:
        no_terms = np.zeros((0, self.rank, self.n_features + 1))
        solved = search.extend(self._training, params, self.rank, no_terms, 0)
        # Nearly collinear terms can defeat a solve in single precision.
        return min(params, solved, key=lambda choice: self._training.error(choice, self.rank))

    def orthogonal(
        self,
        start: Fit | None,
        goal: float,
        most_terms: int,
        n_steps: int,
        rng: np.random.Generator,
    ) -> Fit:
        """Add a few terms at a time and refine all together, until the error is under ``goal``."""
        params, error, damping = self._begin(start, goal, n_steps)
        if error > goal and self._n_terms(params) > most_terms - _LEAST_NEW:
            params, error = self._make_room(params, error)
        history, n_failures = [(self._n_terms(params), error)], 0
        while error > goal and n_failures < 2 and (n_terms := self._n_terms(params)) < most_terms:
            n_new = min(max(n_terms // 2, _LEAST_NEW), 8, most_terms - n_terms)
            trial = search.extend(
                self._training, params, self.rank, self._candidates(params, rng), n_new
            )
            trial, trial_damping = self._refine(trial, n_steps, _DAMPING, goal)
            trial_error = self._validate(trial)
            if trial_error < 0.98 * error:
                params, error, damping = trial, trial_error, trial_damping
                history.append((self._n_terms(params), error))
            else:
                n_failures += 1
        return self._finish(params, history, damping)

    def _make_room(self, params: Array, error: float) -> tuple[Array, float]:
        """Without the terms that served later dates and do little here, if there are enough."""
        budget = _PRUNING_COST * self._training.error(params, self.rank)
        fewer = search.prune(self._training, params, self.rank, budget)
        if self._n_terms(fewer) > self._n_terms(params) - _LEAST_NEW:
            return params, error
        fewer_error = self._validate(fewer)
        return (
            (fewer, fewer_error) if fewer_error < (1 + _PRUNING_COST) * error else (params, error)
        )

    def _begin(self, start: Fit | None, goal: float, n_steps: int) -> tuple[Array, float, float]:
        """Params, validation error and damping: the next date's terms, unless none do better."""
        choices = []
        if start is not None and start.mixture.n_terms:
            warm = self._solve_linear(self._inside(start.mixture))
            warm, damping = self._refine(warm, n_steps, max(start.damping, 1e-5), goal)
            choices.append((warm, self._validate(warm), damping))
            if choices[0][1] < 2 * start.validation_error:
                return choices[0]
        affine = self._solve_linear(np.zeros(self.n_features + 1))
        return min([(affine, self._validate(affine), _DAMPING), *choices], key=lambda x: x[1])

    def relaxed(self, goal: float, most_terms: int, rng: np.random.Generator) -> Fit:
        """The paper's way: each step blends one new term in, and never revisits the old ones."""
        width, size = self.n_features + 1, self.rank * (self.n_features + 1) + 1
        params = best = self._solve_linear(np.zeros(width))
        history = [(0, self._validate(params))]
        while history[-1][1] > goal and self._n_terms(params) < min(most_terms, history[-1][0] + 6):
            trial = search.relax(
                self._training, params, self.rank, self._candidates(params, rng), math.inf
            )
            # Tune the new term's shape against what the rest leaves, then blend it in afresh.
            rest = self._targets - self._mixture(trial[:-size])(self._points, 1)
            sample = search.Sample(self._points, rest, self._weights, self.run.n_threads)
            alone = np.append(np.zeros(width), trial[-size:])
            shape = search.refine(sample, alone, self.rank, 6, 1e-2, 1e-3, False)[0][width:-1]
            shapes = np.array([shape, trial[-size:-1]]).reshape(2, self.rank, width)
            params = search.relax(self._training, params, self.rank, shapes, math.inf)
            self.run.spend(3e7)
            if (error := self._validate(params)) < history[-1][1]:
                best = params
                history.append((self._n_terms(params), error))
        return self._finish(best, history, _DAMPING)
