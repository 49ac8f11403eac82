"""No move or band that makes no sense gets as far as the C loops."""

import numpy as np
import pytest

import descendant_inputs as cases
from ilcore.features import Band
from ilcore.legs import Leg
from kernel_inputs import FEATURE_MAPS


def _makers():
    """A valid call of each class."""
    rng = np.random.default_rng(4)
    moves = [cases.with_dividends(rng, make(rng, 3)) for make in cases.IN_STEPS]
    moves += [cases.paying(rng, 3), cases.normal(rng, 3)]
    return {cases.CLASSES[move.pop("kind")]: move for move in moves} | {Band: cases.band(rng, 3, 1)}


MAKERS = _makers()
LOGNORMAL, STEPPED, SQUARE_ROOT, TABULATED, NORMAL = cases.CLASSES.values()
IN_STEPS = STEPPED, SQUARE_ROOT, TABULATED
each_table = pytest.mark.parametrize(
    ("maker", "name"),
    [
        (maker, name)
        for maker, arguments in MAKERS.items()
        for name in arguments
        if isinstance(arguments[name], np.ndarray)
    ],
)


def refuses(maker, match=None, errors=(ValueError, TypeError), **change):
    maker(**MAKERS[maker])
    with pytest.raises(errors, match=match):
        maker(**MAKERS[maker] | change)


@each_table
def test_a_table_of_the_wrong_shape(maker, name):
    table = MAKERS[maker][name]
    wrong = [table[None], table[0], table[1:], table[..., :0], table.repeat(2, axis=0)]
    if (maker, name) != (TABULATED, "vols"):  # which may have any number of nodes
        wrong += [table[..., 1:], table.repeat(2, axis=-1)]
    if name != "dividends":
        wrong.append(None)
    for other in wrong:
        refuses(maker, **{name: other})


@each_table
def test_a_table_that_holds_a_nan(maker, name):
    table = MAKERS[maker][name].copy()
    table.flat[-1] = np.nan
    refuses(maker, "NaN|finite", ValueError, **{name: table})


@pytest.mark.parametrize(
    ("maker", "change", "message"),
    [
        (LOGNORMAL, {"assets": [0, 1, 3]}, "one of the 3"),
        (LOGNORMAL, {"assets": [0, 1, -1]}, "one of the 3"),
        (LOGNORMAL, {"assets": [0, 1, 1.5]}, "integer"),
        (LOGNORMAL, {"amounts": [1, 1, np.inf]}, "finite"),
        (LOGNORMAL, {"loadings": np.ones((3, 2))}, "loadings"),
        (SQUARE_ROOT, {"carry": np.zeros((0, 3))}, "steps and assets"),
        (SQUARE_ROOT, {"carry": np.broadcast_to(0.0, (2**19, 3))}, "at most"),
        (SQUARE_ROOT, {"coefficients": np.full((2, 3, 10), 1.1)}, "rho"),
        (NORMAL, {"deviations": np.full((2, 3), np.inf)}, "finite"),
        *[(TABULATED, {"vols": np.ones((3, n))}, "2 to 8192 nodes") for n in (1, 8193)],
        (TABULATED, {"vols": np.full((3, 2), np.inf)}, "finite"),
        (TABULATED, {"returns": []}, "n_steps"),
        (TABULATED, {"returns": MAKERS[TABULATED]["returns"] * 2}, "n_steps"),
        *[(maker, {"lengths": [0.1, x]}, "lengths") for maker in IN_STEPS for x in (-0.1, np.inf)],
        *[(maker, {"dividends": np.full((2, 1, 3), np.inf)}, "dividends") for maker in IN_STEPS],
        (STEPPED, {"dividends": np.ones((2, 2, 3))}, r"shape \(2, 1, 3\)"),
        *[(TABULATED, {"reach": x}, "reach") for x in (0, -1, 1e-60, 1e60, np.inf, np.nan)],
        *[(TABULATED, {"scales": [[1, 1, x]] * 3}, "scales") for x in (0, -1, 1e-60, np.inf)],
        *[(TABULATED, {"origins": [[1, 1, x]] * 3}, "origins") for x in (0, -1, np.inf)],
        *[(Band, {"side": x}, "side") for x in (0, 2)],
        *[(Band, {"width": x}, "width") for x in (-1, np.nan)],
        *[(Band, {name: np.nan}, name) for name in ("mix", "shift")],
        (Band, {"correlation": np.eye(1), "factors": [1]}, "2 to 4096"),
    ],
)
def test_a_value_that_makes_no_sense(maker, change, message):
    refuses(maker, message, **change)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, "3 assets"),
        *[(np.zeros((d, 4, 4), np.float32), "3 assets") for d in (0, 2, 4)],
        *[(np.zeros((3, n, 4), np.float32), "2 to 8192 nodes") for n in (0, 1, 8193)],
        *[(np.zeros((3, 4, n), np.float32), "2 to 8192 nodes") for n in (0, 1, 8193)],
        (np.zeros((3, 4), np.float32), "dimensions"),
        (np.zeros((3, 4, 4)), "dtype"),
        (np.zeros((3, 4, 4), np.float32, order="F"), "contiguous"),
        *[(np.float32([[[0, 0], [0, x]]] * 3), "finite") for x in (np.nan, np.inf, -np.inf)],
    ],
)
@pytest.mark.parametrize("step", [0, 1])
def test_returns_that_make_no_sense(table, message, step):
    returns = list(MAKERS[TABULATED]["returns"])
    returns[step] = table
    refuses(TABULATED, message, ValueError, returns=returns)


@pytest.mark.parametrize("maker", MAKERS)
def test_none_exists_without_its_arguments(maker):
    with pytest.raises(TypeError, match="argument"):
        maker.__new__(maker)


@cases.each_move
def test_a_move_for_other_assets(make_move, rng):
    case = cases.case(rng, FEATURE_MAPS["basket"], make_move(rng, 3))
    with pytest.raises(ValueError, match="3 assets"):
        cases.kernel_means(case | {"move": make_move(rng, 4)})


@pytest.mark.parametrize("make_move", [cases.lognormal, cases.stepped, cases.tabulated])
def test_features_of_variances_that_the_move_lacks(make_move, rng):
    case = cases.case(rng, FEATURE_MAPS["spread"], cases.square_root(rng, 2), own_variances=True)
    plan = cases.arguments(case)["leg"].plan
    move = cases.build(make_move(rng, 2))
    with pytest.raises(ValueError, match="must fit 2 columns"):
        Leg(move, plan, [move.n_stops - 1], np.ones((4, 2)))
