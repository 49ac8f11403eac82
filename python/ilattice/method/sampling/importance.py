"""Importance sampling: a share of the grids and paths drifts to where the option pays.

Without it, an option far out of the money, or a call whose value sits in a heavy tail, would have
a standard error made from paths that never saw what matters.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Shocks, Single
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.pilot import states_at
from ilattice.compile.problem import Problem
from ilattice.method.sampling.triggers import Triggers

_MOST_DRIFTS = 64
# Distances along each direction at which the payoff is tried, in standard deviations.
_RADII = np.arange(0.5, 8.1, 0.5)
# The payoff's standard deviation over its mean, from which paths drift; and from which so do the
# first step's descendants, since plain ones would hardly ever see the payoff.
_UNEVEN, _RARE = 1, 3
# A peak under this share of the highest is not worth any paths.
_LEAST_PEAK = 0.01
# Two directions with a cosine above this are one.
_SAME_DIRECTION = 0.995
# Keeps the inverse of a nearly singular covariance finite.
_RIDGE = 1e-3
# Where the payoff is rare, this share of the drifting paths goes as far in every other direction.
# A fit that nothing holds down out there could be worth as much as the option, and go unseen.
_ELSEWHERE = 0.3
# A path may have to reach a barrier and come back. It turns at one of so many watch dates, and
# then goes this far, in standard deviations of the time that is left.
_N_TURNS, _RETURNS = 4, np.arange(0.0, 6.1, 1.0)
# Both of those go only along the first few directions, each way.
_N_MAIN_DIRECTIONS = 4
# The kernels cut numbers off at this size. Out to these distances, that may happen only where
# payoff times density is negligible.
_LARGEST, _FAR_RADII = 1e18, np.arange(0.0, 32.1, 0.5)
# That is this share of its peak, as it is 4 deviations away; or this share of the scale.
_NEGLIGIBLE, _NOTHING = math.exp(-8), 1e-9


class Turns(NamedTuple):
    times: Array  # (J, 1)
    drifts: Array  # (J, n_shocks), from then on


@dataclass(frozen=True, eq=False)
class Importance:
    """A mixture of ``drifts`` (J, n_shocks) of the shocks. The first of them is zero.

    With ``turns``, each gives way to another at a time of its own. With ``jump_edges``, paths also
    have more jumps.
    """

    drifts: Array
    shares: Array
    is_rare: bool = False  # plain paths hardly ever see the payoff
    turns: Turns | None = None
    jump_edges: Callable[[float, float], Array] | None = None

    @classmethod
    def plain(cls, n_shocks: int) -> "Importance":
        return cls(np.zeros((1, n_shocks)), np.ones(1))

    @property
    def is_plain(self) -> bool:
        return len(self.shares) == 1

    def over(self, start: float, end: float) -> "Importance":
        """The constant drifts that go as far in that period."""
        if self.turns is None:
            return self
        early = ((self.turns.times - start) / (end - start)).clip(0, 1)
        drifts = early * self.drifts + (1 - early) * self.turns.drifts
        return Importance(drifts, self.shares, self.is_rare)

    def pick(self, uniforms: Array) -> Array:
        """A drift for each uniform number, shape (n_shocks, n)."""
        return self.drifts.T[:, np.searchsorted(np.cumsum(self.shares)[:-1], uniforms)]

    def exponents(self, brownian: Shocks, time: float) -> Array:
        """The log of each drift's density (J, n), where shocks add up to ``brownian`` in a time."""
        return self.drifts @ brownian - time / 2 * (self.drifts**2).sum(axis=1, keepdims=True)

    def ratios(self, exponents: Array) -> Array:
        """The likelihood ratios (n,) of the plain law to the mixture."""
        return 1 / (self.shares @ np.exp(np.minimum(exponents, 200.0)))

    def weights(self, brownian: Shocks, time: float) -> Array:
        """Those ratios for constant drifts, from ``brownian`` (n_shocks, n)."""
        if self.is_plain:
            return np.ones(brownian.shape[1])
        return self.ratios(self.exponents(brownian, time))

    def triggers(self, times: Sequence[float]) -> Triggers | None:
        return None if self.jump_edges is None else Triggers(self.jump_edges, times)

    def steering(
        self, times: Sequence[float], n_shocks: int, n: int, rng: np.random.Generator
    ) -> Callable[[int, Single], Array] | None:
        """Adds each of n paths' drift to the shocks of move k, and gives their ratios so far."""
        if self.is_plain and self.jump_edges is None:
            return None
        picks, exponents = rng.random(n), np.zeros((len(self.shares), n))
        triggers, of_jumps = self.triggers(times), np.ones(n)

        def steer(k: int, shocks: Single) -> Array:
            drifting, length = self.over(times[k], times[k + 1]), times[k + 1] - times[k]
            sums = shocks[:n_shocks]  # over the steps of the move
            if triggers:
                of_jumps[:] *= triggers.oversample(k, sums)
            sums += drifting.pick(picks) * math.sqrt(length)
            exponents[:] += drifting.exponents(sums * np.sqrt(length), length)
            return self.ratios(exponents) * of_jumps

        return steer


