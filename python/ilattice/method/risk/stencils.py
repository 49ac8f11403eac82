"""Greeks as differences of prices: which markets to price in, and how to weigh them."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.problem import Problem
from ilattice.models import BlackScholes, Model
from ilattice.models.curves import by_asset, lowest, shifted

# Spots move by this share of the distance over which the value changes its shape. A difference then
# errs by a sixth of its square, and a wider one would have less noise.
_SPOT_SHARE = 0.16
# A threshold that is more than so many standard deviations away counts as that much nearer.
_FELT_FROM = 2.5
_LEAST_REACH, _MOST_REACH = 1e-3, 0.5
# Vols move by this share of themselves, and the rate shifts prices by that share of their spread.
_VOL_SHARE, _LEAST_VOL_BUMP = 0.04, 0.002
_CORRELATION_BUMP = 0.05
# A matrix with a smaller eigenvalue is first moved towards the identity, to leave room for a bump.
_LEAST_EIGENVALUE = 0.02
# Time moves by this share of that in which the value changes its shape, and by twice that.
_TIME_SHARE = 0.12


class Scenario(NamedTuple):
    """A model, a state, and the time at which it is in that state."""

    model: Model
    state: Array
    start: float = 0.0


class Entry(NamedTuple):
    """One entry of a Greek, as weights on its stencil's scenarios."""

    name: str
    place: tuple[int, ...]
    weights: dict[int, float]


class Stencil(NamedTuple):
    """Scenarios that are priced on common random numbers."""

    scenarios: list[Scenario]
    entries: list[Entry]
    # The difference's own error, as a share of the largest entry.
    truncation: float
    # How many bumps it takes to change the value's shape.
    n_bumps: float
    # Its share of the work.
    importance: float = 1.0


def stencils(problem: Problem, dynamics: Dynamics, first_time: float) -> list[Stencil]:
    """``dynamics`` has the lattice's steps, and ``first_time`` is that of its first date."""
    model = dynamics.model
    assert isinstance(model, BlackScholes)
    maturity = problem.schedule.maturity
    reach, horizon = _reach(problem)
    vols = dynamics.typical_moves(0.0, maturity) / math.sqrt(maturity)
    first_step = dynamics.step_ends(0.0, first_time)[1]
    rate_bump = max(_VOL_SHARE * vols.mean(), _LEAST_VOL_BUMP) / math.sqrt(max(maturity, 0.25))
    found = [
        _spots(dynamics, _SPOT_SHARE * reach * np.abs(dynamics.spot)),
        _vols(dynamics, model, np.maximum(_VOL_SHARE * vols, _LEAST_VOL_BUMP)),
        _rate(dynamics, lambda shift: replace(model, rate=shifted(model.rate, shift)), rate_bump),
        _time(dynamics, min(_TIME_SHARE * horizon, 0.45 * first_step)),
    ]
    if dynamics.n_assets > 1:
        found.append(_pairs_of_spots(dynamics, 2 * _SPOT_SHARE * reach * np.abs(dynamics.spot)))
        found.append(_correlations(dynamics, model))
    return found


def _reach(problem: Problem) -> tuple[Array, float]:
    """The relative move (d,) of each spot, and the time, in which the value changes its shape."""
    dynamics = problem.dynamics
    modes = problem.modes
    schedule = problem.schedule
    horizon = next(time for time in schedule.times if time > 0)
    variance = float(np.mean(dynamics.typical_moves(0.0, horizon) ** 2)) / horizon or 1.0
    for time in modes.observed_times:
        if 0 < time < horizon:
            distance = modes.distance(dynamics.spot, time) / problem.scale
            horizon = min(horizon, max(time, (distance / _FELT_FROM) ** 2 / variance))
    return dynamics.typical_moves(0.0, horizon).clip(_LEAST_REACH, _MOST_REACH), horizon


def _moved(dynamics: Dynamics, changes: Array) -> Scenario:
    state = dynamics.start.copy()
    state[: len(changes)] += changes
    return Scenario(dynamics.model, state)


def _slope(up: int, down: int, bump: float) -> dict[int, float]:
    return {up: 0.5 / bump, down: -0.5 / bump}


