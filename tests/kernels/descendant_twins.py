"""Ridges, values and their means over descendants in plain NumPy, as the docstrings have them."""

import move_twins
import numpy as np
import sphere_twins
import twins


def ridge_levels(options, prices, variances, side, correlation, width, lean, factors, shift):
    """`options` are the arguments of a FeatureMap, and those after `variances` of a Ridge."""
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
        share = 0.5 + 0.4 * np.sin(np.arctan(lean * (neutral - 0.5) / 0.4))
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
        found.append(twins.features(options, (sign, strike, width * mean + 1e-6), prices)[0][-1])
    return found


def values(case, prices, variances):
    """(n_statuses, n_rights, n)."""
    u, level, envelope = twins.features(case["options"], case["hinge"], prices)
    if case["move"]["kind"] == "square_root":
        u = np.vstack([u, *variance_features(case, prices, variances)])
    if case["ridge"]:
        level = ridge_levels(case["options"], prices, variances, **case["ridge"])
    x = np.maximum(case["payoff"][0] * (level - case["payoff"][1]), 0)
    paid = np.array([fixed + share * x for fixed, share in case["offers"]])[:, None]

    n_anchors, n_fitted = case["params"].shape[:2]
    limits = np.broadcast_to(case["limits"], (n_anchors, n_fitted, 2))
    added = np.zeros((n_anchors, case["n_rights"] + 1, len(prices)))
    for a, r in np.ndindex(n_anchors, n_fitted):
        fit = twins.mixture(case["params"][a, r], 2, u - case["center"][:, None])
        added[a, r + 1] = envelope * np.clip(fit, *limits[a, r])
    waiting = np.einsum("sa,arn->srn", case["blend"], added.cumsum(axis=1))  # with 0 rights and up
    using = paid + waiting[:, :-1]
    found = np.maximum(using, waiting[:, 1:]) if n_anchors * n_fitted else using
    found[0] = 0
    return found


def follow(starts, levels, observations, thresholds, cash, statuses):
    """The last statuses and the cash, both (n_starts, n), given the levels (n_steps, n)."""
    status = np.repeat(starts[:, None], levels.shape[1], axis=1)
    paid = np.zeros(status.shape)
    for k, level in zip(observations, levels, strict=True):
        if k >= 0:
            zone = (thresholds[k][:, None] < level).sum(axis=0)
            paid += cash[k, status, zone]
            status = statuses[k, status, zone]
    return status, paid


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


def descendants(case, move=move_twins.move):
    """For each parent: levels (n_steps, n), the last prices and variances, and weights."""
    for parent, z, weights in shocks(case):
        # Variances of the prices themselves grow with the factors; those of their logs do not.
        growth = case["factors"] ** 2 if case["move"]["kind"] == "normal" else 1
        path = [(case["factors"] * s, growth * v) for s, v in move(parent, z, **case["move"])]
        levels = [twins.features(case["options"], case["hinge"], s)[1] for s, _ in path]
        yield np.array(levels), *path[-1], weights


def means(case, move=move_twins.move):
    """`case` is from descendant_inputs."""
    found = np.zeros((*case["starts"].shape, case["n_rights"]))
    masses = np.zeros(len(found))
    for p, (levels, prices, variances, weights) in enumerate(descendants(case, move)):
        status, cash = case["starts"][p, :, None], np.zeros((1, 1))
        if case["rules"]:
            status, cash = follow(case["starts"][p], levels, **case["rules"])
        own = np.take_along_axis(values(case, prices, variances), status[:, None], axis=0)
        found[p] = np.mean(weights * (own + cash[:, None]), axis=-1)
        masses[p] = weights.mean()
    return found, masses
