"""Black's formula on a forward of 1, for the option that is out of the money.

``logs`` are log strikes, and ``deviations`` are vols times the square root of the time.
"""

import math

import numpy as np

from ilattice.checks import Array

# The inverse looks between these deviations, and halves the gap in their logs so many times.
_LEAST, _MOST, _N_HALVINGS = 1e-8, 60.0, 52


def time_values(logs: Array, deviations: Array) -> Array:
    from scipy.special import ndtr  # slow to import, and only a smile needs it here

    middle = -np.abs(logs) / deviations
    near, far = ndtr(middle + deviations / 2), ndtr(middle - deviations / 2)
    return np.exp(np.minimum(logs, 0)) * near - np.exp(np.maximum(logs, 0)) * far


def vegas(logs: Array, deviations: Array) -> Array:
    """The slopes of `time_values` in the deviations."""
    return np.exp(-((deviations / 2 - logs / deviations) ** 2) / 2) / math.sqrt(2 * math.pi)


def implied_deviations(logs: Array, values: Array) -> Array:
    """The inverse of `time_values`, by bisection of all at once."""
    deviations = np.full(np.shape(values), math.sqrt(_LEAST * _MOST))
    step = math.log(_MOST / _LEAST) / 2
    for _ in range(_N_HALVINGS):
        step /= 2
        deviations *= np.exp(np.where(time_values(logs, deviations) < values, step, -step))
    return deviations
