"""Meshes for the expectations of `note_grid`: finite differences in space, exponentials in time.

A mesh has ``axes``, each asset's nodes in the log of its price over the initial one, and ``times``.
``back(values, step)`` takes values of shape (..., *shape) from ``times[step + 1]`` to
``times[step]``, undiscounted, and ``today(values)`` reads them at the spot. ``fineness`` multiplies
the nodes on each axis and the steps.
"""

from functools import cache
from math import factorial

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.linalg import expm

import note_inputs

_REACH = 5.0  # standard deviations on each side; a note's value is bounded, and flat out there
_NODES = {1: 9, 2: 7}  # by the number of assets: nodes as the distance from a crowd grows e-fold
_CROWD = 5.0  # the width of a crowd of nodes, in standard deviations of the step it must resolve
_LONGEST_STEP = 1 / 16  # for which a local vol is frozen
_CROSS_TERMS = 4  # powers of the cross derivative; more would only mend waves that die at once
_NEGLIGIBLE = 1e-30  # smaller weights would make denormal products, which are slow

_VARIANCE_NODES = 20
# Heston's tails are exponential: these many standard deviations are covered below and above.
_HESTON_REACH = 11.0, 6.0
# Nodes to the standard deviation of the shortest step, and of the note's life.
_HESTON_PER_STEP, _HESTON_PER_LIFE = 3.0, 40.0


def _derivatives(nodes, reach):
    """Matrices of the first and second derivative, from up to ``reach`` nodes on each side."""
    n = len(nodes)
    first, second = np.zeros((2, n, n))
    for i in range(n):
        side = min(reach, i, n - 1 - i)
        start = min(max(i - side, 0), n - 3)
        near = slice(start, start + max(2 * side + 1, 3))
        gaps = nodes[near] - nodes[i]
        scale = np.ptp(gaps)
        weights = np.linalg.inv(np.vander(gaps / scale, increasing=True))
        first[i, near], second[i, near] = weights[1] / scale, 2 * weights[2] / scale**2
    return first, second


def _crowded(low, high, crowds, per_fold):
    """Nodes that crowd at each (centre, width), and whose spacing changes smoothly."""
    centres, widths = np.transpose(crowds)
    table = np.linspace(low, high, 20_000)
    places = np.arcsinh((table[:, None] - centres) / widths).sum(axis=1)
    count = int(np.ptp(places) * per_fold)
    return CubicSpline(places, table)(np.linspace(places[0], places[-1], count))


def _usual_gap(events):
    return np.median(np.diff([0.0, *(event.time for event in events)]))


def _flushed(matrix):
    return np.where(np.abs(matrix) < _NEGLIGIBLE, 0, matrix)


