"""The features of the variances under a square-root move, against their twin."""

import pytest

import descendant_inputs as cases
from descendant_inputs import check_means
from kernel_inputs import FEATURE_MAPS

pytestmark = pytest.mark.usefixtures("instruction_set")

NAMES = ["one-asset", "lowest", "third", "pairs", "basket-traits", "spread", "ratio"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("own_variances", [False, True])
@pytest.mark.parametrize("n_squarings", [-1, 0, 3])
@pytest.mark.parametrize("has_vols", [False, True])
def test_each_option(name, own_variances, n_squarings, has_vols, rng):
    options, d = FEATURE_MAPS[name], len(FEATURE_MAPS[name]["units"])
    value = {"own_variances": own_variances, "n_squarings": n_squarings}
    if has_vols:
        options, value = options | {"hinged": True}, value | {"vols": cases.vols(rng, d)}
    case = cases.case(rng, options, cases.square_root(rng, d), **value)
    check_means(case | {"payoff": (0.0, 0.0), "limits": (-1e3, 1e3)})


@pytest.mark.parametrize("size", [1e-14, 1e15])
def test_the_means_of_a_sum_do_not_depend_on_its_size(size, rng):
    options = {"kind": "sum", "units": [0.01 * size] * 3, "rows": [[1, 1, 1]], "least": 1e-30}
    case = cases.case(rng, options, cases.square_root(rng, 3), n_squarings=0)
    # The mixture is 1 plus the two means.
    case["params"][:] = 0
    case["params"][..., 1:4] = 1
    check_means(case | {"payoff": (0.0, 0.0)})
