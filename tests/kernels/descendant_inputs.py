"""Seeded cases for `means`: plain dicts, which the kernel and its twin are both given."""

import descendant_twins
import kernel_inputs as inputs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ilcore.descendants import Value, means
from ilcore.mixture import FeatureMap, Ridge, Terms
from ilcore.modes import Rules
from ilcore.moves import LognormalMove, NormalMove, SquareRootMove, SteppedMove, TabulatedMove
from ilcore.spheres import Sphere

CLASSES = {
    "lognormal": LognormalMove,
    "stepped": SteppedMove,
    "square_root": SquareRootMove,
    "tabulated": TabulatedMove,
    "normal": NormalMove,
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


IN_STEPS = [stepped, square_root, tabulated]
each_move = pytest.mark.parametrize("make_move", [lognormal, paying, *IN_STEPS])
each_move_in_steps = pytest.mark.parametrize("make_move", IN_STEPS)


def rank_map(rng, d, rank, direction):
    units = rng.uniform(0.008, 0.012, d)
    return {"kind": "rank", "units": units, "rank": rank, "direction": direction, "hinged": True}


def ridge(rng, d, side):
    return {
        "side": side,
        "correlation": correlation(rng, d),
        "width": 0.4,
        "lean": 0.7,
        "factors": rng.uniform(0.9, 1.1, d),
        "shift": 0.03,
    }


def vols(rng, d):
    return rng.uniform([[0.01], [0.5]], [[0.05], [2]], (2, d))


def build(move):
    return CLASSES[move["kind"]](**{name: move[name] for name in move if name != "kind"})


def fits(rng, n_anchors, n_fitted, n_features):
    """The params (n_anchors, n_fitted, n_params) of mixtures that are mostly positive."""
    params = [inputs.params(rng, 3, 2, n_features) for _ in range(n_anchors * n_fitted)]
    params = np.reshape(params, (n_anchors, n_fitted, 7 * n_features + 10))
    params[..., n_features] += 0.5
    return params


def sphere(rng, n_dims, n_points):
    directions = rng.normal(size=(n_dims, n_points))
    directions /= np.linalg.norm(directions, axis=0)
    return {"directions": directions, "mean_radius": np.sqrt(n_dims + 1)}


def case(rng, options, move=None, edges=(0, 1, 3), n_pairs=32, **value):
    """`options` are those of a FeatureMap, and `value` the optional arguments of a Value.

    It has one live status, one right and no rules; mode_inputs adds more.
    """
    d = len(options["units"])
    move = move or lognormal(rng, d)
    value = {"ridge": None, "own_variances": False, "n_squarings": -1, "vols": None} | value
    n_features = FeatureMap(**options).n_features + d * value["own_variances"]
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
        "blend": np.array([[0.0], [1.0]]),
        "offers": np.array([[0.0, 0.0], [0.0, 1.0]]),
        "n_rights": 1,
        "rules": None,
        "parents": parents,
        "starts": np.ones((len(parents), 1), np.intp),
        "factors": np.ones(d),
        "widths": np.where(np.arange(n_dims) % 2, 1, 1.2).astype(np.float32),
        "points": inputs.bits(rng, n_dims, n_pairs),
        "shifts": inputs.bits(rng, len(edges) - 1, n_dims),
        "additive": False,
        "sphere": None,
        "edges": np.array(edges, np.intp),
    }


def value_arguments(case):
    names = "hinge", "payoff", "blend", "offers", "n_rights", "own_variances", "n_squarings", "vols"
    params = case["params"]
    limits = np.broadcast_to(case["limits"], (*params.shape[:2], 2))
    return {name: case[name] for name in names} | {
        "feature_map": FeatureMap(**case["options"]),
        "fits": [
            [(Terms(own, case["center"], 2), *limits[a, r]) for r, own in enumerate(run)]
            for a, run in enumerate(params)
        ],
        "ridge": case["ridge"] and Ridge(**case["ridge"]),
    }


def arguments(case):
    """Those of `means`, but for the threads."""
    names = "parents", "starts", "factors", "widths", "points", "shifts", "additive", "edges"
    return {name: case[name] for name in names} | {
        "value": Value(**value_arguments(case)),
        "move": build(case["move"]),
        "rules": case["rules"] and Rules(**case["rules"]),
        "sphere": case["sphere"] and Sphere(**case["sphere"]),
    }


def kernel_means(case):
    return means(**arguments(case), n_threads=1)


def assert_close(found, expected):
    """Both are means and masses."""
    for ours, theirs in zip(found, expected, strict=True):
        assert np.isfinite(theirs).all()
        assert_allclose(ours, theirs, rtol=1e-5, atol=2e-6, strict=True)


def check_means(case, **twin):
    assert_close(kernel_means(case), descendant_twins.means(case, **twin))
