"""An American on a rank of three prices that are level today, on a tree with nodes on all ridges.

The log ratios of the first two prices to the third lie on a triangular mesh. In a step, at most one
price moves against the other two, by one node, so no path crosses a ridge between dates.
"""

import math

import numpy as np
from scipy.ndimage import correlate1d

import cases
from dense_grid import Reference

# What a move of each price does to the two log ratios.
_MOVES = np.array([[1, 0], [0, 1], [-1, -1]])
_TO_RATIOS = _MOVES.T
# Staggered nodes in x, so that the price depends less on where the exercise boundary falls.
_X_ODDS = np.array([1, 23, 23, 1]) / 48
_DEVIATIONS = 4.8


def _covariance(case):
    vols = cases.per_asset(case, "vol")
    return np.outer(vols, vols) * cases.correlation_matrix(case)


def _own_variances(covariance):
    """The rate at which each price moves against the other two. The tree needs all positive."""
    ratios = _TO_RATIOS @ covariance @ _TO_RATIOS.T
    return np.array([ratios[0, 0] - ratios[0, 1], ratios[1, 1] - ratios[0, 1], ratios[0, 1]])


def _value(case, n_steps):
    """In the ratios y, and in x, the part of the third log price that they leave."""
    covariance = _covariance(case)
    own = _own_variances(covariance)
    drifts = case["rate"] - cases.per_asset(case, "dividend_yield") - covariance.diagonal() / 2
    with_third = _TO_RATIOS @ covariance[2]
    beta = np.linalg.solve(_TO_RATIOS @ covariance @ _TO_RATIOS.T, with_third)
    x_drift = drifts[2] - beta @ _TO_RATIOS @ drifts
    dt = case["maturity"] / n_steps

    y_step = np.sqrt(1.5 * own.sum() * dt)
    # A drift that all three share moves no ratio, so take the one that leaves the least.
    leans = (drifts - np.average(drifts, weights=1 / own)) * dt / y_step
    odds = own * dt / y_step**2
    reaches = (_DEVIATIONS * np.sqrt(n_steps * np.append(odds[:2] + odds[2], 1 / 3))).astype(int)
    y1, y2, x = np.meshgrid(*(np.arange(-n, n + 1) for n in reaches), indexing="ij")
    x_step = np.sqrt(3 * (covariance[2, 2] - beta @ with_third) * dt)
    third = x_step * x + y_step * (beta[0] * y1 + beta[1] * y2)
    logs = np.stack([third + y_step * y1, third + y_step * y2, third], axis=-1)
    levels = cases.underlying(case, case["spot"] * np.exp(logs)).astype(np.float32)
    sign = 1 if case["type"] == "call" else -1

    def paid(step):
        # The nodes move with the drift of x, and by half a node on odd steps.
        moved = math.exp(x_drift * dt * step + x_step * (step % 2) / 2)
        unit = sign * math.exp(-case["rate"] * dt * step)
        return levels * (unit * moved) - unit * case["strike"]

    values = paid(n_steps).clip(0)
    for step in reversed(range(n_steps)):
        means = values[1:-1, 1:-1] / 3
        for move, chance, lean in zip(_MOVES, odds.tolist(), leans.tolist(), strict=True):
            for way in (1, -1):
                i, j = 1 + way * move
                means += (chance + way * lean) / 2 * values[i : i - 2 or None, j : j - 2 or None]
        values[1:-1, 1:-1] = correlate1d(means, _X_ODDS, mode="nearest", origin=-(step % 2))
        np.maximum(values, paid(step), out=values)
    return float(values[tuple(reaches)])


def price(case, n_steps=200):
    """Today's value under flat Black-Scholes, and its accuracy. The error is of first order."""
    values = np.array([_value(case, n_steps // k) for k in (4, 2, 1)])
    coarse, fine = (2 * values[1:] - values[:-1]).tolist()
    return Reference(fine, float(abs(values[2] - values[1])) / 2 + abs(fine - coarse) + 1e-4 * fine)


def random_case(seed, index):
    """A put on the highest, a call on the lowest, or either on the middle one."""
    rng = np.random.default_rng([seed, index, 3])
    kind, rank = [("put", 1), ("call", 3), ("put", 2), ("call", 2)][index % 4]
    while True:
        case = {
            "id": f"ridge-of-three-{seed}-{index}",
            "spot": [100.0] * 3,
            "vol": rng.uniform(0.15, 0.5, 3).tolist(),
            "dividend_yield": rng.uniform(0, 0.06, 3).tolist(),
            "correlation": rng.uniform(0, 0.8),
            "rate": rng.uniform(-0.005, 0.07),
            "maturity": float(rng.choice([0.25, 0.5, 1, 2, 3])),
            "exercise": "american",
            "type": kind,
            "on": "rank",
            "rank": rank,
            # Further in the money, most would be exercised today.
            "strike": 100 + rng.uniform(-3, 15) * (1 if kind == "call" else -1),
        }
        own = _own_variances(_covariance(case))
        if own.min() > 0.05 * own.max():
            return case
