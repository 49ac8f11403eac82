"""Contracts with known prices, seeded random ones, and their translation to the public API.

A case is a flat dict:

- ``n_assets``; ``spot``, ``vol``, ``dividend_yield``: one per asset, or one number for all
- ``correlation``: a matrix, or one number for every pair
- ``rate``, ``maturity``: continuously compounded; years
- a curve, ``{"times": [...], "values": [...]}``, may stand for ``vol``, ``rate`` or the yield
- ``exercise``: "european", "american" (from ``exercise_start``), a count n (T/n, ..., T), or times
- ``type``, ``on``, ``strike``: "call" or "put" on "max", "min", "rank" (``rank`` 1 is the
  highest), "basket" or "geometric" (``weights``; 1/d each if absent)
- ``barrier``: the arguments of `Barrier`; ``n_rights``: how many times it may be exercised
- ``note``: the arguments of `Note`, in place of ``exercise``, ``type`` and ``strike``. ``initial``
  is ``spot`` if absent, and the case's ``on`` is "min". ``times`` and any ``watch`` may be counts
- ``cash_dividends``, ``proportional_dividends``: ``[asset, time, amount or fraction]`` each
- ``heston``, ``merton``, ``mean_reverting``, ``gaussian_rates``: those parameters. The last two
  are all of the market but its ``rate``
- ``function``, ``terms``: a contract of `written`, in place of ``type`` and ``strike``
- ``smile``, ``local_vol``: the arguments of `ImpliedVols`, or of `written_out.TwoLevelVol`
- ``is_custom``, ``is_own_model``: the payoff, or Black-Scholes, is built from `written_out`
- ``value``, ``accuracy``: the true price, good to plus or minus the accuracy
- ``interval``: a published 95% interval, where no true price is known
- ``at_least``, ``standard_error``: a published estimate of a lower bound, and its error
- ``published``: other estimates, for display only, as several are off by percents

The library is imported only by `build`, so that the yardsticks which read cases stay apart from it.
"""

import json
from functools import partial
from pathlib import Path

import numpy as np

import written
import written_out

_HERE = Path(__file__).resolve().parent


def _load():
    # The file writes equal spots as one number; in memory there is always one per asset.
    for case in json.loads((_HERE / "references.json").read_text(encoding="utf-8")):
        yield case | {"spot": np.broadcast_to(case["spot"], case["n_assets"]).tolist()}


CASES = {case["id"]: case for case in _load()}


def group(name):
    """The ids in a group: core, paper, american, large, edge, models, hard, notes, rights."""
    ids = [key for key, case in CASES.items() if case["group"] == name]
    if not ids:
        raise KeyError(f"no reference case is in group {name!r}")
    return ids


def lookup(case):
    """The case itself, given it or its id."""
    return CASES[case] if isinstance(case, str) else case


def per_asset(case, key):
    """One of ``spot``, ``vol`` or ``dividend_yield``, shape (d,)."""
    return np.full(len(case["spot"]), case.get(key, 0.0), dtype=float)


def curve_at(curve, times):
    """The values of a curve, or of a plain number, at those times."""
    if not isinstance(curve, dict):
        return np.full(np.shape(times), curve, dtype=float)
    return np.take(curve["values"], np.searchsorted(curve["times"], times), mode="clip")


def correlation_matrix(case):
    """The full matrix, shape (d, d)."""
    d = len(case["spot"])
    matrix = np.full((d, d), case.get("correlation", 0.0), dtype=float)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def weights(case):
    """The weights of a basket or a geometric mean, shape (d,)."""
    d = len(case["spot"])
    return np.full(d, case.get("weights", 1 / d), dtype=float)


def listed_times(case, times):
    """A list of times in years, given that or a count n, which stands for T/n, ..., T."""
    if isinstance(times, int):
        return case["maturity"] * np.arange(1, times + 1) / times
    return np.array(times, dtype=float)


def exercise_times(case):
    """The dates of a European or Bermudan case, in years."""
    exercise = case["exercise"]
    if not isinstance(exercise, str):
        return listed_times(case, exercise)
    if exercise == "european":
        return np.array([case["maturity"]], dtype=float)
    raise ValueError(f"exercise={exercise!r} has no list of dates")


def written_on(case):
    """The name of the underlying, which a note may leave out."""
    return case.get("on", "min") if "note" in case else case["on"]


