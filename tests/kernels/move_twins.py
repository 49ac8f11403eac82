"""The moves in plain NumPy, as their docstrings describe them.

Each takes one parent and shocks (n, n_dims), and returns prices and variances, both (n, d).
"""

import numpy as np
import twins


def _square(loadings):
    loadings = np.asarray(loadings, float)
    return np.diag(loadings[0]) if len(loadings) == 1 else loadings


def _by_step(z, mixing):
    """(n_steps, n, shocks of one step)."""
    return np.einsum("st,ntk->snk", mixing, z.reshape(len(z), len(mixing), -1))


def lognormal(parent, z, mean, loadings, variances, assets=(), amounts=()):
    d = len(parent)
    growth = np.exp(mean + z @ _square(loadings).T)
    prices = parent * growth[:, :d]
    for k, (asset, amount) in enumerate(zip(assets, amounts, strict=True)):
        prices[:, asset] -= amount * growth[:, d + k]
    return np.maximum(prices, 0), np.tile(variances, (len(z), 1))


def square_root(parent, z, mixing, loadings, carry, coefficients):
    state = np.tile(parent, (len(z), 1))
    for shocks, growth, rows in zip(_by_step(z, mixing), np.exp(carry), coefficients, strict=True):
        state = twins.qe_step(state, shocks, _square(loadings), rows, growth)[0]
    return np.hsplit(state, 2)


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


def tabulated(parent, z, mixing, loadings, carry, lengths, tables, origins, scale):
    x = np.tile(np.log(parent / origins), (len(z), 1))
    for k, shocks in enumerate(_by_step(z, mixing)):
        x = _platen(x, shocks @ _square(loadings).T, carry[k], tables[k] * lengths[k] ** 0.5, scale)
    return origins * np.exp(x), table_vols(tables[-1], x, scale) ** 2


def move(parent, z, kind, **options):
    twin = {"lognormal": lognormal, "square_root": square_root, "tabulated": tabulated}[kind]
    return twin(parent, z, **options)