def _spots(dynamics: Dynamics, bumps: Array) -> Stencil:
    scenarios = [Scenario(dynamics.model, dynamics.start)]
    entries = []
    for i, changes in enumerate(np.diag(bumps)):
        up, down = len(scenarios), len(scenarios) + 1
        scenarios += [_moved(dynamics, changes), _moved(dynamics, -changes)]
        bend = 1 / bumps[i] ** 2
        entries.append(Entry("delta", (i,), _slope(up, down, bumps[i])))
        entries.append(Entry("gamma", (i, i), {up: bend, down: bend, 0: -2 * bend}))
    return Stencil(scenarios, entries, _SPOT_SHARE**2 / 6, 1 / _SPOT_SHARE, importance=3.0)


def _pairs_of_spots(dynamics: Dynamics, bumps: Array) -> Stencil:
    changes = np.diag(bumps)
    scenarios: list[Scenario] = []
    entries = []
    for i, j in combinations(range(len(bumps)), 2):
        weights = {}
        for first, second in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            weights[len(scenarios)] = first * second / (4 * bumps[i] * bumps[j])
            scenarios.append(_moved(dynamics, first * changes[i] + second * changes[j]))
        entries.append(Entry("gamma", (i, j), weights))
    return Stencil(scenarios, entries, (2 * _SPOT_SHARE) ** 2 / 3, 0.5 / _SPOT_SHARE)


def _vols(dynamics: Dynamics, model: BlackScholes, bumps: Array) -> Stencil:
    own = by_asset(model.vol, model.n_assets)

    def scenario(i: int, shift: float) -> Scenario:
        vols = tuple(shifted(vol, shift * (i == k)) for k, vol in enumerate(own))
        return Scenario(replace(model, vol=vols), dynamics.start)

    scenarios: list[Scenario] = []
    entries = []
    for i, bump in enumerate(bumps.tolist()):
        n = len(scenarios)
        if lowest(own[i]) >= bump:
            scenarios += [scenario(i, bump), scenario(i, -bump)]
            entries.append(Entry("vega", (i,), _slope(n, n + 1, bump)))
        else:  # a vol cannot go under 0
            scenarios += [scenario(i, k * bump) for k in range(3)]
            entries.append(Entry("vega", (i,), _slope_ahead(n, bump)))
    return Stencil(scenarios, entries, 2 * _VOL_SHARE**2, 0.3 / _VOL_SHARE, importance=5.0)


def _slope_ahead(first: int, bump: float) -> dict[int, float]:
    """From three points on one side."""
    return {first: -1.5 / bump, first + 1: 2 / bump, first + 2: -0.5 / bump}


def _rate(dynamics: Dynamics, shift_rate: Callable[[float], Model], bump: float) -> Stencil:
    scenarios = [Scenario(shift_rate(shift), dynamics.start) for shift in (bump, -bump)]
    entries = [Entry("rho", (), _slope(0, 1, bump))]
    return Stencil(scenarios, entries, 2 * _VOL_SHARE**2, 0.3 / _VOL_SHARE)


def _time(dynamics: Dynamics, bump: float) -> Stencil:
    """Once today's dividends are paid. A later value is in the currency of its own time."""
    paid = dynamics.after_dividends(dynamics.today(1), 0.0)[0]
    scenarios = [
        Scenario(dynamics.model, paid if k else dynamics.start, k * bump) for k in range(3)
    ]
    weights = {k: x / dynamics.discount(k * bump) for k, x in _slope_ahead(0, bump).items()}
    return Stencil(scenarios, [Entry("theta", (), weights)], _TIME_SHARE**2, 1 / _TIME_SHARE)


def _correlations(dynamics: Dynamics, model: BlackScholes) -> Stencil:
    matrix = model.correlation_matrix
    least = float(np.linalg.eigvalsh(matrix)[0])
    shrinkage = max(_LEAST_EIGENVALUE - least, 0.0)
    matrix = (1 - shrinkage) * matrix + shrinkage * np.eye(len(matrix))
    room = max(least, _LEAST_EIGENVALUE)
    bump = min(_CORRELATION_BUMP, room / 4)
    scenarios: list[Scenario] = []
    entries = []
    for i, j in combinations(range(len(matrix)), 2):
        entries.append(
            Entry("correlation", (i, j), _slope(len(scenarios), len(scenarios) + 1, bump))
        )
        for shift in (bump, -bump):
            bumped = matrix.copy()
            bumped[[i, j], [j, i]] += shift
            scenarios.append(Scenario(replace(model, correlation=bumped), dynamics.start))
    return Stencil(scenarios, entries, (bump / room) ** 2 / 6 + 2 * shrinkage, room / bump)
