"""Backward induction on dense grids, under mean reversion, Gaussian rates and jumps.

Each step is a convolution with the exact law, by Fourier's transform. The solvers take a case of
`written_cases` or of `cases`, and return a `Reference` whose accuracy is measured on a second grid.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy import fft

import cases
import written
from dense_grid import Reference
from factor_formulas import Factors, discount, forward

# Standard deviations each way, and nodes an axis on the two grids by the number of factors.
_REACH = 7.5
_N_NODES = {1: (1024, 2048), 2: (128, 192), 3: (48, 64)}
# Log prices each way, and nodes, under jumps.
_JUMP_REACH, _N_JUMP_NODES = 8.0, 2**15


class Mesh:
    """Even nodes along each factor, which spread as its law does."""

    def __init__(self, factors, n):
        self.factors, self._n = factors, n
        self._k = len(factors.reversions)

    def _spacings(self, time):
        return np.sqrt(self.factors.covariance(0.0, time).diagonal()) * 2 * _REACH / self._n

    def growth(self, loadings, time):
        """``exp(loadings @ x)`` over its mean, on the nodes of that time."""
        lines = np.outer(loadings * self._spacings(time), np.arange(self._n) - self._n // 2)
        variance = loadings @ self.factors.covariance(0.0, time) @ loadings
        return np.exp(sum(np.ix_(*lines)) - variance / 2)

    def back(self, values, start, end):
        """Their mean, from the nodes of ``start``. Today has just one."""
        n, spacings, axes = self._n, self._spacings(end), range(-self._k, 0)
        covariance = self.factors.covariance(start, end) / np.outer(spacings, spacings)
        waves = np.ix_(*[fft.fftfreq(n)] * (self._k - 1), fft.rfftfreq(n))
        exponent = sum(x * waves[i] * waves[j] for (i, j), x in np.ndenumerate(covariance))
        spectrum = fft.rfftn(values, axes=axes) * np.exp(-2 * np.pi**2 * exponent)
        values = fft.irfftn(spectrum, axes=axes)
        shrinking = np.exp(-self.factors.reversions * (end - start)) * self._spacings(start)
        offsets = np.arange(n) - n // 2 if start else np.zeros(1)
        for axis, ratio in zip(axes, shrinking / spacings, strict=True):
            values = _cubic(values, n // 2 + ratio * offsets, axis)
        return values


def _cubic(values, places, axis):
    """Lagrange's, through the four nearest nodes."""
    nearest = places.astype(int).clip(1, values.shape[axis] - 3)
    share, total = (places - nearest).reshape(-1, *[1] * (-1 - axis)), 0.0
    for node in range(-1, 3):
        weight = np.prod([(share - x) / (node - x) for x in range(-1, 3) if x != node], axis=0)
        total = total + weight * values.take(nearest + node, axis)
    return total


def on_meshes(solver):
    def value(case, **others):
        factors = Factors.of(case)
        meshes = (Mesh(factors, n) for n in _N_NODES[len(factors.reversions)])
        coarse, fine = (solver(case, x, **case.get("terms", {}) | others).item() for x in meshes)
        return Reference(fine, 2 * abs(fine - coarse) + 3e-6 * abs(fine))

    return value


def _prices(case, mesh, time):
    return forward(case, time) * mesh.growth(np.ones(len(mesh.factors.reversions)), time)


def _counted(case, mesh, times, gains, is_finished, first=0):
    """Of a count from ``first`` that each choice changes; ``gains(prices)`` are by change."""
    values, is_open = [0.0] * len(is_finished), is_finished
    for start, end in reversed(list(pairwise([0.0, *times]))):
        prices = _prices(case, mesh, end)
        best = np.full((len(is_open), *prices.shape), -np.inf)
        for change, gain in gains(prices).items():
            gain = gain * discount(case, end)
            for count in np.flatnonzero(is_open):
                if 0 <= count - change < len(best):
                    np.maximum(best[count - change], values[count] + gain, out=best[count - change])
        is_open = np.isfinite(best.reshape(len(best), -1)[:, 0])
        best[~is_open] = 0
        values = mesh.back(best, start, end)
    return values[first]


@on_meshes
def take_or_pay(case, mesh, maturity, n, strike, least, most):
    def gains(prices):
        return {0: 0.0, 1: prices - strike}

    return _counted(case, mesh, written.evenly(maturity, n), gains, np.arange(most + 1) >= least)


@on_meshes
def storage(case, mesh, maturity, n, capacity, cost, stock=0):
    def gains(prices):
        return {flow: -flow * prices - cost * abs(flow) for flow in (-2, -1, 0, 1)}

    is_empty = np.arange(capacity + 1) == 0
    return _counted(case, mesh, written.evenly(maturity, n), gains, is_empty, stock)


