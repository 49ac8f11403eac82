"""Seeded random contracts from wide ranges, as cases (see `cases`). `truths` has their values.

A seed and an index fix a contract. The ranges are those that the library accepts, not those that
it finds easy. They are narrower only where no solver here is accurate: on two and three assets,
and for early exercise under Heston. The `FACTOR_KINDS` take over some indices from
`FIRST_FACTOR_SEED` up, so that the lower seeds keep the contracts that tests name.
"""

from typing import NamedTuple

import numpy as np

import cases
import dense_grid
import factor_formulas
import finite_differences
import ridge_tree
import ridge_tree_of_three
from smiles import SsviMarket

VOLS, RATES, RTOLS = (0.03, 1.2), (-0.03, 0.25), (3e-4, 0.1)
DAY, LONGEST = 1 / 365, 30.0
TREES = {2: ridge_tree, 3: ridge_tree_of_three}
_SPOT = 100.0
_N_KNOTS = 200
# The library's limit on a log price's drift and four standard deviations.
_FURTHEST_LOG_MOVE = 40.0
# Over half, as barriers are European and so is most of Heston.
_AMERICAN_SHARE = 0.62


class Contract(NamedTuple):
    kind: str
    words: str
    option: object
    model: object
    rtol: float


def _log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size)).tolist()


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _rate(rng):
    return rng.uniform(*RATES) if rng.random() < 0.6 else rng.uniform(0, 0.08)


def _maturity(rng):
    return _log_uniform(rng, *((DAY, 0.25) if rng.random() < 0.2 else (0.25, LONGEST)))


def _exercise(rng, maturity):
    if rng.random() < _AMERICAN_SHARE:
        return "american"
    uneven = [*np.sort(rng.uniform(0.02, 0.98, 5) * maturity).tolist(), maturity]
    return "european" if rng.random() < 0.4 else _pick(rng, 2, 4, 12, 24, 52, uneven)


def _market(rng, maturity=None):
    """All of a one-asset case but its strike."""
    maturity = maturity or _maturity(rng)
    is_put = rng.random() < 0.6
    # Exercise earns the first of these, and forgoes the second.
    earned, forgone = _rate(rng), _rate(rng) * (rng.random() < 0.6)
    return {
        "spot": [_SPOT],
        "vol": _log_uniform(rng, *VOLS) if rng.random() < 0.7 else rng.uniform(*VOLS),
        "rate": earned if is_put else forgone,
        "dividend_yield": forgone if is_put else earned,
        "maturity": maturity,
        "exercise": _exercise(rng, maturity),
        "type": "put" if is_put else "call",
        "on": "basket",
    }


def _moments(case, time):
    """The log of the forward over the spot, and the variance of the log price."""
    times = (np.arange(2000) + 0.5) * time / 2000
    carry = cases.curve_at(case["rate"], times) - cases.curve_at(case["dividend_yield"], times)
    growth = carry.mean() * time
    paid = sum(
        amount * np.exp(-growth * when / time)
        for _, when, amount in case.get("cash_dividends", ())
        if when < time
    )
    variance = np.mean(cases.curve_at(case["vol"], times) ** 2) * time
    return growth + np.log(1 - paid / case["spot"][0]), variance


def _with_strike(rng, case):
    """Within two standard deviations of where the price is when exercise is likely."""
    growth, variance = _moments(case, case["maturity"])
    deviation = np.sqrt(variance)
    sign = 1 if case["type"] == "call" else -1
    if case["exercise"] != "european" and sign * growth >= 0:
        growth *= rng.random()
    elif case["exercise"] == "american":
        # The drift leads out of the money, and soon outruns the noise.
        growth, deviation = 0.0, min(deviation, variance / (2 * abs(growth)))
    elif case["exercise"] != "european":
        growth, variance = _moments(case, cases.exercise_times(case)[0])
        deviation = np.sqrt(variance)
    distance = np.clip(rng.normal(0, 0.9), -2, 2) * deviation
    return case | {"strike": float(case["spot"][0] * np.exp(growth + distance))}


def _flat(rng):
    return _with_strike(rng, _market(rng))


