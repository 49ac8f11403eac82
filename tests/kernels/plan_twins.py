"""A plan in plain NumPy, one entry at a time, as the docstring of `Plan` describes it."""

import numpy as np
from scipy.special import ndtr

from ilcore.plans import BARRED, ENDED, OPERATIONS


def entry(name, part=0, a=0, b=0, c=0, k0=1.0, k1=0.0, k2=1.0):
    return OPERATIONS.index(name), part, a, b, c, k0, k1, k2


def level(prices, kind, direction, rank, slopes, shifts):
    if kind == "product":
        return (prices**slopes).prod(axis=1)
    weighted = prices * slopes + shifts
    if kind == "sum":
        return weighted.sum(axis=1)
    return direction * -np.sort(-direction * weighted, axis=1)[:, rank]


def _rounded(x, width):
    a = np.abs(x) / width
    return np.maximum(x, 0) + 0.4 * width * np.exp(-1.25 * a - 0.3 * a**2)


def _smooth_step(x):
    return 0.5 + 0.75 * x.clip(-1, 1) - 0.25 * x.clip(-1, 1) ** 3


def rows(plan, case, prices, inputs, known):
    """Each entry's row. `prices` are by observation, and `known` has the features' rows by name."""
    found = []
    lookups, n = np.array(plan.get("lookups", ())), len(prices[0])

    def row(code, part, a, b, c, k0, k1, k2):
        name = OPERATIONS[code]
        x = k0 * found[a] + k1 if code >= OPERATIONS.index("affine") else None
        by_name = {
            "constant": lambda: np.full(n, k1),
            "input": lambda: np.full(n, inputs[..., a]),
            "column": lambda: np.full(n, plan["columns"][case, a]),
            "price": lambda: k0 * prices[part][:, a] + k1,
            "level": lambda: level(prices[part], *plan["levels"][a]),
            "map level": lambda: k0 * known[name] + k1,
            "banded level": lambda: k0 * known[name] + k1,
            "envelope": lambda: known[name],
            "supplied": lambda: known[name][a],
            "quote": lambda: known[name][part][:, a],
            "affine": lambda: x,
            "hinge": lambda: np.maximum(x, 0),
            "rounded": lambda: _rounded(x, k2),
            "above": lambda: np.heaviside(x, 0),
            "power": lambda: x**k2,
            "find": lambda: (found[a][:, None] > lookups[b : b + c]).sum(axis=1) * 1.0,
            "pick": lambda: lookups[b + found[a].clip(0, c - 1).round().astype(int)],
            "add": lambda: x + k2 * found[b],
            "multiply": lambda: x * found[b],
            "divide": lambda: x / found[b],
            "maximum": lambda: np.maximum(x, k2 * found[b]),
            "where": lambda: np.where(found[a] > 0.5, found[b], found[c]) + 0 * found[a],
        }
        if (widths := known.get("widths")) is not None:
            by_name["where"] = lambda: found[a] * found[b] + (1 - found[a]) * found[c]
            if width := k2 * widths[min(part, len(widths) - 1)]:
                by_name["above"] = lambda: _smooth_step(x / width)
        by_name["ndtr"] = lambda: ndtr(x)
        return by_name[name]() if name in by_name else getattr(np, name)(x)

    with np.errstate(all="ignore"):
        for each in plan["code"]:
            found.append(row(*each))
    return found


def outcome(plan, case, found, held):
    """The cash, the continuation value and the next mode, given `held` (n_modes, n) or None."""
    n = len(found[0])
    cash = np.zeros(n)
    for k, payment in enumerate(plan.get("payments", ())):
        cash += plan["amounts"][case, k] * found[payment]
    modes = np.full(n, plan.get("next_modes", [0])[case])
    if modes[0] >= 0 and plan.get("offset", -1) >= 0:
        modes = modes + found[plan["offset"]].round().astype(int)
    if modes[0] >= 0 and plan.get("alive", -1) >= 0:
        modes = np.where(found[plan["alive"]] > 0.5, modes, ENDED)
    value = np.zeros(n) if held is None else held[modes.clip(0, None), np.arange(n)] * (modes >= 0)
    return cash, value, modes


def mixed(plan, case, found, held):
    """The continuation value where thresholds are smoothed, from `held` in one or two modes."""
    mode = plan["next_modes"][case]
    second = mode + found[plan["offset"]]
    return (mode >= 0) * found[plan["alive"]] * ((1 - second) * held[0] + second * held[-1])


def best(values, choices):
    """Of values (n_options, n), which are NaN where barred."""
    if not len(choices):
        return values[0]
    inner = [best(each, choices[1:]) for each in np.split(values, abs(choices[0]))]
    return (np.fmax if choices[0] > 0 else np.fmin).reduce(inner)


def values(plan, outcomes):
    """(n_modes, n), from the `outcome` of every case; 0 where all of a mode's are barred."""
    each = np.array([np.where(modes == BARRED, np.nan, a + b) for a, b, modes in outcomes])
    choices = plan.get("choices", ())
    runs = each.reshape(-1, int(np.prod(np.abs(choices))), each.shape[1])
    return np.nan_to_num([best(run, choices) for run in runs])
