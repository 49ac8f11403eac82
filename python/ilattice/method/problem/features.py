"""From states to the numbers that the Gaussians live on, as a `FeatureSpec` describes them."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.limits import MAX_DATES
from ilattice.method.arrays import Single
from ilattice.method.problem.dates import Date
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.feature_spec import FeatureSpec, KernelSpec
from ilattice.method.problem.payoffs.listed import ListedPayoff
from ilattice.method.problem.payoffs.payoff import Payoff
from ilattice.method.problem.pilot import Pilot
from ilcore import mixture as kernels

# Added under a log, so that a price of 0 stays near the grid.
_LEAST_PRICE = 1e-5
# The hinge's width at maturity, which must not be 0.
_LEAST_WIDTH = 1e-6


class FeatureValues(NamedTuple):
    """What the method sees of n states on one date."""

    features: Single  # (F, n)
    envelope: Single  # the mixture fits the continuation value divided by this
    payoff: Array  # minus infinity where there is no right to exercise


class Features(ABC):
    def __init__(self, spec: FeatureSpec, payoff: Payoff, dynamics: Dynamics) -> None:
        self.spec = spec
        self.kernel_map = kernels.FeatureMap(**spec.kernel)
        self._option = payoff.option
        self._dynamics = dynamics

    def at(self, states: Array, date: Date, n_threads: int) -> FeatureValues:
        """The features, the envelope and the payoff of states (n, k)."""
        found = self._compute(states, date, n_threads)
        return found if date.exercisable else found._replace(payoff=np.full(len(states), -np.inf))

    @abstractmethod
    def _compute(self, states: Array, date: Date, n_threads: int) -> FeatureValues:
        """The same, as if the date were one of exercise."""

    @property
    def n_features(self) -> int:
        maturity = Date(self._option.maturity, exercisable=True)
        return len(self.at(self._dynamics.today(1), maturity, 1).features)

    @property
    def cost(self) -> float:
        """Operations to make the features of one point."""
        return 12.0 * self._dynamics.n_assets + 12 * self.kernel_map.n_features + 20

    @property
    def has_leads(self) -> bool:
        """Whether a date's ``lead`` is honoured."""
        return False

    def payoff(self, states: Array, time: float) -> Array:
        """What exercise pays, in double precision."""
        amounts = self._option.amounts(self._dynamics.prices(states), time)
        return amounts * (self._dynamics.discount(time) / self.spec.scale)

    def _due(self, date: Date) -> float:
        """The date's time, or the next of exercise: a custom payoff need not be defined between."""
        times = self._option.exercise.times
        return date.time if date.exercisable else times[int(np.searchsorted(times, date.time))]


