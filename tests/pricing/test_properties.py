"""Relations that hold between any prices, tried on random contracts."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import formulas
import ilattice as il

pytestmark = pytest.mark.filterwarnings("error::ilattice.ConvergenceWarning")
quick = settings(
    max_examples=12, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
)


@st.composite
def markets(draw, n_assets=None):
    d = n_assets or draw(st.integers(1, 4))

    def each(low, high):
        return np.array(draw(st.lists(st.floats(low, high), min_size=d, max_size=d)))

    loadings = each(-0.9, 0.9)
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1)
    return {
        "spot": each(80, 125),
        "vol": each(0.05, 0.6),
        "rate": draw(st.floats(-0.02, 0.1)),
        "dividend_yield": each(0, 0.1),
        "correlation": correlation,
    }


kinds = st.sampled_from([il.Call, il.Put])
underlyings = st.sampled_from([il.Max(), il.Min(), il.Basket(), il.Geometric()])
strikes, maturities = st.floats(85, 115), st.floats(0.05, 3)


def interval(payoff, exercise, market, rtol=1e-2):
    model = il.BlackScholes(**market)
    return np.array(
        il.price(il.Option(payoff, exercise), model, rtol=rtol, atol=1e-4 * model.spot[0]).interval
    )


@settings(quick, max_examples=8)
@given(markets(), kinds, underlyings, strikes, maturities)
def test_more_rights_are_never_worth_less(market, kind, on, strike, maturity):
    payoff = kind(strike, on=on)
    rights = [il.European(maturity), *(il.Bermudan.evenly(maturity, n) for n in (2, 6))]
    found = [interval(payoff, right, market) for right in rights]
    # A call on the min can take minutes to narrow, and its first interval has to be true as well.
    american = il.Option(payoff, il.American(maturity))
    found.append(il.price(american, il.BlackScholes(**market), rtol=100).interval)
    for i, fewer in enumerate(found):
        assert all(fewer[0] <= more[1] for more in found[i:])


@quick
@given(markets(), kinds, underlyings, strikes, maturities, st.floats(-4, 4))
def test_scaling_spots_and_strike_scales_the_price(market, kind, on, strike, maturity, power):
    dates, factor = il.Bermudan.evenly(maturity, 3), 10**power
    plain = interval(kind(strike, on=on), dates, market) * factor
    scaled = interval(
        kind(strike * factor, on=on), dates, market | {"spot": market["spot"] * factor}
    )
    assert plain[0] <= scaled[1] and scaled[0] <= plain[1]


@quick
@given(markets(4), kinds, underlyings | st.just(il.Rank(2)), strikes, st.permutations(range(4)))
def test_the_order_of_the_assets_does_not_matter(market, kind, on, strike, order):
    moved = {name: value if name == "rate" else value[order] for name, value in market.items()}
    moved["correlation"] = moved["correlation"][:, order]
    a, b = (interval(kind(strike, on=on), il.Bermudan([0.4, 0.7, 1]), m) for m in (market, moved))
    assert a[0] <= b[1] and b[0] <= a[1]


@quick
@given(markets(1), kinds, strikes, maturities)
def test_black_scholes(market, kind, strike, maturity):
    spot, vol, q = (market[name][0] for name in ("spot", "vol", "dividend_yield"))
    truth = formulas.black_scholes(
        kind.__name__.lower(), spot, strike, vol, market["rate"], maturity, q
    )
    low, high = interval(kind(strike), il.European(maturity), market, 1e-3)
    assert low - 1e-9 <= truth <= high


@quick
@given(markets(2), kinds, st.sampled_from([il.Max, il.Min]), strikes, maturities)
def test_stulz(market, kind, on, strike, maturity):
    truth = formulas.stulz(
        kind.__name__.lower(),
        on.__name__.lower(),
        market["spot"],
        strike,
        market["vol"],
        market["correlation"][0, 1],
        market["rate"],
        maturity,
        market["dividend_yield"],
    )
    low, high = interval(kind(strike, on=on()), il.European(maturity), market, 1e-3)
    assert low - 1e-9 <= truth <= high


@quick
@given(markets(2), maturities)
def test_margrabe(market, maturity):
    truth = formulas.margrabe(
        market["spot"],
        market["vol"],
        market["correlation"][0, 1],
        maturity,
        market["dividend_yield"],
    )
    low, high = interval(il.Call(0, on=il.Basket([1, -1])), il.European(maturity), market, 1e-3)
    assert low - 1e-9 <= truth <= high
