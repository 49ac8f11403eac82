"""Seeded random Americans on one asset, each with QuantLib's price at a known vol."""

from typing import NamedTuple

import numpy as np

import cases
import ilattice as il
import quantlib_reference


class American(NamedTuple):
    words: str
    option: il.Option
    model: il.BlackScholes
    price: float
    is_intrinsic: bool

    def is_held_by(self, root):
        return root.interval[0] <= self.model.vol <= root.interval[1]


def draw(seed, index):
    """Up to one and a half standard deviations in or out of the money; a fifth pay cash."""
    rng = np.random.default_rng([seed, index])
    maturity, vol = float(rng.choice([0.1, 0.25, 0.5, 1, 2, 3])), rng.uniform(0.1, 0.6)
    case = {
        "spot": [100.0],
        "strike": float(100 * np.exp(rng.uniform(-1.5, 1.5) * vol * maturity**0.5)),
        "type": "put" if rng.random() < 0.6 else "call",
        "on": "basket",
        "exercise": "american",
        "maturity": maturity,
        "vol": vol,
        "rate": rng.uniform(0.005, 0.08),
        "dividend_yield": rng.uniform(0, 0.06),
    }
    words = f"{case['type']} {case['strike']:.0f}|{maturity:g}y|vol {vol:.5f}"
    if rng.random() < 0.2:
        paid = [[0, maturity * int(rng.integers(5, 95)) / 100, rng.uniform(0.5, 3)]]
        case |= {"dividend_yield": 0.0, "cash_dividends": paid}
        words += "|cash"
        # Its error is of first order in the time step.
        coarse, fine = (quantlib_reference.one_asset(case, 1200, n) for n in (1000, 2000))
        price = 2 * fine - coarse
    else:
        price = quantlib_reference.fixed_point(case)
    option, model = cases.build(case)
    intrinsic = float(option.amounts([[100.0]], 0.0)[0])
    # QuantLib's price of one that is exercised at once is off by up to this much.
    is_intrinsic = intrinsic > 0 and price < intrinsic + 1e-5
    return American(words, option, model, intrinsic if is_intrinsic else price, is_intrinsic)