def underlying(case, prices):
    """What the contract is written on, for prices of shape (..., d)."""
    on = written_on(case)
    if on == "basket":
        return prices @ weights(case)
    if on == "geometric":
        return np.exp(np.log(prices) @ weights(case))
    if on == "rank" and (case["rank"], prices.shape[-1]) == (2, 3):
        # Sorting a million triples would take most of a dense grid's time.
        a, b, c = np.moveaxis(prices, -1, 0)
        return np.clip(a, np.minimum(b, c), np.maximum(b, c))
    if on == "rank":
        return np.sort(prices, axis=-1)[..., -case["rank"]]
    return {"max": np.max, "min": np.min}[on](prices, axis=-1)


def payoff(case, prices):
    """The amount paid on exercise, for prices of shape (..., d)."""
    sign = {"call": 1.0, "put": -1.0}[case["type"]]
    return np.maximum(sign * (underlying(case, prices) - case["strike"]), 0.0)


def build(case):
    """The ``(contract, model)`` of a case or an id."""
    import ilattice as il

    case = lookup(case)
    if "function" in case:
        terms = partial(getattr(written, case["function"]), **case["terms"])
        return il.Contract(terms, case.get("funding_spread", 0)), _model(il, case)
    contract = _note(il, case) if "note" in case else _option(il, case)
    return contract, _model(il, case)


def _with_lists(il, case, terms):
    """The terms, with the library's own even dates in place of each count."""
    return terms | {
        key: il.Bermudan.evenly(case["maturity"], terms[key]).times
        for key in ("times", "watch")
        if isinstance(terms.get(key), int)
    }


def _note(il, case):
    terms = {"initial": case["spot"]} | _with_lists(il, case, case["note"])
    return il.Note(**terms, on=_underlying(il, case))


def _payoff(il, case):
    kind, sign = {"call": (il.Call, 1), "put": (il.Put, -1)}[case["type"]]
    if case.get("is_custom"):
        return il.CustomPayoff(written_out.Vanilla(sign, case["strike"]))
    return kind(case["strike"], on=_underlying(il, case))


def _option(il, case):
    return il.Option(
        _payoff(il, case),
        _exercise(il, case),
        barrier=il.Barrier(**_with_lists(il, case, case["barrier"])) if "barrier" in case else None,
        n_rights=case.get("n_rights", 1),
    )


def _underlying(il, case):
    on = written_on(case)
    if on == "rank":
        return il.Rank(case["rank"])
    if on in ("basket", "geometric"):
        return (il.Basket if on == "basket" else il.Geometric)(case.get("weights"))
    return {"max": il.Max, "min": il.Min}[on]()


def _exercise(il, case):
    exercise = case["exercise"]
    if isinstance(exercise, int):
        return il.Bermudan.evenly(case["maturity"], exercise)
    if not isinstance(exercise, str):
        return il.Bermudan(exercise)
    if exercise == "american":
        return il.American(case["maturity"], start=case.get("exercise_start", 0))
    return {"european": il.European}[exercise](case["maturity"])


def _curve(il, value):
    if isinstance(value, list):
        return [_curve(il, each) for each in value]
    return il.Curve(**value) if isinstance(value, dict) else value


def _model(il, case):
    if case.get("is_own_model"):
        (spot,) = case["spot"]
        return written_out.Lognormal(spot, case["vol"], case["rate"], case["dividend_yield"])
    for key, kind in (("mean_reverting", il.MeanReverting), ("gaussian_rates", il.GaussianRates)):
        if key in case:
            own = {name: _curve(il, value) for name, value in case[key].items()}
            return kind(rate=_curve(il, case["rate"]), **own)
    if "merton" in case:
        return il.Merton(
            *(case["spot"], _curve(il, case["vol"]), _curve(il, case["rate"])),
            **case["merton"],
            dividend_yield=_curve(il, case.get("dividend_yield", 0.0)),
            correlation=case.get("correlation"),
        )
    dividends = [il.Dividend(*entry) for entry in case.get("cash_dividends", ())]
    dividends += [
        il.Dividend(asset, time, fraction=fraction)
        for asset, time, fraction in case.get("proportional_dividends", ())
    ]
    market = {
        "spot": case["spot"],
        "rate": _curve(il, case["rate"]),
        "dividend_yield": _curve(il, case.get("dividend_yield", 0.0)),
        "correlation": case.get("correlation"),
        "cash_dividends": dividends,
    }
    if "heston" in case:
        return il.Heston(**market, **case["heston"])
    if "smile" in case:
        return il.LocalVol(**market, vol=il.ImpliedVols(**case["smile"]))
    if "local_vol" in case:
        return il.LocalVol(**market, vol=written_out.TwoLevelVol(**case["local_vol"]))
    return il.BlackScholes(**market, vol=_curve(il, case["vol"]))


