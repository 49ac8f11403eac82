"""What a user would write: a payoff, a model and local vols, each made from plain numbers."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Vanilla:
    """A call (``sign`` 1) or a put (-1) on the first asset, as a function for `CustomPayoff`."""

    sign: int
    strike: float

    def __call__(self, prices, time):
        return np.maximum(self.sign * (prices[:, 0] - self.strike), 0.0)


@dataclass(frozen=True)
class Lognormal:
    """Black and Scholes's model of one asset."""

    spot: float
    vol: float
    rate: float
    dividend_yield: float

    n_assets = 1
    n_shocks = 1

    def initial_state(self):
        return np.array([self.spot], dtype=float)

    def step(self, state, start, end, shocks):
        drift = self.rate - self.dividend_yield - self.vol**2 / 2
        return state * np.exp(drift * (end - start) + self.vol * np.sqrt(end - start) * shocks)

    def prices(self, state):
        return state

    def discount(self, time):
        return float(np.exp(-self.rate * time))


@dataclass(frozen=True)
class TwoLevelVol:
    """A local vol that goes from ``below`` to ``above`` at a price, over ``width`` in logs."""

    price: float
    below: float
    above: float
    width: float = 0.0

    def __call__(self, prices, time):
        if self.width == 0:
            return np.where(prices < self.price, self.below, self.above)
        share = (1 + np.tanh(np.log(prices / self.price) / self.width)) / 2
        return self.below + (self.above - self.below) * share


def max_call(prices, time):
    return np.maximum(prices.max(axis=1) - 100, 0)
