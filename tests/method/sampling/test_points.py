"""Sobol points against SciPy's, and the guards on SciPy's faults and limits."""

import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import qmc

from ilattice.method.sampling import points


@pytest.mark.parametrize(("n_dims", "n_bits"), [(1, 0), (3, 5), (512, 10), (513, 10), (2, 18)])
def test_the_points_are_scipys(n_dims, n_bits):
    expected = qmc.Sobol(n_dims, scramble=False).random_base2(n_bits).T
    assert np.array_equal(points.sobol(n_dims, 2**n_bits).fractions / 2**32, expected)


def test_a_large_set_is_shared_while_it_is_in_use_and_then_freed():
    fractions = points.sobol(200, 2**12).fractions
    assert points.sobol(200, 2**12).fractions is fractions
    kept = weakref.ref(fractions)
    del fractions
    assert kept() is None


def test_every_stored_direction_number_is_scipys():
    directions = points._directions()
    for bit in range(directions.shape[1]):
        # In Gray's order, the last point of each doubling is that direction alone.
        sequence = qmc.Sobol(len(directions), scramble=False).fast_forward(2 ** (bit + 1) - 1)
        assert np.array_equal(directions[:, bit] / 2**32, sequence.random(1)[0])


@pytest.mark.parametrize("n_points", [32, 256, 2048])
def test_no_multiplier_beats_a_rank_one_rules_last(n_points):
    def kernel(x):
        return 2 * np.pi**2 * (x * x - x + 1 / 6)

    *earlier, last = points.rank_one(4, n_points).fractions / 2.0**32
    products = np.prod([1 + kernel(row) / 10 for row in earlier], axis=0)
    errors = [products @ kernel(z * earlier[0] % 1) for z in range(1, n_points, 2)]
    assert products @ kernel(last) == pytest.approx(min(errors), abs=1e-9)


def test_two_threads_never_build_a_sobol_sequence_at_once(monkeypatch):
    inside, most_inside = [], []

    class Watched(qmc.Sobol):
        def __init__(self, *arguments, **options):
            inside.append(None)
            time.sleep(0.05)  # lets the other thread in, if anything does
            most_inside.append(len(inside))
            super().__init__(*arguments, **options)
            inside.pop()

    monkeypatch.setattr(qmc, "Sobol", Watched)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda n_dims: points.sobol(n_dims, 32), [1777, 1778]))
    assert most_inside == [1, 1]


def test_points_are_still_normal_past_sobols_last_dimension():
    n_dims = qmc.Sobol.MAXDIM + 100
    shift = points.shifts(np.random.default_rng(0), 1, n_dims)
    beyond = points.sobol(n_dims, 256).normals(shift, 1)[-100:, 0]
    assert abs(beyond.mean()) < 0.03
    assert beyond.std() == pytest.approx(1, abs=0.03)
    assert np.abs(np.corrcoef(beyond) - np.eye(100)).max() < 0.3