class ListedFeatures(Features):
    """Those that suit a listed payoff, which the kernel computes with them."""

    def __init__(self, spec: FeatureSpec, payoff: Payoff, dynamics: Dynamics) -> None:
        super().__init__(spec, payoff, dynamics)
        if not isinstance(payoff, ListedPayoff):
            raise TypeError("its features are for a call or a put on a built-in underlying")
        self._payoff = payoff
        self.payoff_line = lru_cache(maxsize=MAX_DATES)(self._payoff_line)

    @property
    def has_leads(self) -> bool:
        return self._dynamics.market is not None

    def _payoff_line(self, time: float, lead: float) -> tuple[float, float]:
        """The slope and the strike, scaled."""
        discount = self._dynamics.discount
        strike = self._option.strike_at(time) * (discount(time - lead) / discount(time))
        return self._payoff.sign * discount(time), strike / self.spec.scale

    def hinge(self, time: float) -> tuple[float, float, float]:
        """The payoff's sign and strike, and how far the time left has rounded its corner."""
        maturity = self._option.maturity
        share_left = 1 - time / maturity if time < maturity else 0.0
        width = self.spec.rounding * math.sqrt(share_left) + _LEAST_WIDTH
        return self._payoff.sign, self.payoff_line(time, 0.0)[1], width

    def with_lead(self, prices: Array, date: Date) -> Array:
        """The prices with the carry of the date's lead put back."""
        if not date.lead:
            return prices
        return prices * self._payoff.lead_factors(self._dynamics, date.time - date.lead, date.time)

    def _compute(self, states: Array, date: Date, n_threads: int) -> FeatureValues:
        prices = self.with_lead(self._dynamics.prices(states), date)
        hinge = self.hinge(date.time)
        features, level, envelope = kernels.features(self.kernel_map, hinge, prices, n_threads)
        if self.spec.hidden:
            hidden = self._hidden(states, prices, level)
            features = np.concatenate([features, hidden], dtype=np.float32)
        slope, strike = self.payoff_line(date.time, date.lead)
        payoff = np.maximum(slope * (level.astype(float) - np.float32(strike)), 0.0)
        return FeatureValues(features, envelope, payoff)

    def _hidden(self, states: Array, prices: Array, level: Single) -> Single:
        """Features from the rest of the state.

        Where it has a column per asset, such as a variance, what counts is that of the assets which
        now set the level. So each run of d columns is averaged under their influence, and again
        under its cube.
        """
        columns = np.array([states[:, i] for i in self.spec.hidden], np.float32)
        if not self.spec.influence:
            return columns
        scaled = np.multiply(prices.T, self.spec.kernel["units"][:, None], dtype=np.float32)
        influences = self._payoff.influences(scaled, level, self.spec.influence)
        runs = columns.reshape(-1, *scaled.shape)
        means = [
            np.einsum("kin,in->kn", runs, weights) / (weights.sum(axis=0) + 1e-30)
            for weights in (influences, influences * influences * influences)
        ]
        return np.concatenate(means)


class CustomFeatures(Features):
    """The prices and sorted prices, the payoff, the user's own, and the usual aggregates."""

    def _compute(self, states: Array, date: Date, n_threads: int) -> FeatureValues:
        spec = self.spec
        prices = self._dynamics.prices(states)
        due = self._due(date)
        features, _, envelope = kernels.features(self.kernel_map, None, prices, n_threads)
        payoff = self.payoff(states, due)
        if spec.growth:
            mean = prices @ spec.kernel["units"] / prices.shape[1]
            envelope = (((1 + mean) / 2) ** spec.growth).astype(np.float32)
        extra = [states[:, i] for i in spec.hidden]
        extra.append(payoff / envelope)
        extra.extend(self._option.payoff.extra_features(prices, due).T)
        if spec.aggregates:
            extra.extend(self._aggregates(prices * spec.kernel["units"]))
        return FeatureValues(np.concatenate([features, extra], dtype=np.float32), envelope, payoff)

    def _aggregates(self, scaled: Array) -> list[Array]:
        sizes = [scaled.mean(axis=1), scaled.min(axis=1)]
        if self.spec.growth:  # a share of the envelope moves with their logs
            sizes = [np.log(np.abs(size) + _LEAST_PRICE) for size in sizes]
        return [*sizes, np.log(np.abs(scaled) + _LEAST_PRICE).mean(axis=1)]


class LogPrices(Features):
    """Log prices alone: the coordinates in which a Gaussian steps back in closed form."""

    @staticmethod
    def spec_for(payoff: Payoff, dynamics: Dynamics, pilot: Pilot) -> FeatureSpec:
        spot = dynamics.spot
        kernel = KernelSpec(kind="rank", units=1 / spot, own=True, n_sorted=0, least=1e-36)
        floor = 0.0 if pilot.never_lost else -math.inf
        return FeatureSpec("log prices", payoff.scale(spot, pilot), kernel, floor=floor)

    def _compute(self, states: Array, date: Date, n_threads: int) -> FeatureValues:
        prices = self._dynamics.prices(states)
        features, _, envelope = kernels.features(self.kernel_map, None, prices, n_threads)
        return FeatureValues(features, envelope, self.payoff(states, self._due(date)))
