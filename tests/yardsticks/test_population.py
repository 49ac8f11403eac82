import itertools
import json
import pickle

import numpy as np
import pytest

import cases
import dense_grid
import population
import truths


def first_of(kind):
    """A seed and an index."""
    seed = population.FIRST_FACTOR_SEED * (kind in population.FACTOR_KINDS)
    return seed, next(k for k in itertools.count() if population.kind_of(seed, k) == kind)


@pytest.mark.parametrize("kind", population.KINDS)
def test_a_seed_and_an_index_fix_plain_numbers_and_a_contract(kind):
    case = population.case(*first_of(kind))
    assert json.loads(json.dumps(case)) == population.case(*first_of(kind))
    contract = pickle.loads(pickle.dumps(population.contract(*first_of(kind))))
    assert (contract.kind, contract.option.maturity) == (kind, case["maturity"])
    assert 3e-4 <= contract.rtol <= 0.1


def test_about_half_are_american():
    styles = [population.case(0, index)["exercise"] == "american" for index in range(100)]
    assert 0.38 < np.mean(styles) < 0.62


def test_the_cache_goes_by_the_contracts_numbers(tmp_path):
    solved = []

    def solve(case):
        solved.append(case["strike"])
        return dense_grid.Reference(case["strike"], 0.5)

    for case in ({"strike": 1, "rtol": 0.1}, {"strike": 1, "rtol": 0.2}, {"strike": 2}):
        assert truths.cached(solve, case, tmp_path) == (case["strike"], 0.5)
    assert solved == [1, 2]


def test_a_geometric_means_greeks_against_the_dense_grid():
    case = cases.random_geometric(0, 2)
    expected = dense_grid.greeks(case, n_points=200)
    for name, (value, _) in truths.greeks(case).items():
        np.testing.assert_allclose(value, getattr(expected, name), rtol=3e-3)


def test_finite_differences_on_a_steep_smile_against_blacks_formula():
    case = population.case(*first_of("smile")) | {"exercise": "european"}
    value, accuracy = truths.price(case | {"exercise": 1})
    assert truths.price(case).value == pytest.approx(value, abs=accuracy, rel=3e-5)
