"""QuantLib's finite-difference prices on one asset that pays cash and proportional dividends.

Cases are those of `quantlib_reference`, with ``dividends`` as rows of (time, amount, fraction).
QuantLib's engines drop the price by amounts only. A fraction is given to them as a large yield
over a short spell, which ends just before any amount of the same time.
"""

import numpy as np
import QuantLib as ql

import quantlib_reference as reference

# The spell, as a share of the maturity.
_SPELL = 1 / 1008


def _with_spells(case):
    spell, usual = _SPELL * case["maturity"], case["dividend_yield"]
    times, values = [], []
    for time, _, fraction in case["dividends"]:
        if fraction and time < case["maturity"]:
            times += [time - spell, time]
            values += [usual, usual - np.log1p(-fraction) / spell]
    return case | {"dividend_yield": {"times": [*times, np.inf], "values": [*values, usual]}}


def _cash(case):
    return [(0, t, amount) for t, amount, _ in case["dividends"] if amount and t < case["maturity"]]


def local_vol(case, n_points=400, n_steps=1008):
    return reference.one_asset(
        _with_spells(case) | {"cash_dividends": _cash(case)}, n_points, n_steps
    )


def heston(case, n_prices=200, n_variances=24, n_steps=504):
    case = _with_spells(case)
    stretch, given = reference._stretch(case), case["heston"]
    process = ql.HestonProcess(
        reference._yield_curve(case, case["rate"]),
        reference._yield_curve(case, case["dividend_yield"]),
        ql.QuoteHandle(ql.SimpleQuote(float(case["spot"][0]))),
        given["variance"] / stretch,
        given["mean_reversion"] / stretch,
        given["long_variance"] / stretch,
        given["vol_of_variance"] / stretch,
        given["spot_variance_correlation"],
    )
    cash = _cash(case)
    dividends = ql.DividendVector(
        [reference._date(case, t) for _, t, _ in cash], [x for *_, x in cash]
    )
    engine = ql.FdHestonVanillaEngine(
        ql.HestonModel(process), dividends, n_steps, n_prices, n_variances
    )
    option = ql.VanillaOption(reference._vanilla(case), reference.exercise(case))
    return reference.value(option, engine)
