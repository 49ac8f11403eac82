"""`BlackScholes`, whose steps are exact and Gaussian in the log prices."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.method.arrays import Indices, Mask, Shocks, Single
from ilattice.method.problem.dynamics import Dynamics, LogReturns
from ilattice.models import BlackScholes, factorize

# Single precision holds about e**80 either way, and has to square prices.
MAX_LOG_MOVE = 40.0
# Numbers in the factors that are kept, where vol curves give each step its own.
_MOST_STORED = 2**24
# Prices hardly move in a direction if they move this share of the most, or this little at all.
_THIN_SHARE, _THIN_MOVE = 0.05, 1e-3
# Standard deviations that a grid or a path covers.
_COVERED = 4


class Step(NamedTuple):
    """Log returns ``mean + size * loadings @ shocks``; one row of loadings is a diagonal."""

    mean: Array
    size: float
    loadings: Array

    def growth(self, shocks: Shocks) -> Array:
        """Growth factors (d, n) for shocks (d, n)."""
        if len(self.loadings) == 1:
            returns = (self.size * self.loadings.T) * shocks
        else:
            returns = self.loadings @ (shocks * np.float64(self.size))
        returns += self.mean[:, None]
        return np.exp(returns, out=returns)

    def single(self) -> tuple[Single, Single]:
        """The mean and the loadings as the kernel takes them."""
        return self.mean.astype(np.float32), (self.size * self.loadings).astype(np.float32)


def furthest_log_move(mean: Array | float, variance: Array | float) -> float:
    """How far from 0 a normal log return goes, the weight of its upper tail included."""
    moves = np.abs(mean + variance / 2) + variance / 2 + _COVERED * np.sqrt(variance)
    return float(np.max(moves))


class Lognormal(Dynamics):
    """The shocks are turned so that the first one moves the payoff's underlying most.

    ``exposure`` (d,) is that underlying's slope in the log prices, or None if it has no one slope.
    """

    model: BlackScholes

    def __init__(self, model: BlackScholes, exposure: Array | None, maturity: float) -> None:
        super().__init__(model)
        self.has_leading_shock = exposure is not None
        self.has_even_shocks = exposure is None
        self._exposure = np.ones(self.n_assets) if exposure is None else exposure
        self._maturity = maturity
        self._steps: dict[tuple[float, float], Step] = {}
        self._n_stored = 0

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether each shock moves one asset. Otherwise they are mixed, at a quadratic cost."""
        independent = np.count_nonzero(self.model.correlation_matrix) == self.n_assets
        return self.n_assets == 1 or (independent and not self.has_leading_shock)

    def cost(self, start: float, end: float) -> float:
        return self.n_assets * (600.0 + (0 if self.is_diagonal else 3 * self.n_assets))

    def law(self, start: float, end: float) -> Step:
        """The log returns between two times, cash dividends apart."""
        step = self._steps.get((start, end))
        if step is None:
            mean, size, shape = self._moments(start, end)
            usual_shape, factor = self._usual
            if np.abs(shape - usual_shape).max() > 1e-14:
                factor = self._factor(shape)
                self._n_stored += factor.size
                if self._n_stored > _MOST_STORED:
                    self._steps = {}
                    self._n_stored = 0
            step = Step(mean, size, factor)
            self._steps[start, end] = step
        return step

    def _moments(self, start: float, end: float) -> tuple[Array, float, Array]:
        """The mean, and the covariance split into a size and a shape of trace 1."""
        mean, covariance = self.model.log_step(start, end)
        variance = float(covariance.trace())
        return mean, math.sqrt(variance), covariance / (variance or 1.0)

    @cached_property
    def _usual(self) -> tuple[Array, Array]:
        """Flat vols give every step's covariance the same shape, which is factored once."""
        shape = self._moments(0.0, self._maturity)[2]
        return shape, self._factor(shape)

    def _factor(self, covariance: Array) -> Array:
        if self.is_diagonal:
            return np.sqrt(covariance.diagonal())[None, :]
        factor = np.ascontiguousarray(factorize(covariance))
        mirror = self._exposure @ factor
        length = np.linalg.norm(mirror)
        if length == 0:
            return factor
        mirror[0] += math.copysign(length, mirror[0])  # Householder's reflection onto axis 0
        return factor - np.outer(factor @ mirror, mirror * (2 / (mirror @ mirror)))

    def after_dividends(self, states: Array, time: float) -> Array:
        """The prices once the cash due at ``time`` is paid."""
        if len(self.events) and time in self.events:
            return np.maximum(states - self.model.cash_drop(time), 0.0)
        return states

    def step(self, states: Array, start: float, end: float, shocks: Shocks) -> Array:
        growth = self.law(start, end).growth(shocks).T
        growth *= self.after_dividends(states, start)
        return growth

    def spawn(self, parents: Array, start: float, end: float, shocks: Shocks) -> Array:
        n_dims, n_sets, _ = shocks.shape
        if n_dims != self.n_shocks:
            return super().spawn(parents, start, end, shocks)
        growth = self.law(start, end).growth(shocks.reshape(n_dims, -1)).reshape(shocks.shape)
        paid = self.after_dividends(parents, start)
        out = np.multiply(paid.T[:, :, None], growth, out=growth if n_sets == len(paid) else None)
        return out.reshape(n_dims, -1).T

    def scatter(self, states: Array, time: float, shocks: Array) -> Array:
        no_drift = self.law(0.0, time)._replace(mean=np.zeros(self.n_assets))
        return states * no_drift.growth(shocks).T

    def is_certain(self, maturity: float) -> bool:
        return maturity == 0 or self.law(0.0, maturity).size == 0

    def is_lognormal_until(self, time: float) -> bool:
        return not np.any(self.events < time)

    def product_growth(self, powers: Array, start: float, end: float) -> float:
        mean, covariance = self.model.log_step(start, end)
        discount = math.log(self.discount(end) / self.discount(start))
        return float(powers @ mean + powers @ covariance @ powers / 2) + discount

    def log_returns(self, maturity: float, growth: Array) -> LogReturns:
        mean, covariance = self.model.log_step(0.0, maturity)
        early = self.model.log_step(0.0, maturity / math.e)[0]  # tells curves apart
        pairs = covariance[~np.eye(len(mean), dtype=bool)]
        traits = mean, early, covariance.diagonal(), pairs
        is_alike = all(trait.size == 0 or np.ptp(trait) < 1e-12 for trait in traits)
        is_exact = self.is_lognormal_until(maturity)
        return LogReturns(mean, covariance, is_exact, is_exact and is_alike)

    def typical_moves(self, start: float, end: float) -> Array:
        return np.sqrt(self.model.log_step(start, end)[1].diagonal())

    def jump_shocks(self, maturity: float) -> Indices:
        return np.zeros(0, np.intp)

    def is_out_of_reach(self, spots: Array, time: float, spread_for: float, bump: float) -> Mask:
        variances, axes = np.linalg.eigh(self.model.log_step(0.0, spread_for)[1])
        sizes = np.sqrt(variances.clip(0, None))
        is_thin = sizes < max(_THIN_SHARE * sizes[-1], _THIN_MOVE)
        moves = np.log(spots / self.model.spot) - self.model.log_step(0.0, time)[0]
        distances = np.abs(moves @ axes[:, is_thin]) + bump
        return (distances > _COVERED * sizes[is_thin] + 1e-9).any(axis=1)

    def check_range(self, maturity: float) -> None:
        model = self.model
        mean, covariance = model.log_step(0.0, maturity)
        furthest = furthest_log_move(mean, covariance.diagonal())
        if furthest <= MAX_LOG_MOVE:  # or the discount factor may overflow
            furthest = abs(math.log(max(model.discount(maturity), 1e-300)))
        if not furthest <= MAX_LOG_MOVE:
            raise ValueError(
                f"vol={checks.show(model.vol)}, rate={checks.show(model.rate)} and dividend_yield="
                f"{checks.show(model.dividend_yield)} move prices by more than a factor of "
                f"e**{MAX_LOG_MOVE:g} by maturity={maturity:g}; "
                "give them as fractions (0.2 for 20%) and times in years"
            )


def as_lognormal(dynamics: Dynamics, purpose: str, remedy: str) -> Lognormal:
    """For the few things that only Gaussian steps allow; a ValueError under any other model."""
    if not isinstance(dynamics, Lognormal):
        name = type(dynamics.model).__name__
        raise ValueError(f"{purpose} needs BlackScholes, got {name}; {remedy}")
    return dynamics