class PriceMesh:
    """One or two assets with flat or local vols.

    A step is half of each asset's own diffusion, the cross term's exponential as a short series,
    and the other halves. Every term of that is one matrix on each axis.
    """

    def __init__(self, note, model, fineness):
        events = note_inputs.events(note)
        self.model, self.spots = model, np.log(model.spot / note.initial)
        self.axes = [self._axis(i, note, events, fineness) for i in range(model.n_assets)]
        self.shape = tuple(map(len, self.axes))
        self.derivatives = [_derivatives(axis, 3) for axis in self.axes]
        longest = _LONGEST_STEP / fineness
        self.times = note_inputs.step_times([event.time for event in events], longest)
        self.firsts = self._runs(longest)
        moves = np.zeros((max(self.shape), model.n_assets))
        for i, axis in enumerate(self.axes):
            moves[: len(axis), i] = axis - self.spots[i]
        edges = self.times[[*self.firsts, -1]]
        self.variances = note_inputs.mean_variances(model, moves, edges)
        self.run, self.matrices = None, None

    def _axis(self, asset, note, events, fineness):
        spot, life = self.spots[asset], note.maturity

        def vol_at(log):
            moves = np.full((1, self.model.n_assets), log - spot)
            return note_inputs.vols(self.model, moves, life / 2)[0, asset]

        def end(side):
            log = spot
            for _ in range(10):  # a local vol changes on the way
                log += side * vol_at(log) * np.sqrt(life) * _REACH / 10
            return log + side * (vol_at(log) ** 2 / 2 + abs(self.carry(asset))) * life

        # The first step ends at the spot, and the shortest ones at the knock-in.
        first = min(note.times[0], _LONGEST_STEP)
        barrier = np.log(note.knock_in or note.strike)
        crowds = [
            (log, _CROWD * vol_at(log) * np.sqrt(min(gap, _LONGEST_STEP)))
            for log, gap in [(spot, first), (barrier, _usual_gap(events))]
        ]
        return _crowded(end(-1), end(1), crowds, _NODES[self.model.n_assets] * fineness)

    def carry(self, asset):
        return note_inputs.carries(self.model)[asset]

    def _runs(self, longest):
        """The first step of each run of equal steps that share their matrices."""
        lengths, firsts = np.diff(self.times), [0]
        for step in range(1, len(lengths)):
            is_full = self.times[step + 1] - self.times[firsts[-1]] > longest
            if is_full or abs(lengths[step] - lengths[step - 1]) > 1e-12:
                firsts.append(step)
        return firsts

    def _matrices(self, asset, run, length):
        first, second = self.derivatives[asset]
        variance = self.variances[run, : len(first), asset, None].copy()
        drift = self.carry(asset) - variance / 2
        variance[[0, -1]] = drift[[0, -1]] = 0  # the ends stay put
        half = _flushed(expm(length / 2 * (variance / 2 * second + drift * first)))
        slope, inner, terms = np.sqrt(variance * length) * first, half, [half @ half]
        for _ in range(_CROSS_TERMS if len(self.axes) == 2 else 0):
            inner = slope @ inner
            terms.append(half @ inner)
        return terms

    def back(self, values, step):
        run = np.searchsorted(self.firsts, step, side="right") - 1
        if run != self.run:
            length = self.times[step + 1] - self.times[step]
            self.run = run
            self.matrices = [self._matrices(i, run, length) for i in range(len(self.axes))]
        if len(self.axes) == 1:
            return values @ self.matrices[0][0].T
        correlation = self.model.correlation_matrix[0, 1]
        return sum(
            correlation**k / factorial(k) * (left @ values @ right.T)
            for k, (left, right) in enumerate(zip(*self.matrices, strict=True))
        )

    def today(self, values):
        for axis, spot in zip(self.axes, self.spots, strict=True):
            values = make_interp_spline(axis, values, k=5)(spot)
        return float(values)


class HestonMesh:
    """One asset by its variance.

    The log prices are even and wrap around, so each of their waves moves alone, by a small matrix
    over the variances. A step of any length is then exact in time.
    """

    def __init__(self, note, model, fineness):
        events = note_inputs.events(note)
        self.variance, kappa, theta, xi, rho = note_inputs.heston_parameters(model)[:, 0]
        self.times = np.array([0.0, *(event.time for event in events)])
        usual, life = max(self.variance, theta), note.maturity
        deviation = np.sqrt(usual * life)
        spacing = np.sqrt(usual * _usual_gap(events)) / _HESTON_PER_STEP
        spacing = min(spacing, deviation / _HESTON_PER_LIFE) / fineness
        # The variance's law has an exponential tail of this scale.
        tail = xi**2 * -np.expm1(-kappa * life) / (2 * kappa)
        below, above = np.array(_HESTON_REACH) * np.sqrt((usual + tail / 2) * life) / spacing
        count = fft.next_fast_len(int(below + above), real=True)
        self.spot_node = int(below)
        self.axes = [np.log(model.spot / note.initial) + (np.arange(count) - int(below)) * spacing]
        highest = 3 * usual + 12 * tail
        stretch = np.linspace(0, np.arcsinh(4 * highest / usual), int(_VARIANCE_NODES * fineness))
        self.variances = usual / 4 * np.sinh(stretch)
        self.shape = len(stretch), count

        first, second = _derivatives(self.variances, 2)
        v = self.variances[:, None]
        inner = np.where(v < v[-1], v, 0)  # at the top, the variance only drifts back
        wave = 2j * np.pi * fft.rfftfreq(count, spacing)[:, None, None]
        own = v / 2 * (wave**2 - wave) + note_inputs.carries(model)[0] * wave
        generators = (
            own * np.eye(len(v))
            + (kappa * (theta - v) + rho * xi * inner * wave) * first
            + xi**2 / 2 * inner * second
        )
        self.matrices = cache(lambda length: _flushed(expm(length * generators)))

    def back(self, values, step):
        matrices = self.matrices(round(self.times[step + 1] - self.times[step], 10))
        waves = fft.rfft(values.reshape(-1, *self.shape)).T
        moved = (matrices @ np.ascontiguousarray(waves)).T
        return fft.irfft(moved, self.shape[1]).reshape(values.shape)

    def today(self, values):
        spline = make_interp_spline(self.variances, values[:, self.spot_node], k=5)
        return float(spline(self.variance))
