"""Seeded cases for `means`: plain dicts, which the kernel and its twin are both given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import descendant_twins
import kernel_inputs as inputs
import twins
from ilcore.clusters import Cluster, Sphere
from ilcore.features import Band, FeatureMap, Features
from ilcore.legs import Leg
from ilcore.mixture import Fits
from ilcore.plans import Plan
from ilcore.transitions import (
    CalledTransition,
    LognormalTransition,
    NormalTransition,
    SquareRootTransition,
    SteppedTransition,
    TabulatedTransition,
)
from plan_twins import entry

CLASSES = {
    "lognormal": LognormalTransition,
    "stepped": SteppedTransition,
    "square_root": SquareRootTransition,
    "tabulated": TabulatedTransition,
    "normal": NormalTransition,
}


def correlation(rng, d):
    return np.atleast_2d(np.corrcoef(rng.normal(size=(d, 2 * d + 2))))


def _loadings(rng, d, dense):
    return np.linalg.cholesky(correlation(rng, d)) if dense else rng.uniform(0.5, 1.5, (1, d))


def lognormal(rng, d, assets=(), dense=False):
    size = d + len(assets)
    return {
        "kind": "lognormal",
        "mean": 0.02 * rng.normal(size=size),
        "loadings": 0.2 * _loadings(rng, size, dense),
        "variances": rng.uniform(0.02, 0.2, d),
        "assets": assets,
        "amounts": rng.uniform(2, 10, len(assets)),
    }


def paying(rng, d):
    return lognormal(rng, d, [d - 1, 0, d - 1], dense=True)


def driven_by(rng, d, n_shocks):
    """Dense loadings on any number of shocks; those beyond d come with payments of nothing."""
    size = max(d, n_shocks)
    loadings = np.zeros((size, size))
    loadings[:, :n_shocks] = 0.2 * rng.normal(size=(size, n_shocks)) / np.sqrt(n_shocks)
    move = lognormal(rng, d, [0] * (size - d))
    return move | {"loadings": loadings, "amounts": np.zeros(size - d)}


def _steps(rng, d, n_steps, dense):
    return {
        "lengths": rng.uniform(0.05, 0.3, n_steps),
        "loadings": _loadings(rng, d, dense),
        "carry": 0.02 * rng.normal(size=(n_steps, d)),
    }


def stepped(rng, d, n_steps=2, dense=True):
    vols = rng.uniform(0.15, 0.5, (n_steps, d))
    return {"kind": "stepped", "vols": vols} | _steps(rng, d, n_steps, dense)


def square_root(rng, d, n_steps=2, dense=True):
    coefficients = np.array([inputs.diffusion(rng, 0, d)["coefficients"] for _ in range(n_steps)])
    return {"kind": "square_root", "coefficients": coefficients} | _steps(rng, d, n_steps, dense)


def returns_table(rng, d, n_starts, n_shocks, reach):
    """Those of a smile, with a wave that differs by asset."""
    level, phase = rng.uniform(0.05, 0.15, (2, d, 1, 1))
    places, shocks = np.linspace(-1, 1, n_starts)[:, None], np.linspace(-reach, reach, n_shocks)
    deviations = level * (1 + 0.4 * np.sin(3 * places + 60 * phase))
    return np.expm1(deviations * shocks - deviations**2 / 2).astype(np.float32)


def tabulated(rng, d, n_steps=2, dense=True, sizes=None, n_nodes=33, reach=5.0):
    """`sizes` are the starts and the shocks of each step's table."""
    sizes = sizes or rng.integers(9, 40, (n_steps, 2))
    level, phase = rng.uniform(0.2, 0.5, (2, d, 1))
    return {
        "kind": "tabulated",
        "lengths": rng.uniform(0.05, 0.3, n_steps),
        "loadings": _loadings(rng, d, dense),
        "returns": [returns_table(rng, d, *size, reach) for size in sizes],
        "reach": reach,
        "origins": rng.uniform(80, 120, (n_steps + 1, d)),
        "scales": rng.uniform(0.4, 0.8, (n_steps + 1, d)),
        "vols": level * (1 + 0.4 * np.sin(3 * np.linspace(-1, 1, n_nodes) + 20 * phase)),
    }


