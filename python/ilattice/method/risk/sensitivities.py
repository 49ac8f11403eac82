"""The Greeks of one Bermudan lattice under Black-Scholes, with no bump and no refit.

At the optimum a parameter moves the price only through the law of each step, not through the
stopping rule. With Y the value after a step driven by shocks z, the moments E[Y], E[Y z] and
E[Y (z z' - I)] over the paths still alive give the derivatives in that step's mean and covariance,
and every Greek is a sum of those. Y is the fitted value, which is cheap, plus the lower bound's
later corrections, which are small and take the fit's error out.
"""

import math
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.compile.course import Course
from ilattice.compile.dynamics.lognormal import Lognormal
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Importance
from ilattice.method.sampling.population import PATH_COST, Population

GreekValues = dict[str, Array]

LEAST_BATCHES = 16
# Paths in a batch that get the corrections, which need descendants and so cost far more.
_N_CORRECTED = 256
# Numbers in the arrays of one pass, so that they stay in the cache.
_BLOCK = 2**18
# Descendants of today in a batch.
_LEAST_FIRST, _MOST_FIRST = 2**9, 2**13
# Thinning leaves at least so many corrected paths, and descendants of today.
_THIN_CORRECTED, _THIN_FIRST = 32, 2**11
# A fit errs both ways, so an error of one sign at every date counts as this many standard errors.
_ONE_SIGNED = 3


def zero_greeks(d: int, *leading: int) -> GreekValues:
    shapes = {
        "delta": (d,),
        "gamma": (d, d),
        "vega": (d,),
        "correlation": (d, d),
        "rho": (),
        "theta": (),
    }
    return {name: np.zeros((*leading, *shape)) for name, shape in shapes.items()}


def choice_at(
    descendants: Descendants, course: Course, dates: FittedDates, k: int, states: Array
) -> tuple[Array, Array]:
    """What an option pays (n,) on date k, and its fit; minus infinity where it cannot."""
    modes = np.zeros((1, len(states)), np.intp)
    seen = descendants.arrive_still(descendants.hop(course, k), states, dates[k], modes)
    never = np.full(len(states), -np.inf)
    if not dates[k].fits:
        return seen.cash[0].max(axis=0).astype(float), never
    cash, held = seen.cash[0].astype(float), seen.held[0].astype(float)
    return cash[1] if len(cash) > 1 else never, held[0]