def agrees(result, case):
    """Whether ``result.interval`` holds the value within its accuracy, or meets the published one.

    It must reach to within three standard errors of ``at_least``. A case with none of these
    raises KeyError, so that a random case cannot pass before it is given its value.
    """
    case = lookup(case)
    low, high = result.interval
    if "interval" in case:
        least, most = case["interval"]
    elif "at_least" in case and "value" not in case:
        least, most = case["at_least"] - 3 * case["standard_error"], np.inf
    else:
        least, most = case["value"] - case["accuracy"], case["value"] + case["accuracy"]
    return bool(low <= most and least <= high)


def random_correlation(rng, d):
    """Full rank, with entries of both signs: three factors and noise of each asset's own."""
    loadings = rng.normal(size=(d, 3)) + np.array([0.7, 0.0, 0.0])
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.6, 1.8, d))
    scale = np.sqrt(np.diag(covariance))
    matrix = covariance / np.outer(scale, scale)
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _random_market(rng, d, scale):
    maturity = float(rng.uniform(0.5, 2.5))
    times = np.cumsum(rng.uniform(0.25, 1.0, rng.integers(3, 9)))
    return {
        "group": "random",
        "n_assets": d,
        "spot": (scale * rng.uniform(0.88, 1.12, d)).tolist(),
        "vol": rng.uniform(0.12, 0.42, d).tolist(),
        "dividend_yield": rng.uniform(0.0, 0.09, d).tolist(),
        "correlation": random_correlation(rng, d).tolist(),
        "rate": float(rng.uniform(0.01, 0.08)),
        "maturity": maturity,
        "exercise": (maturity * (times / times[-1])).tolist(),
        "type": ("call", "put")[rng.integers(2)],
    }


def _with_strike(rng, case, scale):
    """Strike near the underlying's median at maturity, so that no contract is nearly worthless."""
    vol, maturity = per_asset(case, "vol"), case["maturity"]
    shocks = rng.normal(size=(1001, len(vol))) @ np.linalg.cholesky(correlation_matrix(case)).T
    drift = case["rate"] - per_asset(case, "dividend_yield") - vol**2 / 2
    prices = case["spot"] * np.exp(drift * maturity + vol * np.sqrt(maturity) * shocks)
    median = np.median(underlying(case, prices))
    return case | {"strike": float(median + scale * rng.uniform(-0.04, 0.04))}


def random_case(seed, n_assets, scale=100.0):
    """A Bermudan with spots near ``scale``. Any five seeds in a row cover every underlying."""
    rng = np.random.default_rng([seed, n_assets])
    case = _random_market(rng, n_assets, scale)
    on = ("max", "min", "rank", "basket", "spread")[seed % 5]
    case |= {"id": f"random-{on}-{n_assets}-seed{seed}", "on": on}
    if on == "rank":
        case["rank"] = min(2, n_assets) if n_assets < 4 else int(rng.integers(2, n_assets))
    elif on == "basket":
        case["weights"] = rng.dirichlet(np.full(n_assets, 4.0)).tolist()
    elif on == "spread":
        short = -rng.dirichlet(np.full(n_assets - 1, 4.0))
        case |= {"on": "basket", "weights": [1.0, *short.tolist()]}
    return _with_strike(rng, case, scale)


def random_geometric(seed, n_assets):
    """A Bermudan on a geometric mean with uneven weights, which reduces exactly to one asset."""
    rng = np.random.default_rng([seed, n_assets, 1])
    case = _random_market(rng, n_assets, 100.0) | {
        "id": f"random-geometric-{n_assets}-seed{seed}",
        "on": "geometric",
        "weights": rng.dirichlet(np.full(n_assets, 4.0)).tolist(),
    }
    return _with_strike(rng, case, 100.0)


def uneven_30(on):
    """A 12-date put on the "basket" or the "min" of 30 uneven, fully correlated assets."""
    rng = np.random.default_rng(30)
    case = _random_market(rng, 30, 100.0) | {
        "id": f"uneven-{on}-put-30",
        "rate": 0.05,
        "maturity": 1.0,
        "exercise": 12,
        "type": "put",
        "on": on,
        "strike": 100.0,
    }
    if on == "basket":
        case["weights"] = rng.dirichlet(np.full(30, 4.0)).tolist()
    return case
