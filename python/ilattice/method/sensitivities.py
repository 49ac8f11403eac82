"""All the Greeks of a Black-Scholes contract from one pass over paths, with no bump and no refit.

At the optimum a parameter moves the price only through the law of each step, not through the
stopping rule. With Y the value after a step driven by shocks z, the moments E[Y], E[Y z] and
E[Y (z z' - I)] over the paths still alive give the derivatives in that step's mean and covariance,
and every Greek is a sum of those. Y is the fitted value, which is cheap, plus the lower bound's
later corrections, which are small and take the fit's error out.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.bounds import Stages, Tracker, walk
from ilattice.method.descendants import Descendants, spawn
from ilattice.method.dynamics import Lognormal
from ilattice.method.run import GREEKS, Run
from ilattice.method.solution import Solution
from ilattice.method.tilt import choose_tilt

Estimates = dict[str, Array]

_LEAST_BATCHES = 16
_N_CORRECTED = 256


def zero_greeks(d: int) -> Estimates:
    shapes = {
        "delta": (d,),
        "gamma": (d, d),
        "vega": (d,),
        "correlation": (d, d),
        "rho": (),
        "theta": (),
    }
    return {name: np.zeros(shape) for name, shape in shapes.items()}


class _Batches:
    """Independent estimates of the Greeks of one Bermudan lattice, scaled."""

    def __init__(self, solution: Solution, stages: Stages, run: Run) -> None:
        self._claim, self._run = solution.claim, run
        assert isinstance(self._claim.dynamics, Lognormal)
        self._dynamics, d = self._claim.dynamics, self._claim.dynamics.n_assets
        self._stages = tuple(replace(stage, value=None) for stage in stages)
        self._times = [stage.time for stage in stages]
        self._starts = [0.0, *self._times[:-1]]
        self._descendants = Descendants.of(self._claim, self._dynamics, run)
        self._tilt = choose_tilt(self._claim, self._dynamics)
        self._size = solution.n_descendants
        self._n_paths = 2 ** min(13, max((2**18 // d).bit_length() - 1, 9))
        # Moments in a shock that the value does not feel would be pure noise.
        self._n_felt = 1 if self._claim.depends_on_one_shock else d
        self._inverse: tuple[Any, Array] = None, np.zeros(0)

    def draw(self, rng: np.random.Generator) -> Estimates:
        greeks = zero_greeks(self._dynamics.n_assets)
        self._first_step(greeks, rng)
        if len(self._stages) > 1:
            self._later_steps(greeks, rng)
            self._corrections(greeks, rng)
        return greeks

    def _first_step(self, greeks: Estimates, rng: np.random.Generator) -> None:
        descendants, stage, d = self._descendants, self._stages[0], self._dynamics.n_assets
        size, today = self._n_paths, self._dynamics.today(1)
        draws, weights = descendants.rules(d, size).shocks(
            points.shifts(rng, 1, d), self._run.n_threads
        )
        shocks, weights = draws[:, 0].astype(float), weights[0]
        if self._tilt.is_rare:
            shocks += self._tilt.pick(rng.random(size)) * math.sqrt(stage.time)
            weights = weights * self._tilt.weights(shocks * math.sqrt(stage.time), stage.time)
        states = spawn(self._dynamics, today, 0.0, stage.time, shocks[:, None])
        values = self._claim.value(stage, states, self._run.n_threads)
        center = values @ weights / weights.sum()
        changes = (values - center) * weights / size
        self._run.spend(size * (self._dynamics.cost(0.0, stage.time) + 3000))
        self._add(greeks, 0, shocks, changes, changes, center)

    def _later_steps(self, greeks: Estimates, rng: np.random.Generator) -> None:
        claim, n_threads, d = self._claim, self._run.n_threads, self._dynamics.n_assets
        alive = np.arange(self._n_paths)
        visits = walk(self._descendants, self._tilt, self._times[:-1], self._n_paths, rng)
        for k, visit in enumerate(visits, 1):
            states = visit.states.T[:, alive].T
            payoff, held = claim.assess(self._stages[k - 1], states, n_threads)
            going = payoff <= held
            alive, held, states = alive[going], held[going], states.T[:, going].T
            if not len(alive):
                return
            shocks = points.independent_normals(rng, d, len(alive), n_threads)
            up, down = (
                claim.value(
                    self._stages[k],
                    self._dynamics.step(states, visit.time, self._times[k], z),
                    n_threads,
                )
                for z in (shocks, -shocks)
            )
            weights, mean = visit.weights[alive] / self._n_paths, (up + down) / 2
            self._run.spend(2 * len(alive) * (self._dynamics.cost(0.0, 0.0) + 3000))
            self._add(
                greeks,
                k,
                shocks.astype(float),
                weights * (up - down) / 2,
                weights * (mean - held),
                weights @ mean,
            )

    def _corrections(self, greeks: Estimates, rng: np.random.Generator) -> None:
        tracker, history = (
            Tracker(self._descendants, self._stages, self._size, _N_CORRECTED, rng),
            [],
        )
        for visit in walk(self._descendants, self._tilt, self._times, _N_CORRECTED, rng):
            history.append((visit.shocks, tracker.lower.copy()))
            tracker.visit(visit)
        for k, (shocks, before) in enumerate(history[:-1]):
            later = (tracker.lower - before) / _N_CORRECTED
            self._add(greeks, k, shocks.astype(float), later, later, later.sum())

    def _add(
        self, greeks: Estimates, k: int, shocks: Array, odd: Array, even: Array, total: float
    ) -> None:
        """Add step k, with E[Y] = total, E[Y z] = z . odd and E[Y (zz' - I)] likewise in even."""
        model, start, end = self._dynamics.model, self._starts[k], self._times[k]
        step, z = self._dynamics.law(start, end), shocks[: self._n_felt]
        first, second = z @ odd, (z * even) @ z.T - even.sum() * np.eye(len(z))
        back = self._back(step.loadings) / step.size
        slope = back @ first  # price times delta
        bend = back @ second @ back.T - np.diag(slope)  # both prices times gamma
        bend = (bend + bend.T) / 2
        greeks["vega"] += (bend * model.correlation_matrix) @ model.vol_integral(start, end)
        greeks["correlation"] += bend * model.vol_products(start, end) * (1 - np.eye(len(slope)))
        greeks["rho"] += (end - start) * (slope.sum() - total)
        self._run.spend(4.0 * len(z) ** 2 * (len(odd) + 2 * len(z)) + 5e6)
        if k == 0:
            spot = self._dynamics.after_dividends(self._dynamics.today(1), 0.0)[0]
            inverse = np.divide(1, spot, out=np.zeros_like(spot), where=spot > 0)
            rate, yields, vols = model.instant(0.0)
            greeks["delta"] += slope * inverse
            greeks["gamma"] += bend * np.outer(inverse, inverse)
            diffusion = vols @ (bend * model.correlation_matrix) @ vols / 2
            greeks["theta"] += rate * total - (rate - yields) @ slope - diffusion

    def _back(self, loadings: Array) -> Array:
        """The inverse transpose of the loadings, for the shocks that are felt."""
        if self._inverse[0] is not loadings:
            matrix = np.diag(loadings[0]) if len(loadings) == 1 else loadings
            self._inverse = loadings, np.linalg.inv(matrix).T[:, : self._n_felt]
        return self._inverse[1]


def estimate_greeks(
    solution: Solution, rtol: float, most_work: float, run: Run
) -> tuple[Estimates, Estimates, bool]:
    """The Greeks in currency, their standard errors, and whether those met ``rtol``.

    That is, whether each standard error is within ``rtol`` of its Greek's largest entry. An
    American's are extrapolated from its two finest Bermudans, as its price is.
    """
    scale, d = solution.claim.scale, solution.claim.dynamics.n_assets
    levels = [_Batches(solution, stages, run) for stages in solution.levels[:-3:-1]]
    weights = [scale * (1 + solution.reach), -scale * solution.reach]
    rng, means, squares, count = run.stream(GREEKS), zero_greeks(d), zero_greeks(d), 0
    while True:
        draws, count = [level.draw(rng) for level in levels], count + 1
        for name in means:
            draw = sum(w * greeks[name] for w, greeks in zip(weights, draws, strict=False))
            change = draw - means[name]
            means[name] += change / count
            squares[name] += change * (draw - means[name])
        if count >= _LEAST_BATCHES:
            errors = {name: np.sqrt(squares[name] / (count * (count - 1))) for name in means}
            is_met = all(errors[name].max() <= rtol * np.abs(means[name]).max() for name in means)
            if is_met or run.work > most_work:
                return means, errors, is_met
