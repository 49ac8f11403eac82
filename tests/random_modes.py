"""Seeded random notes, barrier options and swing options on two assets, as cases (see `cases`).

The seed's remainders choose the main terms, so that a short run of seeds covers them all. Every
time is a whole number of trading days, which keeps different dates at least a day apart.
"""

import numpy as np

import cases

_YEAR, _QUARTER, _MONTH, _WEEK = 252, 63, 21, 5  # in trading days
_KINDS = ("up-and-out", "down-and-in", "down-and-out", "up-and-in")


def _years(days):
    return (np.asarray(days) / _YEAR).tolist()


def _every(period, last):
    """Days after today, counted back from the last."""
    return np.arange(last, 0, -period)[::-1]


def _market(rng, name, seed, last, spot):
    return {
        "id": f"random-{name}-seed{seed}",
        "group": "random",
        "n_assets": 2,
        "spot": spot.tolist(),
        "vol": rng.uniform(0.15, 0.42, 2).tolist(),
        "dividend_yield": rng.uniform(0.0, 0.05, 2).tolist(),
        "correlation": float(rng.uniform(-0.2, 0.85)),
        "rate": float(rng.uniform(0.005, 0.06)),
        "maturity": _years(last),
    }


def _dividends(rng, spot, days):
    """Often none. One of the two falls on a date of the contract, where the order matters."""
    kind = rng.choice(["none", "proportional", "cash"], p=[0.6, 0.3, 0.1])
    if kind == "none":
        return {}
    times = _years([rng.choice(days[:-1] if len(days) > 1 else days), rng.integers(1, days[-1])])
    sizes = rng.uniform(0.01, 0.05, 2) if kind == "proportional" else spot * rng.uniform(0.01, 0.02)
    return {f"{kind}_dividends": [[i, times[i], float(sizes[i])] for i in range(2)]}


def _underlying(rng, on):
    if on == "spread":
        return {"on": "basket", "weights": [1.0, -float(rng.uniform(0.7, 1.0))]}
    if on in ("basket", "geometric"):
        return {"on": on, "weights": rng.dirichlet([6.0, 6.0]).tolist()}
    return {"on": on, "rank": 2} if on == "rank" else {"on": on}


def _coupon_terms(rng, days, period, is_running):
    coupon = rng.uniform(0.05, 0.13) * period / _YEAR
    terms = {"coupon": float(coupon)}
    if rng.random() < 0.3:
        terms["coupon"] = (coupon * np.linspace(0.8, 1.3, len(days))).tolist()
    if rng.random() < 0.75:
        barrier = float(rng.choice([0.65, 0.7, 0.75, 0.8, 0.85]))
        terms["coupon_barrier"] = barrier
        if rng.random() < 0.2:
            terms["coupon_barrier"] = np.linspace(barrier + 0.1, barrier, len(days)).tolist()
        if rng.random() < 0.6:
            terms["memory"] = True
            if is_running:
                terms["missed_coupons"] = int(rng.integers(0, 4))
    return terms


def _early_ends(rng, days, style):
    terms = {}
    first = int(rng.integers(0, 3))
    if style in ("autocall", "both"):
        start = rng.uniform(0.97, 1.05) + 0.08 * (style == "both")
        levels = np.linspace(start, start - rng.uniform(0.05, 0.2), len(days) - first)
        terms["autocall"] = float(start) if rng.random() < 0.3 else [None] * first + levels.tolist()
    if style in ("callable", "both"):
        terms["issuer_call"] = _years(days[first:-1])
    return terms


def _loss_terms(rng, days, watch, is_running):
    if watch == "none":
        return {}
    terms = {"knock_in": float(rng.choice([0.55, 0.6, 0.65, 0.7, 0.75]))}
    if watch != "maturity":
        watched = {"dates": days, "weekly": _every(_WEEK, days[-1]), "daily": _every(1, days[-1])}
        terms["watch"] = _years(watched[watch])
    if rng.random() < 0.3:
        terms["strike"] = float(rng.choice([terms["knock_in"], 0.8, 0.9]))
    if is_running and rng.random() < 0.3:
        terms["knocked_in"] = True
    return terms