def normal(rng, d, n_steps=2, dense=True):
    """It takes prices under 0, so it needs a map without logs."""
    return {
        "kind": "normal",
        "lengths": rng.uniform(0.05, 0.3, n_steps),
        "loadings": _loadings(rng, d, dense),
        "deviations": rng.uniform(5, 30, (n_steps, d)),
        "variances": rng.uniform(200, 2000, d),
    }


def with_dividends(rng, move):
    n_steps, d = len(move["lengths"]), np.shape(move["loadings"])[-1]
    shares, amounts = rng.uniform(0.9, 1, (n_steps - 1, d)), rng.uniform(1, 4, (n_steps - 1, d))
    return move | {"dividends": np.array([shares, amounts])}


def with_stops(rng, move, counts):
    """With so many stops in each step."""
    return move | {
        "lengths": rng.uniform(0.01, 0.05, sum(counts)),
        "edges": np.cumsum([0, *counts]),
    }


IN_STEPS = [stepped, square_root, tabulated]
each_move = pytest.mark.parametrize("make_move", [lognormal, paying, *IN_STEPS])
each_move_in_steps = pytest.mark.parametrize("make_move", IN_STEPS)


def rank_map(rng, d, rank, direction):
    units = rng.uniform(0.008, 0.012, d)
    return {"kind": "rank", "units": units, "rank": rank, "direction": direction, "hinged": True}


def band(rng, d, side):
    return {
        "side": side,
        "correlation": correlation(rng, d),
        "width": 0.4,
        "mix": 0.7,
        "factors": rng.uniform(0.9, 1.1, d),
        "shift": 0.03,
    }


def vols(rng, d):
    return rng.uniform([[0.01], [0.5]], [[0.05], [2]], (2, d))


def build(move):
    return CLASSES[move["kind"]](**{name: move[name] for name in move if name != "kind"})


def fits(rng, n_statuses, n_controls, n_features):
    """The params (n_statuses, n_controls, n_params) of mixtures that are mostly positive."""
    params = []
    for _ in range(n_statuses):
        rows = inputs.rows(rng, 3, 2, n_features)
        for _ in range(n_controls):
            affine = rng.normal(size=n_features + 1) / n_features + np.eye(n_features + 1)[-1] / 2
            params.append(twins.join(affine, rows, rng.normal(size=3)))
    return np.reshape(params, (n_statuses, n_controls, -1))


def sphere(rng, n_dims, n_points):
    directions = rng.normal(size=(n_dims, n_points))
    directions /= np.linalg.norm(directions, axis=0)
    return {"directions": directions, "mean_radius": np.sqrt(n_dims + 1)}


def case(rng, options, move=None, edges=(0, 1, 3), n_pairs=32, **value):
    """`options` are those of a FeatureMap, and `value` the optional arguments of its Features.

    Its plan is that of an option; plan_inputs has others.
    """
    d = len(options["units"])
    move = move or lognormal(rng, d)
    value = {"band": None, "own_variances": False, "n_squarings": -1, "vols": None} | value
    n_features = feature_map(options).n_features + d * value["own_variances"]
    n_features += 2 * (value["n_squarings"] >= 0) + (value["vols"] is not None)
    params = fits(rng, 1, 1, n_features)
    parents = inputs.prices(rng, edges[-1], d)
    if move["kind"] == "square_root":
        parents = np.hstack([parents, 0.2 * rng.random(parents.shape) ** 2])
    n_dims = len(move["mean"]) if "mean" in move else len(move["lengths"]) * parents.shape[1]
    return value | {
        "options": options,
        "move": move,
        "params": params,
        "center": 0.1 * rng.normal(size=n_features),
        "hinge": inputs.HINGE,
        "payoff": (1.0, 1.0),
        "limits": (-np.inf, np.inf),
        "parents": parents,
        "factors": np.ones(d),
        "widths": np.where(np.arange(n_dims) % 2, 1, 1.2).astype(np.float32),
        "points": inputs.bits(rng, n_dims, n_pairs),
        "shifts": inputs.bits(rng, len(edges) - 1, n_dims),
        "additive": False,
        "sphere": None,
        "edges": np.array(edges, np.intp),
    }


