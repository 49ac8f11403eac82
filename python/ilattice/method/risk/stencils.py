"""Greeks as differences of prices: which markets to price in, and how to weigh them."""

import math
from collections.abc import Callable
from contextlib import suppress
from enum import Flag
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Mask
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.problem import Problem
from ilattice.method.risk.effort import HEDGED
from ilattice.method.risk.hedges import BY_EXPIRY, Conventions
from ilattice.method.risk.markets import (
    Start,
    Sticky,
    with_later_vols,
    with_rate,
    with_spots,
)
from ilattice.method.risk.parameters import Parameter
from ilattice.models import Model
from ilattice.models.market import Market
from ilattice.value import changed

# Spots move by this share of the distance over which the value changes its shape.
_SPOT_SHARE = 0.11
# Across a barrier's jump a narrow difference is noisy, so it is wider.
_JUMP_SHARE = 0.16
# What later paths add to the fit is a few percent of gamma, so a few percent of it do not matter.
_LATER_SHARE = 0.6
# A threshold that is more than so many standard deviations away counts as that much nearer.
_FELT_FROM = 2.5
_LEAST_REACH, _MOST_REACH = 1e-3, 0.5
# The other assets smooth the value along a quiet one too, over about this share of their moves.
_QUIET_SHARE = 0.3
# Vols move by this share of themselves.
_VOL_SHARE, _LEAST_VOL_BUMP = 0.04, 0.002
# A difference from one side errs at first order, so it is narrower unless a jump makes that noisy.
_ONE_SIDED_VOL_SHARE = 0.01
# A named parameter moves by that share too. One that is 0 is taken to be this large.
_SIZE_OF_0 = 0.01
# A hedge rests on delta and on vega, the noisier, so they have this many shares of the work.
_DELTA_IMPORTANCE, _VEGA_IMPORTANCE = 5.0, 10.0
# The rate shifts prices by this share of their spread. It moves the best rule more than a vol does.
_RATE_SHARE, _LEAST_RATE_BUMP = 0.02, 1e-4
# A random rate moves by less than it does in a quiet day; or by more where there are choices, as
# the noise of two fits then divides by it.
_RANDOM_RATE_BUMPS = 4e-5, 4e-4
_CORRELATION_BUMP = 0.05
# A matrix with an eigenvalue under the first of these is moved towards the identity until that is
# the second, to leave room for a bump. Any other stays: a calendar spread would feel the move.
_SINGULAR, _LEAST_EIGENVALUE = 1e-3, 0.02
# Time moves by this share of that in which the value changes its shape, and by twice that.
_TIME_SHARE = 0.12
# Both must stay before the first stop, or the scenarios would not share their shocks.
_OF_FIRST_STEP = 0.45


class Part(Flag):
    """A price is the mean of the first date's fit, plus what later paths find that it missed."""

    FIRST = 1
    LATER = 2
    WHOLE = FIRST | LATER


class Scenario(NamedTuple):
    """A model, a state, the time at which it is in that state, and the part to price."""

    model: Model
    state: Array
    start: float = 0.0
    part: Part = Part.WHOLE
    moves_bonds: bool = False


Mover = Callable[[Array, Part], Scenario]


class Entry(NamedTuple):
    """One entry of a Greek, as weights on its stencil's scenarios."""

    name: str
    place: tuple[int, ...]
    weights: dict[int, float]
    # The same with bumps twice as wide, where the difference's own error is measured.
    wider: dict[int, float] | None = None


class Stencil(NamedTuple):
    """Scenarios that are priced on common random numbers."""

    scenarios: list[Scenario]
    entries: list[Entry]
    # The difference's own error on a smooth value, as a share of the largest entry.
    truncation: float
    # How many bumps it takes to change the value's shape.
    n_bumps: float
    # Its share of the work.
    importance: float = 1.0


