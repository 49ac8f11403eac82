"""A `Sphere`'s shocks in plain NumPy, as its docstring and the loops' comments have them."""

import numpy as np
from scipy import stats

GOLDEN_GAMMA = 0x9E3779B97F4A7C15
MIXERS = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)


def split_mix(seed, n):
    """The first n outputs of SplitMix64."""
    for count in range(1, n + 1):
        x = (seed + count * GOLDEN_GAMMA) % 2**64
        for shift, factor in MIXERS:
            x = (x ^ x >> shift) * factor % 2**64
        yield x


def seed_that_starts_with(x):
    for shift, factor in reversed(MIXERS):
        mixed = x = x * pow(factor, -1, 2**64) % 2**64
        for _ in range(2):
            x = mixed ^ x >> shift
    return (x - GOLDEN_GAMMA) % 2**64


def turn(d, seed):
    words = [half for x in split_mix(seed, d * d) for half in (x % 2**32, x >> 32)]
    normals = iter(stats.norm.ppf((np.array(words) + 0.5) / 2**32))
    matrix = np.eye(d)
    for n in range(1, d + 1):
        target = np.array([next(normals) for _ in range(n)] + [0.0] * (d - n))
        target /= np.linalg.norm(target)
        start = -np.sign(target[n - 1]) * np.eye(d)[n - 1]
        normal = (target - start) / np.linalg.norm(target - start)
        matrix[n - 1] *= start[n - 1]
        matrix -= 2 * np.outer(normal, normal @ matrix)
    return matrix


def shocks(directions, mean_radius, shifts):
    """One set (d, n), and its weights."""
    d, n = directions.shape
    x = stats.norm.ppf((np.arange(n) * (2**32 // n) + int(shifts[0]) // n + 0.5) / 2**32)
    radii = np.maximum(mean_radius + x, 0)
    turned = turn(d, int(shifts[1]) << 32 | int(shifts[2])) @ directions
    return turned * radii, stats.chi(d).pdf(radii) / stats.norm.pdf(x)