def choose_importance(problem: Problem, dynamics: Dynamics) -> Importance:
    has_jumps = dynamics.has_jumps(problem.schedule.maturity)
    edges = problem.dynamics.jump_edges if has_jumps else None
    return replace(_choose_drifts(problem, dynamics), jump_edges=edges)


def _choose_drifts(problem: Problem, dynamics: Dynamics) -> Importance:
    """Drifts to the peaks of payoff times density, if plain paths pay too unevenly."""
    plain = Importance.plain(dynamics.n_shocks)
    paid = np.abs(problem.pilot.payoffs).max(axis=0)
    unevenness = paid.std() / paid.mean() if paid.any() else math.inf
    if unevenness < _UNEVEN:
        return plain
    maturity = problem.schedule.maturity
    directions = _directions(problem, dynamics, maturity)
    if not len(directions):
        return plain

    is_rare = bool(unevenness > _RARE)
    watched = [time for time in problem.shape.watched if 0 < time < maturity]
    peaks = [_peaks(problem, dynamics, directions, maturity, np.zeros(1))]
    ways = np.vstack([half[:_N_MAIN_DIRECTIONS] for half in np.split(directions, 2)])
    if dynamics.is_general:
        _check_range(problem, dynamics, ways)
    if watched and is_rare:
        for index in np.unique(np.linspace(0, len(watched) - 1, _N_TURNS + 1).astype(int)):
            peaks.append(_peaks(problem, dynamics, ways, watched[index], _RETURNS))
    heights, drifts, times, later = map(np.concatenate, zip(*peaks, strict=True))
    kept = np.argsort(-heights, kind="stable")[:_MOST_DRIFTS]
    kept = kept[heights[kept] > _LEAST_PEAK * heights.max()]
    if not len(kept):
        return plain
    shares, drifts, times, later = heights[kept], drifts[kept], times[kept], later[kept]
    shares /= shares.sum()
    if is_rare and len(problem.calendar.dates()) > 1:
        early = times[0, 0] / maturity
        others = ways * math.sqrt(early * drifts[0] @ drifts[0] + (1 - early) * later[0] @ later[0])
        shares = np.append(
            (1 - _ELSEWHERE) * shares, np.full(len(others), _ELSEWHERE / len(others))
        )
        drifts, later = np.vstack([drifts, others]), np.vstack([later, others])
        times = np.vstack([times, np.full((len(others), 1), maturity)])
    turns = None
    if times.min() < maturity:
        turns = Turns(np.vstack([0.0, times]), np.vstack([plain.drifts, later]))
    # Half of the paths stay plain, so no weight is above 2.
    return Importance(np.vstack([plain.drifts, drifts]), np.append(1.0, shares) / 2, is_rare, turns)


