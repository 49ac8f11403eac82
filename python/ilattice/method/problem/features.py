"""From states to the numbers that the Gaussians live on, as a `FeatureSpec` describes them."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Single
from ilattice.method.problem.dates import Date
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.feature_spec import FeatureSpec, KernelSpec
from ilattice.method.problem.modes.modes import Modes, Statuses
from ilattice.method.problem.payoffs.payoff import Payoff
from ilattice.method.problem.pilot import Pilot
from ilcore import mixture as kernels

# Added under a log, so that a price of 0 stays near the grid.
_LEAST_PRICE = 1e-5


class FeatureValues(NamedTuple):
    """What the method sees of n states on one date."""

    features: Single  # (F, n)
    envelope: Single  # the mixture fits the continuation value divided by this
    payoff: Array  # minus infinity where there is no right to exercise


class Features(ABC):
    # Whether a date's ``lead`` is honoured, and whether its ``ridge`` is.
    has_leads = False
    has_ridge = False

    def __init__(self, spec: FeatureSpec, payoff: Payoff, modes: Modes, dynamics: Dynamics) -> None:
        self.spec = spec
        self.modes = modes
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

    @cached_property
    def n_features(self) -> int:
        maturity = Date(self._option.maturity, exercisable=True)
        return len(self.at(self._dynamics.today(1), maturity, 1).features)

    @property
    def cost(self) -> float:
        """Operations to make the features of one point."""
        return 12.0 * self._dynamics.n_assets + 12 * self.kernel_map.n_features + 20

    def from_origins(self, prices: Array) -> Array:
        """Prices (n, d) as the kernels see them."""
        return prices if self.spec.origins is None else prices - self.spec.origins

    def payoff(self, states: Array, time: float) -> Array:
        """What the plain option pays, in double precision."""
        amounts = self._option.amounts(self._dynamics.prices(states), time)
        return amounts * self.unit(time)

    def unit(self, time: float) -> float:
        """The value of 1 that is paid then."""
        return self._dynamics.discount(time) / self.spec.scale

    def paid(self, payoff: Array, date: Date, statuses: Statuses) -> Array:
        """What a right pays in each status (..., n), given the plain option's payoff (n,)."""
        if not date.exercisable:
            return np.full((*np.shape(statuses)[:-1], len(payoff)), -np.inf)
        return self.modes.paid(payoff, date.time, statuses, self.unit(date.time))

    def observe(self, states: Array, time: float, statuses: Statuses) -> tuple[Array, Statuses]:
        """The cash that an observation pays, and the statuses (..., n) after it."""
        if self.modes.observation(time) is None:
            return np.zeros(1), statuses
        cash, statuses = self.modes.observe(self._dynamics.prices(states), time, statuses)
        return cash * self.unit(time), statuses

    def _due(self, date: Date) -> float:
        """The date's time, or the next of exercise: a custom payoff need not be defined between."""
        times = self._option.exercise.times
        return date.time if date.exercisable else times[int(np.searchsorted(times, date.time))]


class CustomFeatures(Features):
    """The prices and sorted prices, the payoff, the user's own, and the usual aggregates."""

    def _compute(self, states: Array, date: Date, n_threads: int) -> FeatureValues:
        spec = self.spec
        prices = self._dynamics.prices(states)
        seen = self.from_origins(prices)
        due = self._due(date)
        features, _, envelope = kernels.features(self.kernel_map, None, seen, n_threads)
        payoff = self.payoff(states, due)
        if spec.growth:
            mean = prices @ spec.kernel["units"] / prices.shape[1]
            envelope = (((1 + mean) / 2) ** spec.growth).astype(np.float32)
        extra = [states[:, i] for i in spec.hidden]
        extra.append(payoff / envelope)
        extra.extend(self._option.payoff.extra_features(prices, due).T)
        if spec.aggregates:
            extra.extend(self._aggregates(seen * spec.kernel["units"]))
        return FeatureValues(np.concatenate([features, extra], dtype=np.float32), envelope, payoff)

    def _aggregates(self, scaled: Array) -> list[Array]:
        sizes = [scaled.mean(axis=1), scaled.min(axis=1)]
        if self.spec.origins is not None:
            return [*sizes, scaled.std(axis=1)]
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
