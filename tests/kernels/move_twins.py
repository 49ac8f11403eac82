"""The moves in plain NumPy, as their docstrings describe them.

Each takes one parent and shocks (n, n_dims), and yields the prices and variances, both (n, d), at
the end of each step.
"""

import numpy as np
import twins

from ilcore.moves import bridge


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
    d = len(parent)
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


def square_root(parent, z, lengths, loadings, carry, coefficients, dividends=None):
    prices, variances = np.hsplit(np.tile(parent, (len(z), 1)), 2)
    for k, shocks in enumerate(by_step(z, lengths)):
        state = np.hstack([_before_step(k, prices, dividends), variances])
        factor = _square(loadings, k)
        state = twins.qe_step(state, shocks, factor, coefficients[k], np.exp(carry[k]))[0]
        prices, variances = np.hsplit(state, 2)
        yield prices, variances


def table_vols(table, x, scale):
    """The vols of a table (d, n_nodes) at the logs x (n, d) of prices over their origins."""
    nodes, places = np.linspace(-1, 1, table.shape[1]), x / (scale + np.abs(x))
    return np.transpose([np.interp(u, nodes, row) for u, row in zip(places.T, table, strict=True)])


def _platen(x, z, carry, deviations, scale):
    """Platen's explicit weak order 2 scheme (Kloeden and Platen, 15.1.1), in the log price."""

    def b(at):
        return table_vols(deviations, at, scale)

    def a(at):
        return carry - b(at) ** 2 / 2

    euler, s = x + a(x) + b(x) * z, b(x)
    up, down = b(x + a(x) + s), b(x + a(x) - s)
    platen = x + (a(euler) + a(x)) / 2 + (up + down + 2 * s) * z / 4 + (up - down) * (z**2 - 1) / 4
    # As in LocalVol.step, Euler's step stands alone where the vol is huge or steep.
    is_wild = (s > 1) | (np.abs(up - s) > s / 2) | (np.abs(down - s) > s / 2)
    return np.where(is_wild, euler, platen)


def tabulated(parent, z, lengths, loadings, carry, tables, origins, scale, dividends=None):
    prices = np.tile(parent, (len(z), 1))
    for k, shocks in enumerate(by_step(z, lengths)):
        prices = _before_step(k, prices, dividends)
        x = np.log(np.where(prices > 0, prices, 1e-300) / origins)
        z = shocks @ _square(loadings, k).T
        y = _platen(x, z, carry[k], tables[k] * lengths[k] ** 0.5, scale)
        prices = prices * np.exp(y - x)
        yield prices, table_vols(tables[-1], y, scale) ** 2


def move(parent, z, kind, **options):
    by_kind = {twin.__name__: twin for twin in (lognormal, stepped, normal, square_root, tabulated)}
    return by_kind[kind](parent, z, **options)
