"""Seeded random contracts under Bachelier, and their prices from independent solvers.

A case is as in `cases`, with ``vol`` in price units and no yields. Raise every futures price by a
huge amount, and the strike and the barrier to match: over a few of its standard deviations a
lognormal price is then a normal one, to one part in that amount.
"""

import numpy as np

import cases
import dense_grid
import dense_modes
import ridge_tree

# The amount, in the largest standard deviation.
_RAISE = 1e6
_BARRIERS = ("up-and-out", "down-and-in", "down-and-out", "up-and-in")
STYLES = ("european", "bermudan", "american", "barrier", "swing")
UNDERLYINGS = ("one", "max", "min", "basket", "spread", "calendar", "rank")


def build(case):
    """The ``(contract, model)`` of a case."""
    import ilattice as il

    option, _ = cases.build(case | {"spot": np.ones(len(case["spot"]))})
    return option, il.Bachelier(case["spot"], case["vol"], case["rate"], case.get("correlation"))


def shifted(case, amount):
    """With every spot raised by the amount, and the strike and the barrier with the level."""
    spot = cases.per_asset(case, "spot")
    rise = amount * (cases.weights(case).sum() if case["on"] == "basket" else 1.0)
    moved = case | {"spot": (spot + amount).tolist(), "strike": case["strike"] + rise}
    if "barrier" in case:
        moved["barrier"] = case["barrier"] | {"level": case["barrier"]["level"] + rise}
    return moved


def as_one_asset(case):
    """A weighted sum of Brownian motions is one."""
    legs = cases.weights(case) * cases.per_asset(case, "vol")
    return case | {
        "spot": [float(cases.underlying(case, cases.per_asset(case, "spot")))],
        "vol": float(np.sqrt(legs @ cases.correlation_matrix(case) @ legs)),
        "correlation": 0.0,
        "weights": [1.0],
    }


def lognormal_twin(case):
    vol = cases.per_asset(case, "vol")
    centred = shifted(case, -np.mean(case["spot"]))
    twin = shifted(centred, _RAISE * vol.max() * np.sqrt(case["maturity"]))
    return twin | {"vol": (vol / twin["spot"]).tolist(), "dividend_yield": case["rate"]}


def price(case):
    """Today's value and its accuracy, as a `Reference`."""
    if ridge_tree.is_on_a_ridge(case):
        return ridge_tree.price(lognormal_twin(case))
    twin = lognormal_twin(as_one_asset(case) if case["on"] == "basket" else case)
    if not {"barrier", "n_rights"} & case.keys():
        return dense_grid.price(twin)
    # The floor on the accuracy is a share of the spot. Five deviations stand for that here.
    value, accuracy = dense_modes.price(twin)
    excess = dense_modes.FLOOR * max(twin["spot"]) * (1 - 5 / _RAISE)
    return dense_grid.Reference(value, accuracy - excess)


def _market(rng, on, d):
    """In any units, at, near or far from a price of 0."""
    unit = float(rng.choice([0.01, 1.0, 30.0]))
    centre = unit * rng.choice([-40.0, -1.0, 0.0, 0.5, 5.0, 300.0])
    maturity = float(rng.choice([0.1, 0.25, 0.5, 1.0, 2.0, 3.0]))
    spread = 0.1 if on == "calendar" else 0.5
    correlation = rng.uniform(0.95, 0.995) if on == "calendar" else rng.uniform(-0.3, 0.85)
    return {
        "spot": (centre + unit * np.sqrt(maturity) * rng.uniform(-0.4, 0.4, d) * (d > 1)).tolist(),
        "vol": (unit * rng.uniform(1 - spread, 1 + spread, d)).tolist(),
        "correlation": float(max(correlation, -0.5 / d)),
        "rate": float(rng.uniform(-0.01, 0.1)),
        "maturity": maturity,
    }


def _underlying(rng, on, d):
    if on in ("max", "min", "rank"):
        return {"on": on, "rank": 2}
    weights = rng.dirichlet(np.full(d, 4.0))
    if on in ("spread", "calendar"):
        weights = np.append(1.0, -rng.dirichlet(np.full(d - 1, 4.0)))
    return {"on": "basket", "weights": weights.tolist()}


def random_ridge(seed, index):
    """An American put on the higher of two prices, or a call on the lower."""
    on, kind = (("max", "put"), ("min", "call"))[index % 2]
    # These indices are of Americans on the max and on the min.
    case = random_case(seed, 35 * (index // 2) + {"max": 22, "min": 2}[on])
    return case | {"type": kind}


def random_case(seed, index):
    """Any 35 indices in a row cover every style on every underlying."""
    rng = np.random.default_rng([seed, index])
    style, on = STYLES[index % 5], UNDERLYINGS[index % 7]
    if on == "rank" and style not in ("european", "bermudan"):
        on = str(rng.choice(["max", "min"]))  # three assets are too slow for the yardsticks there
    d = {"one": 1, "rank": 3, "basket": int(rng.choice([2, 5, 30])), "spread": 3}.get(on, 2)
    case = {"id": f"{style}-{on}-{d}", **_market(rng, on, d), **_underlying(rng, on, d)}
    vol = as_one_asset(case)["vol"] if case["on"] == "basket" else np.mean(case["vol"])
    move = vol * np.sqrt(case["maturity"])
    level = float(cases.underlying(case, np.array(case["spot"])))
    case["type"] = str(rng.choice(["call", "put"]))
    case["strike"] = float(level + move * rng.uniform(-1, 1))
    n_dates = int(rng.choice([3, 4, 6] if d == 3 and on == "rank" else [4, 12, 24]))
    case["exercise"] = style if style in ("european", "american") else n_dates
    if style == "swing":
        case["n_rights"] = int(rng.integers(2, 5))
    if style == "barrier":
        kind = str(rng.choice(_BARRIERS))
        away = move * rng.uniform(0.5, 1.5) * (1 if kind.startswith("up") else -1)
        case["barrier"] = {"kind": kind, "level": float(level + away), "watch": 2 * n_dates}
        case["strike"] = float(level + move * rng.uniform(-0.2, 0.2))
        case["exercise"] = (n_dates, "european")[rng.integers(2)]
    return case
