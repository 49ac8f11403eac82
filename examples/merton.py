"""Merton's jump diffusion, written as a model of your own.

Run ``python examples/merton.py`` to price a Bermudan put with and without jumps.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, pdtrc

import ilattice as il

Array = NDArray[np.float64]


@lru_cache(maxsize=256)
def jump_thresholds(expected: float) -> Array:
    """Normal quantiles such that a shock above the first k of them means k Poisson jumps."""
    counts = np.arange(int(expected + 10 * math.sqrt(expected)) + 20)
    return -ndtri(pdtrc(counts, expected))


@dataclass(frozen=True)
class Merton:
    """One lognormal asset with lognormal jumps. The step is exact, so there is no ``max_step``.

    Parameters
    ----------
    spot : float
        Today's price.
    vol : float
        Of the diffusion between jumps, per square root of a year.
    rate : float
        Continuously compounded, per year.
    intensity : float
        The mean number of jumps in a year.
    log_jump_mean, log_jump_sd : float
        The mean and the standard deviation of one jump in the log price.
    """

    spot: float
    vol: float
    rate: float
    intensity: float
    log_jump_mean: float
    log_jump_sd: float

    n_assets = 1
    n_shocks = 3  # the diffusion, the number of jumps, and their total size

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not math.isfinite(value):
                raise ValueError(f"{name} must be finite, got {value}")
            if name in ("vol", "intensity", "log_jump_sd") and value < 0:
                raise ValueError(f"{name} must be at least 0, got {value}")
        if self.spot <= 0:
            raise ValueError(f"spot must be above 0, got {self.spot}")

    def initial_state(self) -> Array:
        return np.array([self.spot], dtype=float)

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        dt = end - start
        mean_jump = math.expm1(self.log_jump_mean + self.log_jump_sd**2 / 2)
        drift = self.rate - self.vol**2 / 2 - self.intensity * mean_jump
        log_return = drift * dt + self.vol * math.sqrt(dt) * shocks[:, 0]

        thresholds = jump_thresholds(self.intensity * dt)
        rows = np.flatnonzero(shocks[:, 1] > thresholds[0])
        n_jumps = np.searchsorted(thresholds, shocks[rows, 1])
        log_return[rows] += (
            n_jumps * self.log_jump_mean + np.sqrt(n_jumps) * self.log_jump_sd * shocks[rows, 2]
        )
        return state * np.exp(log_return)[:, None]

    def prices(self, state: Array) -> Array:
        return state

    def discount(self, time: float) -> float:
        return math.exp(-self.rate * time)


if __name__ == "__main__":
    put = il.Option(il.Put(100), il.Bermudan.evenly(maturity=0.25, n_dates=6))
    for intensity in (0.0, 0.1):
        model = Merton(100, 0.15, 0.05, intensity, log_jump_mean=-0.9, log_jump_sd=0.45)
        print(f"{intensity} jumps a year\n{il.price(put, model, rtol=5e-3)}\n")
