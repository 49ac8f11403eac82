"""True prices and Greeks for the cases of `population`, each from the solver that suits it.

Only a smile needs the library: its calibrated surface defines the model, and is taken as given.
"""

import hashlib
import json
import os
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

import cases
import dense_grid
import factor_formulas
import finite_differences
import formulas
import quadratures
import quantlib_reference
import written_out
from dense_grid import Reference
from population import TREES

GREEKS = ("delta", "gamma", "vega", "rho", "theta")
# Raise this when a solver's answers change, so that older ones are not read from a cache.
_EDITION = 1
_LABELS = ("id", "kind", "shape", "rtol")
# Bumps are this share of what they move, or of a standard deviation.
_BUMP = 4e-3
_FACTOR_MODELS = {"merton", "mean_reverting", "gaussian_rates"}
_SMILE_BUMP = 0.01  # a much smaller one would drown in the calibration's tolerance
# Nodes an axis on the coarser and the finer of two dense grids, by the number of assets.
_DENSE_POINTS = {2: (220, 320), 3: (70, 100)}


def _with_vol_function(case, model=None):
    """The case as `finite_differences` takes it."""
    if "smile" in case:
        smile = (model or cases.build(case)[1]).smiles[0]
        return case | {"vol": smile, "vol_knots": case["smile"]["times"]}
    if "local_vol" in case:
        vol = written_out.TwoLevelVol(**case["local_vol"])
        return case | {"vol": vol} | ({} if vol.width else {"vol_jump": vol.price})
    return case


def _smile_price(case, model):
    if case["exercise"] != "european":
        return finite_differences.price(_with_vol_function(case, model))
    strike, maturity = case["strike"], case["maturity"]
    vol = np.asarray(model.smiles[0].implied_vols(strike, maturity)).item()
    market = (vol, case["rate"], maturity, case["dividend_yield"])
    value = formulas.black_scholes(case["type"], *case["spot"], strike, *market)
    return Reference(value, 1e-6 * value)


def _heston_by_quantlib(case):
    """The value, delta and gamma, and their accuracies, doubling first steps and then points."""
    coarse, more_steps, fine = (
        np.array(quantlib_reference.heston_greeks(case, 120 * k, 40 * k, 60 * m))
        for k, m in ((1, 1), (1, 2), (2, 2))
    )
    # QuantLib exercises after each step, which is of first order.
    in_time = (more_steps - coarse) * (1.0 if case["exercise"] == "american" else 1 / 3)
    in_space = (fine - more_steps) / 3
    best = fine + in_time + in_space
    return best, np.abs(in_time) / 2 + 2 * np.abs(in_space) + 3e-5 * np.abs(best)


def price(case):
    """Today's value and its accuracy, as a `Reference`."""
    if _FACTOR_MODELS & case.keys():
        value = factor_formulas.price(case)
        return Reference(value, 1e-9 * abs(value) + 1e-13)
    n_assets = len(case["spot"])
    if case["on"] == "geometric":
        return finite_differences.price(dense_grid.reduce_geometric(case))
    if n_assets > 1:
        return (TREES[n_assets] if case["kind"] == "ridge" else dense_grid).price(case)
    if "barrier" in case:
        return quadratures.barrier(case)
    if "smile" in case:
        return _smile_price(case, cases.build(case)[1])
    if "heston" not in case:
        return finite_differences.price(_with_vol_function(case))
    if case["exercise"] == "european":
        return quadratures.heston(case)
    return Reference(*(float(row[0]) for row in _heston_by_quantlib(case)))


def _derivative(price_at, size, order=1):
    """Of ``price_at(shift)``, a `Reference`, by central differences of that size and twice it."""
    price_at = cache(price_at)
    weights = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1, 0: -2, 1: 1}}[order]
    fine, coarse = (
        sum(weight * price_at(k * h).value for k, weight in weights.items()) / h**order
        for h in (size, 2 * size)
    )
    noise = sum(abs(w) * price_at(k * size).accuracy for k, w in weights.items()) / size**order
    best = fine + (fine - coarse) / 3
    return Reference(best, abs(fine - coarse) + noise)


def _quadrature_greeks(case):
    (spot,), vol, maturity = case["spot"], case["vol"], case["maturity"]
    deviation = min(vol * np.sqrt(maturity), 1.0)

    def with_spot(shift):
        return price(case | {"spot": [spot + shift]})

    def with_vol(shift):
        if "heston" in case:
            return price(case | {"heston": case["heston"] | {"variance": (vol + shift) ** 2}})
        return price(case | {"vol": vol + shift})

    def with_rate(shift):
        return price(case | {"rate": case["rate"] + shift})

    def with_time(shift):
        return price(case | {"maturity": maturity - shift})

    # Under Heston the density can have a peak far narrower than its standard deviation.
    tick = _BUMP * deviation * spot / 4
    found = {
        "delta": _derivative(with_spot, tick),
        "gamma": _derivative(with_spot, tick, order=2),
        "vega": _derivative(with_vol, _BUMP * vol),
        "rho": _derivative(with_rate, _BUMP * deviation / maturity),
    }
    if "heston" in case:  # a barrier's dates would not stay fixed
        found["theta"] = _derivative(with_time, _BUMP * maturity / 4)
    return found


