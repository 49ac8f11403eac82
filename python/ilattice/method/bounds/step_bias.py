"""Choosing the time step of a model whose step is not exact."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.plans import Smoothing
from ilattice.method.bounds.martingales import follow
from ilattice.method.bounds.moments import Moments
from ilattice.method.bounds.richardson import Richardson, tail
from ilattice.method.bounds.set_sizes import SetSizes
from ilattice.method.budget import OPERATIONS_PER_WORK, STEP_BIAS, Budget
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Importance
from ilcore.clusters import fractions

# No level has more steps than this, nor is the first halved more often.
_MOST_STEPS, _MOST_HALVINGS = 8192, 4
# A search may take this many times the work of the one before, or this much if that is more. The
# controller then weighs another against the other ways to narrow the interval.
_MOST_GROWTH, _LEAST_WORK = 6.0, 0.3
# Before there is any answer, it may take this much and this share of the fit's.
_FIRST_WORK, _FIRST_SHARE = 0.1, 0.25
# Under this much work, a measurement that will do is still improved.
_CHEAP_WORK = 0.04
# Each round of measuring doubles its paths, between these counts.
_FIRST_PATHS, _MOST_PATHS = 128, 2048
# Increments are skewed, so few paths understate both them and their errors. Where they make much of
# the allowance, a round of so many must confirm them.
_SURE_PATHS = 512
# Paths that share descendants are one batch, and a standard error needs so many.
_LEAST_BATCHES = 16
# Paths that two levels put on either side of a threshold make nearly all the noise. A smooth error
# in the density moves a threshold's value much as it does that of a ramp so many moves wide.
_SMOOTHING = 0.7
# The change differs so much from path to path that more descendants than this are wasted.
_N_DESCENDANTS = 64
# Schemes are of first or second order in the step, and the estimate is midway.
_OF_STEPS = Richardson(usual=1.5, slowest=1.0)
# Bridges that are taken as independent err at half order, where their prices move almost as one.
_OF_BRIDGES = Richardson(usual=1.5, slowest=0.5)
# A level of tables is only the root of 2 finer, and their error at a jump is of first order.
_OF_TABLES = Richardson(usual=1.5, slowest=0.5)
# On fewer steps than this, errors of two orders may well cancel in one halving, so two are made.
_MANY_STEPS = 12
# Standard errors of the bias that go into the allowance.
_N_ERRORS = 2
# An increment of so many standard errors is not noise.
_CLEAR = 3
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
    def of(cls, increments: Moments, rule: Richardson) -> "_Bias":
        weights = np.ones(len(increments.mean))
        weights[:-2] = 0.0  # a level before the lattice's own is there only to show its movement
        weights[-1] += tail(rule.usual)
        error = math.sqrt(max(float(weights @ increments.covariance @ weights), 0.0))
        # Noise excuses a movement only while it could also explain the increment.
        is_real = increments.mean[-1] ** 2 > _CLEAR**2 * increments.covariance[-1, -1]
        remainder = rule.allowance(increments.mean, increments.covariance, n_errors=1 - is_real)
        return cls(float(weights @ increments.mean), error, remainder)

    @property
    def allowance(self) -> float:
        return math.hypot(self.remainder, _N_ERRORS * self.error)


def choose_step(
    dates: FittedDates,
    mode: int,
    descendants: Descendants,
    step: TimeStep,
    importance: Importance,
    allowed: float,
) -> TimeStep:
    """The step, halved until its bias is known to within ``allowed``.

    The fit need not be redone, since the bounds hold for any.
    """
    budget = descendants.budget
    rng = budget.stream(STEP_BIAS, round(1e6 * budget.work))  # a later search has its own
    started = budget.work
    times = [date.time for date in dates]
    levels = [step.of(descendants.dynamics, times)]
    descendants = _for_measuring(descendants, levels[0], dates)
    today = descendants.problem.start(1)
    levels.append(levels[0].halved())
    n_steps, n_halved = (len(each.step_ends(0.0, times[-1])) - 1 for each in levels)
    rule = _OF_STEPS if n_halved > n_steps else _OF_TABLES
    if levels[0].watch is not None and levels[0].watch.n_parts > 1:
        rule = _OF_BRIDGES
    if n_steps < _MANY_STEPS or rule is _OF_TABLES:  # finer tables cost no more to step by
        levels.append(levels[-1].halved())
    n_halvings = step.n_halvings
    if rule is _OF_TABLES and n_halvings:
        levels.insert(0, step._replace(n_halvings=n_halvings - 1).of(descendants.dynamics, times))
    while True:
        by_level = [replace(descendants, dynamics=dynamics) for dynamics in levels]
        increments = Moments(len(levels) - 1)
        n_paths = max(_FIRST_PATHS, _LEAST_BATCHES * descendants.n_sharing)
        while True:
            increments.add(
                _increments(dates, today, mode, by_level, importance, n_paths, rng)[:, 0]
            )
            bias = _Bias.of(increments, rule)
            is_biased = bias.remainder - _N_ERRORS * bias.error > _CLEARLY_BIASED * allowed
            is_spent = _is_spent(budget, started, step.work)
            is_done = bias.allowance <= allowed or is_spent
            is_unsure = bias.remainder > allowed / 3 and n_paths < _SURE_PATHS
            # Half the allowance saves the bounds up to half their paths.
            can_gain = 2 * _N_ERRORS * bias.error > allowed and budget.work - started < _CHEAP_WORK
            if is_biased or is_spent or (is_done and not (is_unsure or can_gain)):
                break
            n_paths = min(2 * n_paths, _MOST_PATHS)
        n_steps = len(levels[-1].step_ends(0.0, times[-1]))
        finer = levels[-1].halved()
        can_halve = 2 * n_steps <= _MOST_STEPS and n_halvings < _MOST_HALVINGS
        can_halve &= finer.setup_cost / OPERATIONS_PER_WORK < budget.work_left
        if is_done or not can_halve:
            # A bias that noise could explain is shrunk, so as not to add that noise to the price.
            shift = bias.shift * max(1 - (bias.error / (bias.shift or 1.0)) ** 2, 0.0)
            work = budget.work - started if can_halve or not is_biased else 0.0
            return TimeStep(step.longest, n_halvings, shift, bias.allowance, work)
        n_halvings += len(levels) > 2
        # At a jump a table's error is erratic, and coarser ones cost little.
        levels = [*levels[-3 if rule is _OF_TABLES else -2 :], finer]
        budget.spend(finer.setup_cost)


class StepShifts:
    """Samples a `TimeStep`'s shift from other states, by one halving of the descendants' steps."""

    def __init__(
        self, dates: FittedDates, descendants: Descendants, importance: Importance
    ) -> None:
        self._dates, self._importance = dates, importance
        own = _for_measuring(descendants, descendants.dynamics, dates)
        self._by_level = own, replace(own, dynamics=own.dynamics.halved())

    def draws(self, starts: Array, mode: int, n_paths: int, rng: np.random.Generator) -> Array:
        """Shape (n_starts, n), for runs of n_paths / n paths that are independent of each other."""
        sizes = self._importance, n_paths, rng
        (increments,) = _increments(self._dates, starts, mode, self._by_level, *sizes)
        return (1 + tail(_OF_STEPS.usual)) * increments


def _for_measuring(descendants: Descendants, coarsest: Dynamics, dates: FittedDates) -> Descendants:
    descendants = replace(descendants, clusters=descendants.clusters.of_sobol_points())
    if len(dates) == 1:  # today's descendants share nothing
        descendants = descendants.sharing(1)
    if not coarsest.has_smooth_law:
        return descendants
    first_step = coarsest.step_ends(0.0, dates[0].time)[1]
    return replace(descendants, smoothing=Smoothing(_SMOOTHING, first_step))


def _is_spent(budget: Budget, started: float, last_work: float) -> bool:
    spent = budget.work - started
    if budget.has_answer:
        return spent > max(_MOST_GROWTH * last_work, _LEAST_WORK)
    # The first answer needs only some estimate; the controller can ask for a better one.
    return spent >= _FIRST_SHARE * started + _FIRST_WORK or budget.seconds_to_fit <= 0


def _increments(
    dates: FittedDates,
    starts: Array,
    mode: int,
    by_level: Sequence[Descendants],
    importance: Importance,
    n_paths: int,
    rng: np.random.Generator,
) -> Array:
    """Draws (n_levels - 1, n_starts, n_batches) of what each halving does to the lower bound.

    Each level has paths of its own, so a poor fit adds noise but hides no bias. All share their
    leading shocks, so much of that noise cancels. More does once the path inside each of the
    longest steps is also mirrored (Giles and Szpruch, 2014).
    """
    moves = list(pairwise([0.0, *(date.time for date in dates)]))
    coarsest = [by_level[0].dynamics.n_dims(*move) for move in moves]
    seed = int(rng.integers(2**63))
    bounds = []
    for level in by_level:
        own = [level.dynamics.n_dims(*move) for move in moves]
        ways = [own] if own == coarsest else [own, coarsest]
        both = [
            _lower_bounds(dates, starts, mode, level, importance, n_paths, seed, x) for x in ways
        ]
        bounds.append(np.mean(both, axis=0))
    shape = len(bounds) - 1, len(starts), -1, by_level[0].n_sharing
    return np.diff(bounds, axis=0).reshape(shape).mean(axis=3)


def _lower_bounds(
    dates: FittedDates,
    starts: Array,
    mode: int,
    descendants: Descendants,
    importance: Importance,
    n_paths: int,
    seed: int,
    n_plain: list[int],
) -> Array:
    """What the fitted rule is worth on each path. Each move mirrors its shocks from n_plain."""
    problem = descendants.problem
    hop, today = descendants.hop(problem.course(dates), 0), starts.repeat(n_paths, axis=0)
    shifts = np.tile(fractions(seed + 1, 0, hop.leg.n_dims, n_paths, n_plain[0]), len(starts)).T
    (first,) = descendants.sharing(1).means(hop, today, [mode], dates[0], _N_DESCENDANTS, shifts)
    times = [0.0, *(date.time for date in dates)]
    steer = importance.steering(
        times, problem.dynamics.n_shocks, n_paths, np.random.default_rng(seed)
    )
    sizes = SetSizes(_N_DESCENDANTS)
    paths = today, mode, seed, steer
    sums, _ = follow(descendants, [dates], sizes, *paths, n_copies=len(starts), n_plain=n_plain)
    return first + sums[0, 0]
