"""`BlackScholes`, whose steps are exact and Gaussian in the log prices."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.arrays import Mask, Shocks
from ilattice.compile.dynamics.base import LogReturns, are_alike, turned
from ilattice.compile.dynamics.gaussian import (
    COVERED,
    MAX_LOG_MOVE,
    MOST_STORED,
    Gaussian,
    is_off_thin_axes,
)
from ilattice.compile.dynamics.moves import step_tables
from ilattice.compile.memo import remembered
from ilattice.models import BlackScholes, Dividend, factorize
from ilcore.transitions import LognormalTransition, SteppedTransition, Transition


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


class PayingStep(NamedTuple):
    """A step with payments inside it.

    The ``returns`` are the d assets' own, and then what each payment would have grown by.
    """

    returns: Step
    assets: list[int]
    amounts: list[float]


def furthest_log_move(mean: Array | float, variance: Array | float) -> float:
    """How far from 0 a normal log return goes, the weight of its upper tail included."""
    moves = np.abs(mean + variance / 2) + variance / 2 + COVERED * np.sqrt(variance)
    return float(np.max(moves))


class Lognormal(Gaussian):
    """In the log prices. A move is one exact step, unless it is watched."""

    model: BlackScholes
    kernel_cost = 6.0
    exact_watches = "rank", "product"

    def __init__(
        self,
        model: BlackScholes,
        observed: Sequence[float],
        exposure: Array | None,
        maturity: float,
    ) -> None:
        super().__init__(model, observed, exposure)
        self._maturity = maturity
        self._steps: dict[tuple[float, float], Step] = {}
        self._n_stored = 0
        self._has_fractions = any(dividend.fraction for dividend in model.cash_dividends)
        paying = (dividend for dividend in model.cash_dividends if dividend.amount > 0)
        self._dividends = sorted(paying, key=lambda dividend: dividend.time)
        self._payment_times = [dividend.time for dividend in self._dividends]
        self._dividend_columns = (
            np.array([dividend.asset for dividend in self._dividends], np.intp),
            np.array(self._payment_times),
            np.array([dividend.amount for dividend in self._dividends]),
        )
        self.paying_law = remembered(self._paying_law, self._n_kept)
        self._whole_moves = remembered(self._whole_move, self._n_kept)
        self._stepped_moves = remembered(self._stepped_move, self._n_kept)

    def law(self, start: float, end: float) -> Step:
        """The log returns between two times, less the fractions that are paid strictly inside."""
        step = self._steps.get((start, end))
        if step is None:
            mean, size, shape = self._moments(start, end)
            usual_shape, factor = self._usual
            if np.abs(shape - usual_shape).max() > 1e-14:
                factor = self._factor(shape)
                self._n_stored += factor.size
                if self._n_stored > MOST_STORED:
                    self._steps = {}
                    self._n_stored = 0
            step = Step(mean, size, factor)
            self._steps[start, end] = step
        return step

    def _log_step(self, start: float, end: float) -> tuple[Array, Array]:
        mean, covariance = self.model.log_step(start, end)
        if self._has_fractions:
            mean = mean + np.log(self.model.kept(math.nextafter(start, math.inf), end))
        return mean, covariance

    def _moments(self, start: float, end: float) -> tuple[Array, float, Array]:
        """The mean, and the covariance split into a size and a shape of trace 1."""
        mean, covariance = self._log_step(start, end)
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
        return turned(np.ascontiguousarray(factorize(covariance)), self._exposure)

    def _payments(self, start: float, end: float) -> list[Dividend]:
        """Those strictly inside the period."""
        times = self._payment_times
        return self._dividends[bisect_right(times, start) : bisect_left(times, end)]

    def n_dims(self, start: float, end: float) -> int:
        if self.watch or self.is_watched(start, end):
            return super().n_dims(start, end)
        return self.n_assets + len(self._payments(start, end))

    def _paying_law(self, start: float, end: float) -> PayingStep:
        """The payments' returns are normal given the assets' own, so each takes one more shock."""
        step = self.law(start, end)
        payments = self._payments(start, end)
        if not payments:
            return PayingStep(step, [], [])
        assets = [payment.asset for payment in payments]
        means, with_assets = np.empty(len(assets)), np.empty((len(assets), self.n_assets))
        for k, payment in enumerate(payments):
            mean, covariance = self._log_step(payment.time, end)
            means[k] = mean[payment.asset]
            with_assets[k] = covariance[payment.asset]
        # Two payments' returns share the period from the later one on.
        among = np.tril(with_assets[:, assets])
        among += np.tril(among, -1).T

        own = step.size * (np.diag(step.loadings[0]) if self.is_diagonal else step.loadings)
        explained = np.linalg.lstsq(own, with_assets.T, rcond=1e-9)[0].T
        variances, axes = np.linalg.eigh(among - explained @ explained.T)
        rest = (axes * np.sqrt(variances.clip(0, None)))[:, ::-1]
        loadings = np.block([[own, np.zeros((self.n_assets, len(assets)))], [explained, rest]])
        returns = Step(np.append(step.mean, means), 1.0, loadings)
        return PayingStep(returns, assets, [payment.amount for payment in payments])

    def _whole_move(self, start: float, end: float) -> Transition:
        (mean, size, loadings), assets, amounts = self.paying_law(start, end)
        return LognormalTransition(mean, size * loadings, self._variances(end), assets, amounts)

    def _stepped_move(self, ends: tuple[float, ...]) -> Transition:
        vols = np.array([self.model.instant(time)[2] for time in ends[:-1]])
        loadings = np.ones((1, self.n_assets))
        if not self.is_diagonal:
            loadings = turned(factorize(self.model.correlation_matrix), self._exposure * vols[0])
        carry, dividends = step_tables(self.model, ends)
        return SteppedTransition(np.diff(ends), loadings, carry, vols, dividends)

    def kernel_transition(self, start: float, end: float) -> Transition:
        if self.watch or self.is_watched(start, end):
            return self._stepped_moves(tuple(self.step_ends(start, end)))
        return self._whole_moves(start, end)

    def after_dividends(self, states: Array, time: float) -> Array:
        return self.model.after_dividends(states, time)

    def step(self, states: Array, start: float, end: float, shocks: Shocks) -> Array:
        growth = self.law(start, end).growth(shocks).T
        growth *= self.after_dividends(states, start)
        return growth

    def leap(self, states: Array, time: float, shocks: Shocks) -> Array:
        """Each asset's dividends are taken as one, on a path that goes straight to its end."""
        growth = self.law(0.0, time).growth(shocks)
        prices = states.T * growth
        if self._has_fractions:
            prices *= self.model.drop(0.0).kept[:, None]
        n_paid = bisect_left(self._payment_times, time)
        if n_paid:
            assets, times, amounts = (column[:n_paid] for column in self._dividend_columns)
            totals = np.bincount(assets, amounts, self.n_assets)
            moments = np.bincount(assets, amounts * (1 - times / time), self.n_assets)
            shares_left = moments / np.where(totals > 0, totals, 1.0)
            prices -= totals[:, None] * growth ** shares_left[:, None]
            np.maximum(prices, 0.0, out=prices)
        return prices.T

    def is_certain(self, maturity: float) -> bool:
        return maturity == 0 or self.law(0.0, maturity).size == 0

    def is_lognormal_until(self, time: float) -> bool:
        return not np.any(self.events < time)

    def product_growth(self, powers: Array, start: float, end: float) -> float:
        mean, covariance = self.model.log_step(start, end)
        discount = math.log(self.discount(end) / self.discount(start))
        return float(powers @ mean + powers @ covariance @ powers / 2) + discount

    def log_returns(self, maturity: float, growth: Array) -> LogReturns:
        mean, covariance = self._log_step(0.0, maturity)
        early = self._log_step(0.0, maturity / math.e)[0]  # tells curves apart
        is_alike = are_alike(covariance, mean, early)
        is_lognormal = bisect_left(self._payment_times, maturity) == 0
        return LogReturns(mean, covariance, is_lognormal, is_lognormal and is_alike)

    def typical_moves(self, start: float, end: float) -> Array:
        return np.sqrt(self.model.log_step(start, end)[1].diagonal())

    def is_out_of_reach(self, spots: Array, time: float, spread_for: float, bump: float) -> Mask:
        moves = np.log(spots / self.model.spot) - self._log_step(0.0, time)[0]
        return is_off_thin_axes(moves, self.model.log_step(0.0, spread_for)[1], bump)

    def check_range(self, maturity: float, is_bounded: bool) -> None:
        model = self.model
        mean, covariance = model.log_step(0.0, maturity)
        furthest = furthest_log_move(mean, covariance.diagonal())
        if is_bounded:
            usual = np.abs(mean) + COVERED * np.sqrt(covariance.diagonal())
            furthest = min(furthest, float(usual.max()))
        if furthest <= MAX_LOG_MOVE:  # or the discount factor may overflow
            furthest = abs(math.log(max(model.discount(maturity), 1e-300)))
        if not furthest <= MAX_LOG_MOVE:
            raise ValueError(
                f"vol={checks.show(model.vol)}, rate={checks.show(model.rate)} and dividend_yield="
                f"{checks.show(model.dividend_yield)} move prices by more than a factor of "
                f"e**{MAX_LOG_MOVE:g} by maturity={maturity:g}; "
                "give them as fractions (0.2 for 20%) and times in years"
            )