def _boundary(rng):
    case = _market(rng) | {"exercise": "american", "strike": _SPOT}
    sign = 1 if case["type"] == "call" else -1
    case["dividend_yield" if sign > 0 else "rate"] = rng.uniform(0.005, RATES[1])
    vol, carry = case["vol"], abs(case["rate"] - case["dividend_yield"])
    scale = min(vol * np.sqrt(case["maturity"]), vol**2 / carry, 1.0)
    is_inside = rng.random() < 0.25
    distance = _log_uniform(rng, 0.003, 0.3) * scale * (sign if is_inside else -sign)
    spot = finite_differences.exercise_boundary(case) * np.exp(distance)
    return case | {"spot": [float(f"{spot:.7g}")], "shape": f"{distance:+.2%} from the boundary"}


def _curve(times, values):
    return {"times": np.asarray(times).tolist(), "values": np.asarray(values).tolist()}


def _steep_curves(rng):
    case, shapes = _market(rng), []
    every = ("vol", "rate", "dividend_yield")
    for key in _pick(rng, ["vol"], ["vol"], ["rate"], ["dividend_yield"], every):
        count, is_rising = _pick(rng, 2, 2, 3, 8), rng.random() < 0.4
        first = _log_uniform(rng, 0.03, 0.7) if count < 8 else 1 / count
        top = _log_uniform(rng, 5 * VOLS[0], VOLS[1]) if key == "vol" else rng.uniform(0.04, 0.25)
        values = np.geomspace(top, top / 5, count)[:: -1 if is_rising else 1]
        case[key] = _curve(np.linspace(first, 1, count) * case["maturity"], values)
        shapes.append(f"{'rising' if is_rising else 'falling'} {key.split('_')[-1]}")
    return _with_strike(rng, case | {"shape": ", ".join(shapes)})


def _many_knots(rng):
    case = _market(rng, _log_uniform(rng, 0.25, LONGEST))
    shares = np.arange(1, _N_KNOTS + 1) / _N_KNOTS
    times, shape = shares * case["maturity"], _pick(rng, "smooth", "rough", "spiky")

    def wiggle():
        if shape == "rough":
            return rng.uniform(-1, 1, _N_KNOTS)
        return np.sin(2 * np.pi * (rng.uniform(0.3, 3) * shares + rng.random()))

    if shape == "spiky":
        period = _pick(rng, 8, 13, 25, 50)
        is_paid = np.arange(_N_KNOTS) % period == rng.integers(period)
        case["dividend_yield"] = _curve(times, is_paid * period * rng.uniform(0.01, 0.1))
        case |= {"rate": _rate(rng), "type": _pick(rng, "call", "call", "put")}
    else:
        case["vol"] = _curve(times, np.clip(case["vol"] * np.exp(0.5 * wiggle()), *VOLS))
        for key in ("rate", "dividend_yield"):
            case[key] = _curve(times, np.clip(case[key] + 0.04 * wiggle(), *RATES))
    return _with_strike(rng, case | {"shape": shape})


def _dividends(rng):
    case = _market(rng) | {"rate": _rate(rng), "dividend_yield": 0.0}
    maturity = case["maturity"]
    gap = min(_pick(rng, 0.25, 0.5, 1.0) if maturity < 10 else 1.0, maturity)
    times = np.arange(rng.uniform(0.02, 0.98) * gap, maturity, gap)
    # They never take more than 60% of the forward.
    most = 0.6 / np.exp(-case["rate"] * times).sum()
    amount = _SPOT * min(_log_uniform(rng, 0.002, 0.08), float(most))
    case["cash_dividends"] = [[0, time, amount] for time in times.tolist()]
    case |= {"type": _pick(rng, "call", "put"), "shape": f"{len(times)} of {amount:.2g}"}
    return _with_strike(rng, case)


