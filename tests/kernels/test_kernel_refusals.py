"""No array of a wrong shape or type gets as far as the C loops."""

import descendant_inputs as cases
import kernel_inputs as inputs
import numpy as np
import pytest

from ilcore.clusters import normals
from ilcore.least_squares import Sample
from ilcore.mixture import FeatureMap, Band, Terms, evaluate, features, band_levels
from ilcore.moves import Move
from ilcore.refinement import refine
from ilcore.search import extend, prune, relax

INT_MAX = 2**31 - 1


def _calls():
    """A valid call of each entry point."""
    rng = np.random.default_rng(3)
    case = cases.case(rng, inputs.FEATURE_MAPS["spread"], None, [0, 2, 5], 64)
    case["starts"] = np.ones((5, 2), np.intp)
    value = cases.value_arguments(case)
    step = cases.arguments(case) | {"n_threads": 1}
    sample = dict(zip(["features", "targets", "weights"], inputs.problem(rng, 128, 3), strict=True))
    params = inputs.params(rng, 2, 2, 3)
    fit = {"sample": Sample(**sample, n_threads=1), "params": params, "rank": 2}
    candidates = {"candidates": inputs.rows(rng, 4, 2, 3)}

    def from_step(*names):
        return {name: (step | value)[name] for name in (*names, "n_threads")}

    return {
        Terms: {"params": inputs.params(rng, 2, 2, 4), "center": np.zeros(4), "rank": 2},
        Sample: sample | {"n_threads": 1},
        features: from_step("feature_map", "hinge") | {"prices": step["parents"]},
        evaluate: from_step()
        | {"terms": value["fits"][0][0][0], "points": np.zeros((3, 10), np.float32)},
        normals: from_step("points", "shifts", "additive"),
        Value: {name: value[name] for name in value if name != "band"},
        means: step,
        band_levels: {
            "feature_map": FeatureMap("rank", np.ones(3)),
            "band": Band(**cases.band(rng, 3, 1)),
            "prices": inputs.prices(rng, 5, 3),
            "variances": np.ones((5, 3)),
            "levels": np.ones(5, np.float32),
        },
        prune: fit | {"budget": 1.0},
        extend: fit | candidates | {"n_new": 1},
        relax: fit | candidates | {"budget": 1.0},
        refine: fit | {"n_curved": 64, "damping": 1e-3, "n_steps": 1},
    }


CALLS = _calls()
# These convert what they are given; the others take one type and layout.
CONVERTING = {Value, Sample, extend, prune, relax, refine}


def arguments_of_type(kind, functions=CALLS):
    cases = [
        pytest.param(function, name, value, id=f"{function.__name__}-{name}")
        for function, arguments in CALLS.items()
        for name, value in arguments.items()
        if function in functions and isinstance(value, kind)
    ]
    return pytest.mark.parametrize(("function", "name", "value"), cases)


def refuses(function, match=None, errors=(ValueError, TypeError), **change):
    function(**CALLS[function])
    with pytest.raises(errors, match=match):
        function(**CALLS[function] | change)


@arguments_of_type(np.ndarray)
def test_an_array_of_the_wrong_shape(function, name, value):
    longer = np.concatenate([value, value[..., :1]], axis=-1)
    wrong = [None, value[None], value[..., :0], longer, value[..., 1:].copy()]
    if (function, name) == (evaluate, "points"):
        wrong[2:] = [value[1:], np.vstack([value, value])]
    if name == "starts":  # which may have any number of columns
        wrong[3:] = [value[1:], np.vstack([value, value])]
    for array in wrong:
        refuses(function, **{name: array})


@arguments_of_type(np.ndarray, CALLS.keys() - CONVERTING)
def test_an_array_of_the_wrong_type(function, name, value):
    for dtype in {np.float32, np.float64, np.int16, np.uint64, complex} - {value.dtype.type}:
        refuses(function, **{name: np.zeros(value.shape, dtype)})
    refuses(function, **{name: value.astype(value.dtype.newbyteorder())})
    refuses(function, **{name: value.tolist()})
    if name not in ("prices", "parents", "variances"):
        refuses(function, "contiguous", **{name: value.repeat(2, axis=-1)[..., ::2]})


@arguments_of_type(FeatureMap | Terms | Sample | Value | Move | Band | tuple)
def test_another_object_in_place_of_the_right_one(function, name, value):
    for other in None, object(), (1.0,):
        refuses(function, **{name: other})


@pytest.mark.parametrize("function", [f for f in CALLS if "n_threads" in CALLS[f]])
def test_no_threads(function):
    refuses(function, "n_threads must be at least 1", n_threads=0)


@pytest.mark.parametrize("function", [Terms, extend, prune, relax, refine])
@pytest.mark.parametrize("rank", [-1, 0, 3, INT_MAX])
def test_a_rank_that_does_not_fit(function, rank):
    refuses(function, "rank|candidates", rank=rank)


