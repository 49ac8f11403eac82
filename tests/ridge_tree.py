"""An American on the higher or the lower of two prices, on a tree with a row of nodes on the ridge.

No path then crosses the ridge between dates. Those of a dense grid do, and it can be far off for
an option that is exercised there.
"""

import numpy as np

import cases
from dense_grid import Reference


def _value(case, n_steps):
    """Trinomial, in the log ratio y of the prices and in x, the part of the first that y leaves."""
    spot, (a, b) = cases.per_asset(case, "spot"), cases.per_asset(case, "vol")
    rho = cases.correlation_matrix(case)[0, 1]
    drifts = case["rate"] - cases.per_asset(case, "dividend_yield") - np.array([a, b]) ** 2 / 2
    y_variance = a * a + b * b - 2 * rho * a * b
    beta = (a * a - rho * a * b) / y_variance
    y_drift = drifts[0] - drifts[1]
    dt, today = case["maturity"] / n_steps, np.log(spot[0] / spot[1])

    reach = int(5.5 * np.sqrt(n_steps / 3))
    counts = np.arange(-reach, reach + 1)
    y_step = np.sqrt(3 * y_variance * dt)
    y = y_step * (counts + round(today / y_step))[:, None]
    x = np.log(spot[0]) - beta * today + counts * np.sqrt(3 * (a * a - beta**2 * y_variance) * dt)
    levels = cases.underlying(case, np.exp(np.stack([x + beta * y, x + (beta - 1) * y], axis=-1)))
    sign = 1 if case["type"] == "call" else -1

    def paid(step):  # the nodes move with the drift of x
        moved = levels * np.exp((drifts[0] - beta * y_drift) * dt * step)
        return np.exp(-case["rate"] * dt * step) * np.maximum(sign * (moved - case["strike"]), 0)

    lean = y_drift * dt / y_step
    up, down = (1 / 3 + lean**2 + lean) / 2, (1 / 3 + lean**2 - lean) / 2
    values = paid(n_steps)
    for step in reversed(range(n_steps)):
        values[1:-1] = up * values[2:] + (1 - up - down) * values[1:-1] + down * values[:-2]
        values[:, 1:-1] = (values[:, 2:] + 4 * values[:, 1:-1] + values[:, :-2]) / 6
        np.maximum(values, paid(step), out=values)
    # The value has a corner on the ridge, so only nodes on today's side of it count.
    y = y[:, 0]
    near = np.argsort(np.where(y * today >= 0, np.abs(y - today), np.inf))[:4]
    return float(np.polyfit((y[near] - today) / y_step, values[near, reach], 3)[-1])


def price(case, n_steps=800):
    """Today's value under flat Black-Scholes, and its accuracy."""
    fine, coarse = _value(case, n_steps), _value(case, n_steps // 2)
    return Reference(fine, 2 * abs(fine - coarse) + 1e-4 * fine)


def is_on_a_ridge(case):
    """Whether it is an American that is exercised as two prices cross."""
    is_concave = (case["type"], case["on"]) in (("put", "max"), ("call", "min"))
    return is_concave and case["exercise"] == "american"


def random_case(seed, index):
    """A put on the higher or a call on the lower. Every third has its prices level today."""
    rng = np.random.default_rng([seed, index])
    maturity = float(rng.choice([0.25, 0.5, 1, 2, 3]))
    apart = rng.uniform(-0.1, 0.1, 2) * np.sqrt(maturity) * (index % 3 > 0)
    case = {
        "id": f"ridge-{seed}-{index}",
        "spot": (100 * np.exp(apart)).tolist(),
        "vol": rng.uniform(0.15, 0.5, 2).tolist(),
        "dividend_yield": rng.uniform(0, 0.06, 2).tolist(),
        "correlation": rng.uniform(-0.3, 0.85),
        "rate": rng.uniform(-0.005, 0.07),
        "maturity": maturity,
        "exercise": "american",
        "type": ("put", "call")[index % 2],
        "on": ("max", "min")[index % 2],
        "strike": rng.uniform(85, 115),
    }
    if index % 4 >= 2:  # the hardest are uneven vols that move together
        case["correlation"] = np.random.default_rng([seed, index, 1]).uniform(0.6, 0.97)
    if index % 7 == 4:  # one vol up to four times the other, where the lean matters most
        uneven = np.random.default_rng([seed, index, 2])
        vols = uneven.uniform(0.25, 0.6) / np.array([1, uneven.uniform(1.3, 4)])
        case["vol"] = uneven.permutation(vols).tolist()
    if index % 5 == 1:  # and like vols where waiting is dear, at the money
        dear = rng.uniform(0.03, 0.12)
        case["rate"], case["dividend_yield"] = (dear, 0.0) if index % 2 == 0 else (0.0, dear)
        case["vol"] = (case["vol"][0] * rng.uniform(0.9, 1.1, 2)).tolist()
        case["strike"] = rng.uniform(95, 105)
    return case
