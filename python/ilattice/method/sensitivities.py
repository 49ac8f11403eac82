"""The Greeks of one Bermudan lattice under Black-Scholes, with no bump and no refit.

At the optimum a parameter moves the price only through the law of each step, not through the
stopping rule. With Y the value after a step driven by shocks z, the moments E[Y], E[Y z] and
E[Y (z z' - I)] over the paths still alive give the derivatives in that step's mean and covariance,
and every Greek is a sum of those. Y is the fitted value, which is cheap, plus the lower bound's
later corrections, which are small and take the fit's error out.
"""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.bounds import Stages
from ilattice.method.claim import Claim, Stage
from ilattice.method.descendants import Descendants, spawn
from ilattice.method.dynamics import Lognormal
from ilattice.method.population import Population
from ilattice.method.run import Run
from ilattice.method.tilt import Tilt

Estimates = dict[str, Array]

LEAST_BATCHES = 16
# Paths in a batch that get the corrections, which need descendants and so cost far more.
_N_CORRECTED = 256
# Numbers in the arrays of one pass, so that they stay in the cache.
_BLOCK = 2**18


def zero_greeks(d: int, *leading: int) -> Estimates:
    shapes = {
        "delta": (d,),
        "gamma": (d, d),
        "vega": (d,),
        "correlation": (d, d),
        "rho": (),
        "theta": (),
    }
    return {name: np.zeros((*leading, *shape)) for name, shape in shapes.items()}