def stencils(
    problem: Problem,
    dynamics: Dynamics,
    parameters: list[Parameter],
    conventions: Conventions,
    first_time: float,
    width: float,
    closeness: float = 1.0,
) -> list[Stencil]:
    """Those that the model allows.

    ``dynamics`` has the lattice's steps, and ``first_time`` is that of its first date. Bumps are
    ``width`` times as wide as usual, and those of the spots ``closeness`` times that.
    """
    maturity = problem.schedule.maturity
    reach, horizon = _reach(problem)
    vols = dynamics.typical_moves(0.0, maturity) / math.sqrt(maturity)
    first_step = dynamics.stops(0.0, first_time)[1]
    found = [_time(problem, dynamics, _TIME_SHARE * horizon, _OF_FIRST_STEP * first_step)]
    can_flip = problem.may_jump or bool(problem.source.program.choices_at)
    share = _JUMP_SHARE if problem.has_watched_jump else _SPOT_SHARE
    share *= width if can_flip else 1.0  # or there is little noise to widen against
    can_flip &= conventions.sticky == "local vol"  # or the later part is not small
    parts = _spot_bumps(dynamics, closeness * reach, share, first_time if can_flip else 0.0)
    with suppress(_NoSuchState):
        moved = partial(_moved, dynamics, conventions.sticky)
        found += [_spots(dynamics, moved, parts, share), _pairs_of_spots(moved, parts, share)]
    named = {each.name: each for each in parameters}
    if dynamics.market is not None or ("rate" in named and not named["rate"].entries.ndim):
        named.pop("rate", None)
        fixed = conventions.fixed_forwards
        found.append(_rate(problem, dynamics, fixed, vols.mean(), width * _RATE_SHARE))
    if (market := dynamics.market) is not None and "correlation" not in named:
        found.append(_correlations(dynamics, market, width * _CORRELATION_BUMP))
    found += [_parameter(dynamics, each, width * _VOL_SHARE) for each in named.values()]
    if len(conventions.expiries):
        own = _VOL_SHARE if problem.has_watched_jump else _ONE_SIDED_VOL_SHARE
        buckets = _vols_by_expiry(dynamics, conventions.expiries, vols, width * own)
        # From a vol of 0, all that a one-sided difference finds is of second order.
        found.append(buckets._replace(truncation=1.0) if problem.is_certain else buckets)
    if (lowest := dynamics.lowest_vols()) is not None:  # last, to take what the others leave
        found.append(_vols(dynamics, lowest, vols, width * _VOL_SHARE))
    return found


def _reach(problem: Problem) -> tuple[Array, float]:
    """The relative move (d,) of each spot, and the time, in which the value changes its shape."""
    dynamics = problem.dynamics
    schedule = problem.schedule
    horizon = next(time for time in schedule.times if time > 0)
    variance = float(np.mean(dynamics.typical_moves(0.0, horizon) ** 2)) / horizon or 1.0
    for time, distance in problem.shape.distances(dynamics.spot):
        if 0 < time < horizon:
            horizon = min(horizon, max(time, (distance / _FELT_FROM) ** 2 / variance))
    moves = dynamics.typical_moves(0.0, horizon)
    return moves.clip(max(_LEAST_REACH, _QUIET_SHARE * moves.mean()), _MOST_REACH), horizon


def _spot_bumps(
    dynamics: Dynamics, reach: Array, share: float, first_time: float
) -> dict[Part, Array]:
    """Those (d,) for each part of the price.

    The later part is small, and smooth over a move to the first date. But a path whose choice flips
    under a bump makes most of gamma's noise, so that part takes a wider one if there is room. It
    then undoes less of the fit's ripples, so where nothing can flip, ``first_time`` is given as 0.
    """
    sizes = dynamics.sizes(dynamics.spot)
    narrow = share * reach
    wide = _LATER_SHARE * np.minimum(reach, dynamics.typical_moves(0.0, first_time))
    if np.all(wide <= narrow):
        return {Part.WHOLE: narrow * sizes}
    return {Part.FIRST: narrow * sizes, Part.LATER: np.maximum(wide, narrow) * sizes}


class _NoSuchState(Exception):
    """A model of the user's own has no state with those prices."""


def _moved(dynamics: Dynamics, sticky: Sticky, changes: Array, part: Part) -> Scenario:
    if sticky != "local vol":
        start = with_spots(Start.of(dynamics.model), 1 + changes / dynamics.spot, sticky)
        return Scenario(*start, part=part)
    state = dynamics.state_with(dynamics.spot + changes)
    if state is None:
        raise _NoSuchState
    return Scenario(dynamics.model, state, part=part)


def _slope(up: int, down: int, bump: float) -> dict[int, float]:
    return {up: 0.5 / bump, down: -0.5 / bump}