def _check_range(problem: Problem, dynamics: Dynamics, directions: Array) -> None:
    """Refuse a payoff that has part of its value where single precision cannot follow."""
    maturity = problem.schedule.maturity
    drifts = (directions[:, None] * _FAR_RADII[:, None]).reshape(-1, dynamics.n_shocks)
    paths = Importance(drifts / math.sqrt(maturity), np.ones(len(drifts)))
    try:
        with np.errstate(all="ignore"):
            sizes = np.abs(_paid_along(problem, dynamics, paths)).reshape(len(directions), -1)
    except Exception:  # a user's code need not be defined where no price will go
        return
    masses = sizes * np.exp(-(_FAR_RADII**2) / 2)
    if (masses[sizes > _LARGEST] > max(_NEGLIGIBLE * masses.max(), _NOTHING)).any():
        raise ValueError(
            f"under {type(dynamics.model).__name__}, part of the value lies where the payments by "
            f"maturity={maturity:g} are over {_LARGEST:g} times their usual size; give vols as "
            "fractions (0.2 for 20%) and times in years, or cap the payoff"
        )


def _paid_along(problem: Problem, dynamics: Dynamics, paths: Importance) -> Array:
    """Over the scale, by following each of the drifts with no noise."""
    paid = problem.paid_at_last(lambda at: map(dynamics.observed, _glide(dynamics, paths, at), at))
    return np.nan_to_num(paid / problem.scale, posinf=0, neginf=0)


def _peaks(
    problem: Problem, dynamics: Dynamics, directions: Array, turn: float, returns: Array
) -> tuple[Array, Array, Array, Array]:
    """For each direction, the best way out along it until ``turn``, and back by one of ``returns``.

    These are its payoff times density, its drift, the time of its turn and its drift from then on.
    """
    maturity = problem.schedule.maturity
    out, back = (each.ravel() for each in np.meshgrid(_RADII, returns))
    drifts, later = (
        (directions[:, None, :] * paces[:, None]).reshape(-1, dynamics.n_shocks)
        for paces in (out / math.sqrt(turn), -back / math.sqrt(maturity - turn or 1.0))
    )
    times = np.full((len(drifts), 1), turn)
    paths = Importance(drifts, np.ones(len(drifts)), turns=Turns(times, later))
    payoffs = _paid_along(problem, dynamics, paths)
    masses = np.abs(payoffs).reshape(len(directions), -1) * np.exp(-(out**2 + back**2) / 2)
    best = masses.argmax(axis=1) + len(out) * np.arange(len(directions))
    return masses.max(axis=1), drifts[best], times[best], later[best]


def _glide(dynamics: Dynamics, paths: Importance, times: Sequence[float]) -> Iterator[Array]:
    """The states at those times, by following each of the drifts with no noise."""

    def shocks(start: float, end: float) -> Array:
        return paths.over(start, end).drifts.T * math.sqrt(end - start)

    return states_at(dynamics, times, len(paths.drifts), shocks)


def _directions(problem: Problem, dynamics: Dynamics, end: float) -> Array:
    """Unit vectors of shocks that move the underlying, all assets alike, or one asset."""
    nudges = np.vstack([np.zeros(dynamics.n_shocks), 0.1 * np.eye(dynamics.n_shocks)])
    paths = Importance(nudges / math.sqrt(end), np.ones(len(nudges)))
    (states,) = _glide(dynamics, paths, [end])
    prices = dynamics.prices(states) if dynamics.model.n_assets else states[:, : dynamics.n_factors]
    loadings = ((prices[1:] - prices[0]) / dynamics.sizes(np.abs(prices).max(axis=0))).T
    covariance = loadings @ loadings.T

    d = len(covariance)
    ridge = np.eye(d) * (_RIDGE * covariance.trace() / d + 1e-300)
    # The likeliest way for every asset to move by the same amount, and that for their mean to.
    exposures = [np.linalg.solve(covariance + ridge, np.ones(d)), np.ones(d)]
    form = problem.source.form
    if form is not None and form.kind != "rank":
        exposures.insert(0, form.weights * (dynamics.sizes(prices[0]) if form.kind == "sum" else 1))
    loudest = np.argsort(-covariance.diagonal(), kind="stable")[:_MOST_DRIFTS]
    directions = np.vstack([np.array(exposures) @ loadings, loadings[loudest]])
    if problem.feels_first_shock_only:
        directions = directions[:1]  # no other moves it

    lengths = np.linalg.norm(directions, axis=1)
    directions = directions[lengths > 0] / lengths[lengths > 0, None]
    repeated = np.triu(np.abs(directions @ directions.T) > _SAME_DIRECTION, 1).any(axis=0)
    return np.vstack([directions[~repeated], -directions[~repeated]])
