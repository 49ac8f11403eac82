"""The fit of one status. With several controls, all share one set of terms."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Single
from ilattice.method.budget import Budget
from ilattice.method.fitting.sizes import FitSizes
from ilattice.method.interpolant.mixture import Mixture
from ilcore.greedy import Search, Whitened

History = list[tuple[int, float]]
# From a search, the later date's params and error, and the sizes: new params, and their history.
Greedy = Callable[[Search, Whitened, Array | None, float, FitSizes], tuple[Array, History]]

# Terms are found for so many principal components of the values in so many of the controls.
_MOST_COMPONENTS, _MOST_SAMPLED = 6, 16
# Features can repeat each other exactly, so a joint solve needs this much more on its diagonal.
_JITTER = 1e-12


class Fit(NamedTuple):
    mixture: Mixture
    training_error: float
    validation_error: float
    history: History
    components: tuple["Fit", ...] = ()

    def stretched(self, factors: Array, center: Array) -> "Fit":
        components = tuple(each.stretched(factors, center) for each in self.components)
        return self._replace(mixture=self.mixture.stretched(factors, center), components=components)


def orthogonal(
    search: Search, points: Whitened, start: Array | None, start_error: float, sizes: FitSizes
) -> tuple[Array, History]:
    return search.run(start, start_error, sizes.most_terms, sizes.n_rounds, sizes.patience)


class Fitter:
    """On one grid, of which the first ``sizes.n_points`` train and the rest validate."""

    def __init__(
        self,
        features: Single,
        n_points: int,
        sizes: FitSizes,
        ridge: float,
        greedy: Greedy,
        rng: np.random.Generator,
        budget: Budget,
    ) -> None:
        self._features = features
        self._n_points = n_points
        self.points = Whitened(features, n_points)
        self._sizes = sizes
        self._ridge = ridge
        self._greedy = greedy
        self._rng = rng
        self._budget = budget
        budget.spend(3e7 + 300.0 * features.size)

    def fit(self, targets: Array, weights: Array, goal: float, start: Fit | None) -> Fit:
        """To targets (n_controls, n), from the terms of a later date."""
        if len(targets) == 1:
            start = start.components[0] if start and start.components else start
            return self._one(targets[0], weights, goal, start)
        if start is not None:
            kept = self._pooled(start.mixture, targets, weights, goal)
            if kept.validation_error < goal:
                return kept._replace(components=start.components or (start,))
        n = self._n_points
        sampled = targets[np.unique(np.linspace(0, len(targets) - 1, _MOST_SAMPLED).astype(int))]
        affine = self._pooled(self._no_terms(), sampled, weights, goal).mixture
        rest = (sampled - affine(self._features))[:, :n] * np.sqrt(weights[:n] / n)
        variances, axes = np.linalg.eigh(rest @ rest.T / len(sampled))
        starts = [] if start is None else list(start.components or (start,))
        components: list[Fit] = []
        for variance, axis in zip(variances[::-1][:_MOST_COMPONENTS], axes.T[::-1], strict=False):
            if components and variance < goal**2:
                break
            own = axis @ sampled / math.sqrt(len(sampled))
            components.append(self._one(own, weights, goal, starts.pop(0) if starts else None))
        rows = np.concatenate([each.mixture.rows for each in components])
        pooled = self._pooled(self._no_terms()._replace(rows=rows), targets, weights, goal)
        return pooled._replace(components=tuple(components))

    def _no_terms(self) -> Mixture:
        width = len(self._features) + 1
        rows = np.zeros((0, self._sizes.term_rank, width))
        return Mixture(self.points.center, rows, np.zeros((1, width)))

    def _one(self, targets: Array, weights: Array, goal: float, start: Fit | None) -> Fit:
        points, rank, budget = self.points, self._sizes.term_rank, self._budget
        seed = int(self._rng.bit_generator.random_raw())
        first, error = None, 0.0
        if start is not None:
            center, rows, coefficients = start.mixture
            first, error = points.params_of(center, rows, coefficients[0]), start.validation_error
        # Where the goal is out of reach, the penalty follows the error. Otherwise large weights
        # chase the later date's misfit, and add to it from date to date.
        ridge = self._ridge * max(error / goal, 1.0) ** 2
        search = Search(points, targets, weights, rank, goal, ridge, seed, budget.n_threads)
        params, history = self._greedy(search, points, first, error, self._sizes)
        budget.spend(search.operations + 1e7)
        rows, coefficients = points.mixture_of(params, rank)
        mixture = Mixture(points.center, rows, coefficients[None])
        return Fit(mixture, search.training_error(params), history[-1][1], history)

    def _pooled(self, terms: Mixture, targets: Array, weights: Array, goal: float) -> Fit:
        """With the best coefficients on those terms, for every control at once."""
        n, center = self._n_points, self.points.center
        rows = terms.rows.copy()
        rows[:, :, -1] += rows[:, :, :-1] @ (center - terms.center)
        basis = Mixture(center, rows, terms.coefficients).basis(self._features)
        weighted = basis[:, :n] * weights[:n]
        gram = weighted @ basis[:, :n].T
        # As in a search, a term as large as the targets' range costs one squared goal.
        penalties = np.full(len(gram), n * (goal / (np.ptp(targets) + goal)) ** 2)
        penalties[: len(center) + 1] = 0.0
        gram += np.diag(penalties + _JITTER * (gram.diagonal() + gram[len(center), len(center)]))
        coefficients: Array = np.linalg.solve(gram, weighted @ targets[:, :n].T).T.astype(float)
        misses = np.square(coefficients @ basis - targets).mean(axis=0) * weights
        training, validation = (math.sqrt(each.mean()) for each in (misses[:n], misses[n:]))
        self._budget.spend(2e7 + 10.0 * basis.size * (len(basis) + len(targets) + 40))
        return Fit(
            Mixture(center, rows, coefficients), training, validation, [(len(rows), validation)]
        )