def _geometric(rng):
    case, d = _market(rng), _pick(rng, 2, 3, 5, 8, 12, 20)
    yields = case["dividend_yield"] + rng.uniform(-0.02, 0.02, d)
    case |= {
        "spot": (_SPOT * rng.uniform(0.8, 1.25, d)).tolist(),
        "vol": np.clip(case["vol"] * np.array(_log_uniform(rng, 0.6, 1.6, d)), *VOLS).tolist(),
        "dividend_yield": np.clip(yields, *RATES).tolist(),
        "correlation": _pick(rng, rng.uniform(0, 0.9), cases.random_correlation(rng, d).tolist()),
        "on": "geometric",
        "weights": rng.dirichlet(np.full(d, 4.0)).tolist(),
        "shape": f"{d} assets",
    }
    return case | {"strike": _with_strike(rng, dense_grid.reduce_geometric(case))["strike"]}


def _barrier(rng):
    case = _market(rng) | {"exercise": "european", "type": _pick(rng, "call", "put")}
    way, effect = _pick(rng, "up", "down"), _pick(rng, "in", "in", "out")
    side, sign = 1 if way == "up" else -1, 1 if case["type"] == "call" else -1
    growth, variance = _moments(case, case["maturity"])
    # An option that must come back from its barrier is rare enough with a nearer one.
    furthest = 2.0 if effect == "in" and side != sign else 4.0
    distance = max(side * growth, 0) + rng.uniform(furthest / 3, furthest) * np.sqrt(variance)
    case["barrier"] = {
        "kind": f"{way}-and-{effect}",
        "level": float(_SPOT * np.exp(side * distance)),
        "watch": _pick(rng, 4, 12, 26, 52),
    }
    case = _with_strike(rng, case | {"shape": case["barrier"]["kind"]})
    if effect == "out":
        is_void = side == sign and sign * np.log(case["strike"] / _SPOT) > distance
    else:  # a strong drift can carry every path away from the barrier
        shares = np.linspace(0, 1, case["barrier"]["watch"] + 1)[1:]
        is_void = np.min((distance - side * growth * shares) / np.sqrt(variance * shares)) > 5
    return None if is_void else case


def _heston(rng):
    case = _market(rng) | {"exercise": "european"}
    vol_of_variance, reversion = rng.uniform(0.2, 2), _log_uniform(rng, 0.2, 6)
    if rng.random() < 0.35:  # where QuantLib's finite differences converge
        case |= {
            "exercise": _pick(rng, "american", "american", "american", 4, 12),
            "maturity": _log_uniform(rng, 0.1, 3),
            "vol": rng.uniform(0.15, 0.6),
        }
        vol_of_variance, reversion = rng.uniform(0.2, 1), rng.uniform(1, 4)
    long_vol = float(np.clip(case["vol"] * _log_uniform(rng, 0.6, 1.6), *VOLS))
    correlation = (
        rng.uniform(-0.95, 0.9) if case["exercise"] == "european" else rng.uniform(-0.8, 0.5)
    )
    case["heston"] = {
        "variance": case["vol"] ** 2,
        "mean_reversion": reversion,
        "long_variance": long_vol**2,
        "vol_of_variance": vol_of_variance,
        "spot_variance_correlation": correlation,
    }
    case["shape"] = f"vol of variance {vol_of_variance:.2f}, correlation {correlation:+.2f}"
    return _with_strike(rng, case)


def _smile(rng):
    """Quotes of an SSVI surface whose wings are about as steep as is free of arbitrage."""
    case = _market(rng, _log_uniform(rng, 0.05, 10))
    if rng.random() < 0.3:
        case["exercise"] = "european"
    vol, rho = _log_uniform(rng, 0.08, 0.7), rng.uniform(-0.9, 0.3)
    last = case["maturity"] * _pick(rng, 1.0, 1.0, 1.4)
    surface = SsviMarket(
        short_vol=vol * rng.uniform(0.7, 1.3),
        long_vol=vol,
        rho=rho,
        eta=rng.uniform(0.7, 1.0) * 2 / np.sqrt(1 + abs(rho)),
        gamma=rng.uniform(0.35, 0.5),
        times=tuple(last * share for share in (0.12, 0.3, 0.6, 1.0)),
        rate=case["rate"],
        dividend_yield=case["dividend_yield"],
    )
    strikes, vols = [], []
    for time in surface.times:
        logs = np.sqrt(surface.theta(time)) * np.array([-4, -3, -2, -1.2, -0.5, 0, 0.6, 1.2])
        strikes.append((surface.forward(time) * np.exp(logs)).tolist())
        vols.append(np.sqrt(surface.variance(logs, time) / time).round(4).tolist())
    smile = {"times": list(surface.times), "strikes": strikes, "vols": vols}
    return _with_strike(rng, case | {"vol": vol, "smile": smile, "shape": f"rho {rho:+.2f}"})


