"""Contracts for `--contracts`. A trade's type names a function, and its keys are the arguments."""

import numpy as np


def asian_call(c, dates, strike):
    """A call on the mean of one asset's prices."""
    mean = sum(c.observe(time)[0] for time in dates) / len(dates)
    c.pay(np.maximum(mean - strike, 0))


def digital(c, maturity, strike, cash=100):
    """Pays cash if every asset ends at or above the strike."""
    c.pay(cash * np.all(c.observe(maturity) >= strike))