def _shifted(curve, shift):
    if isinstance(curve, dict):
        return curve | {"values": [value + shift for value in curve["values"]]}
    return curve + shift


def _factor_greeks(case):
    """Vega has an entry for each factor of the rates. Only under jumps is the state the spot."""
    (key,) = _FACTOR_MODELS & case.keys()
    vols = (case if key == "merton" else case[key])["vol"]
    vols = vols if key == "gaussian_rates" else [vols]

    def with_vol(k, shift):
        moved = [_shifted(vol, shift * (i == k)) for i, vol in enumerate(vols)]
        own = {"vol": moved if key == "gaussian_rates" else moved[0]}
        return price(case | (own if key == "merton" else {key: case[key] | own}))

    def with_rate(shift):
        return price(case | {"rate": _shifted(case["rate"], shift)})

    def with_spot(shift):
        return price(case | {"spot": [case["spot"][0] + shift]})

    sizes = [_BUMP * float(cases.curve_at(vol, 0.0)) for vol in vols]
    vegas = [_derivative(partial(with_vol, k), size) for k, size in enumerate(sizes)]
    found = {"vega": Reference(*np.transpose(vegas)), "rho": _derivative(with_rate, 1e-6)}
    if key == "merton":
        tick = sizes[0] * min(np.sqrt(case["maturity"]), 1.0) * case["spot"][0]
        found |= {"delta": _derivative(with_spot, tick), "gamma": _derivative(with_spot, tick, 2)}
    return found


def _smile_greeks(case):
    """Delta and gamma hold the local vol fixed. Vega shifts the quotes, and rho holds them."""
    model = cases.build(case)[1]
    fixed = finite_differences.greeks(_with_vol_function(case, model))
    found = {name: fixed[name] for name in ("delta", "gamma")}

    def with_quotes(shift):
        return _smile_price(case, model.with_shifted_quotes(0, shift))

    def with_rate(shift):
        return price(case | {"rate": case["rate"] + shift})

    size = _SMILE_BUMP * case["vol"]
    with suppress(ValueError):  # a bump can bring arbitrage
        found["rho"] = _derivative(with_rate, size / np.sqrt(case["maturity"]))
        found["vega"] = _derivative(with_quotes, size)
    return found


def _geometric_greeks(case):
    """The chain rule is linear, so each reduced Greek's accuracy goes through it on its own."""
    reduced = finite_differences.greeks(dense_grid.reduce_geometric(case))
    names = (*GREEKS, "by_yield")
    values = dense_grid.chain_rule(case, **{name: reduced[name].value for name in names})
    errors = [
        dense_grid.chain_rule(case, **dict.fromkeys(names, 0.0) | {name: reduced[name].accuracy})
        for name in names
    ]
    return {
        name: Reference(getattr(values, name), sum(np.abs(getattr(e, name)) for e in errors))
        for name in GREEKS
    }


def _dense_greeks(case):
    try:
        coarse, fine = (
            dense_grid.greeks(case, n_points=n, n_dates=n_dates)._asdict()
            for n, n_dates in zip(_DENSE_POINTS[len(case["spot"])], (32, 64), strict=True)
        )
    except ValueError:  # it is best exercised today
        return {}
    # The floor is for the bumps, which are the same on both grids.
    return {
        name: Reference(
            fine[name], np.max(np.abs(fine[name] - coarse[name]) + 5e-4 * np.abs(fine[name]))
        )
        for name in GREEKS
    }


def greeks(case):
    """A `Reference` for each Greek that can be had, as the library's `Greeks` defines it."""
    if _FACTOR_MODELS & case.keys():
        return _factor_greeks(case)
    if case["on"] == "geometric":
        return _geometric_greeks(case)
    if len(case["spot"]) > 1:
        return {} if case["kind"] == "ridge" else _dense_greeks(case)
    if "heston" in case and case["exercise"] != "european":
        _, delta, gamma = map(Reference, *_heston_by_quantlib(case))
        return {"delta": delta, "gamma": gamma}
    if "heston" in case or "barrier" in case:
        return _quadrature_greeks(case)
    if "smile" in case:
        return _smile_greeks(case)
    found = finite_differences.greeks(_with_vol_function(case))
    names = ("delta", "gamma", "theta") if case.get("is_own_model") else GREEKS
    return {name: found[name] for name in names}


def cached(solve, case, folder):
    """What `price` or `greeks` gives, kept in the folder under a hash of the case's numbers."""
    numbers = {key: value for key, value in case.items() if key not in _LABELS}
    digest = hashlib.sha256(json.dumps([_EDITION, numbers], sort_keys=True).encode()).hexdigest()
    path = Path(folder) / f"{solve.__name__}-{digest[:24]}.json"
    if not path.exists():
        text = json.dumps(solve(case), default=np.ndarray.tolist)
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another study may be reading the same folder.
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    stored = json.loads(path.read_text(encoding="utf-8"))
    if isinstance(stored, dict):
        return {name: Reference(*map(np.array, pair)) for name, pair in stored.items()}
    return Reference(*stored)
