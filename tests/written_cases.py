"""The contracts of `written`, with known prices or with seeded random terms and markets.

A case has the market's keys of `cases`, a ``function`` and its ``terms``, and may have a
``funding_spread`` and an ``atol``. `FACTOR_CASES` are under mean reversion or random rates.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np

import cases
import dense_grid
import factor_formulas
import factor_grids
import written
import written_values

_KNOWN = json.loads(Path(__file__).with_name("written.json").read_text())
CASES = {x["id"]: x for x in _KNOWN if "spot" in x}
FACTOR_CASES = {x["id"]: x for x in _KNOWN if "spot" not in x}


def build(case):
    """The contract and the model."""
    import ilattice as il

    if "spot" not in case:
        return cases.build(case)
    terms = partial(getattr(written, case["function"]), **case["terms"])
    market = [cases.per_asset(case, key) for key in ("spot", "vol", "dividend_yield")]
    model = il.BlackScholes(*market[:2], case["rate"], market[2], cases.correlation_matrix(case))
    return il.Contract(terms, case.get("funding_spread", 0)), model


AS_NOTES = "callable-growth-note-2", "callable-range-accrual-2"


def as_note(case):
    """One of those as a `Note`."""
    import ilattice as il

    terms = case["terms"]
    times = written.evenly(terms["maturity"], terms["n"])
    own = {"coupon": terms["coupon"] / 100, "coupon_barrier": terms["barrier"]}
    if case["function"] == "callable_growth_note":
        own |= {name: terms[name] for name in ("participation", "buffer")}
        own |= {"issuer_call": times[1:-1], "payment_times": times + terms["lag"]}
        own["call_price"] = 1 + terms["premium"] / 100 * np.arange(1, terms["n"] + 1)
    else:
        own |= {"issuer_call": times[:-1], "knock_in": terms["knock_in"], "accrual": True}
        own["coupon_watch"] = written.evenly(terms["maturity"], terms["n"] * terms["days"])
    return il.Note(terms["initial"], times, funding_spread=case.get("funding_spread", 0), **own)


def _terms(rng, function, d):
    """With the ``atol`` of those whose price may be near 0."""
    number = rng.uniform

    def count(low, high):
        return int(rng.integers(low, high + 1))

    note = {"initial": number(90, 110, d).tolist(), "maturity": count(1, 5), "n": count(4, 16)}
    note |= {"coupon": number(0.5, 3), "barrier": number(0.6, 0.85)}
    n = count(12, 48)
    least = count(0, n // 2)
    life = {"maturity": number(0.25, 3), "n": n}
    return {
        "max_call": life | {"n": count(3, 16), "strike": number(85, 115)},
        "bermudan_asian": life | {"strike": number(85, 110)},
        "moving_window": life | {"window": int(rng.choice([3, 3, 5, 10]))},
        "callable_growth_note": note
        | {"premium": number(0, 1), "participation": number(0, 1.5)}
        | {"buffer": number(0.1, 0.3), "lag": number(0, 0.05)},
        "callable_range_accrual": note
        | {"n": count(4, 8), "days": count(20, 63), "knock_in": number(0.5, 0.7)},
        "convertible": {"maturity": count(3, 7), "n": n, "shares": number(0.6, 1)}
        | {"coupon": number(0, 1), "call_price": number(100, 105)}
        | {"call_trigger": number(110, 150), "put_date": count(n // 3, n - 1)},
        "take_or_pay": life
        | {"strike": number(90, 105), "least": least, "most": count(least + 1, n), "atol": 0.02},
        "storage": life | {"capacity": count(3, 12), "cost": number(0, 0.02), "atol": 0.02},
        "accumulator": {"maturity": number(0.5, 1), "n": count(6, 12), "days": count(10, 21)}
        | {"strike": number(80, 95), "knock_out": number(103, 110), "atol": 5},
        "target_redemption": life
        | {"n": count(12, 24), "strike": number(92, 100), "target": number(15, 40), "atol": 0.1},
        "cliquet": life
        | {"n": count(4, 16), "cap": number(0.03, 0.1), "floor": -number(0, 0.08), "atol": 0.01},
        "chooser": {"maturity": 2, "decision": number(0.2, 1.5), "strike": number(85, 115)},
        "instalment_call": life | {"strike": number(85, 105), "instalment": number(2, 8) / n},
        "game_put": life | {"strike": number(90, 120), "penalty": number(2, 15)},
        "bermudan_lookback": life,
        "capped_variance": life | {"cap": number(0.04, 0.2)},
        "napoleon": {"maturity": count(1, 3), "n": 12, "coupon": number(0.1, 0.2), "atol": 0.01},
        "parisian_call": life
        | {"strike": number(90, 105), "barrier": number(80, 95), "run": count(2, 6), "atol": 0.01},
        "himalaya": {"initial": note["initial"], "maturity": count(2, 5), "atol": 0.01},
    }[function]


# The numbers of assets that each is drawn on.
FUNCTIONS = {
    "max_call": (2, 2, 3, 5),
    **dict.fromkeys(["callable_growth_note", "callable_range_accrual"], (1, 1, 2, 3)),
    **dict.fromkeys(["cliquet", "himalaya"], (2, 3, 4, 5)),
    **dict.fromkeys(["bermudan_asian", "moving_window", "convertible", "take_or_pay"], (1,)),
    **dict.fromkeys(["storage", "accumulator", "target_redemption"], (1,)),
    **dict.fromkeys(["chooser", "instalment_call", "game_put", "bermudan_lookback"], (1,)),
    **dict.fromkeys(["capped_variance", "parisian_call"], (1,)),
    "napoleon": (1, 2, 4),
}


def random_case(seed, index):
    """The functions take turns."""
    rng = np.random.default_rng([seed, index])
    function = list(FUNCTIONS)[index % len(FUNCTIONS)]
    d = int(rng.choice(FUNCTIONS[function]))
    terms = _terms(rng, function, d)
    case = {"id": f"{function}-{d}", "function": function, "atol": terms.pop("atol", None)}
    return case | {
        "terms": terms,
        "spot": [100.0] * d,
        "vol": rng.uniform(0.12, 0.45, d).tolist(),
        "rate": rng.uniform(0, 0.07),
        # Storage is worth nothing unless the forward rises faster than money does.
        "dividend_yield": (rng.uniform(0, 0.06, d) - 0.1 * (function == "storage")).tolist(),
        "correlation": rng.uniform(0, 0.7),
        "funding_spread": rng.uniform(0, 0.02) * function.startswith("callable"),
    }


def _energy(rng, function):
    """A seasonal forward curve, with a long factor one time in three."""
    n, maturity = int(rng.integers(12, 64)), rng.uniform(0.08, 1.5)
    forwards = rng.uniform(10, 60) * np.exp(rng.uniform(-0.25, 0.25, rng.integers(2, 7)))
    model = {"times": np.linspace(0, maturity, len(forwards)).tolist()}
    model |= {"forwards": forwards.tolist(), "vol": rng.uniform(0.3, 1.2)}
    model |= {"mean_reversion": np.exp(rng.uniform(0, 3))}
    model |= {"long_vol": rng.uniform(0.1, 0.3) * (rng.random() < 1 / 3)}
    terms = {"capacity": int(rng.integers(3, 26)), "cost": rng.uniform(0, 0.01) * forwards[0]}
    if function == "take_or_pay":
        least = int(rng.integers(n // 2))
        terms = {"strike": forwards.mean() * rng.uniform(0.85, 1.05), "least": least}
        terms["most"] = int(rng.integers(least + 1, n))
    market = {"mean_reverting": model, "rate": rng.uniform(0, 0.06)}
    return market | {"terms": terms | {"maturity": maturity, "n": n}, "atol": 2e-4 * forwards[0]}


def _rates(rng, function):
    """A sloping curve, and one or two factors."""
    k, period = int(rng.integers(1, 3)), rng.choice([0.5, 1.0, 1.0])
    times = (period * (rng.integers(1, 4) + np.arange(rng.integers(4, 13)))).tolist()
    levels = rng.uniform(0, 0.05) + rng.uniform(-0.01, 0.02) * np.linspace(0, 1, 3)
    model = {"vol": rng.uniform(0.005, 0.015, k).tolist(), "correlation": rng.uniform(-0.8, 0.3)}
    model["mean_reversion"] = [rng.uniform(0, 0.15), rng.uniform(0.2, 1)][:k]
    market = {"gaussian_rates": model, "rate": {"times": [2, 5, 15], "values": levels.tolist()}}
    par = -np.log(factor_formulas.discount(market, times[-1])) / times[-1]
    fixed = par + rng.uniform(-0.007, 0.007)
    terms = {"fixed_rate": fixed} if function == "swaption" else {"coupon": 100 * period * fixed}
    return market | {"terms": terms | {"times": times}}


FACTOR_FUNCTIONS = {
    **dict.fromkeys(["take_or_pay", "storage"], _energy),
    **dict.fromkeys(["swaption", "callable_bond"], _rates),
}


def random_factor_case(seed, index):
    """The functions take turns."""
    function = list(FACTOR_FUNCTIONS)[index % len(FACTOR_FUNCTIONS)]
    case = FACTOR_FUNCTIONS[function](np.random.default_rng([seed, index, 1]), function)
    n_factors = len(factor_formulas.Factors.of(case).reversions)
    return case | {"id": f"{function}-{n_factors}", "function": function}


def with_value(case):
    """With a ``value`` and its ``accuracy``, where one of the solvers can find it."""
    function, terms, d = case["function"], case["terms"], len(case.get("spot", ()))
    if not d:
        found = getattr(factor_grids, function)(case)
    elif function == "max_call" and d == 2:
        option = {"type": "call", "on": "max", "exercise": terms["n"]}
        found = dense_grid.price(case | terms | option)
    elif not hasattr(written_values, function) and function != "max_call":
        found = written_values.by_paths(case)
    elif d == 1 and terms.get("window", 3) == 3:
        found = getattr(written_values, function)(case)
    else:
        return case
    return case | {"value": float(found[0]), "accuracy": float(found[1])}


def holds(result, case):
    """True too of a case whose value is not known."""
    return cases.agrees(result, case) if {"value", "interval"} & case.keys() else True
