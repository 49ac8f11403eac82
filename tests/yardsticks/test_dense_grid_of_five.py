import pytest

import cases
import dense_grid
import dense_grid_of_five


def test_a_geometric_mean_of_five_against_one_asset():
    case = cases.CASES["table3-geometric"] | {"exercise": 3}
    expected = dense_grid.price(case).value
    value, accuracy = dense_grid_of_five.price(case, n_points=18)
    assert abs(value - expected) <= accuracy < 1e-3 * expected


@pytest.mark.parametrize("on", ["max", "min", "basket"])
def test_each_underlying_against_the_dense_grid_of_two(on):
    case = cases.random_case(0, 2) | {"on": on}
    expected = dense_grid.price(case).value
    assert dense_grid_of_five.price(case, n_points=300).value == pytest.approx(expected, rel=1e-4)
