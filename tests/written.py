"""Contracts as users write them. `written_cases` gives them terms, markets and values."""

from itertools import pairwise

import numpy as np


def evenly(maturity, n):
    return maturity * np.arange(1, n + 1) / n


def max_call(c, maturity, n, strike):
    for t in evenly(maturity, n):
        best = np.max(c.observe(t))
        c.end(c.choose(), pay=np.maximum(best - strike, 0))


def bermudan_asian(c, maturity, n, strike):
    total = 0
    for k, t in enumerate(evenly(maturity, n), 1):
        total = total + c.observe(t)[0]
        c.end(c.choose(), pay=np.maximum(total / k - strike, 0))


def moving_window(c, maturity, n, window):
    """The price less its mean over the last few dates."""
    seen = []
    for t in evenly(maturity, n):
        seen.append(c.observe(t)[0])
        if len(seen) >= window:
            c.end(c.choose(), pay=np.maximum(seen[-1] - sum(seen[-window:]) / window, 0))


def callable_growth_note(
    c, initial, maturity, n, coupon, barrier, premium, participation, buffer, lag
):
    """Contingent coupons, an issuer's call at a rising price, and upside or a buffered loss."""
    for k, t in enumerate(evenly(maturity, n), 1):
        worst = np.min(c.observe(t) / initial)
        c.pay(np.where(worst >= barrier, coupon, 0), at=t + lag)
        if 1 < k < n:
            c.end(c.choose(by="issuer"), pay=100 + premium * k, at=t + lag)
    gain, loss = np.maximum(worst - 1, 0), np.maximum(1 - buffer - worst, 0)
    c.pay(100 * (1 + participation * gain - loss), at=maturity + lag)


def callable_range_accrual(c, initial, maturity, n, days, coupon, barrier, knock_in):
    for k, period in enumerate(evenly(maturity, n * days).reshape(n, days), 1):
        levels = [np.min(c.observe(t) / initial) for t in period]
        c.pay(coupon * sum(level >= barrier for level in levels) / days)
        if k < n:
            c.end(c.choose(by="issuer"), pay=100)
    c.pay(np.where(levels[-1] <= knock_in, 100 * levels[-1], 100))


def convertible(c, maturity, n, shares, coupon, call_price, call_trigger, put_date):
    """Both sides choose. A holder who is called may still convert."""
    for k, t in enumerate(evenly(maturity, n), 1):
        parity = shares * c.observe(t)[0]
        c.pay(coupon)
        c.end(c.choose(), pay=np.maximum(parity, 100) if k in (put_date, n) else parity)
        if n // 3 <= k < n:
            c.end(
                c.choose(by="issuer") & (parity >= call_trigger), pay=np.maximum(parity, call_price)
            )


def take_or_pay(c, maturity, n, strike, least, most):
    taken = 0
    for t in evenly(maturity, n):
        price = c.observe(t)[0]
        volume = c.choose([0, 1])
        c.pay(volume * (price - strike))
        taken = taken + volume
        c.require(taken <= most)
    c.require(taken >= least)


def storage(c, maturity, n, capacity, cost):
    """Fill by one unit a date or draw by up to two, and end empty."""
    stock = 0
    for t in evenly(maturity, n):
        price = c.observe(t)[0]
        flow = c.choose([-2, -1, 0, 1])
        c.pay(-flow * price - cost * abs(flow))
        stock = stock + flow
        c.require((stock >= 0) & (stock <= capacity))
    c.require(stock == 0)


def accumulator(c, maturity, n, days, strike, knock_out):
    """Buy a share a day, two under the strike, settled each period, until the price knocks out."""
    for period in evenly(maturity, n * days).reshape(n, days):
        for t in period:
            price = c.observe(t)[0]
            c.end(price >= knock_out)
            c.pay(np.where(price < strike, 2, 1) * (price - strike), at=period[-1])


def target_redemption(c, maturity, n, strike, target):
    gained = 0
    for t in evenly(maturity, n):
        rate = c.observe(t)[0]
        gain = np.clip(rate - strike, 0, target - gained)
        c.pay(gain - 2 * np.maximum(strike - rate, 0))
        gained = gained + gain
        c.end(gained >= 0.9999 * target)


