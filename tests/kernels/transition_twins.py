"""The moves in plain NumPy, as their docstrings describe them.

Each takes one parent and shocks (n, n_dims), and yields the prices and variances, both (n, d), at
each stop.
"""

from itertools import pairwise

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import twins
from ilcore.transitions import bridge


def _square(loadings, step=0):
    loadings = np.asarray(loadings, float)
    if loadings.ndim == 3:
        return loadings[step]
    return np.diag(loadings[0]) if len(loadings) == 1 else loadings


def bridge_matrix(lengths):
    """Row s makes the shock of step s from the runs. test_bridge.py checks the splits and turns."""
    runs = np.eye(len(lengths))
    x = np.zeros_like(runs)
    x[0] = runs[0]
    for (a, b), (c, s), z in zip(*bridge(lengths), runs[1:], strict=True):
        x[a], x[b] = c * x[a] + s * z, s * x[a] - c * z
    return x


def by_step(z, lengths):
    """(n_steps, n, shocks of one step)."""
    return np.einsum("st,ntk->snk", bridge_matrix(lengths), z.reshape(len(z), len(lengths), -1))


def _before_step(k, prices, dividends):
    if k == 0 or dividends is None:
        return prices
    shares, amounts = dividends
    return np.maximum(shares[k - 1] * prices - amounts[k - 1], 0)


def lognormal(parent, z, mean, loadings, variances, assets=(), amounts=()):
    d = parent.shape[-1]
    growth = np.exp(mean + z @ _square(loadings).T)
    prices = parent * growth[:, :d]
    for k, (asset, amount) in enumerate(zip(assets, amounts, strict=True)):
        prices[:, asset] -= amount * growth[:, d + k]
    yield np.maximum(prices, 0), np.tile(variances, (len(z), 1))


def stepped(parent, z, lengths, loadings, carry, vols, dividends=None):
    prices = parent
    for k, shocks in enumerate(by_step(z, lengths)):
        noise = vols[k] * np.sqrt(lengths[k]) * (shocks @ _square(loadings, k).T)
        growth = np.exp(carry[k] - vols[k] ** 2 * lengths[k] / 2 + noise)
        prices = _before_step(k, prices, dividends) * growth
        yield prices, np.tile(vols[k] ** 2, (len(z), 1))


def normal(parent, z, lengths, loadings, deviations, variances):
    prices = parent
    for k, shocks in enumerate(by_step(z, lengths)):
        prices = prices + deviations[k] * (shocks @ _square(loadings, k).T)
        yield prices, np.tile(variances, (len(z), 1))


def _in_steps(step, state, z, lengths, loadings, dividends, edges):
    """`step(k, state, price shocks, other shocks)` gives the next state and its variances."""
    d, every = np.shape(loadings)[-1], by_step(z, lengths)
    for k, (first, last) in enumerate(
        pairwise(range(len(lengths) + 1) if edges is None else edges)
    ):
        parts = np.add(lengths[first:last], 1e-300) / np.add(lengths[first:last], 1e-300).sum()
        sums = np.cumsum(np.sqrt(parts)[:, None, None] * every[first:last], axis=0)
        mixed, others = sums[..., :d] @ _square(loadings, k).T, sums[-1][:, d:]
        start = np.hstack([_before_step(k, state[:, :d], dividends), state[:, d:]])
        state, variances = step(k, start, mixed[-1], others)
        nodes, weights = np.polynomial.hermite_e.hermegauss(3)
        ends = [step(k, start, np.full((len(z), d), x), others)[0][:, :d] for x in nodes]
        slope, bend = np.tensordot(weights / weights.sum() * [nodes, (nodes**2 - 1) / 2], ends, 1)
        rest = state[:, :d] - start[:, :d] - slope * mixed[-1] - bend * (mixed[-1] ** 2 - 1)
        for t, w in zip(parts.cumsum()[:-1], mixed, strict=False):
            inside = start[:, :d] + slope * w + bend * (w**2 - t) + rest * t
            yield np.maximum(inside, 1e-3 * start[:, :d]), variances
        yield state[:, :d], variances


def square_root(parent, z, lengths, loadings, carry, coefficients, dividends=None, edges=None):
    def step(k, state, mixed, others):
        shocks = np.hstack([mixed, others])
        state = twins.qe_step(state, shocks, None, coefficients[k], np.exp(carry[k]))[0]
        return state, np.hsplit(state, 2)[1]

    return _in_steps(step, np.tile(parent, (len(z), 1)), z, lengths, loadings, dividends, edges)


def _places(prices, origins, scales):
    """From -1 to 1, by asset: (d, n)."""
    x = np.log(np.maximum(prices, 1e-300)) - np.log(origins)
    return (x / (scales + np.abs(x))).T


def _look_up(table, reach, places, shocks):
    nodes = np.linspace(-1, 1, table.shape[0]), np.linspace(-reach, reach, table.shape[1])
    lines = RegularGridInterpolator(nodes, table.astype(float), bounds_error=False, fill_value=None)
    return np.maximum(lines((places, shocks)), -1)


def tabulated(
    parent, z, lengths, loadings, returns, reach, origins, scales, vols, dividends=None, edges=None
):
    def step(k, prices, mixed, others):
        starts, nodes = _places(prices, origins[k], scales[k]), np.linspace(-1, 1, vols.shape[1])
        moves = [_look_up(own, reach, starts[i], mixed[:, i]) for i, own in enumerate(returns[k])]
        prices = prices * (1 + np.transpose(moves))
        ends = _places(prices, origins[-1], scales[-1])
        seen = [np.interp(ends[i], nodes, row) for i, row in enumerate(vols)]
        return prices, np.transpose(seen) ** 2

    return _in_steps(step, np.tile(parent, (len(z), 1)), z, lengths, loadings, dividends, edges)


def move(parent, z, kind, **options):
    by_kind = {twin.__name__: twin for twin in (lognormal, stepped, normal, square_root, tabulated)}
    return by_kind[kind](parent, z, **options)
