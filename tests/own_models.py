"""Models as users write them, with random rates or with any step at all."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Vasicek:
    """The short rate by Euler's steps. It has no prices."""

    today: float = 0.03
    level: float = 0.05
    speed: float = 0.3
    vol: float = 0.02

    n_assets, n_shocks, max_step = 0, 1, 0.25
    parameters = "today", "vol"

    def initial_state(self):
        return np.array([self.today])

    def _rate(self, state, start, end, shocks):
        rate, step = state[:, -1], end - start
        noise = self.vol * np.sqrt(step) * shocks[:, -1]
        return rate + self.speed * (self.level - rate) * step + noise

    def step(self, state, start, end, shocks):
        return self._rate(state, start, end, shocks)[:, None]

    def step_discount(self, state, start, end, shocks):
        return np.exp(-(state[:, -1] + self._rate(state, start, end, shocks)) * (end - start) / 2)

    def duration(self, length):
        return -np.expm1(-self.speed * length) / self.speed

    def bond(self, state, time, maturity):
        duration, ratio = self.duration(maturity - time), self.vol / self.speed
        drift = (self.level - ratio**2 / 2) * (duration - maturity + time)
        return np.exp(drift - ratio**2 * self.speed * duration**2 / 4 - duration * state[:, -1])

    def prices(self, state):
        return state[:, :0]

    def discount(self, time):
        return float(self.bond(np.array([[self.today]]), 0.0, time)[0])

    def as_case(self, times):
        """The same law, at those times, as Hull and White's."""
        logs = np.log([self.discount(time) for time in [0, *times]])
        rate = {"times": list(times), "values": -np.diff(logs) / np.diff([0, *times])}
        return {"rate": rate, "gaussian_rates": {"vol": [self.vol], "mean_reversion": [self.speed]}}


@dataclass(frozen=True)
class Hybrid(Vasicek):
    """With a share, which grows at that rate."""

    share_vol: float = 0.2
    correlation: float = 0.6

    n_assets, n_shocks = 1, 2

    def initial_state(self):
        return np.array([100.0, self.today])

    def step(self, state, start, end, shocks):
        deviation = self.share_vol * np.sqrt(end - start)
        noise = shocks @ [np.sqrt(1 - self.correlation**2), self.correlation]
        growth = np.exp(deviation * noise - deviation**2 / 2)
        share = state[:, 0] * growth / self.step_discount(state, start, end, shocks)
        return np.column_stack([share, self._rate(state, start, end, shocks)])

    def prices(self, state):
        return state[:, :1]

    def forward_deviation(self, maturity):
        """Of the log of the share over the bond (Merton 1973)."""
        own = self.vol * self.duration((np.arange(1000) + 0.5) * maturity / 1000)
        variance = self.share_vol**2 + 2 * self.correlation * self.share_vol * own + own**2
        return np.sqrt(variance.mean() * maturity)


@dataclass(frozen=True)
class Stepped:
    """``move(state, length, shocks)`` is its step. The first column is its price; rates are 0."""

    move: Callable
    start: tuple[float, ...] = (100.0,)
    n_shocks: int = 1
    max_step: float = np.inf

    n_assets = 1

    def initial_state(self):
        return np.array(self.start)

    def step(self, state, start, end, shocks):
        return self.move(state, end - start, shocks)

    def prices(self, state):
        return state[:, :1]

    def discount(self, time):
        return 1.0


def growth(length, shocks, vol=0.2):
    """That of a lognormal martingale."""
    return np.exp(vol * np.sqrt(length) * shocks - vol**2 * length / 2)
