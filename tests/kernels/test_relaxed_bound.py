"""Theorem 1 of the paper, for f = sum a_i phi_i + u with |phi_i| = 1, sum |a_i| = K, |u| = eps.

The paper's constant K + 1 assumes |f| <= 1. In general it is K + |f|.
"""

import numpy as np
import pytest

import kernel_inputs as inputs
import twins
from ilcore.least_squares import Sample
from ilcore.search import relax

N_POINTS, N_ATOMS, N_STEPS = 256, 12, 80


@pytest.mark.parametrize("d", [2, 10, 50])
@pytest.mark.parametrize("remainder", [0, 0.1])
@pytest.mark.parametrize("budget", [0.5, 40.0])
def test_the_error_obeys_theorem_1(d, remainder, budget, rng):
    points, _, weights = inputs.problem(rng, N_POINTS, d)
    weights /= N_POINTS
    norm = twins.Problem(points, None, weights).norm

    # Gaussians of full rank, with decoys among the candidates.
    candidates = 2 * inputs.rows(rng, N_ATOMS + 6, d, d)
    shapes = twins.gaussians(candidates, points)
    amplitudes = rng.uniform(0.2, 1, N_ATOMS) * np.where(np.arange(N_ATOMS) % 6, 1, -1)
    amplitudes *= budget / np.abs(amplitudes).sum()
    noise, eps = rng.normal(size=N_POINTS), remainder * budget
    f = amplitudes / norm(shapes[:N_ATOMS]) @ shapes[:N_ATOMS] + eps * noise / norm(noise)

    sample, params, errors = Sample(points, f, weights, 1), np.zeros(d + 1), [norm(f)]
    for _ in range(N_STEPS):
        params = relax(sample, params, d, candidates, budget)
        _, rows, sizes = twins.split(params, d, d)
        shapes = np.vstack([shapes, twins.gaussians(rows[-1:], points)])
        chosen = shapes[len(candidates) :]
        errors.append(norm(f - sizes @ chosen))
        assert np.abs(sizes) @ norm(chosen) <= budget * (1 + 1e-5)

    assert (np.diff(errors) <= 1e-6 * budget).all()
    n, squares = np.arange(1, N_STEPS + 1), np.square(errors[1:])
    alpha = np.linspace(0.01, 0.99, 99)[:, None]
    bound = np.maximum(((budget + norm(f)) / alpha) ** 2 / n, (eps / (1 - alpha)) ** 2).min(axis=0)
    assert (squares <= bound).all()
    assert bound[-1] < 0.5 * norm(f) ** 2, "a search that did nothing would pass"
    if not remainder:
        # Sharper: the best step is no worse than the mean over atoms with lam = 1 / n.
        assert (squares <= (budget**2 - norm(f) ** 2) / n).all()