def _spots(dynamics: Dynamics, moved: Mover, parts: dict[Part, Array], share: float) -> Stencil:
    scenarios: list[Scenario] = []
    rows: list[tuple[str, tuple[int, ...]]] = [("delta", (i,)) for i in range(dynamics.n_assets)]
    rows += [("gamma", (i, i)) for i in range(dynamics.n_assets)]
    own, wider = by_width = [[dict[int, float]() for _ in rows] for _ in range(2)]
    for part, narrow in parts.items():
        middle = len(scenarios)
        scenarios.append(Scenario(dynamics.model, dynamics.start, part=part))
        for weights, bumps in zip(by_width, (narrow, 2 * narrow), strict=True):
            for i, changes in enumerate(np.diag(bumps)):
                up, down = len(scenarios), len(scenarios) + 1
                scenarios += [moved(changes, part), moved(-changes, part)]
                bend = 1 / bumps[i] ** 2
                weights[i].update(_slope(up, down, bumps[i]))
                weights[len(bumps) + i].update({up: bend, down: bend, middle: -2 * bend})
    entries = [Entry(*row, *weights) for row, *weights in zip(rows, own, wider, strict=True)]
    return Stencil(scenarios, entries, share**2 / 6, 1 / share, importance=_DELTA_IMPORTANCE)


def _pairs_of_spots(moved: Mover, parts: dict[Part, Array], share: float) -> Stencil:
    scenarios: list[Scenario] = []
    entries = []
    for i, j in combinations(range(len(next(iter(parts.values())))), 2):
        weights = {}
        for (part, bumps), first, second in product(parts.items(), (1, -1), (1, -1)):
            changes = np.zeros(len(bumps))
            changes[[i, j]] = first * bumps[i], second * bumps[j]
            weights[len(scenarios)] = 1 / (4 * changes[i] * changes[j])
            scenarios.append(moved(changes, part))
        entries.append(Entry("gamma", (i, j), weights))
    return Stencil(scenarios, entries, share**2 / 3, 1 / share)


def _rounded(bumps: Array) -> Array:
    """To a power of the root of 2, so that the trades of a book share their bumped smiles."""
    return np.exp2(np.round(2 * np.log2(bumps)) / 2)


def _vol_bumps(dynamics: Dynamics, wanted: Array) -> Array:
    return _rounded(np.maximum(wanted, _LEAST_VOL_BUMP)) * dynamics.vol_units


def _vols(dynamics: Dynamics, lowest: Array, vols: Array, share: float) -> Stencil:
    bumps = _vol_bumps(dynamics, share * vols)
    scenarios: list[Scenario] = []
    entries = []
    for i, bump in enumerate(bumps.tolist()):
        n = len(scenarios)
        shifts = [bump, -bump, 2 * bump, -2 * bump]
        entry = Entry("vega", (i,), _slope(n, n + 1, bump), _slope(n + 2, n + 3, 2 * bump))
        if lowest[i] <= 2 * bump:
            # A vol cannot go under 0, and at 0 its shock is gone: so three points, all above it.
            shifts = [bump, 2 * bump, 3 * bump]
            entry = Entry("vega", (i,), {n: -2.5 / bump, n + 1: 4 / bump, n + 2: -1.5 / bump})
        scenarios += [Scenario(*dynamics.with_vol(i, shift)) for shift in shifts]
        entries.append(entry)
    return Stencil(scenarios, entries, 2 * share**2, 0.3 / share, importance=_VEGA_IMPORTANCE)


def _vols_by_expiry(dynamics: Dynamics, ends: Array, vols: Array, share: float) -> Stencil:
    """A bucket is the difference of two rises, of all the expiries beyond each of its ends.

    Unlike a rise of one expiry, or a fall, those leave no arbitrage between expiries.
    """
    bumps = _vol_bumps(dynamics, share * vols)
    scenarios = [Scenario(dynamics.model, dynamics.start)]
    entries = []
    for i, bump in enumerate(bumps.tolist()):
        for k, after in enumerate([0.0, *ends[:-1].tolist()]):
            n = len(scenarios)
            model = with_later_vols(dynamics.model, i, after, bump, ends)
            scenarios.append(Scenario(model, dynamics.start))
            weights = {n: 1 / bump, n + 1 if k + 1 < len(ends) else 0: -1 / bump}
            entries.append(Entry(BY_EXPIRY, (i, k), weights))
    return Stencil(scenarios, entries, share / 2, 0.3 / share, importance=_VEGA_IMPORTANCE)


