"""No array of a wrong shape or type gets as far as the C loops."""

import numpy as np
import pytest

import descendant_inputs as cases
import kernel_inputs as inputs
from descendant_inputs import means
from ilcore.clusters import Cluster, normals
from ilcore.features import Band, FeatureMap, Features
from ilcore.least_squares import Sample
from ilcore.legs import Leg
from ilcore.mixture import Fits, Terms, evaluate
from ilcore.plans import Plan
from ilcore.refinement import refine
from ilcore.search import extend, prune, relax
from ilcore.transitions import Transition

INT_MAX = 2**31 - 1


def walk(leg, states, shocks, n_threads):
    return leg.walk(states, shocks, n_threads)


def arrive(leg, rows, fits, modes, n_threads):
    return leg.arrive(rows, np.zeros((5, 0)), fits, modes, False, n_threads)


def _calls():
    """A valid call of each entry point."""
    rng = np.random.default_rng(3)
    case = cases.case(rng, inputs.FEATURE_MAPS["spread"], None, [0, 2, 5], 64)
    step = cases.arguments(case) | {"n_threads": 1}
    sample = dict(zip(["features", "targets", "weights"], inputs.problem(rng, 128, 3), strict=True))
    params = inputs.params(rng, 2, 2, 3)
    fit = {"sample": Sample(**sample, n_threads=1), "params": params, "rank": 2}
    candidates = {"candidates": inputs.rows(rng, 4, 2, 3)}
    terms = {"params": inputs.params(rng, 2, 2, 4), "center": np.zeros(4), "rank": 2}
    leg, one = step["leg"], {"n_threads": 1}
    walked = one | {"leg": leg, "states": case["parents"], "shocks": np.zeros((2, 5), np.float32)}
    arrived = {"rows": walk(**walked)[0], "fits": step["fits"], "modes": np.zeros((1, 5), np.intp)}

    def from_case(*names):
        return {name: case[name] for name in names}

    return {
        Terms: terms,
        Sample: sample | one,
        evaluate: one | {"terms": Terms(**terms), "points": np.zeros((4, 10), np.float32)},
        normals: from_case("points", "shifts", "additive") | one,
        Cluster: from_case("points", "additive", "widths"),
        Features: {
            "feature_map": cases.feature_map(case["options"]),
            "slopes": np.ones(2),
            "shifts": np.zeros(2),
        },
        Leg: {
            "move": cases.build(case["move"]),
            "plan": leg.plan,
            "ends": [0],
            "frame": cases.frame(case),
        },
        Fits: {"center": np.zeros(3), "fits": [FIT]},
        means: step,
        walk: walked,
        arrive: arrived | one | {"leg": leg},
        prune: fit | {"budget": 1.0},
        extend: fit | candidates | {"n_new": 1},
        relax: fit | candidates | {"budget": 1.0},
        refine: fit | {"n_curved": 64, "damping": 1e-3, "n_steps": 1},
    }


FIT = np.zeros((2, 1, 4)), np.zeros((1, 6)), np.array([[0.0, 1.0]])
CALLS = _calls()
# These convert what they are given; the others take one type and layout.
CONVERTING = {Features, Leg, Fits, Cluster, Sample, extend, prune, relax, refine}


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
    if (function, name) == (Cluster, "points"):  # which may have any multiple of 32 columns
        wrong.append(value[1:])
    for array in wrong:
        refuses(function, **{name: array})


@arguments_of_type(np.ndarray, CALLS.keys() - CONVERTING)
def test_an_array_of_the_wrong_type(function, name, value):
    for dtype in {np.float32, np.float64, np.int16, np.uint64, complex} - {value.dtype.type}:
        refuses(function, **{name: np.zeros(value.shape, dtype)})
    if value.itemsize > 1:
        refuses(function, **{name: value.astype(value.dtype.newbyteorder())})
    refuses(function, **{name: value.tolist()})
    if name not in ("states", "shocks", "parents", "modes"):
        refuses(function, "contiguous", **{name: value.repeat(2, axis=-1)[..., ::2]})


@arguments_of_type(FeatureMap | Terms | Sample | Transition | Plan | Cluster)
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
        *[(Features, {"hinge": (1, 1, x)}, "width") for x in (0, np.nan)],
        (Features, {"n_hidden": 3, "n_squarings": 0}, "cannot be averaged"),
        (Features, {"n_hidden": -1}, "cannot be averaged"),
        (Features, {"vols": np.ones((2, 2))}, "vols must be"),
        (Features, {"n_hidden": 2, "vols": np.ones((2, 3))}, "vols must be"),
        (Features, {"band": Band(1, np.eye(2), 1, 0, [1, 1], 0)}, "needs a rank"),
        *[
            (Features, {"feature_map": FeatureMap("rank", 2, rank=rank), "band": band}, "neighbour")
            for rank, side in ((1, 1), (0, -1))
            for band in [Band(side, np.eye(2), 1, 0, [1, 1], 0)]
        ],
        (Fits, {"fits": [(np.zeros((2, 1, 5)), *FIT[1:])]}, "3 features"),
        (Fits, {"fits": [(FIT[0], np.zeros((2, 6)), FIT[2])]}, "each control"),
        (Fits, {"fits": [(*FIT[:2], np.full((1, 2), np.nan))]}, "NaN"),
        (Leg, {"move": Transition()}, "2 assets"),
        (Leg, {"move": Transition.__new__(Transition)}, "2 assets"),
        *[(Leg, {"ends": ends}, "ends") for ends in ([], [1], [-1], [0, 1])],
        (means, {"fits": Fits(np.zeros(3), [FIT, FIT])}, "1 statuses"),
        (
            means,
            {"fits": Fits(np.zeros(1), [(FIT[0][..., :2], FIT[1][:, :4], FIT[2])])},
            "features",
        ),
        (arrive, {"modes": np.ones((1, 5), np.intp)}, "modes must be under 1"),
        *[(Cluster, {"widths": [1, x]}, "widths") for x in (0, -1, np.inf, np.nan)],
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
        ({"n_assets": 0}, "0 assets"),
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
        FeatureMap(**{"kind": "rank", "n_assets": 9} | change)
