"""QuantLib's finite-difference prices, for curves, cash dividends and local volatility.

Functions take a case (see `cases`) in which, beyond the usual:

- ``rate``, and each asset's ``vol`` and ``dividend_yield``, may be a piecewise flat curve,
  ``{"times": [...], "values": [...]}``: ``values[k]`` holds up to ``times[k]``, the last for ever;
- a ``vol`` may be a local volatility, ``function(prices, time)``, for an array of that asset's
  prices. It is tabulated at 201 times and read linearly between them, so keep it smooth in time.

QuantLib counts whole days, so one of its days stands for a small slice of the maturity here, with
rates and variances scaled to match. Times are rounded to the nearest slice.
"""

from contextlib import contextmanager

import numpy as np
import QuantLib as ql

import cases

_TODAY = ql.Date(1, 1, 1950)
_DAY_COUNT = ql.Actual365Fixed()
_N_DAYS = 50_400  # divisible by every count of dates up to 10, and by 12, 16, 50 and 100


def _date(case, time):
    return _TODAY + round(_N_DAYS * time / case["maturity"])


def _stretch(case):
    """QuantLib's years in one of the case's."""
    return _N_DAYS / 365 / case["maturity"]


def _integral(case, curve, power=1):
    """Dates from today to beyond maturity, and the integral of ``curve**power`` up to each."""
    inner = [t for t in curve["times"][: len(curve["values"]) - 1] if t < case["maturity"]]
    times = np.array([0.0, *inner, 1.01 * case["maturity"]])
    areas = np.diff(times) * np.power(curve["values"][: len(inner) + 1], power)
    return [_date(case, t) for t in times], np.append(0.0, np.cumsum(areas))


def _yield_curve(case, curve):
    # Flat inputs get QuantLib's flat classes: they are quicker, and it is timed as a peer.
    if not isinstance(curve, dict):
        flat = ql.FlatForward(_TODAY, curve / _stretch(case), _DAY_COUNT)
        return ql.YieldTermStructureHandle(flat)
    dates, areas = _integral(case, curve)
    # Discount factors are interpolated log-linearly, which is a piecewise flat rate.
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, np.exp(-areas).tolist(), _DAY_COUNT))


def _vol_curve(case, curve):
    if not isinstance(curve, dict):
        vol = curve / _stretch(case) ** 0.5
        flat = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), vol, _DAY_COUNT)
        return ql.BlackVolTermStructureHandle(flat)
    dates, variances = _integral(case, curve, power=2)
    years = np.array([_DAY_COUNT.yearFraction(_TODAY, date) for date in dates[1:]])
    implied = np.sqrt(variances[1:] / years).tolist()
    # Total variance is interpolated linearly, which is a piecewise flat vol.
    surface = ql.BlackVarianceCurve(_TODAY, dates[1:], implied, _DAY_COUNT)
    return ql.BlackVolTermStructureHandle(surface)


def _local_vol(case, spot, vol):
    """A table of the function, and a typical value of it, from which QuantLib sizes its mesh."""
    times = np.linspace(0.0, case["maturity"], 201)
    prices = spot * np.exp(np.linspace(-4.0, 4.0, 1601))
    table = np.array([np.broadcast_to(vol(prices, t), prices.shape) for t in times]).T
    stretch = _stretch(case)
    matrix = ql.Matrix((table / np.sqrt(stretch)).tolist())
    surface = ql.FixedLocalVolSurface(
        _TODAY, (stretch * times).tolist(), prices.tolist(), matrix, _DAY_COUNT
    )
    surface.enableExtrapolation()
    near = np.abs(np.log(prices / spot)) < 0.5
    return ql.LocalVolTermStructureHandle(surface), float(table[near].max())


def _each(case, key):
    value = case.get(key, 0.0)
    return list(value) if np.ndim(value) else [value] * len(case["spot"])


def processes(case):
    """One QuantLib process per asset."""
    built = []
    for spot, vol, paid in zip(
        *(_each(case, key) for key in ("spot", "vol", "dividend_yield")), strict=True
    ):
        market = [ql.QuoteHandle(ql.SimpleQuote(float(spot)))]
        market += [_yield_curve(case, paid), _yield_curve(case, case["rate"])]
        if callable(vol):
            surface, typical = _local_vol(case, spot, vol)
            market += [_vol_curve(case, typical), surface]
        else:
            market += [_vol_curve(case, vol)]
        built.append(ql.GeneralizedBlackScholesProcess(*market))
    return built


