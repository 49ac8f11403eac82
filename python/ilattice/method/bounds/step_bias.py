"""Choosing the time step of a model whose step is not exact."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Indices
from ilattice.method.bounds.moments import Moments
from ilattice.method.bounds.richardson import Richardson, tail
from ilattice.method.budget import STEP_BIAS, Budget
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates
from ilattice.method.problem.dates import by_rights
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Tilt
from ilattice.method.sampling.paths import Visit

# No level has more steps than this, nor is the first halved more often.
_MOST_STEPS, _MOST_HALVINGS = 8192, 6
# A search may take this much work, or as much as the call has taken so far.
_MOST_WORK = 4.0
# Before there is any answer, it may take this much and this share of the fit's.
_FIRST_WORK, _FIRST_SHARE = 0.1, 0.25
# Each round of measuring doubles its paths, between these counts.
_FIRST_PATHS, _MOST_PATHS = 64, 2048
# The change differs so much from path to path that more descendants than this are wasted.
_N_DESCENDANTS = 128
# The change varies slowly from date to date, so of many dates a round measures about this many.
_N_MEASURED = 16
# Schemes are of first or second order in the step, and the estimate is midway.
_RICHARDSON = Richardson(usual=1.5, slowest=1.0)
# On fewer steps than this, errors of two orders may well cancel in one halving, so two are made.
_MANY_STEPS = 32
# Standard errors of the bias that go into the allowance.
_N_ERRORS = 2
# A step is halved at once if what noise cannot explain takes this share of what is allowed.
_CLEARLY_BIASED = 0.7


class TimeStep(NamedTuple):
    longest: float = math.inf
    n_halvings: int = 0  # of every step
    shift: float = 0.0  # the estimated price in continuous time, less that with these steps
    allowance: float = 0.0
    work: float = 0.0  # that measuring it took; 0 if more would not cut the allowance

    @classmethod
    def unmeasured(cls, longest: float) -> "TimeStep":
        return cls(longest, allowance=math.inf if math.isfinite(longest) else 0.0)

    @property
    def can_improve(self) -> bool:
        return self.work > 0 and self.allowance > 0

    def of(self, dynamics: Dynamics, times: Sequence[float]) -> Dynamics:
        """The model with these steps, on a lattice with those dates."""
        return dynamics.with_steps(times, self.longest, self.n_halvings)


class _Bias(NamedTuple):
    shift: float
    error: float  # its standard error
    remainder: float  # the allowance for further halvings, beyond what noise explains

    @classmethod
    def of(cls, increments: Moments) -> "_Bias":
        weights = np.ones(len(increments.mean))
        weights[-1] += tail(_RICHARDSON.usual)
        error = math.sqrt(max(weights @ increments.covariance @ weights, 0.0))
        remainder = _RICHARDSON.allowance(increments.mean, increments.covariance, noiseless=True)
        return cls(float(weights @ increments.mean), error, remainder)

    @property
    def allowance(self) -> float:
        return math.hypot(self.remainder, _N_ERRORS * self.error)


def choose_step(
    dates: FittedDates,
    status: int,
    descendants: Descendants,
    step: TimeStep,
    tilt: Tilt,
    allowed: float,
) -> TimeStep:
    """The step, halved until its bias is known to within ``allowed``.

    The fit need not be redone, since the bounds hold for any.
    """
    # The paths are few, and must be independent.
    descendants = replace(descendants.sharing(1), clusters=descendants.clusters.of_sobol_points())
    budget = descendants.budget
    rng = budget.stream(STEP_BIAS, round(1e6 * budget.work))  # a later search has its own
    started = budget.work
    times = [date.time for date in dates]
    levels = [step.of(descendants.dynamics, times)]
    levels.append(levels[0].halved())
    if len(levels[0].step_ends(0.0, times[-1])) <= _MANY_STEPS:
        levels.append(levels[-1].halved())
    n_halvings = step.n_halvings
    while True:
        by_level = [replace(descendants, dynamics=dynamics) for dynamics in levels]
        increments = Moments(len(levels) - 1)
        n_paths = _FIRST_PATHS
        while True:
            increments.add(_increments(dates, status, by_level, tilt, n_paths, rng))
            bias = _Bias.of(increments)
            is_biased = bias.remainder - _N_ERRORS * bias.error > _CLEARLY_BIASED * allowed
            is_done = bias.allowance <= allowed or _is_spent(budget, started)
            if is_done or is_biased:
                break
            n_paths = min(2 * n_paths, _MOST_PATHS)
        n_steps = len(levels[-1].step_ends(0.0, times[-1]))
        can_halve = 2 * n_steps <= _MOST_STEPS and n_halvings < _MOST_HALVINGS
        if is_done or not can_halve:
            # A bias that noise could explain is shrunk, so as not to add that noise to the price.
            shift = bias.shift * max(1 - (bias.error / (bias.shift or 1.0)) ** 2, 0.0)
            work = budget.work - started if can_halve or not is_biased else 0.0
            return TimeStep(step.longest, n_halvings, shift, bias.allowance, work)
        n_halvings += len(levels) - 2
        levels = [*levels[-2:], levels[-1].halved()]


def _is_spent(budget: Budget, started: float) -> bool:
    spent = budget.work - started
    if budget.has_answer:
        return spent > max(_MOST_WORK, started)
    # The first answer needs only some estimate; the controller can ask for a better one.
    return spent >= _FIRST_SHARE * started + _FIRST_WORK or budget.is_late_to_fit


def _increments(
    dates: FittedDates,
    status: int,
    by_level: Sequence[Descendants],
    tilt: Tilt,
    n_paths: int,
    rng: np.random.Generator,
) -> Array:
    """Draws (n_levels - 1, n_paths) of what each halving of the steps does to the price.

    That is the sum, along a path until it stops, of what it does to each date's mean value.
    """
    coarse = by_level[0]
    features = coarse.features
    here = Visit(0.0, coarse.dynamics.today(n_paths), np.ones(n_paths), status)
    sums = np.zeros((len(by_level), n_paths))
    n_left = np.full(n_paths, features.modes.n_rights)
    visits = coarse.walk(status, tilt, [date.time for date in dates], n_paths, rng)
    counts = _counts(len(dates), bool(features.modes.observed_times), rng)
    for date, visit, count in zip(dates, visits, counts, strict=True):
        alive = np.flatnonzero(n_left)
        if count:
            statuses = np.broadcast_to(features.modes.waiting(here.statuses), n_paths)[alive]
            means = _means(by_level, here.states[alive], statuses, here.time, date, rng)
            own = np.array([by_rights(each, n_left[alive]) for each in means])
            sums[:, alive] += count * here.weights[alive] * own
        here = visit
        choice = date.choice_at(features, here.states, here.statuses, coarse.budget.n_threads)
        n_left[alive] -= choice.with_rights(n_left).stops[alive]
    return np.diff(sums, axis=0)


def _counts(n_dates: int, is_observed: bool, rng: np.random.Generator) -> Indices:
    """How many dates each one stands for: one at random in each run, and maturity for itself.

    An observation makes its date unlike the others, so then none is left out.
    """
    counts = np.zeros(n_dates, np.intp)
    stride = 1 if is_observed else max(n_dates // _N_MEASURED, 1)
    starts = np.arange(0, n_dates - 1, stride)
    lengths = np.diff(starts, append=n_dates - 1)
    counts[starts + rng.integers(lengths)] = lengths
    counts[-1] = 1
    return counts


def _means(
    by_level: Sequence[Descendants],
    parents: Array,
    statuses: Indices,
    start: float,
    date: FittedDate,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """Each parent's mean value (n_rights, n) on the next date, at each level."""
    # Shared shifts give all the same leading shocks, so much of their noise cancels. Most of the
    # rest does once the path inside each step is also mirrored (Giles and Szpruch, 2014).
    n_dims = [level.dynamics.n_dims(start, date.time) for level in by_level]
    shifts = points.shifts(rng, len(parents), n_dims[-1])
    mirrored = np.hstack([shifts[:, : n_dims[0]], ~shifts[:, n_dims[0] :]])
    step = parents, statuses, start, date, _N_DESCENDANTS
    for level, n in zip(by_level, n_dims, strict=True):
        both = (shifts, mirrored) if n > n_dims[0] else (shifts,)
        yield np.mean([level.means(*step, each[:, :n]) for each in both], axis=0)