def cliquet(c, maturity, n, cap, floor):
    levels = [np.mean(c.observe(t)) for t in [0, *evenly(maturity, n)]]
    returns = [np.clip(after / before - 1, floor, cap) for before, after in pairwise(levels)]
    c.pay(100 * np.maximum(sum(returns), 0))


def himalaya(c, initial, maturity):
    """On each date the best asset that is left is locked in, and leaves."""
    left, locked = np.ones(len(initial), bool), []
    for t in evenly(maturity, len(initial)):
        performance = np.where(left, c.observe(t) / initial, 0)
        locked.append(np.max(performance))
        left = left & (performance < locked[-1])
    c.pay(100 * np.maximum(sum(locked) / len(locked) - 1, 0))


def chooser(c, maturity, decision, strike):
    c.observe(decision)
    sign = c.choose([1, -1])
    c.pay(np.maximum(sign * (c.observe(maturity)[0] - strike), 0))


def instalment_call(c, maturity, n, strike, instalment):
    """The holder keeps it alive by paying, or walks away."""
    for t in evenly(maturity, n)[:-1]:
        c.observe(t)
        c.end(c.choose())
        c.pay(-instalment)
    c.pay(np.maximum(c.observe(maturity)[0] - strike, 0))


def game_put(c, maturity, n, strike, penalty):
    """The writer may cancel it, for a penalty on top of what it would pay."""
    for t in evenly(maturity, n):
        payoff = np.maximum(strike - c.observe(t)[0], 0)
        c.end(c.choose(), pay=payoff)
        c.end(c.choose(by="issuer"), pay=payoff + penalty)


def bermudan_lookback(c, maturity, n):
    highest = c.observe(0)[0]
    for t in evenly(maturity, n):
        price = c.observe(t)[0]
        highest = np.maximum(highest, price)
        c.end(c.choose(), pay=highest - price)


def capped_variance(c, maturity, n, cap):
    prices = [c.observe(t)[0] for t in [0, *evenly(maturity, n)]]
    variance = sum(np.log(after / before) ** 2 for before, after in pairwise(prices)) / maturity
    c.pay(100 * np.minimum(variance, cap))


def napoleon(c, maturity, n, coupon):
    """Each year a coupon plus the basket's worst return in a period, if that is positive."""
    before = np.mean(c.observe(0))
    for year in evenly(maturity, maturity * n).reshape(maturity, n):
        worst = 1
        for t in year:
            level = np.mean(c.observe(t))
            worst, before = np.minimum(worst, level / before - 1), level
        c.pay(100 * np.maximum(coupon + worst, 0))


def parisian_call(c, maturity, n, strike, barrier, run):
    """It ends once the price has been under the barrier on so many dates in a row."""
    count = 0
    for t in evenly(maturity, n):
        price = c.observe(t)[0]
        count = np.where(price < barrier, count + 1, 0)
        c.end(count >= run)
    c.pay(np.maximum(price - strike, 0))


def swaption(c, times, fixed_rate):
    """The right, on any of `times` but the last, to pay the fixed rate until the last."""
    for k, t in enumerate(times[:-1]):
        c.observe(t)
        annuity = sum((end - start) * c.bond(end) for start, end in pairwise(times[k:]))
        c.end(c.choose(), pay=100 * np.maximum(1 - c.bond(times[-1]) - fixed_rate * annuity, 0))


def european_swaption(c, times, fixed_rate, sign):
    """To pay the fixed rate (``sign`` 1) or to receive it (-1), from the first of the times."""
    c.observe(times[0])
    annuity = sum((end - start) * c.bond(end) for start, end in pairwise(times))
    c.pay(100 * np.maximum(sign * (1 - c.bond(times[-1]) - fixed_rate * annuity), 0))


def bond_option(c, expiry, maturity, strike, sign):
    c.observe(expiry)
    c.pay(100 * np.maximum(sign * (c.bond(maturity) - strike), 0))


def callable_bond(c, times, coupon):
    for t in times:
        c.observe(t)
        c.pay(coupon)
        c.end(c.choose(by="issuer") if t < times[-1] else True, pay=100)