def feature_map(options):
    rest = {name: value for name, value in options.items() if name != "units"}
    return FeatureMap(n_assets=len(options["units"]), **rest)


def features_of(case):
    d = len(case["options"]["units"])
    return Features(
        feature_map(case["options"]),
        case["factors"] * case["options"]["units"] / descendant_twins.UNIT,
        np.zeros(d),
        case["hinge"],
        case["band"] and Band(**case["band"]),
        d * (case["move"]["kind"] == "square_root"),
        *(case[name] for name in ("own_variances", "n_squarings", "vols")),
    )


def frame(case):
    d = len(case["options"]["units"])
    rows = np.array([[1.0], [0], [0], [1]]).repeat(
        d * (1 + (case["move"]["kind"] == "square_root")), 1
    )
    rows[3, :d] = descendant_twins.UNIT
    return rows


def arguments(case):
    """Those of `means`, but for the threads."""
    plan, center = descendant_twins.plan_of(case), case["center"]
    limits = np.broadcast_to(case["limits"], (*case["params"].shape[:2], 2)).astype(float)
    fits = []
    for run, own in zip(case["params"], limits, strict=False):
        parts = [twins.split(params, len(center), 2) for params in run]
        fits.append((parts[0][1], np.array([np.append(a, w) for a, _, w in parts]), own))
    move = build(case["move"])
    ends = case.get("ends", [move.n_stops - 1])
    n_modes = len(plan["next_modes"]) // int(np.prod(np.abs(plan["choices"])))
    turned = case["sphere"] and Sphere(**case["sphere"])
    return {name: case[name] for name in ("parents", "shifts", "edges")} | {
        "leg": Leg(
            move, Plan(features_of(case), **plan), ends, frame(case), None, case.get("smoothing")
        ),
        "fits": Fits(center, fits),
        "cluster": Cluster(case["points"], case["additive"], case["widths"], turned),
        "wanted": np.ones((len(case["parents"]), n_modes), np.uint8),
    }


def means(leg, fits, cluster, parents, wanted, shifts, edges, n_threads):
    return leg.means(fits, cluster, parents, wanted, shifts, edges, n_threads)


def stored(options, hinge, prices, n_threads=1, band=None, variances=None):
    """The features, the level and the envelope of stored prices; the level after any band."""
    n, d = prices.shape
    columns = prices * options["units"]
    if band:
        columns = np.hstack(
            [columns, variances * (1 if options.get("logs", True) else options["units"] ** 2)]
        )
    seen = Features(
        feature_map(options), np.ones(d), np.zeros(d), hinge or (0, 0, 1), band and Band(**band)
    )
    plan = Plan(seen, [entry("banded level" if band else "map level")], outputs=[0])
    width = columns.shape[1]
    leg = Leg(CalledTransition(None, d, width, 1), plan, [0], np.tile([[1], [0], [0], [1]], width))
    no_modes = np.zeros((0, n), np.intp)
    level, found, envelope, _ = leg.arrive(
        leg.rows_of(columns), np.zeros((n, 0)), None, no_modes, True, n_threads
    )
    return found, level[:, 0].astype(np.float32), envelope


def kernel_means(case):
    return means(**arguments(case), n_threads=1)


def assert_close(found, expected):
    """Both are means and masses."""
    for ours, theirs in zip(found, expected, strict=True):
        assert np.isfinite(theirs).all()
        assert_allclose(ours, theirs, rtol=1e-5, atol=2e-6, strict=True)


def check_means(case, **twin):
    assert_close(kernel_means(case), descendant_twins.means(case, **twin))