def _local_vol(rng):
    """A vol that jumps at some price, or changes as much smoothly."""
    case = _market(rng)
    low = min(case["vol"], VOLS[1] / 1.5)
    high = min(low * rng.uniform(1.5, 4), VOLS[1])
    below, above = _pick(rng, (high, low), (high, low), (low, high))
    deviation = low * np.sqrt(case["maturity"])
    price = float(_SPOT * np.exp(_pick(rng, -1, 1) * rng.uniform(0.1, 1) * deviation))
    width = 0.0 if rng.random() < 0.65 else float(rng.uniform(0.3, 2) * deviation)
    case["local_vol"] = {"price": price, "below": below, "above": above, "width": width}
    case["shape"] = f"{below:.0%} {'slopes' if width else 'jumps'} to {above:.0%} at {price:.4g}"
    return _with_strike(rng, case | {"vol": below if price > _SPOT else above})


def _custom_payoff(rng):
    return _flat(rng) | {"is_custom": True}


def _own_model(rng):
    return _flat(rng) | {"is_own_model": True}


def _few_assets(rng, d, exercise):
    on = _pick(rng, "max", "min", "basket")
    return {
        "spot": rng.uniform(95, 105, d).tolist(),
        "vol": rng.uniform(0.15, 0.5, d).tolist(),
        "dividend_yield": rng.uniform(0, 0.06, d).tolist(),
        "correlation": rng.uniform(0, 0.7),
        "rate": rng.uniform(0.005, 0.07),
        "maturity": _pick(rng, 0.25, 0.5, 1.0, 2.0, 3.0),
        "exercise": exercise,
        "type": "put" if rng.random() < 0.6 else "call",
        "on": on,
        "strike": rng.uniform(85, 115),
        "shape": on,
    }


def _two_assets(rng):
    exercise = "american" if rng.random() < 0.5 else _pick(rng, "european", 4, 12, 24)
    case = _few_assets(rng, 2, exercise)
    return None if ridge_tree.is_on_a_ridge(case) else case


def _three_assets(rng):
    # A dense grid cannot settle an American on three.
    return _few_assets(rng, 3, _pick(rng, "european", 3, 4, 6))


def ridge_case(n_assets, seed, index):
    """An American that is exercised as so many prices cross."""
    case = TREES[n_assets].random_case(seed, index)
    on = f"rank {case['rank']}" if "rank" in case else case["on"]
    return case | {"kind": "ridge", "shape": f"{on} of {n_assets}"}


def _ridge(rng):
    return ridge_case(_pick(rng, 2, 2, 3), *rng.integers(2**31, size=2).tolist())


def _sloping(rng, level, maturity):
    """One time in three, a curve around that level."""
    if rng.random() < 2 / 3:
        return level
    return _curve(np.sort(rng.random(3)) * maturity, level * rng.uniform(0.4, 1.6, 3))


def _distance(rng):
    """Of a strike from the forward, in standard deviations. One in three is far out."""
    return rng.normal(0, 0.9) if rng.random() < 2 / 3 else rng.uniform(-4.5, 4.5)