@pytest.mark.parametrize(
    "edges", [[1, 2, 5], [0, 2, 4], [0, 6, 5], [0, -1, 5], [0, np.iinfo(np.intp).min, 5]], ids=str
)
def test_edges_that_do_not_cover_the_parents(edges):
    refuses(means, "edges must rise from 0 to 5", edges=np.array(edges, np.intp))


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        (Terms, {"params": np.zeros(5), "rank": INT_MAX}, "at most"),
        (features, {"hinge": (1, 1, 0)}, "width"),
        (features, {"hinge": (1, 1, np.nan)}, "width"),
        (Value, {"fits": [[(Terms(np.zeros(2), np.zeros(1), 1), 0, 1)]]}, "3 features"),
        (Value, {"hinge": (1, 1, 0)}, "width"),
        (Value, {"own_variances": True}, "5 features"),
        (Value, {"n_squarings": 0}, "5 features"),
        (Value, {"vols": np.ones((2, 2))}, "4 features"),
        (Value, {"vols": np.ones((2, 3))}, "vols must be"),
        (Value, {"vols": np.ones((2, 2)), "feature_map": FeatureMap("rank", [1, 1])}, "hinged"),
        (Value, {"band": Band(1, np.eye(2), 1, 0, [1, 1], 0)}, "needs a rank"),
        (means, {"move": Move()}, "2 assets"),
        (means, {"move": Move.__new__(Move)}, "2 assets"),
        *[(means, {"widths": np.float32([1, x])}, "widths") for x in (0, -1, np.inf, np.nan)],
        *[(means, {"factors": np.array([1.0, x])}, "factors") for x in (-1, np.inf, np.nan)],
        (band_levels, {"feature_map": FeatureMap("rank", np.ones(4))}, "rank of 3 assets"),
        (band_levels, {"feature_map": FeatureMap("rank", np.ones(3), rank=2)}, "neighbour"),
        (band_levels, {"band": Band(-1, np.eye(3), 1, 0, np.ones(3), 0)}, "neighbour"),
        *[(Sample, {"penalty": x}, "penalty") for x in (-1, np.inf, np.nan)],
        *[(prune, {"budget": x}, "budget") for x in (-1, np.nan)],
        (means, {"shifts": np.ones((3, 2), np.uint32)}, "edges"),
        (Sample, {"features": np.zeros((0, 128))}, "rows"),
        (Sample, {"weights": np.full(128, -1)}, "weights"),
        (Sample, {"weights": np.full(128, np.nan)}, "weights"),
        *[(refine, {"n_curved": n}, "multiple of 64 up to 128") for n in (-64, 0, 65, 192)],
        *[(refine, {"damping": x}, "damping") for x in (0, -1, np.inf, np.nan)],
        *[(refine, {"n_steps": n}, "n_steps") for n in (-1, INT_MAX)],
        (relax, {"candidates": np.zeros((0, 2, 4))}, "empty"),
        (relax, {"budget": 0}, "budget"),
        (relax, {"budget": -np.inf}, "budget"),
        (relax, {"budget": np.nan}, "budget"),
    ],
)
def test_a_value_that_makes_no_sense(function, change, message):
    refuses(function, message, ValueError, **change)


def test_error_checks_its_params():
    with pytest.raises(ValueError, match="5 params do not make terms"):
        CALLS[refine]["sample"].error(np.zeros(5), 1)


PAIRED = {"n_squarings": 0, "n_paired": 2, "pairs": np.ones((9, 9))}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "median"}, "not a feature map"),
        ({"kind": "sum"}, "not a feature map"),
        ({"kind": "product", "rows": np.ones((2, 9))}, "not a feature map"),
        ({"kind": "sum", "rows": np.full((1, 9), 2)}, "1 or -1"),
        ({"kind": "sum", "rows": np.ones((2, 9)), "logs": False}, "logs"),
        ({"kind": "product", "rows": np.ones((1, 9)), "logs": False}, "logs"),
        ({"kind": "sum", "rows": np.ones((1, 9)), **PAIRED}, "only a rank"),
        ({"units": []}, "0 assets"),
        ({"units": np.ones((3, 3))}, "dimensions"),
        ({"rows": np.ones((1, 8))}, "one column for each"),
        ({"rows": np.ones(9)}, "one column for each"),
        ({"rows": np.ones((3, 9)), "n_squarings": 0}, "at most 2 rows"),
        ({"least": 1e-60}, "least"),
        ({"least": np.nan}, "least"),
        ({"direction": 0}, "direction"),
        (PAIRED | {"rank": 1}, "rank 0"),
        ({"rank": -1}, "within 9"),
        ({"rank": 9}, "within 9"),
        ({"rank": INT_MAX}, "within 9"),
        ({"first_sorted": 8, "n_sorted": 2}, "within 9"),
        ({"first_sorted": INT_MAX, "n_sorted": 2}, "within 9"),
        ({"first_sorted": 2, "n_sorted": INT_MAX}, "within 9"),
        (PAIRED | {"n_paired": 9}, "n_paired <= 8"),
        (PAIRED | {"pairs": np.ones((9, 8))}, "pairs must be"),
        (PAIRED | {"pairs": None}, "pairs must be"),
        (PAIRED | {"n_squarings": -1}, "with power sums"),
    ],
)
def test_a_feature_map_that_makes_no_sense(change, message):
    with pytest.raises(ValueError, match=message):
        FeatureMap(**{"kind": "rank", "units": np.ones(9)} | change)
