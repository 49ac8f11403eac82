"""Closed-form European prices. Pairs are one entry per asset; a single number serves both."""

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

_SIGN = {"call": 1.0, "put": -1.0}


def black(kind, asset, cash, deviation):
    """The right to swap two things with these present values, given the sd of their log ratio."""
    sign = _SIGN[kind]
    if deviation == 0 or cash <= 0:
        return max(sign * (asset - cash), 0.0)
    d1 = np.log(asset / cash) / deviation + deviation / 2
    return float(sign * (asset * ndtr(sign * d1) - cash * ndtr(sign * (d1 - deviation))))


def _bivariate_normal(a, b, correlation):
    """P(X < a, Y < b), by integrating the density over the correlation, written as a sine."""

    def density(angle):
        return np.exp(-((a - b * np.sin(angle)) ** 2) / (2 * np.cos(angle) ** 2) - b**2 / 2)

    top = np.arcsin(np.clip(correlation, -1, 1))
    return ndtr(a) * ndtr(b) + quad(density, 0, top, epsabs=1e-12)[0] / (2 * np.pi)


def _two_assets(spot, vol, correlation, maturity, dividend_yield):
    """Present values of the assets, the sd of each log price, and the sd of their difference."""
    present = np.full(2, spot, dtype=float) * np.exp(-np.asarray(dividend_yield) * maturity)
    a, b = np.full(2, vol, dtype=float) * np.sqrt(maturity)
    return present, (a, b), np.sqrt((a - b) ** 2 + 2 * (1 - correlation) * a * b)


def black_scholes(kind, spot, strike, vol, rate, maturity, dividend_yield=0.0):
    """A "call" or "put" on one asset (Black and Scholes 1973, with Merton's yield)."""
    asset, cash = spot * np.exp(-dividend_yield * maturity), strike * np.exp(-rate * maturity)
    return black(kind, asset, cash, vol * np.sqrt(maturity))


def bachelier(kind, future, strike, vol, rate, maturity):
    """A "call" or "put" on a normal futures price, with ``vol`` in its units (Bachelier 1900)."""
    deviation = vol * np.sqrt(maturity)
    d = _SIGN[kind] * (future - strike) / deviation
    density = np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi)
    return float(np.exp(-rate * maturity) * deviation * (d * ndtr(d) + density))


def margrabe(spot, vol, correlation, maturity, dividend_yield=0.0):
    """The option that pays max(S[0] - S[1], 0) (Margrabe 1978)."""
    present, _, spread = _two_assets(spot, vol, correlation, maturity, dividend_yield)
    return black("call", *present, spread)


def stulz(kind, on, spot, strike, vol, correlation, rate, maturity, dividend_yield=0.0):
    """A "call" or "put" on the "max" or "min" of two assets (Stulz 1982).

    The strike and both vols must be positive, and the two assets must not move as one.
    """
    present, sd, spread = _two_assets(spot, vol, correlation, maturity, dividend_yield)
    cash = strike * np.exp(-rate * maturity)
    side = {"max": 1.0, "min": -1.0}[on]
    d1 = np.log(present / cash) / sd + np.divide(sd, 2)

    # Each asset is received when it is both above the strike and the one chosen.
    call = 0.0
    for i, j in ((0, 1), (1, 0)):
        lead = np.log(present[i] / present[j]) / spread + spread / 2
        link = (sd[i] - correlation * sd[j]) / spread
        call += present[i] * _bivariate_normal(d1[i], side * lead, side * link)
    both = _bivariate_normal(*(-side * (d1 - sd)), correlation)
    call -= cash * (1 - both if on == "max" else both)

    exchange = black("call", *present, spread)
    chosen = present[1] + exchange if on == "max" else present[0] - exchange
    return float({"call": call, "put": call - chosen + cash}[kind])