def _merton(rng):
    case = _market(rng) | {"exercise": "european"}
    maturity = case["maturity"]
    shape = _pick(rng, "rare", "rare", "frequent", "middling")
    intensities, sizes = {
        "rare": ((0.002, 0.3), (0.2, 1.5)),
        "middling": ((0.3, 5), (0.03, 0.4)),
        "frequent": ((5, 200), (0.003, 0.06)),
    }[shape]
    intensity, size = _log_uniform(rng, *intensities), _log_uniform(rng, *sizes)
    mean, deviation = size * rng.uniform(-1, 0.7), size * rng.random() * (rng.random() < 0.9)
    case["merton"] = {"intensity": intensity, "log_jump_mean": mean, "log_jump_sd": deviation}
    case |= {key: _sloping(rng, case[key], maturity) for key in ("vol", "rate")}
    growth, variance = _moments(case, maturity)
    # Where jumps are rare, a strike may be as far as one of them leads.
    n_jumps = max(intensity * maturity, rng.random() < 0.3)
    spread = np.sqrt(variance + n_jumps * (mean**2 + deviation**2))
    case["strike"] = float(_SPOT * np.exp(growth + np.clip(_distance(rng) * spread, -8, 8)))
    return case | {"shape": f"{intensity:.3g} jumps a year of {mean:+.2g} +- {deviation:.2g}"}


def _mean_reverting(rng):
    maturity = _maturity(rng)
    reversion = _log_uniform(rng, 0.01, 100) * (rng.random() < 0.9)
    # A fast factor needs a high vol to matter.
    vol = _log_uniform(rng, 0.1, 1.0) * max(reversion, 1) ** rng.uniform(0, 0.5)
    times = np.linspace(0, maturity * rng.uniform(0.5, 1.5), _pick(rng, 2, 5, 13))
    forwards = _log_uniform(rng, 0.5, 500) * np.exp(rng.uniform(-0.4, 0.4, len(times)))
    model = {"times": times.tolist(), "forwards": forwards.tolist(), "mean_reversion": reversion}
    model["vol"], shape = _sloping(rng, vol, maturity), f"vol {vol:.0%} reverts at {reversion:.3g}"
    if rng.random() < 0.5:
        long_vol, correlation = _log_uniform(rng, 0.05, 0.5), rng.uniform(-0.9, 0.9)
        model["long_vol"] = _sloping(rng, long_vol, maturity)
        model["correlation"] = [[1, correlation], [correlation, 1]]
        shape += f", long vol {long_vol:.0%}"
    case = {"mean_reverting": model, "rate": _sloping(rng, _rate(rng), maturity), "shape": shape}
    case |= {"maturity": maturity, "exercise": "european", "on": "basket"}
    deviation = np.sqrt(factor_formulas.Factors.of(case).covariance(0.0, maturity).sum())
    distance = np.clip(_distance(rng) * deviation, -8, 8)
    strike = float(factor_formulas.forward(case, maturity) * np.exp(distance))
    return case | {"type": _pick(rng, "call", "put"), "strike": strike}


def _gaussian_rates(rng):
    k, expiry, sign = _pick(rng, 1, 2, 3), _maturity(rng), _pick(rng, 1, -1)
    reversions = np.array(_log_uniform(rng, 0.01, 3, k)) * (rng.random(k) < 0.85)
    vols = [_sloping(rng, vol, expiry) for vol in _log_uniform(rng, 0.002, 0.02, k)]
    model = {"vol": vols, "mean_reversion": reversions.tolist()}
    model["correlation"] = cases.random_correlation(rng, k).tolist()
    period = _pick(rng, 0.25, 0.5, 1.0)
    times = expiry + period * np.arange(_pick(rng, 1, 2, 5, 10, 30) + 1)
    case = {"gaussian_rates": model, "rate": _sloping(rng, rng.uniform(-0.01, 0.1), times[-1])}
    factors = factor_formulas.Factors.of(case)
    durations = factors.durations(times[-1] - expiry)
    move = _distance(rng) * np.sqrt(durations @ factors.covariance(0.0, expiry) @ durations)
    bonds = np.array([factor_formulas.discount(case, time) for time in times])
    if rng.random() < 0.4:
        strike = bonds[-1] / bonds[0] * np.exp(move)
        terms = {"expiry": expiry, "maturity": times[-1], "strike": strike}
        case |= {"function": "bond_option", "type": "bond call" if sign > 0 else "bond put"}
    else:
        strike = (bonds[0] - bonds[-1]) / (period * bonds[1:].sum()) + move / (times[-1] - expiry)
        terms = {"times": times.tolist(), "fixed_rate": strike}
        case |= {"function": "european_swaption", "type": "payer" if sign > 0 else "receiver"}
    case |= {"terms": terms | {"sign": sign}, "strike": strike, "exercise": "european"}
    return case | {"maturity": expiry, "shape": f"{times[-1] - expiry:g} years on, {k} factor(s)"}


