"""Bands, values and their means over descendants in plain NumPy, as the docstrings have them."""

import numpy as np

import plan_twins
import sphere_twins
import transition_twins
import twins
from ilcore.plans import ENDED
from plan_twins import entry

# What a leg multiplies the prices by.
UNIT = 2.0**-7


def band_levels(options, prices, variances, side, correlation, width, mix, factors, shift):
    """`options` are the arguments of a FeatureMap, and those after `variances` of a Band."""
    levels, rank = [], options.get("rank", 0)
    logs = options.get("logs", True)
    variances = variances if logs else variances * options["units"] ** 2
    for s, v in zip(prices * options["units"], variances, strict=True):
        order = np.argsort(-options.get("direction", 1) * s)
        a, b = order[rank], order[rank + side]
        covariance = correlation[a, b] * np.sqrt(v[a] * v[b])
        var_y = v[a] + v[b] - 2 * covariance
        y = s[b] - s[a]
        if logs:
            y = np.log(s[b] / s[a]) if min(s[a], s[b]) > 0 else np.inf
        if y**2 >= width**2 * var_y:
            levels.append(s[a])
            continue
        # With this share of b, the mix of the logs has no covariance with y.
        neutral = (v[a] - covariance) / var_y
        share = 0.5 + 0.4 * np.sin(np.arctan(mix * (neutral - 0.5) / 0.4))
        levels.append(shift + (1 - share) * factors[a] * s[a] + share * factors[b] * s[b])
    return np.array(levels)


def variance_features(case, prices, variances):
    """The rows that follow the features of the map."""
    options, vols, n_squarings = case["options"], case["vols"], case["n_squarings"]
    s = prices * options["units"]
    level = twins.features(options, case["hinge"], prices)[1]
    hidden = variances if vols is None else np.sqrt(vols[0] + vols[1] * variances)
    if options["kind"] == "sum":
        x = s
    elif options["kind"] == "product":
        x = np.tile(np.abs(options["rows"][0]), (len(s), 1))
    else:
        x = np.minimum(s, level[:, None]) / np.maximum(s, level[:, None])
        x **= 2 ** max(n_squarings, 0)
    mean, cubed_mean = (np.average(hidden, axis=1, weights=x**q) for q in (1, 3))
    found = list(hidden.T) if case["own_variances"] else []
    if n_squarings >= 0:
        found += [mean, cubed_mean]
    if vols is not None:
        sign, strike, width = case["hinge"]
        mean = mean if n_squarings >= 0 else hidden[:, 0]
        found.append(twins.features(options, (sign, strike, width * mean + 1e-6), prices)[0][-1])
    return found


def plan_of(case):
    """The case's own, or else that of an option."""
    slope, strike = case["payoff"]
    level = entry("banded level" if case["band"] else "map level")
    return case.get("plan") or {
        "code": [level, entry("hinge", k0=slope, k1=-slope * strike)],
        "payments": [1],
        "amounts": np.array([[0.0], [1.0]]),
        "choices": [2],
        "next_modes": [0, ENDED],
    }


def outcomes(case, path, inputs):
    """The plan's rows in its first case, and every case's outcome."""
    plan, (prices, variances) = plan_of(case), path[-1]
    # Variances of the prices themselves grow with the factors; those of their logs do not.
    growth = case["factors"] ** 2 if case["move"]["kind"] == "normal" else 1
    prices, variances = case["factors"] * prices, growth * variances
    u, level, envelope = twins.features(case["options"], case["hinge"], prices)
    if case["move"]["kind"] == "square_root":
        u = np.vstack([u, *variance_features(case, prices, variances)])
    known = {"map level": level, "envelope": envelope, "widths": case.get("smoothing")}
    if case["band"]:
        known["banded level"] = band_levels(case["options"], prices, variances, **case["band"])
    seen = [UNIT * each for each, _ in path]
    rows = [plan_twins.rows(plan, k, seen, inputs, known) for k in range(len(plan["next_modes"]))]
    u = np.vstack([u, *(rows[0][k] for k in plan.get("extras", ()))]) - case["center"][:, None]
    held = None
    if len(case["params"]):
        limits = np.broadcast_to(case["limits"], (*case["params"].shape[:2], 2))
        places = np.ndindex(limits.shape[:2])
        held = np.array([twins.mixture(case["params"][k], 2, u).clip(*limits[k]) for k in places])
        held *= envelope
    found = [plan_twins.outcome(plan, k, own, held) for k, own in enumerate(rows)]
    for k, (cash, _, modes) in enumerate(found if "smoothing" in case else ()):
        found[k] = cash, plan_twins.mixed(plan, k, rows[k], held), modes
    return rows[0], found


def shocks(case):
    """Each parent in turn, with its shocks (n, n_dims) and their weights (n,)."""
    draws = twins.normals(case["points"], case["shifts"], case["additive"])
    widths, sets = case["widths"].astype(float), np.arange(len(case["shifts"]))
    for parent, own in zip(case["parents"], sets.repeat(np.diff(case["edges"])), strict=True):
        plain = np.hstack([draws[:, own], -draws[:, own]]).T
        z = widths * plain
        factors = widths * np.exp((plain**2 - z**2) / 2)
        if case["sphere"]:
            turned, weights = sphere_twins.shocks(**case["sphere"], shifts=case["shifts"][own])
            z[:, : len(turned)] = np.hstack([turned, -turned]).T
            factors = np.column_stack([np.tile(weights, 2), factors[:, len(turned) :]])
        yield parent, z, factors.prod(axis=1)


def path(case, state, z, move=transition_twins.move):
    """The prices and the variances at each observation."""
    steps = list(move(state, z, **case["move"]))
    return [steps[k] for k in case.get("ends", [-1])]


def means(case, move=transition_twins.move):
    """`case` is from descendant_inputs."""
    plan = plan_of(case)
    n_modes = len(plan["next_modes"]) // int(np.prod(np.abs(plan["choices"])))
    found, masses = np.zeros((len(case["parents"]), n_modes)), np.zeros(len(case["parents"]))
    for p, (parent, z, weights) in enumerate(shocks(case)):
        state, inputs = np.split(parent, [len(parent) - plan.get("n_inputs", 0)])
        values = plan_twins.values(plan, outcomes(case, path(case, state, z, move), inputs)[1])
        found[p], masses[p] = np.mean(weights * values, axis=1), weights.mean()
    return found, masses
