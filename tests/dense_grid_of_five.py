"""A Bermudan on five Black-Scholes assets, by the method of `dense_grid` in single precision.

Nodes can be no more than about a step's standard deviation apart, so it suits a dozen dates at
most. That is coarse, but a kink has four dimensions here, along which its error cancels.

    python tests/dense_grid_of_five.py table3-max
"""

import sys
from functools import reduce

import numpy as np

import cases
from dense_grid import Reference

_REACH = 5.0  # standard deviations covered on each side
_N_GRIDS = 6
# For single precision and the cut tails, which the grids share.
_FLOOR = 1e-5


def _levels(case, centre, loadings, axes):
    """The underlying at every node, without holding all the prices at once."""

    def product(log_start, loading):
        factors = [
            np.exp(x * each).astype(np.float32) for x, each in zip(axes, loading, strict=True)
        ]
        factors[0] *= np.float32(np.exp(log_start))
        return reduce(np.multiply.outer, factors)

    weights = cases.weights(case)
    if case["on"] == "geometric":
        return product(weights @ centre, weights @ loadings)
    if case["on"] == "basket":
        centre = centre + np.log(weights)
    combine = {"max": np.maximum, "min": np.minimum, "basket": np.add}[case["on"]]
    return reduce(combine, map(product, centre, loadings))


def _step_back(values, nodes, targets, variance):
    for x, y in zip(nodes, targets, strict=True):
        # Weights that add up to 1 lose nothing at the edges. Tiny ones would turn subnormal.
        weights = np.exp(-np.minimum((x[:, None] - y) ** 2 / (2 * variance), 25.0))
        weights /= weights.sum(axis=0)
        values = values.reshape(len(x), -1).T @ weights.astype(np.float32)
    return values.reshape([len(y) for y in targets])


def _value(case, n_points, seed):
    rng = np.random.default_rng(seed)
    vol, rate, times = cases.per_asset(case, "vol"), case["rate"], cases.exercise_times(case)
    d, sign = len(vol), 1 if case["type"] == "call" else -1
    rotation = np.linalg.qr(rng.normal(size=(d, d)))[0]
    loadings = vol[:, None] * np.linalg.cholesky(cases.correlation_matrix(case)) @ rotation
    drift = rate - cases.per_asset(case, "dividend_yield") - vol**2 / 2

    grids = [np.zeros((d, 1))]
    for time in times:
        places = (np.arange(n_points) + rng.random((d, 1))) / n_points
        grids.append(_REACH * np.sqrt(time) * (2 * places - 1))
    values, steps = 0.0, np.diff(times, prepend=0.0)
    for k in reversed(range(len(times))):
        paid = _levels(case, np.log(case["spot"]) + drift * times[k], loadings, grids[k + 1])
        paid -= case["strike"]
        paid *= sign * float(np.exp(-rate * times[k]))
        values = _step_back(np.maximum(paid, values, out=paid), grids[k + 1], grids[k], steps[k])
    return values.item()


def price(case, n_points=34):
    """Today's value, and five standard errors of it over the grids."""
    values = np.array([_value(cases.lookup(case), n_points, seed) for seed in range(_N_GRIDS)])
    accuracy = 5 * values.std(ddof=1) / np.sqrt(_N_GRIDS) + _FLOOR * values.mean()
    return Reference(float(values.mean()), float(accuracy))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(name, *price(name), flush=True)