FIRST_FACTOR_SEED = 10_000
# Each kind's share, and what draws one. That may give None, to be asked again.
FACTOR_KINDS = {
    "merton": (0.05, _merton),
    "mean-reverting": (0.04, _mean_reverting),
    "gaussian-rates": (0.04, _gaussian_rates),
}
# These share what is left.
_OTHER_KINDS = {
    "flat": (0.14, _flat),
    "boundary": (0.08, _boundary),
    "steep-curves": (0.09, _steep_curves),
    "many-knots": (0.07, _many_knots),
    "dividends": (0.08, _dividends),
    "geometric": (0.07, _geometric),
    "barrier": (0.08, _barrier),
    "heston": (0.09, _heston),
    "smile": (0.05, _smile),
    "local-vol": (0.05, _local_vol),
    "custom-payoff": (0.04, _custom_payoff),
    "own-model": (0.035, _own_model),
    "two-assets": (0.06, _two_assets),
    "three-assets": (0.03, _three_assets),
    "ridge": (0.035, _ridge),
}
KINDS = _OTHER_KINDS | FACTOR_KINDS


def _is_accepted(case):
    """By the documented limits, so that a pricer which fails cannot thin out its own test."""
    if "spot" not in case:
        return True
    assets = [case]
    if len(case["spot"]) > 1:
        pairs = zip(*(cases.per_asset(case, key) for key in ("vol", "dividend_yield")), strict=True)
        assets = [case | {"vol": vol, "dividend_yield": paid} for vol, paid in pairs]
    for asset in assets:
        growth, variance = _moments(asset, case["maturity"])
        drift = abs(growth) + variance / 2 if case["type"] == "call" else abs(growth - variance / 2)
        if drift + 4 * np.sqrt(variance) > _FURTHEST_LOG_MOVE:
            return False
    if "smile" in case:
        try:
            cases.build(case)
        except ValueError:  # the quotes have arbitrage, or are too rough
            return False
    return True


def kind_of(seed, index):
    if seed >= FIRST_FACTOR_SEED:
        drawn = np.random.default_rng([seed, index, 5]).random()
        for kind, (share, _) in FACTOR_KINDS.items():
            if (drawn := drawn - share) < 0:
                return kind
    shares = [share for share, _ in _OTHER_KINDS.values()]
    return str(np.random.default_rng([seed, index]).choice(list(_OTHER_KINDS), p=shares))


def case(seed, index, ridges=None):
    """The plain numbers, with ``kind`` and ``rtol``. ``ridges`` asks for a `ridge_case`."""
    kind, rng = kind_of(seed, index), np.random.default_rng([seed, index, 4])
    rtol = float(f"{_log_uniform(rng, *RTOLS):.2g}")
    if ridges:
        return ridge_case(ridges, seed, index) | {"rtol": rtol}
    _, draw = KINDS[kind]
    while True:
        drawn = draw(rng)
        if drawn and _is_accepted(drawn):
            return drawn | {"kind": kind, "rtol": rtol}


def describe(case):
    exercise = case["exercise"]
    style = exercise if isinstance(exercise, str) else f"{len(cases.exercise_times(case))}-date"
    words = [f"{case['maturity']:.3g}y {style} {case['type']} at {case['strike']:.4g}"]
    for key in ("vol", "rate", "dividend_yield"):
        if isinstance(case.get(key), float):
            words.append(f"{key.split('_')[-1]} {case[key]:.1%}")
    if "shape" in case:
        words.append(case["shape"])
    return ", ".join(words)


def contract(seed, index, ridges=None):
    """What to price, with no true value worked out."""
    drawn = case(seed, index, ridges)
    return Contract(drawn["kind"], describe(drawn), *cases.build(drawn), drawn["rtol"])
