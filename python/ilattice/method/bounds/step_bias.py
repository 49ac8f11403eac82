"""Choosing the time step of a model whose step is not exact."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Indices
from ilattice.method.bounds.moments import Moments
from ilattice.method.budget import STEP_BIAS
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates
from ilattice.method.problem.dates import by_rights
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Tilt
from ilattice.method.sampling.paths import Visit

_MOST_STEPS = 4096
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
# The whole bias is twice what one halving changes for a scheme of first order, and 4/3 of it for
# one of second order. The price is moved by this many changes, which is between those.
_BIAS = 1.7
# This many go into the allowance, to reach either.
_BIAS_ERROR = 0.4
# Standard errors of the change that go into the allowance.
_N_ERRORS = 2
# A user's own scheme is often of first order, so its bias has twice the change's noise.
_N_OWN_ERRORS = 4
# A step is halved at once if its bias alone takes this share of what is allowed.
_CLEARLY_BIASED = 0.7


class TimeStep(NamedTuple):
    longest: float = math.inf
    shift: float = 0.0  # the estimated price in continuous time, less that with these steps
    allowance: float = 0.0
    work: float = 0.0  # that measuring it took; 0 if more would not cut the allowance

    @property
    def can_improve(self) -> bool:
        return self.work > 0 and self.allowance > 0


def choose_step(
    dates: FittedDates, status: int, coarse: Descendants, longest: float, tilt: Tilt, allowed: float
) -> TimeStep:
    """The longest step, from ``longest`` down, whose bias is known to within ``allowed``.

    The fit need not be redone, since the bounds hold for any.
    """
    # The paths are few, and must be independent.
    coarse = replace(coarse.sharing(1), clusters=coarse.clusters.of_sobol_points())
    budget = coarse.budget
    rng = budget.stream(STEP_BIAS, round(1e6 * budget.work))  # a later search has its own
    started = budget.work
    most_work = started + max(_MOST_WORK, started)
    times = [date.time for date in dates]
    n_errors = _N_OWN_ERRORS if coarse.dynamics.market is None else _N_ERRORS
    while True:
        coarse = replace(coarse, dynamics=coarse.dynamics.with_steps(times, longest))
        ends = np.array(coarse.dynamics.step_ends(0.0, times[-1]))
        halved = np.concatenate([ends, (ends[1:] + ends[:-1]) / 2])
        fine = replace(coarse, dynamics=coarse.dynamics.with_mesh(halved))
        moments = Moments(1)
        n_paths = _FIRST_PATHS
        while True:
            moments.add(_changes(dates, status, coarse, fine, tilt, n_paths, rng)[None])
            change = float(moments.mean[0])
            error = math.sqrt(moments.covariance[0, 0])
            allowance = math.hypot(_BIAS_ERROR * change, n_errors * error)
            # The first answer needs only some estimate; the controller can ask for a better one.
            is_worth_it = budget.work - started < _FIRST_SHARE * started + _FIRST_WORK
            is_worth_it &= not budget.is_late_to_fit
            is_biased = _BIAS_ERROR * (abs(change) - _N_ERRORS * error) > _CLEARLY_BIASED * allowed
            is_spent = budget.work > most_work or not (budget.has_answer or is_worth_it)
            if allowance <= allowed or is_biased or is_spent:
                break
            n_paths = min(2 * n_paths, _MOST_PATHS)
        if allowance <= allowed or is_spent or 2 * len(ends) > _MOST_STEPS:
            # A change that noise could explain is shrunk, so as not to add that noise to the price.
            shrinkage = max(1 - (error / (change or 1.0)) ** 2, 0.0)
            work = budget.work - started if 2 * len(ends) <= _MOST_STEPS else 0.0
            return TimeStep(longest, _BIAS * change * shrinkage, allowance, work)
        longest = float(np.diff(ends).max()) / 2


def _changes(
    dates: FittedDates,
    status: int,
    coarse: Descendants,
    fine: Descendants,
    tilt: Tilt,
    n_paths: int,
    rng: np.random.Generator,
) -> Array:
    """Draws (n_paths,) of what halving every step does to the price.

    That is the sum, along a path until it stops, of what halving does to each date's mean value.
    """
    features = coarse.features
    here = Visit(0.0, coarse.dynamics.today(n_paths), np.ones(n_paths), status)
    changes = np.zeros(n_paths)
    n_left = np.full(n_paths, features.modes.n_rights)
    visits = coarse.walk(status, tilt, [date.time for date in dates], n_paths, rng)
    counts = _counts(len(dates), bool(features.modes.observed_times), rng)
    for date, visit, count in zip(dates, visits, counts, strict=True):
        alive = np.flatnonzero(n_left)
        if count:
            statuses = np.broadcast_to(features.modes.waiting(here.statuses), n_paths)[alive]
            change = _change(coarse, fine, here.states[alive], statuses, here.time, date, rng)
            changes[alive] += count * here.weights[alive] * by_rights(change, n_left[alive])
        here = visit
        choice = date.choice_at(features, here.states, here.statuses, coarse.budget.n_threads)
        n_left[alive] -= choice.with_rights(n_left).stops[alive]
    return changes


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


def _change(
    coarse: Descendants,
    fine: Descendants,
    parents: Array,
    statuses: Indices,
    start: float,
    date: FittedDate,
    rng: np.random.Generator,
) -> Array:
    """What halving does to each parent's mean value (n_rights, n) on the next date."""
    # Shared shifts give both the same leading shocks, so much of their noise cancels. Most of the
    # rest does once each step's halves are also swapped (Giles and Szpruch, 2014).
    n_leading = coarse.dynamics.n_dims(start, date.time)
    shifts = points.shifts(rng, len(parents), fine.dynamics.n_dims(start, date.time))
    swapped = np.hstack([shifts[:, :n_leading], ~shifts[:, n_leading:]])
    step = parents, statuses, start, date, _N_DESCENDANTS
    with_halves = (fine.means(*step, shifts) + fine.means(*step, swapped)) / 2
    return with_halves - coarse.means(*step, shifts[:, :n_leading])
