"""Contracts for `--contracts`. A trade's type names a function, and its keys are the arguments."""

from itertools import pairwise

import numpy as np


def asian_call(c, dates, strike):
    """A call on the mean of one asset's prices."""
    mean = sum(c.observe(time)[0] for time in dates) / len(dates)
    c.pay(np.maximum(mean - strike, 0))


def digital(c, maturity, strike, cash=100):
    """Pays cash if every asset ends at or above the strike."""
    c.pay(cash * np.all(c.observe(maturity) >= strike))


def swaption(c, dates, fixed_rate, notional=100):
    """The right, on any of the dates but the last, to pay the fixed rate until the last."""
    for k, time in enumerate(dates[:-1]):
        c.observe(time)
        annuity = sum((end - start) * c.bond(end) for start, end in pairwise(dates[k:]))
        swap = 1 - c.bond(dates[-1]) - fixed_rate * annuity
        c.end(c.choose(), pay=notional * np.maximum(swap, 0))


def storage(c, dates, capacity, stock=0, cost=0):
    """Inject one unit a date or withdraw up to two, and end empty."""
    for time in dates:
        price = c.observe(time)[0]
        flow = c.choose([-2, -1, 0, 1])
        c.pay(-flow * price - cost * abs(flow))
        stock = stock + flow
        c.require((stock >= 0) & (stock <= capacity))
    c.require(stock == 0)