class Sensitivities:
    """Independent estimates of the Greeks of one Bermudan lattice, scaled.

    If nothing but the time left changes up to ``steady_until``, the mean of theta over the living
    paths is the same at every date until then. Its average is far less noisy than its first value.
    """

    def __init__(
        self,
        claim: Claim,
        stages: Stages,
        tilt: Tilt,
        n_descendants: int,
        most_paths: int,
        run: Run,
        steady_until: float = 0.0,
    ) -> None:
        assert isinstance(claim.dynamics, Lognormal)
        self._claim = claim
        self._dynamics = claim.dynamics
        self._stages = tuple(replace(stage, value=None) for stage in stages)
        self._times = [0.0, *(stage.time for stage in stages)]
        self._steady_until = max(self._times[1], *(t for t in self._times if t <= steady_until))
        self._descendants = Descendants.of(claim, claim.dynamics, run)
        self._tilt = tilt
        self._n_descendants = n_descendants
        self._run = run
        d = claim.dynamics.n_assets
        self._n_first = 2 ** min(13, max((_BLOCK // d).bit_length() - 1, 9))
        self._n_paths = min(self._n_first, most_paths)
        self.n_batches = min(max(_BLOCK // (self._n_first * d), 1), LEAST_BATCHES)
        # Moments in a shock that the value does not feel would be pure noise.
        self._n_felt = 1 if claim.depends_on_one_shock else d
        self._inverse = np.zeros(0), np.zeros(0)

    def draw(self, rng: np.random.Generator) -> tuple[Estimates, Estimates]:
        """``n_batches`` estimates, and how far the fit's error in the stopping rule can move each.

        That is half the change from a rule that stops too readily, by the fit's error at every
        date, to one that stops too seldom.
        """
        greeks, swings = (self._zeros() for _ in range(2))
        self._first_step(greeks, rng)
        if len(self._stages) > 1:
            self._later_steps(greeks, swings, rng)
            self._corrections(greeks, rng)
        return self._finished(greeks), self._finished(swings)

    def _zeros(self) -> Estimates:
        zeros = zero_greeks(self._dynamics.n_assets, self.n_batches)
        return zeros | {"first_theta": np.zeros(self.n_batches)}

    def _finished(self, greeks: Estimates) -> Estimates:
        """With one shock, the pricing equation gives gamma from the quieter theta."""
        excess = greeks.pop("first_theta") - greeks["theta"]
        if self._n_felt == 1:
            direction = self._back(0)[:, 0] * self._inverse_spot()
            change = 2 * self._times[1] * excess
            greeks["gamma"] += change[:, None, None] * np.outer(direction, direction)
        return greeks

    def _first_step(self, greeks: Estimates, rng: np.random.Generator) -> None:
        stage, size = self._stages[0], self._n_first
        d, n_threads = self._dynamics.n_assets, self._run.n_threads
        shifts = points.shifts(rng, self.n_batches, d)
        draws, weights = self._descendants.rules(d, size).shocks(shifts, n_threads)
        shocks, weights = draws.reshape(d, -1).astype(float), weights.ravel()
        if self._tilt.is_rare:
            shocks += self._tilt.pick(rng.random(len(weights))) * math.sqrt(stage.time)
            weights = weights * self._tilt.weights(shocks * math.sqrt(stage.time), stage.time)
        states = spawn(self._dynamics, self._dynamics.today(1), 0.0, stage.time, shocks[:, None])
        values = self._claim.value(stage, states, n_threads)
        centers = self._by_batch(values * weights) / self._by_batch(weights)
        changes = (values - centers.repeat(size)) * weights / size
        self._run.spend(len(values) * (self._dynamics.cost(0.0, stage.time) + 3000))
        self._add(greeks, 0, shocks, changes, changes, centers)

    def _later_steps(self, greeks: Estimates, swings: Estimates, rng: np.random.Generator) -> None:
        claim, n_threads = self._claim, self._run.n_threads
        paths = Population(
            self._dynamics, self._tilt, self.n_batches, self._n_paths, rng, self._run
        )
        # Every path is alive under the rule that stops too seldom; these are for the other two.
        under_fitted, under_eager = np.ones((2, len(paths.states)), dtype=bool)
        for k, stage in enumerate(self._stages[:-1], 1):
            paths.advance(stage.time)
            payoff, held = claim.assess(stage, paths.states, n_threads)
            error = self._fit_error(stage, held) * (payoff != 0)
            under_fitted &= payoff <= held
            under_eager &= payoff <= held - error
            kept = paths.keep(payoff <= held + error, held)
            under_fitted, under_eager, held = under_fitted[kept], under_eager[kept], held[kept]

            later, shocks = self._stages[k], paths.draw_shocks()
            up, down = (
                claim.value(
                    later, self._dynamics.step(paths.states, stage.time, later.time, z), n_threads
                )
                for z in (shocks, -shocks)
            )
            self._run.spend(2 * len(held) * (self._dynamics.cost(0.0, 0.0) + 3000))
            odd, mean, weights = (up - down) / 2, (up + down) / 2, paths.weights
            for sums, shares in ((greeks, under_fitted), (swings, ~under_eager / 2)):
                counted = weights * shares
                total = self._by_batch(counted * mean)
                self._add(sums, k, shocks, counted * odd, counted * (mean - held), total)

    def _fit_error(self, stage: Stage, held: Array) -> Array | float:
        if stage.report is None:  # borrowed from a later date, when time ran out
            return np.abs(held) / 2
        return stage.report.validation_error / self._claim.scale

    def _corrections(self, greeks: Estimates, rng: np.random.Generator) -> None:
        paths = Population(self._dynamics, self._tilt, self.n_batches, _N_CORRECTED, rng, self._run)
        history = []
        for stage, later in zip(self._stages, self._stages[1:], strict=False):
            shocks = paths.advance(stage.time)
            payoff, held = self._claim.assess(stage, paths.states, self._run.n_threads)
            kept = paths.keep(payoff <= held, held)
            means = self._descendants.means(
                paths.states, stage.time, later, self._n_descendants, rng, held[kept]
            )
            history.append((shocks, kept, paths.weights * (means - held[kept])))
        # A path is credited with the corrections of all its copies, at every later date.
        credit = np.zeros(len(paths.states))
        for k, (shocks, kept, corrections) in reversed(list(enumerate(history))):
            credit[:] = np.bincount(kept, credit + corrections, len(credit))
            self._add(greeks, k, shocks, credit, credit, self._by_batch(credit))

    def _by_batch(self, values: Array) -> Array:
        return values.reshape(self.n_batches, -1).sum(axis=1)

    def _add(
        self, greeks: Estimates, k: int, shocks: Array, odd: Array, even: Array, total: Array
    ) -> None:
        """Add step k, with E[Y] = total, E[Y z] = z . odd and E[Y (zz' - I)] likewise in even."""
        model, start, end = self._dynamics.model, self._times[k], self._times[k + 1]
        d, n_felt = model.n_assets, self._n_felt
        z = shocks[:n_felt].reshape(n_felt, self.n_batches, -1).transpose(1, 0, 2)
        first = (z @ odd.reshape(self.n_batches, -1, 1))[:, :, 0]
        second = (z * even.reshape(self.n_batches, 1, -1)) @ z.transpose(0, 2, 1)
        second -= self._by_batch(even)[:, None, None] * np.eye(n_felt)
        back = self._back(k)
        slope = first @ back.T  # price times delta
        bend = back @ second @ back.T - slope[:, :, None] * np.eye(d)  # both prices times gamma
        bend = (bend + bend.transpose(0, 2, 1)) / 2
        correlated = bend * model.correlation_matrix
        greeks["vega"] += correlated @ model.vol_integral(start, end)
        greeks["correlation"] += bend * model.vol_products(start, end) * (1 - np.eye(d))
        greeks["rho"] += (end - start) * (slope.sum(axis=1) - total)
        self._run.spend(4.0 * n_felt**2 * (len(odd) + 2 * n_felt * self.n_batches) + 5e6)
        if end > self._steady_until:
            return
        rate, yields, vols = model.instant(0.0)
        theta = rate * total - slope @ (rate - yields) - correlated @ vols @ vols / 2
        greeks["theta"] += theta * ((end - start) / self._steady_until)
        if k == 0:
            inverse = self._inverse_spot()
            greeks["delta"] += slope * inverse
            greeks["gamma"] += bend * np.outer(inverse, inverse)
            greeks["first_theta"] += theta

    def _inverse_spot(self) -> Array:
        spot = self._dynamics.after_dividends(self._dynamics.today(1), 0.0)[0]
        return np.divide(1, spot, out=np.zeros_like(spot), where=spot > 0)

    def _back(self, k: int) -> Array:
        """From moments in the felt shocks of step k to derivatives in the log prices."""
        step = self._dynamics.law(self._times[k], self._times[k + 1])
        if self._inverse[0] is not step.loadings:
            matrix = np.diag(step.loadings[0]) if len(step.loadings) == 1 else step.loadings
            self._inverse = step.loadings, np.linalg.inv(matrix).T[:, : self._n_felt]
        return self._inverse[1] / step.size


class Tally:
    """The running means of a lattice's Greeks, with their two kinds of error."""

    def __init__(self, d: int) -> None:
        self._count = 0
        self.means = zero_greeks(d)
        self._squares = zero_greeks(d)
        self._swings = zero_greeks(d)

    def sample(self, source: Sensitivities, rng: np.random.Generator) -> None:
        """Add enough batches to tell their spread."""
        goal = self._count + LEAST_BATCHES
        while self._count < goal:
            greeks, swings = source.draw(rng)
            for batch in range(source.n_batches):
                self._count += 1
                for name, mean in self.means.items():
                    change = greeks[name][batch] - mean
                    mean += change / self._count
                    self._squares[name] += change * (greeks[name][batch] - mean)
                    self._swings[name] += swings[name][batch]

    def noise(self, name: str) -> Array:
        """The standard error of the sample."""
        return np.sqrt(self._squares[name] / (self._count * (self._count - 1)))

    def rule_error(self, name: str) -> Array:
        """A fit errs both ways, so an error of one sign at every date counts as 3 of these."""
        return np.abs(self._swings[name]) / self._count / 3
