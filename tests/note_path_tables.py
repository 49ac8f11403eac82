"""The functions that `note_paths.c` looks up, as cubics on each of 32 pieces."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import log_ndtr, ndtri

import note_inputs

_PIECES = 32
_WITHIN = (chebyshev.chebpts1(4) + 1) / 2
_PLACES = (np.arange(_PIECES) + _WITHIN[:, None]).ravel()
_NUDGE = 0.005  # in the log price, for a vol's derivatives: under any step's standard deviation
_FARTHEST = 15.0  # the outer pieces are endless, but no vol changes beyond this log


def _cubics(values):
    """Shape (..., power, piece), from values at `_PLACES` along the last axis."""
    by_piece = values.reshape(*values.shape[:-1], len(_WITHIN), _PIECES)
    return np.linalg.inv(np.vander(_WITHIN, increasing=True)) @ by_piece


@cache
def normal_quantile():
    """The size of a normal, by the bits of its tail's chance, which is from 2^-17 to 1/2."""
    octave, within = np.divmod(_PLACES / 2, 1)
    return _cubics(-ndtri(2.0 ** (octave - 17) * (1 + within)))


@cache
def exponential_branch():
    """The exponential that a normal from -6 to 6 stands for, and the log, by a float's bits."""
    octave, within = np.divmod(_PLACES / 4, 1)
    exponential = -log_ndtr(6 - 12 * _PLACES / _PIECES)
    return _cubics(np.array([exponential, np.log(2**octave * (1 + within))]))


def widths(model):
    """For each asset, the log move within which half of its pieces lie: a year's deviation."""
    return note_inputs.vols(model, np.zeros((1, model.n_assets)), 0.5)[0]


def local_steps(model, times):
    """The log price's move as a quadratic in its shock; shape (step, asset, 3, power, piece).

    It is Milstein's scheme of weak order 2. Each vol depends on its own price alone, so several
    assets need no more terms than one.
    """
    places = 2 * _PLACES[:, None] / _PIECES - 1
    moves = np.clip(widths(model) * places / (1 - np.abs(places)), -_FARTHEST, _FARTHEST)
    nudged = np.concatenate([moves - _NUDGE, moves, moves + _NUDGE])
    variances = note_inputs.mean_variances(model, nudged, times)
    dt = np.diff(times)[:, None, None]

    def with_derivatives(values):
        down, middle, up = np.split(values, 3, axis=1)
        return middle, (up - down) / (2 * _NUDGE), (up - 2 * middle + down) / _NUDGE**2

    a, a1, a2 = with_derivatives((note_inputs.carries(model) - variances / 2) * dt)
    b, b1, b2 = with_derivatives(np.sqrt(variances * dt))
    terms = [
        a - b * b1 / 2 + (a * a1 + b * b * a2 / 2) / 2,
        b + (a1 * b + a * b1 + b * b * b2 / 2) / 2,
        b * b1 / 2,
    ]
    return _cubics(np.transpose(terms, (1, 3, 0, 2)))