def random_note(seed):
    """Callable, autocallable, both or neither; new or running; mostly on the worst asset."""
    rng = np.random.default_rng([seed, 2, 2])
    style = ("callable", "autocall", "callable", "both", "neither")[seed % 5]
    watch = ("maturity", "daily", "dates", "maturity", "weekly", "daily", "none")[seed % 7]
    is_running = seed % 3 == 2
    period = int(rng.choice([_MONTH, _QUARTER, 2 * _QUARTER], p=[0.2, 0.6, 0.2]))
    n_dates = int(rng.integers(4, 13 if period < 2 * _QUARTER else 7))
    if watch == "daily":
        period = min(period, _QUARTER)
        n_dates = min(n_dates, _YEAR // period)
    days = period * np.arange(1, n_dates + 1)
    initial = rng.uniform(20, 400, 2)
    spot = initial
    if is_running:
        # One running note in three has a date today.
        days -= period if seed % 9 == 5 else rng.integers(1, period)
        spot = initial * rng.uniform(0.76, 1.08, 2)
    note = {"initial": initial.tolist(), "times": _years(days)}
    note |= _coupon_terms(rng, days, period, is_running)
    note |= _early_ends(rng, days, style)
    note |= _loss_terms(rng, days, watch, is_running)
    if rng.random() < 0.2:
        note["notional"] = 1000.0
    case = _market(rng, "note", seed, days[-1], spot) | _dividends(rng, spot, days)
    if seed % 4 == 3:
        case |= _underlying(rng, ("basket", "max", "geometric", "rank")[seed // 4 % 4])
    return case | {"note": note}


def _option(rng, name, seed, days, on):
    """A Bermudan near the money, and how far its level may move by maturity."""
    spot = rng.choice([1.0, 100.0, 5000.0]) * rng.uniform(0.92, 1.08, 2)
    case = _market(rng, name, seed, days[-1], spot) | _dividends(rng, spot, days)
    case |= _underlying(rng, on) | {"exercise": _years(days)}
    move = spot.mean() * np.mean(case["vol"]) * np.sqrt(case["maturity"])
    strike = cases.underlying(case, spot) + move * rng.uniform(-0.2, 0.2)
    return case | {"type": ("call", "put")[rng.integers(2)], "strike": float(strike)}, move


def _with_barrier(rng, case, kind, is_reverse, move):
    """A reverse barrier is one at which the option is in the money. That settles its type."""
    level = cases.underlying(case, np.array(case["spot"]))
    is_up, knocks_out = kind.startswith("up"), kind.endswith("out")
    # Nearer barriers would leave a reverse knock-out, and further ones a plain knock-in, worthless.
    if is_reverse:
        away = rng.uniform(0.9, 1.5) if knocks_out else rng.uniform(0.5, 1.1)
    else:
        away = rng.uniform(0.3, 0.8) if knocks_out else rng.uniform(0.15, 0.3)
    shift = away * move * (1 if is_up else -1)
    is_spread = min(case.get("weights", [0])) < 0
    barrier = level + shift if is_spread else level * np.exp(shift / level)
    terms = {"kind": kind, "level": float(barrier)}
    return case | {"type": "call" if is_up == is_reverse else "put", "barrier": terms}


def random_barrier(seed):
    """Any four seeds in a row cover the kinds, and any five the ways to exercise and to watch."""
    rng = np.random.default_rng([seed, 2, 3])
    style = ("bermudan", "european", "watched", "american", "daily")[seed % 5]
    last = _QUARTER * int(rng.integers(2, 5 if style == "daily" else 9))
    days = _every(int(rng.choice([_MONTH, _QUARTER])), last)
    on = rng.choice(["max", "min", "basket", "geometric", "spread"], p=[0.3, 0.3, 0.2, 0.1, 0.1])
    kind, is_reverse = _KINDS[seed % 4], rng.random() < 0.7
    if style == "american" and on in ("max", "min"):
        # A call on the min or a put on the max has too uncertain a limit to judge by.
        on = "max" if kind.startswith("up") == is_reverse else "min"
    case, move = _option(rng, "barrier", seed, days, str(on))
    case = _with_barrier(rng, case, kind, is_reverse, move)
    periods = {"european": _MONTH, "watched": _WEEK, "american": _QUARTER, "daily": 1}
    if style in periods:
        case["barrier"]["watch"] = _years(_every(periods[style], last))
    if style == "american":
        case["exercise"] = "american"
    elif style == "european" or (style == "daily" and rng.random() < 0.5):
        case["exercise"] = "european"
    return case


def random_swing(seed):
    """Two to six rights. One seed in three has a barrier, and one in four a date today."""
    rng = np.random.default_rng([seed, 2, 4])
    period = int(rng.choice([_WEEK, 2 * _WEEK, _MONTH]))
    days = period * np.arange(0 if seed % 4 == 2 else 1, rng.integers(8, 25))
    on = ("spread", "max", "basket", "min", "geometric")[seed % 5]
    case, move = _option(rng, "swing", seed, days, on)
    if seed % 3 == 1:
        case = _with_barrier(rng, case, _KINDS[seed // 3 % 4], rng.random() < 0.7, move)
    return case | {"n_rights": int(rng.integers(2, 7))}


def random_case(seed):
    """In turn a note, a barrier option, a note and a swing option."""
    if seed % 2 == 0:
        return random_note(seed // 2)
    return (random_barrier if seed % 4 == 1 else random_swing)(seed // 4)
