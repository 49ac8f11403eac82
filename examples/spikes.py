"""A power price with spikes, written as a model of your own.

Run ``python examples/spikes.py`` to price a swing option on it, with its sensitivities.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

import ilattice as il

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Spikes:
    """The price is ``level * exp(X + J)``, and the state is the price and J. Times are in years.

    X is Gaussian, and reverts to 0. J is drawn afresh at random times, ``spike_life`` apart on
    average: with the chance ``spike_chance`` it is then exponential, with the mean ``spike_size``,
    and otherwise 0. Both are 0 today. The step is exact, so there is no ``max_step``.
    """

    level: float
    vol: float
    mean_reversion: float
    spike_chance: float
    spike_size: float
    spike_life: float
    rate: float

    n_assets = 1
    n_shocks = 3  # X's, what becomes of J, and a new spike's size
    parameters = ("vol", "rate", "spike_chance", "spike_size")

    def __post_init__(self) -> None:
        if not 0 <= self.spike_size < 0.5:
            raise ValueError(f"spike_size is {self.spike_size}; from 0.5 up, variance is infinite")

    def initial_state(self) -> Array:
        return np.array([self.level, 0.0])

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        length = end - start
        price, spike = state.T
        kept = math.exp(-self.mean_reversion * length)
        spread = self.vol * math.sqrt((1 - kept**2) / (2 * self.mean_reversion))
        x = kept * (np.log(price / self.level) - spike) + spread * shocks[:, 0]

        # ndtr makes a shock uniform, and any law can be drawn from that.
        uniform, redrawn = ndtr(shocks[:, 1]), -math.expm1(-length / self.spike_life)
        size = -self.spike_size * np.log(ndtr(-shocks[:, 2]))
        spike = np.where(uniform > 1 - redrawn, 0, spike)
        spike = np.where(uniform > 1 - redrawn * self.spike_chance, size, spike)
        return np.column_stack([self.level * np.exp(x + spike), spike])

    def prices(self, state: Array) -> Array:
        return state[:, :1]

    def discount(self, time: float) -> float:
        return math.exp(-self.rate * time)


if __name__ == "__main__":
    power = Spikes(50, 1.0, 7, spike_chance=0.1, spike_size=0.25, spike_life=2 / 365, rate=0.03)
    swing = il.Option(il.Call(55), il.Bermudan.evenly(maturity=7 / 365, n_dates=7), n_rights=2)
    result = il.price(swing, power, rtol=0.02)
    print(f"{result}\n\n{result.greeks()}")