@on_meshes
def bermudan(case, mesh, times):
    """A call or a put on a mean-reverting price."""
    held = 0.0
    for start, end in reversed(list(pairwise([0.0, *times]))):
        paid = cases.payoff(case, _prices(case, mesh, end)[..., None]) * discount(case, end)
        held = mesh.back(np.maximum(held, paid), start, end)
    return held


def _bonds(case, mesh, time, maturities):
    """In units of the last, under whose measure the factors are taken to have a mean of 0."""
    durations = [mesh.factors.durations(each - time) for each in maturities]
    return [
        discount(case, maturity) * mesh.growth(durations[-1] - own, time)
        for maturity, own in zip(maturities, durations, strict=True)
    ]


@on_meshes
def swaption(case, mesh, times, fixed_rate):
    held = 0.0
    for k in reversed(range(len(times) - 1)):
        cash, *bonds = _bonds(case, mesh, times[k], times[k:])
        fixed = sum(x * bond for x, bond in zip(np.diff(times[k:]), bonds, strict=True))
        swap = 100 * (cash - bonds[-1] - fixed_rate * fixed)
        held = mesh.back(np.maximum(held, swap), times[k - 1] if k else 0.0, times[k])
    return held


@on_meshes
def callable_bond(case, mesh, times, coupon):
    held = np.inf
    for start, end in reversed(list(pairwise([0.0, *times]))):
        cash, _ = _bonds(case, mesh, end, [end, times[-1]])
        held = mesh.back(coupon * cash + np.minimum(held, 100 * cash), start, end)
    return held


def _put_with_jumps(case, n_dates, n_nodes):
    """With flat curves. A down-and-out ``barrier`` is watched on the same dates."""
    jumps, vol, step = case["merton"], case["vol"], case["maturity"] / n_dates
    spacing = 2 * _JUMP_REACH / n_nodes
    prices = case["spot"][0] * np.exp(spacing * (np.arange(n_nodes) - n_nodes // 2))

    def exponent(power):
        jump = np.exp(power * jumps["log_jump_mean"] + (power * jumps["log_jump_sd"]) ** 2 / 2)
        return (power * vol) ** 2 / 2 + jumps["intensity"] * (jump - 1)

    powers = 2j * np.pi * fft.rfftfreq(n_nodes, spacing)
    drift = case["rate"] - case.get("dividend_yield", 0.0) - exponent(1.0)
    law = np.exp(step * (exponent(powers) + drift * powers - case["rate"]))
    paid = held = np.maximum(case["strike"] - prices, 0)
    lives = 1.0
    if "barrier" in case:  # the share of each cell, so that the error is of second order
        lives = (np.log(prices / case["barrier"]["level"]) / spacing + 0.5).clip(0, 1)
    for _ in range(n_dates):
        held = held if case["exercise"] == "european" else np.maximum(held, paid)
        held = fft.irfft(fft.rfft(held * lives) * law)
    return held[n_nodes // 2]


def _limit(value_on, n_dates, order=1.0):
    """As the dates are doubled, twice. The error has terms of that order and half an order more."""
    values = np.array([value_on(n_dates * k) for k in (1, 2, 4)])
    coarse, fine = values[1:] + np.diff(values) / (2**order - 1)
    return Reference(fine + (fine - coarse) / (2 ** (order + 0.5) - 1), abs(fine - coarse))


def put_with_jumps(case):
    """American or on a count of dates; or European, with a barrier watched on a count or always."""
    barrier = case.get("barrier")
    n_dates = barrier["watch"] if barrier else case["exercise"]
    if isinstance(n_dates, int):
        coarse, fine = (_put_with_jumps(case, n_dates, _N_JUMP_NODES // k) for k in (2, 1))
        return Reference(fine, abs(fine - coarse) + 1e-6 * fine)
    value_on = partial(_put_with_jumps, case, n_nodes=_N_JUMP_NODES)
    value, accuracy = _limit(value_on, 64, 0.5 if barrier else 1.0)
    today = 0.0 if barrier else case["strike"] - case["spot"][0]
    return Reference(max(value, today), accuracy + 1e-5 * value)


def reverting_american(case, n_dates=128):
    """It has even dates between the forward curve's own times."""
    maturity = case["maturity"]
    edges = [0.0, *(t for t in case["mean_reverting"]["times"] if 0 < t < maturity), maturity]

    def value_on(n):
        counts = np.ceil(n_dates * np.diff(edges) / maturity).astype(int) * (n // n_dates)
        runs = map(np.linspace, edges, edges[1:], counts + 1)
        return max(bermudan(case, times=np.concatenate([run[1:] for run in runs])).value, today)

    today = float(cases.payoff(case, np.array([forward(case, 0.0)])))
    value, accuracy = _limit(value_on, n_dates)
    return Reference(value, accuracy + 1e-5 * value)