def exercise(case):
    """The case's exercise, in QuantLib's days."""
    end = _date(case, case["maturity"])
    style = case["exercise"] if isinstance(case["exercise"], str) else "bermudan"
    if style == "american":
        return ql.AmericanExercise(_date(case, case.get("exercise_start", 0.0)), end)
    if style == "european":
        return ql.EuropeanExercise(end)
    return ql.BermudanExercise([_date(case, t) for t in cases.exercise_times(case)])


def _vanilla(case):
    kind = {"call": ql.Option.Call, "put": ql.Option.Put}[case["type"]]
    return ql.PlainVanillaPayoff(kind, float(case["strike"]))


def basket_payoff(case):
    """The payoff on the max, the min or a basket, which are all that QuantLib has."""
    if case["on"] == "basket":
        return ql.AverageBasketPayoff(_vanilla(case), cases.weights(case).tolist())
    if case["on"] not in ("max", "min"):
        raise ValueError(f"QuantLib has no payoff on {case['on']!r}")
    return (ql.MaxBasketPayoff if case["on"] == "max" else ql.MinBasketPayoff)(_vanilla(case))


@contextmanager
def valuation_date():
    """Set QuantLib's global valuation date, and put it back afterwards."""
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, _TODAY
    try:
        yield
    finally:
        settings.evaluationDate = before


def value(option, engine):
    """A QuantLib option's price by that engine."""
    with valuation_date():
        option.setPricingEngine(engine)
        return option.NPV()


def _has_local_vol(case):
    return any(callable(vol) for vol in _each(case, "vol"))


def one_asset(case, n_points=800, n_steps=2000):
    """A call or put on one asset. A cash dividend drops the price by its amount."""
    case = cases.lookup(case)
    (process,) = processes(case)
    paid = case.get("cash_dividends", ())
    dividends = ql.DividendVector([_date(case, t) for _, t, _ in paid], [x for _, _, x in paid])
    scheme = ql.FdmSchemeDesc.TrBDF2()  # damps the kink left at each exercise date
    engine = ql.FdBlackScholesVanillaEngine(
        process, dividends, n_steps, n_points, 0, scheme, _has_local_vol(case)
    )
    return value(ql.VanillaOption(_vanilla(case), exercise(case)), engine)


def two_assets(case, n_points=150, n_steps=100):
    """A call or put on the max, the min or a basket of two assets."""
    case = cases.lookup(case)
    if case.get("cash_dividends"):
        raise ValueError("QuantLib's two-asset engine takes no cash dividends")
    first, second = processes(case)
    correlation = float(cases.correlation_matrix(case)[0, 1])
    scheme = ql.FdmSchemeDesc.Hundsdorfer()
    engine = ql.Fd2dBlackScholesVanillaEngine(
        first, second, correlation, n_points, n_points, n_steps, 0, scheme, _has_local_vol(case)
    )
    return value(ql.BasketOption(basket_payoff(case), exercise(case)), engine)


def fixed_point(case):
    """An American with flat inputs, by the integral equation of Andersen, Lake and Offengenden."""
    (process,) = processes(case)
    # Left to choose, it would judge by the stretched rates, and its first equation is unstable
    # where the carry is large beside the variance.
    kind = ql.QdFpAmericanEngine
    carry = case["rate"] - _each(case, "dividend_yield")[0]
    equation = kind.FP_A if abs(carry) < 1e-3 else kind.FP_B
    engine = kind(process, kind.highPrecisionScheme(), equation)
    return value(ql.VanillaOption(_vanilla(case), exercise(case)), engine)


def heston(case, n_prices=200, n_variances=100, n_steps=200):
    """A call or put on one asset under Heston's model."""
    return heston_greeks(case, n_prices, n_variances, n_steps)[0]


def heston_greeks(case, n_prices, n_variances, n_steps):
    """Its value, delta and gamma."""
    case = cases.lookup(case)
    stretch, given = _stretch(case), case["heston"]
    process = ql.HestonProcess(
        _yield_curve(case, case["rate"]),
        _yield_curve(case, _each(case, "dividend_yield")[0]),
        ql.QuoteHandle(ql.SimpleQuote(float(case["spot"][0]))),
        given["variance"] / stretch,
        given["mean_reversion"] / stretch,
        given["long_variance"] / stretch,
        given["vol_of_variance"] / stretch,
        given["spot_variance_correlation"],
    )
    engine = ql.FdHestonVanillaEngine(ql.HestonModel(process), n_steps, n_prices, n_variances)
    option = ql.VanillaOption(_vanilla(case), exercise(case))
    with valuation_date():
        option.setPricingEngine(engine)
        return option.NPV(), option.delta(), option.gamma()
