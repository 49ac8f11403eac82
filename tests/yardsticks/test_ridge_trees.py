"""The trees with nodes on the ridges, against a dense grid where that can be trusted."""

import pytest

import cases
import ridge_tree
import ridge_tree_of_three


@pytest.mark.parametrize(
    ("tree", "name"),
    [(ridge_tree, "american-worst-put-2"), (ridge_tree_of_three, "table2-american-min")],
)
def test_a_put_on_the_lowest_is_never_exercised_on_a_ridge(tree, name):
    case = cases.CASES[name]
    value, accuracy = tree.price(case, 100)
    assert accuracy < 5e-3 * value
    assert value == pytest.approx(case["value"], abs=accuracy)
