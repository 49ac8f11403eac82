"""Arbitrage-free SSVI surfaces, the quotes that they give, and Black's formula to read prices by.

Gatheral and Jacquier, "Arbitrage-free SVI volatility surfaces" (2014): at the log strike k,

    w = theta / 2 (1 + rho phi k + sqrt((phi k + rho)^2 + 1 - rho^2)),

where theta is the total variance at the money. Here phi = eta / (theta^gamma (1 + theta)^(1 -
gamma)), and `random_market` keeps to their sufficient conditions against arbitrage.

A cash dividend makes the implied vols jump on its date, so no surface that is smooth in time is
free of arbitrage beside one. With ``is_pure``, the surface is that of the price less the cash
dividends still to come, which is. Without, it is the quoted one, and true only at the expiries.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import ilattice as il


def black(forward, strike, deviation, sign):
    """Undiscounted; ``sign`` is 1 for a call and -1 for a put."""
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))


def black_vol(price, forward, strike, time, sign):
    def excess(vol):
        return black(forward, strike, vol * np.sqrt(time), sign) - price

    return brentq(excess, 1e-3, 10.0, xtol=1e-12)


@dataclass(frozen=True)
class SsviMarket:
    short_vol: float = 0.24
    long_vol: float = 0.2
    reversion: float = 1.5
    rho: float = -0.6
    eta: float = 1.0
    gamma: float = 0.45
    times: tuple = (1 / 12, 0.25, 0.5, 1.0, 1.5, 2.0)
    spot: float = 100.0
    rate: float = 0.04
    dividend_yield: float = 0.01
    dividends: tuple = ()  # (time, amount, fraction), in order of time
    is_pure: bool = True

    def theta(self, time):
        faded = -np.expm1(-self.reversion * time) / self.reversion
        return self.long_vol**2 * time + (self.short_vol**2 - self.long_vol**2) * faded

    def variance(self, k, time):
        theta = self.theta(time)
        x = k * self.eta / (theta**self.gamma * (1 + theta) ** (1 - self.gamma))
        return theta / 2 * (1 + self.rho * x + np.sqrt((x + self.rho) ** 2 + 1 - self.rho**2))

    def forward(self, time):
        carry, now, value = self.rate - self.dividend_yield, 0.0, self.spot
        for paid, amount, fraction in self.dividends:
            if paid < time:
                value = value * np.exp(carry * (paid - now)) * (1 - fraction) - amount
                now = paid
        return value * np.exp(carry * (time - now))

    def floor(self, time):
        """The price at that time which the dividends before the last expiry would just use up."""
        carry, now, value = self.rate - self.dividend_yield, self.times[-1], 0.0
        for paid, amount, fraction in reversed(self.dividends):
            if time <= paid < self.times[-1]:
                value = (value * np.exp(carry * (paid - now)) + amount) / (1 - fraction)
                now = paid
        return value * np.exp(carry * (time - now))

    def vol(self, strike, time):
        """The implied vol, by Black's formula on the forward."""
        forward, floor = self.forward(time), self.floor(time) * self.is_pure
        deviation = np.sqrt(self.variance(np.log((strike - floor) / (forward - floor)), time))
        if floor == 0:
            return float(deviation / np.sqrt(time))
        sign = 1 if strike > forward else -1
        price = black(forward - floor, strike - floor, deviation, sign)
        return black_vol(price, forward, strike, time, sign)

    def local_vol(self, prices, time):
        """Dupire's formula on the surface itself, by differences. Only for ``is_pure``."""
        floor = self.floor(time)
        above = np.maximum(prices - floor, 1e-9 * self.spot)
        k = np.log(above / (self.forward(time) - floor))
        # Away from the spot it has no limit as the time goes to 0, which no mesh could follow.
        time, h = max(time, 3 / 365), 1e-4
        down, w, up = (self.variance(k + shift, time) for shift in (-h, 0, h))
        slope, bend = (up - down) / (2 * h), (up + down - 2 * w) / h**2
        growth = (self.variance(k, time * (1 + h)) - w) / (time * h)
        g = (1 - k * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + bend / 2
        return np.sqrt(growth / g) * above / prices

    def strike(self, delta, time):
        """That at which a call has this forward delta."""
        forward, floor = self.forward(time), self.floor(time) * self.is_pure

        def excess(k):
            deviation = np.sqrt(self.variance(k, time))
            return deviation / 2 - k / deviation - ndtri(delta)

        return floor + (forward - floor) * np.exp(brentq(excess, -30, 30))

    def quotes(self, strikes=None, decimals=None):
        """By default at 13 strikes an expiry, with deltas from 97.5% to 2.5%."""
        if strikes is None:
            deltas = ndtr(np.linspace(1.96, -1.96, 13))
            strikes = [[self.strike(delta, time) for delta in deltas] for time in self.times]
        rows = np.broadcast_to(strikes, (len(self.times), np.shape(strikes)[-1]))
        vols = [[self.vol(k, t) for k in row] for row, t in zip(rows, self.times, strict=True)]
        return il.ImpliedVols(self.times, strikes, np.round(vols, decimals or 16))

    def chain(self, strikes, half_spread=0.004, rng=None, tick=None):
        """Calls and puts at each row of strikes, a list a column, with spreads in vol.

        With ``rng`` the truth lies anywhere in the middle four fifths of each spread.
        """
        rows = []
        for time, own in zip(self.times, strikes, strict=True):
            forward, discount = self.forward(time), np.exp(-self.rate * time)
            for strike, (kind, sign) in itertools.product(own, [("call", 1), ("put", -1)]):
                half = half_spread * (3 if sign * (forward - strike) > 0 else 1)
                mid = self.vol(strike, time) + (rng.uniform(-0.8, 0.8) * half if rng else 0)
                vols = np.maximum([mid - half, mid + half], 1e-3)
                bid, ask = discount * black(forward, strike, vols * np.sqrt(time), sign)
                if tick:
                    bid, ask = np.floor(bid / tick) * tick, np.ceil(ask / tick) * tick
                rows.append((time, strike, kind, max(bid, 0.0), ask))
        return [list(column) for column in zip(*rows, strict=True)]

    def model(self, vol):
        dividends = [il.Dividend(0, *dividend) for dividend in self.dividends]
        return il.LocalVol(self.spot, vol, self.rate, self.dividend_yield, None, dividends)

    def european(self, strike, time):
        """The option that is out of the money."""
        kind = il.Call if strike > self.forward(time) else il.Put
        return il.Option(kind(strike), il.European(time))

    def implied_vol(self, price, strike, time):
        """From the price of that option."""
        forward = self.forward(time)
        sign = 1 if strike > forward else -1
        return black_vol(price * np.exp(self.rate * time), forward, strike, time, sign)


_EXPIRIES = (
    (1 / 12, 0.25, 0.5, 1.0, 1.5, 2.0),
    (1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0),
    (0.25, 0.5, 1.0, 2.0, 3.0, 5.0),
    (1 / 52, 1 / 12, 1 / 6, 0.25, 0.5, 1.0),
)


def random_market(seed, has_dividends=False, is_pure=True):
    rng = np.random.default_rng(seed)
    long_vol = rng.uniform(0.12, 0.4)
    rho = rng.uniform(-0.8, 0.2)
    times = _EXPIRIES[rng.integers(len(_EXPIRIES))]
    spot = float(np.exp(rng.uniform(2, 8)))
    gap = rng.choice([0.25, 0.5, 1.0])
    paid = np.arange(rng.uniform(0.02, gap), times[-1], gap).tolist()
    size, in_cash = rng.uniform(0.01, 0.04) * gap, rng.choice([1.0, 1.0, 0.5, 0.0])
    dividends = tuple((time, spot * size * in_cash, size * (1 - in_cash)) for time in paid)
    return SsviMarket(
        short_vol=long_vol * rng.uniform(0.7, 1.4),
        long_vol=long_vol,
        reversion=rng.uniform(0.5, 3.0),
        rho=rho,
        eta=rng.uniform(0.3, 1.0) * min(2 / (1 + abs(rho)), 1.5),
        gamma=rng.uniform(0.25, 0.5),
        times=times,
        spot=spot,
        rate=rng.uniform(0.0, 0.06),
        dividend_yield=rng.uniform(0.0, 0.02),
        dividends=dividends if has_dividends else (),
        is_pure=is_pure,
    )


def spoiled(market, rng, noise, n_stale, n_strikes=13):
    """Quotes with noise and gaps; and which of them are 3 to 10 vol points off."""
    deltas = ndtr(np.linspace(1.96, -1.96, n_strikes))
    quotes = market.quotes([[market.strike(x, time) for x in deltas] for time in market.times])
    vols = quotes.vols + noise * rng.standard_normal(quotes.vols.shape)
    is_gap = rng.random(vols.shape) < 0.15
    is_stale = np.zeros(vols.shape, bool)
    is_stale.flat[rng.choice(np.flatnonzero(~is_gap), n_stale, replace=False)] = True
    shifts = rng.choice([-1, 1], vols.shape) * rng.uniform(0.03, 0.1, vols.shape)
    vols = np.where(is_gap, np.nan, np.maximum(vols + is_stale * shifts, 0.02).round(4))
    return il.ImpliedVols(market.times, quotes.strikes, vols), is_stale[~is_gap]
