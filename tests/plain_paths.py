"""Plain Monte Carlo under Black-Scholes, for cases (see `cases`) in which nobody has a choice.

It goes forward along each path as a term sheet reads, and shares nothing with the dense grids.
"""

from typing import NamedTuple

import numpy as np

import cases


class Paths(NamedTuple):
    """By path: all that is paid, in today's money; a note's last date, and whether it lost."""

    paid: np.ndarray
    last_date: np.ndarray | None = None
    lost: np.ndarray | None = None


def _times(case, times):
    return np.round(cases.listed_times(case, times), 9).tolist()


def _walk(case, times, n_paths, seed):
    """Each time with its prices, which are those before any dividend at that time."""
    rng = np.random.default_rng(seed)
    vol = cases.per_asset(case, "vol")
    drift = case["rate"] - cases.per_asset(case, "dividend_yield") - vol**2 / 2
    loadings = vol[:, None] * np.linalg.cholesky(cases.correlation_matrix(case))
    dividends = [(i, t, 1 - share, 0) for i, t, share in case.get("proportional_dividends", ())]
    dividends += [(i, t, 1, amount) for i, t, amount in case.get("cash_dividends", ())]
    prices, now = np.repeat(cases.per_asset(case, "spot")[:, None], n_paths, axis=1), 0.0
    for time in sorted({*times, *_times(case, [dividend[1] for dividend in dividends])}):
        shocks = loadings @ rng.normal(size=prices.shape)
        prices = prices * np.exp(drift[:, None] * (time - now) + np.sqrt(time - now) * shocks)
        now = time
        yield time, prices.T
        for asset, paid, kept, amount in dividends:
            if abs(paid - time) < 1e-9:
                prices[asset] = np.maximum(kept * prices[asset] - amount, 0.0)


def _follow_note(case, n_paths, seed):
    note = case["note"]
    if note.get("issuer_call"):
        raise ValueError("plain paths cannot choose when the issuer calls")
    dates = _times(case, note["times"])
    watch = _times(case, note.get("watch", dates[-1:])) if "knock_in" in note else []

    def term(name, k, default):
        value = note.get(name)
        value = value[k] if isinstance(value, list) else value
        return default if value is None else value

    paid, last_date = np.zeros(n_paths), np.zeros(n_paths, dtype=int)
    alive, lost = np.ones(n_paths, dtype=bool), np.zeros(n_paths, dtype=bool)
    knocked_in = np.full(n_paths, note.get("knocked_in", False))
    owed = np.full(n_paths, note.get("missed_coupons", 0) * term("coupon", 0, 0.0))
    for time, prices in _walk(case, dates + watch, n_paths, seed):
        level = cases.underlying(case, prices / note.get("initial", case["spot"]))
        if time in watch:
            knocked_in |= level <= note["knock_in"]
        if time not in dates:
            continue
        k = dates.index(time)
        last_date[alive] = k
        notional = note.get("notional", 100) * np.exp(-case["rate"] * time)
        owed = owed + term("coupon", k, 0.0)
        earns = level >= term("coupon_barrier", k, -np.inf)
        paid += notional * owed * (alive & earns)
        owed = owed * ~earns * note.get("memory", False)
        called = alive & (level >= term("autocall", k, np.inf))
        paid += notional * called
        alive &= ~called
        if time == dates[-1]:
            share = np.where(knocked_in, np.minimum(level / note.get("strike", 1), 1), 1)
            paid += notional * share * alive
            lost = alive & (share < 1)
    return Paths(paid, last_date, lost)


def _follow_option(case, n_paths, seed):
    dates = _times(case, cases.exercise_times(case))
    if case.get("n_rights", 1) < len(dates):
        raise ValueError("plain paths cannot choose when to exercise")
    barrier = case.get("barrier", {"kind": "up-and-out", "level": np.inf})
    watch = _times(case, barrier.get("watch", dates))
    beyond = np.greater_equal if barrier["kind"].startswith("up") else np.less_equal
    paid, hit = np.zeros(n_paths), np.zeros(n_paths, dtype=bool)
    for time, prices in _walk(case, dates + watch, n_paths, seed):
        if time in watch:
            hit |= beyond(cases.underlying(case, prices), barrier["level"])
        if time in dates:
            live = hit if barrier["kind"].endswith("in") else ~hit
            paid += np.exp(-case["rate"] * time) * cases.payoff(case, prices) * live
    return Paths(paid)


def follow(case, n_paths, seed):
    """The `Paths` of a note with no issuer call, or of an option with a right on every date."""
    return (_follow_note if "note" in case else _follow_option)(case, n_paths, seed)