def _rate(
    problem: Problem, dynamics: Dynamics, fixed_forwards: Mask, vol: float, share: float
) -> Stencil:
    bump = max(share * vol, _LEAST_RATE_BUMP) / math.sqrt(max(problem.schedule.maturity, 0.25))
    bump = float(_rounded(np.array(bump)))
    multiples, wider = [1, -1], None
    if dynamics.has_random_discount:  # the rate's own spread is not known, so the error is measured
        bump = _RANDOM_RATE_BUMPS[bool(problem.source.program.choices_at)] * share / _RATE_SHARE
        multiples, wider = [1, -1, 2, -2], _slope(2, 3, 2 * bump)
    models = [with_rate(dynamics.model, k * bump, fixed_forwards) for k in multiples]
    scenarios = [Scenario(model, dynamics.start, moves_bonds=True) for model in models]
    entries = [Entry("rho", (), _slope(0, 1, bump), wider)]
    # Where there are no prices, it is what a hedge rests on.
    importance = 1.0 if dynamics.model.n_assets else _VEGA_IMPORTANCE
    return Stencil(scenarios, entries, 8 * share**2, 0.1 / share, importance)


def _parameter(dynamics: Dynamics, parameter: Parameter, share: float) -> Stencil:
    """Each entry by a central difference; or from one side, next to the end of its range."""
    scenarios: list[Scenario] = []
    entries = []
    for place in parameter.places():
        bump = share * (parameter.size(place) or _SIZE_OF_0)
        for multiples in ((1, -1, 2, -2), (0, 1, 2, 4), (0, -1, -2, -4)):
            models = [parameter.moved(place, k * bump) for k in multiples]
            if None not in models:
                break
        else:
            continue
        n, step = len(scenarios), multiples[1] * bump
        weights = _slope(n, n + 1, bump), _slope(n + 2, n + 3, 2 * bump)
        if multiples[0] == 0:
            weights = _one_sided(n, n + 1, n + 2, step), _one_sided(n, n + 2, n + 3, 2 * step)
        for model in filter(None, models):
            state = np.append(model.initial_state(), dynamics.start[dynamics.n_factors :])
            scenarios.append(Scenario(model, state))
        entries.append(Entry(parameter.key, place, *weights))
    importance = _VEGA_IMPORTANCE if parameter.key in HEDGED else 1.0
    return Stencil(scenarios, entries, 2 * share**2, 0.3 / share, importance)


def _one_sided(here: int, near: int, far: int, step: float) -> dict[int, float]:
    return {here: -1.5 / step, near: 2 / step, far: -0.5 / step}


def _time(problem: Problem, dynamics: Dynamics, wanted: float, most: float) -> Stencil:
    """Once today's dividends are paid. A later value is in the currency of its own time."""
    paid, bump = dynamics.after_dividends(dynamics.today(1), 0.0)[0], min(wanted, most)
    # A bump that the first stop holds down is small, and leaves no room for a wider one.
    times = [k * bump for k in (0, 1, 2, 4)[: 3 + (2 * bump <= most)]]
    scenarios = [Scenario(dynamics.model, paid if t else dynamics.start, t) for t in times]

    def slope(here: int, near: int, far: int) -> dict[int, float]:
        weights = _one_sided(here, near, far, times[near])
        return {k: weight / problem.discount(times[k]) for k, weight in weights.items()}

    entry = Entry("theta", (), slope(0, 1, 2), slope(0, 2, 3) if len(times) > 3 else None)
    return Stencil(scenarios, [entry], _TIME_SHARE**2, 1 / _TIME_SHARE)


def _correlations(dynamics: Dynamics, market: Market, widest: float) -> Stencil:
    matrix = market.correlation_matrix
    least = float(np.linalg.eigvalsh(matrix)[0])
    shrinkage = _LEAST_EIGENVALUE - least if least < _SINGULAR else 0.0
    matrix = (1 - shrinkage) * matrix + shrinkage * np.eye(len(matrix))
    room = least + shrinkage
    bump = min(widest, room / 4)
    scenarios: list[Scenario] = []
    entries = []
    for i, j in combinations(range(len(matrix)), 2):
        entries.append(
            Entry("correlation", (i, j), _slope(len(scenarios), len(scenarios) + 1, bump))
        )
        for shift in (bump, -bump):
            bumped = matrix.copy()
            bumped[[i, j], [j, i]] += shift
            scenarios.append(Scenario(changed(dynamics.model, correlation=bumped), dynamics.start))
    return Stencil(scenarios, entries, (bump / room) ** 2 / 6 + 2 * shrinkage, room / bump)
