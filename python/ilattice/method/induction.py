"""Backward induction over the dates, by descendants or in closed form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ilattice.checks import Array
from ilattice.method.claim import Claim, DateFit, Stage, View
from ilattice.method.descendants import Descendants
from ilattice.method.dynamics import Lognormal
from ilattice.method.effort import Effort
from ilattice.method.grids import Grids
from ilattice.method.mixture import Mixture
from ilattice.method.regression import Fit, Regression
from ilattice.method.schedule import Date

_N_NOISE_POINTS = 128
# A date is fitted afresh if its error is this many times the least of the last few dates'.
_LEAP = 4
_N_RECENT = 3


def step_back(claim: Claim, mixture: Mixture, start: float, end: float) -> Mixture:
    """The exact mean at ``end`` of a mixture on log prices, as seen from ``start``."""
    assert isinstance(claim.dynamics, Lognormal)
    return mixture.expectation(*claim.dynamics.model.log_step(start, end))


@dataclass
class Induction:
    """One backward pass. Sizes that one date had to raise carry over to the earlier dates."""

    descendants: Descendants
    grids: Grids
    dates: Sequence[Date]
    effort: Effort
    rng: np.random.Generator
    leads: Sequence[float] | None = None

    def __post_init__(self) -> None:
        self._claim, self._run = self.descendants.claim, self.descendants.run
        self._n_points, self._size = self.effort.n_points, self.effort.n_descendants
        self._fit: Fit | None = None
        self._level = 0.0
        self._errors: list[float] = []

    def stages(self) -> tuple[Stage, ...]:
        """The fitted stages, in order of time."""
        last = Stage(*self.dates[-1])
        stages = [self._fitted(len(self.dates) - 1, None) if self._claim.analytic else last]
        for index in range(len(self.dates) - 2, -1, -1):
            # With time short, any function will do: the bounds stay true, if wide.
            build = self._copied if self._fit and self._run.must_hurry else self._fitted
            stages.append(build(index, stages[-1]))
        return tuple(stages[::-1])

    def _copied(self, index: int, later: Stage) -> Stage:
        time, exercisable = self.dates[index]
        held = (
            later.continuation
            if later.value is None
            else step_back(self._claim, later.value, time, later.time)
        )
        return replace(later, time=time, exercisable=exercisable, continuation=held, report=None)

    def _fitted(self, index: int, later: Stage | None) -> Stage:
        time, exercisable = self.dates[index]
        lead = self.leads[index] if self.leads else 0.0
        claim, effort, held = self._claim, self.effort, None
        self._most_error = effort.error_rate * (later.time - time) if later else math.inf
        if later is not None and later.value is not None:
            held = step_back(claim, later.value, time, later.time)
        while True:
            states, ratios = self.grids.at(index, self._n_points)
            view = claim.view(states, time, exercisable, self._run.n_threads, lead)
            if later is None or held is not None:
                targets, noise, size = view.payoff, 0.0, 0
                if held is not None:
                    waiting = Stage(time, exercisable, held)
                    targets = np.maximum(
                        targets, claim.continuation(waiting, view, self._run.n_threads)
                    )
                weights, goal = ratios / ratios.mean(), self._goal(view, targets, ratios)
            else:
                targets, weights, noise, goal, size = self._sample(
                    states, ratios, view, time, later
                )
            # No fit can beat the descendants' noise, so it is judged against that floor.
            aim = math.hypot(goal * effort.aim, noise)
            fit = self._fit = self._regress(view, targets, weights, aim)
            overfitted = fit.validation_error > max(
                math.hypot(goal, noise), 1.3 * fit.training_error
            )
            if not overfitted or self._n_points >= effort.most_points or self._run.is_late(0.5):
                break
            self._n_points *= 2
        self._errors.append(fit.validation_error)
        history = tuple((n, error * claim.scale) for n, error in fit.history)
        report = DateFit(
            time,
            self._n_points,
            size,
            fit.mixture.n_terms,
            fit.validation_error * claim.scale,
            noise * claim.scale,
            history,
        )
        extent = _extent(view, self._n_points)
        if claim.analytic:
            return Stage(time, exercisable, held, fit.mixture, extent, report)
        assert later is not None
        limits = self._limits(targets / view.envelope, later)
        return Stage(time, exercisable, fit.mixture, None, extent, report, limits, lead)

    def _limits(self, shares: Array, later: Stage) -> tuple[float, float]:
        """The range of the targets, and a margin beyond it that cannot compound over the dates.

        A target is a mean of later values, so it is no further out than they are.
        """
        low, high = float(shares.min()), float(shares.max())
        most, least = (high - low) / 2, (high - low) / len(self.dates)
        return (
            max(low - most, min(later.limits[0], low - least)),
            min(high + most, max(later.limits[1], high + least)),
        )

    def _size_of(self, payoff: Array, targets: Array, ratios: Array) -> float:
        """The option's size, as far as the grids have shown it, shared out among the dates."""
        level = max(self._level, float(np.mean(ratios * np.abs(np.maximum(targets, payoff)))))
        return max(level, 1e-4) / math.sqrt(len(self.dates) + 4)

    def _goal(self, view: View, targets: Array, ratios: Array) -> float:
        """The error to aim for at one date."""
        size = self._size_of(view.payoff, targets, ratios)
        self._level = size * math.sqrt(len(self.dates) + 4)
        return min(self.effort.accuracy * size, self._most_error)

    def _sample(
        self, states: Array, ratios: Array, view: View, time: float, later: Stage
    ) -> tuple[Array, Array, float, float, int]:
        """Targets, their weights, their noise, the goal, and the descendants that each took."""
        means, few = self.descendants.means, slice(_N_NOISE_POINTS)
        # The first date finds the size on a few points; later ones correct it for the next date.
        while self._fit is None and self._size < self.effort.most_descendants:
            rough = means(states[few], time, later, self._size, self.rng)
            goal = self.effort.accuracy * self._size_of(view.payoff[few], rough, ratios[few])
            again = means(states[few], time, later, self._size, self.rng)
            if _noise(rough, again, ratios[few]) < 2 * goal:
                break
            self._size *= 2
        targets, size = means(states, time, later, self._size, self.rng), self._size
        goal = self._goal(view, targets, ratios)
        # Deep in the exercise region the fit need only stay below the payoff.
        error = self._fit.validation_error / 2 if self._fit else 2 * goal
        depth = (view.payoff - targets).clip(0, None) / (10 * max(goal, error))
        weights = ratios / ratios.mean() / (1 + np.minimum(depth, 5.0) ** 2)
        again = means(states[few], time, later, size, self.rng, targets[few])
        noise = _noise(targets[few], again, weights[few])
        if noise > max(1.5 * goal, error):
            self._size = min(2 * size, self.effort.most_descendants)
        elif noise < 0.25 * goal:
            self._size = max(size // 2, self.effort.n_descendants)
        return targets, weights, noise, goal, size

    def _regress(self, view: View, targets: Array, weights: Array, goal: float) -> Fit:
        effort, envelope = self.effort, view.envelope.astype(float)
        regression = Regression(
            view.features,
            targets / envelope,
            weights * envelope**2,
            self._n_points,
            effort.rank,
            goal,
            self._run,
        )
        if effort.relaxed:
            return regression.relaxed(goal, effort.most_terms, self.rng)
        # The first fit starts from nothing, and every later one builds on it.
        n_steps = effort.n_steps * (2 if self._fit is None else 1)
        fit = regression.orthogonal(self._fit, goal, effort.most_terms, n_steps, self.rng)
        usual = min(self._errors[-_N_RECENT:], default=math.inf)
        if fit.validation_error > _LEAP * max(usual, goal):
            # The next date's terms have led the search astray.
            fresh = regression.orthogonal(None, goal, effort.most_terms, 2 * n_steps, self.rng)
            return min(fit, fresh, key=lambda choice: choice.validation_error)
        return fit


def _noise(first: Array, second: Array, weights: Array) -> float:
    return math.sqrt(np.mean(weights * (first - second) ** 2) / 2)


def _extent(view: View, n_points: int) -> Array:
    """The range of each feature, less the few points at each end that are too sparse to count."""
    ordered = np.sort(view.features[:, : min(n_points, 4096)], axis=1)
    return ordered[:, [3, -4]].T.astype(float)
