"""Other ways to price a case of tests/cases.py, to be timed beside the library.

tests/ must be on the import path, as it is under pytest.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import QuantLib as ql

import cases
import quantlib_reference


class Estimate(NamedTuple):
    """A price, with its standard error if the method samples."""

    price: float
    stderr: float | None = None


def _correlation(case):
    return ql.Matrix(cases.correlation_matrix(case).tolist())


def quantlib_monte_carlo(case, n_samples=100_000, n_calibration=20_000, order=2, seed=42):
    """MCAmericanBasketEngine with antithetic pairs. It exercises at every step: one per date."""
    case = cases.lookup(case)
    if seed == 0:
        raise ValueError("seed=0 makes QuantLib seed from the clock; use any other")
    if not isinstance(case["exercise"], int):
        raise ValueError(f"exercise={case['exercise']!r}: this engine needs a count of even dates")
    engine = ql.MCAmericanBasketEngine(
        ql.StochasticProcessArray(quantlib_reference.processes(case), _correlation(case)),
        "pseudorandom",
        timeSteps=case["exercise"],
        antitheticVariate=True,
        requiredSamples=n_samples,
        seed=seed,
        nCalibrationSamples=n_calibration,
        polynomOrder=order,
    )
    exercise = quantlib_reference.exercise(case | {"exercise": "american"})
    option = ql.BasketOption(quantlib_reference.basket_payoff(case), exercise)
    with quantlib_reference.valuation_date():
        option.setPricingEngine(engine)
        return Estimate(option.NPV(), option.errorEstimate())


def quantlib_fd2d(case, n_points=200, n_steps=140):
    """Fd2dBlackScholesVanillaEngine, with ``n_points`` on each of the two axes."""
    return Estimate(quantlib_reference.two_assets(case, n_points, n_steps))


def quantlib_fdndim(case, n_points=80, n_steps=54):
    """FdndimBlackScholesVanillaEngine, with ``n_points`` on each axis; up to 4 assets.

    Give it flat markets only: unlike the two-asset engine, it averages vol curves silently.
    """
    case = cases.lookup(case)
    engine = ql.FdndimBlackScholesVanillaEngine(
        quantlib_reference.processes(case), _correlation(case), n_points, n_steps
    )
    payoff, exercise = quantlib_reference.basket_payoff(case), quantlib_reference.exercise(case)
    return Estimate(quantlib_reference.value(ql.BasketOption(payoff, exercise), engine))


def _paths(case, times, n_pairs, rng):
    """Prices at each date in turn, shape (2 n_pairs, d); the second half mirrors the first."""
    vol = cases.per_asset(case, "vol")
    drift = case["rate"] - cases.per_asset(case, "dividend_yield") - vol**2 / 2
    loadings = vol[:, None] * np.linalg.cholesky(cases.correlation_matrix(case))
    noise = np.zeros((n_pairs, len(vol)))
    for time, step in zip(times, np.diff(times, prepend=0.0), strict=True):
        noise += rng.standard_normal(noise.shape) @ (np.sqrt(step) * loadings.T)
        growth, median = np.exp(noise), cases.per_asset(case, "spot") * np.exp(drift * time)
        yield np.concatenate([median * growth, median / growth])


def _basis(case, prices, order, n_sorted):
    """Monomials in the sorted prices that matter most, and powers of the underlying; (k, n)."""
    scale = np.mean(case["spot"])
    ranked = np.sort(prices, axis=1)
    ranked = ranked if case["on"] == "min" else ranked[:, ::-1]
    features = np.ascontiguousarray(ranked[:, :n_sorted].T) / scale - 1
    monomials = {(): np.ones(len(prices))}
    for degree in range(1, order + 1):
        for key in combinations_with_replacement(range(len(features)), degree):
            # Above the squares only the three leading prices earn their cost.
            if degree <= 2 or key[-1] < 3:
                monomials[key] = monomials[key[:-1]] * features[key[-1]]
    rows = list(monomials.values())
    if case["on"] not in ("max", "min"):
        level = (cases.underlying(case, prices) - case["strike"]) / scale
        rows += [level, level * level, level * level * level]
    return np.array(rows)


def longstaff_schwartz(case, n_samples=100_000, n_calibration=20_000, order=3, n_sorted=5, seed=0):
    """Least-squares Monte Carlo in NumPy. Sizes count antithetic pairs, as QuantLib's do.

    The rule is fitted on paths in the money and priced on fresh ones, so the estimate is low.
    """
    case = cases.lookup(case)
    times = cases.exercise_times(case)
    discounts = np.exp(-case["rate"] * times)
    rng = np.random.default_rng(seed)

    paths = list(_paths(case, times, n_calibration, rng))
    cash = discounts[-1] * cases.payoff(case, paths[-1])
    rules = {}
    for k in reversed(range(len(times) - 1)):
        now = discounts[k] * cases.payoff(case, paths[k])
        live = np.flatnonzero(now > 0)
        basis = _basis(case, paths[k][live], order, n_sorted)
        rules[k] = np.linalg.lstsq(basis @ basis.T, basis @ cash[live], rcond=1e-13)[0]
        stop = live[now[live] > rules[k] @ basis]
        cash[stop] = now[stop]

    pairs = []
    block = max(256, 50_000 // len(case["spot"]))  # small enough to stay in the cache
    for done in range(0, n_samples, block):
        n_pairs = min(block, n_samples - done)
        cash, alive = np.zeros(2 * n_pairs), np.arange(2 * n_pairs)
        for k, prices in enumerate(_paths(case, times, n_pairs, rng)):
            # Column order makes the reductions over a few assets many times quicker.
            now = discounts[k] * cases.payoff(case, np.asfortranarray(prices[alive]))
            stop = now > 0
            if k in rules:
                basis = _basis(case, prices[alive[stop]], order, n_sorted)
                stop[stop] = now[stop] > rules[k] @ basis
            cash[alive[stop]] = now[stop]
            alive = alive[~stop]
        pairs.append(cash.reshape(2, n_pairs).mean(axis=0))
    pairs = np.concatenate(pairs)
    return Estimate(float(pairs.mean()), float(pairs.std(ddof=1) / np.sqrt(n_samples)))


def quantlib_qdfp(case):
    """QdFpAmericanEngine with its high-precision scheme: one asset, flat inputs."""
    return Estimate(quantlib_reference.fixed_point(cases.lookup(case)))


def quantlib_fd_heston(case, n_points=200, n_steps=100):
    """FdHestonVanillaEngine, with ``n_points`` for the price and as many for the variance."""
    return Estimate(quantlib_reference.heston(case, n_points, n_points, n_steps))


def quantlib_fd_g2(case, n_points, n_steps):
    """FdG2SwaptionEngine, for a `written.swaption` on whole years and a flat curve."""
    own, terms, days = case["gaussian_rates"], case["terms"], ql.Actual365Fixed()
    with quantlib_reference.valuation_date():
        today = ql.Settings.instance().evaluationDate
        curve = ql.YieldTermStructureHandle(ql.FlatForward(today, case["rate"], days))
        dates = [today + 365 * time for time in terms["times"]]
        conventions = ql.NullCalendar(), ql.Unadjusted, False, days
        index = ql.IborIndex(
            "year", ql.Period(365, ql.Days), 0, ql.EURCurrency(), *conventions, curve
        )
        schedule = ql.Schedule(dates)
        fixed, floating = (schedule, terms["fixed_rate"], days), (schedule, index, 0.0, days)
        swap = ql.VanillaSwap(ql.Swap.Payer, 100, *fixed, *floating)
        swaption = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
        (a, b), (sigma, eta) = own["mean_reversion"], own["vol"]
        model = ql.G2(curve, a, sigma, b, eta, own["correlation"])
        swaption.setPricingEngine(ql.FdG2SwaptionEngine(model, n_steps, n_points, n_points))
        return Estimate(swaption.NPV())