class Sensitivities:
    """Independent estimates of the Greeks of one Bermudan lattice, scaled.

    If nothing but the time left changes up to ``steady_until``, the mean of theta over the living
    paths is the same at every date until then. Its average is far less noisy than its first value.
    Only the first ``n_felt`` shocks move the value; moments in the rest would be pure noise.
    A batch has ``thinning`` times fewer paths than a full one.
    """

    def __init__(
        self,
        dates: FittedDates,
        dynamics: Lognormal,
        descendants: Descendants,
        importance: Importance,
        n_descendants: int,
        most_paths: int,
        n_felt: int,
        steady_until: float,
        thinning: int,
    ) -> None:
        self._dates = dates
        self._course = descendants.problem.course(dates)
        self._dynamics = dynamics
        self._descendants = descendants
        self._budget = descendants.budget
        self._importance = importance
        self._n_descendants = n_descendants
        self._n_felt = n_felt
        self._times = [0.0, *(date.time for date in dates)]
        self._steady_until = max(self._times[1], *(t for t in self._times if t <= steady_until))
        storable = 2 ** ((_BLOCK // dynamics.n_assets).bit_length() - 1)
        n_first = min(_MOST_FIRST, max(storable, _LEAST_FIRST))
        self._n_first = max(n_first // thinning, min(n_first, _THIN_FIRST))
        self._n_paths = min(n_first, most_paths // thinning)
        self._n_corrected = max(_N_CORRECTED // thinning, _THIN_CORRECTED)
        self.n_batches = min(max(_BLOCK // (self._n_first * dynamics.n_assets), 1), LEAST_BATCHES)
        self._inverse = np.zeros(0), np.zeros(0)

    def draw(self, rng: np.random.Generator) -> tuple[GreekValues, GreekValues]:
        """``n_batches`` estimates, and how far the fit's error in the stopping rule can move each.

        That is half the change from a rule that stops too readily, by the fit's error at every
        date, to one that stops too seldom.
        """
        greeks, swings = (self._zeros() for _ in range(2))
        self._first_step(greeks, rng)
        if len(self._dates) > 1:
            self._later_steps(greeks, swings, rng)
            self._corrections(greeks, rng)
        return self._finished(greeks), self._finished(swings)

    def _zeros(self) -> GreekValues:
        zeros = zero_greeks(self._dynamics.n_assets, self.n_batches)
        return zeros | {"first_theta": np.zeros(self.n_batches)}

    def _finished(self, greeks: GreekValues) -> GreekValues:
        """With one shock, the pricing equation gives gamma from the quieter theta."""
        excess = greeks.pop("first_theta") - greeks["theta"]
        if self._n_felt == 1:
            direction = self._back(0)[:, 0] * self._inverse_spot()
            change = 2 * self._times[1] * excess
            greeks["gamma"] += change[:, None, None] * np.outer(direction, direction)
        return greeks

    def _choice(self, k: int, states: Array) -> tuple[Array, Array]:
        return choice_at(self._descendants, self._course, self._dates, k, states)

    def _population(self, n_paths: int, rng: np.random.Generator) -> Population:
        return Population(
            self._dynamics, self._importance, self.n_batches, n_paths, rng, self._budget
        )

    def _first_step(self, greeks: GreekValues, rng: np.random.Generator) -> None:
        dynamics = self._dynamics
        time = self._times[1]
        size = self._n_first
        cluster = self._descendants.clusters(dynamics.n_shocks, size)
        shifts = points.shifts(rng, self.n_batches, dynamics.n_shocks)
        draws, ratios = cluster.shocks(shifts)
        shocks = draws.reshape(dynamics.n_shocks, -1).astype(float)
        weights = ratios.ravel().astype(float)
        if self._importance.is_rare:
            shocks += self._importance.pick(rng.random(len(weights))) * math.sqrt(time)
            weights = weights * self._importance.weights(shocks * math.sqrt(time), time)
        states = dynamics.step(dynamics.today(len(weights)), 0.0, time, shocks)
        values = np.maximum(*self._choice(0, states))
        centers = self._by_batch(values * weights) / self._by_batch(weights)
        changes = (values - centers.repeat(size)) * weights / size
        self._budget.spend(len(values) * (dynamics.cost(0.0, time) + PATH_COST))
        self._add(greeks, 0, shocks, changes, changes, centers)

    def _later_steps(
        self, greeks: GreekValues, swings: GreekValues, rng: np.random.Generator
    ) -> None:
        paths = self._population(self._n_paths, rng)
        # Every path is alive under the rule that stops too seldom; these are for the other two.
        under_fitted, under_eager = np.ones((2, len(paths.states)), dtype=bool)
        for k, (date, later) in enumerate(pairwise(self._dates), 1):
            paths.advance(date.time)
            payoff, held = self._choice(k - 1, paths.states)
            error = self._fit_error(date, held) * (payoff != 0)
            kept = paths.keep(payoff <= held + error, held)
            under_fitted = (under_fitted & (payoff <= held))[kept]
            under_eager = (under_eager & (payoff <= held - error))[kept]
            held = held[kept]

            shocks, ratios = self._wide_shocks(rng)
            up, down = (
                np.maximum(
                    *self._choice(k, self._dynamics.step(paths.states, date.time, later.time, z))
                )
                for z in (shocks, -shocks)
            )
            self._budget.spend(2 * len(held) * (self._dynamics.cost(0.0, 0.0) + PATH_COST))
            odd = ratios * (up - down) / 2
            even = ratios * ((up + down) / 2 - held)
            for sums, shares in ((greeks, under_fitted), (swings, ~under_eager / 2)):
                weights = paths.weights * shares
                total = self._by_batch(weights * (held + even))
                self._add(sums, k, shocks, weights * odd, weights * even, total)

    def _wide_shocks(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """A shock (d, n) for each path, and its weight.

        Where the value is nearly linear in the prices, gamma is what is left of two large moments
        of the shocks. A cluster gets those right, tails included.
        """
        n_shocks = self._dynamics.n_shocks
        cluster = self._descendants.clusters(n_shocks, 2 * self._n_paths)
        shifts = points.shifts(rng, self.n_batches, n_shocks)
        shocks, weights = cluster.shocks(shifts)
        half = slice(self._n_paths)
        wide = shocks[:, :, half].reshape(n_shocks, -1)
        return wide.astype(float), weights[:, half].ravel().astype(float)

    def _fit_error(self, date: FittedDate, held: Array) -> Array | float:
        if date.report is None:  # borrowed from a later date, when time ran out
            return np.abs(held) / 2
        return date.report.validation_error / self._descendants.problem.scale

    def _corrections(self, greeks: GreekValues, rng: np.random.Generator) -> None:
        paths = self._population(self._n_corrected, rng)
        history = []
        for k, (date, later) in enumerate(pairwise(self._dates)):
            shocks = paths.advance(date.time)
            payoff, held = self._choice(k, paths.states)
            kept = paths.keep(payoff <= held, held)
            hop = self._descendants.hop(self._course, k + 1)
            (means,), masses = self._descendants.weighted_means(
                hop, paths.states, [0], later, self._n_descendants, rng
            )
            history.append((shocks, kept, paths.weights * (means - masses * held[kept])))
        # A path is credited with the corrections of all its copies, at every later date.
        credit = np.zeros(len(paths.states))
        for k, (shocks, kept, corrections) in reversed(list(enumerate(history))):
            credit[:] = np.bincount(kept, credit + corrections, len(credit))
            self._add(greeks, k, shocks, credit, credit, self._by_batch(credit))

    def _by_batch(self, values: Array) -> Array:
        return values.reshape(self.n_batches, -1).sum(axis=1)

    def _add(
        self, greeks: GreekValues, k: int, shocks: Array, odd: Array, even: Array, total: Array
    ) -> None:
        """Add step k, with E[Y] = total, E[Y z] = z . odd and E[Y (zz' - I)] likewise in even."""
        model = self._dynamics.model
        start, end = self._times[k : k + 2]
        d = model.n_assets
        n_felt = self._n_felt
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
        self._budget.spend(4.0 * n_felt**2 * (len(odd) + 2 * n_felt * self.n_batches) + 5e6)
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
        kept = self._dynamics.model.drop(0.0).kept
        return np.divide(kept, spot, out=np.zeros_like(spot), where=spot > 0)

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

    def noise(self) -> GreekValues:
        """The standard errors of the sample."""
        n_pairs = self._count * (self._count - 1)
        return {name: np.sqrt(squares / n_pairs) for name, squares in self._squares.items()}

    def rule_errors(self) -> GreekValues:
        return {name: np.abs(x) / self._count / _ONE_SIGNED for name, x in self._swings.items()}
