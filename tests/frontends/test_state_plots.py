"""Pictures over any columns of a model's state."""

import math

import numpy as np
import pytest
from desk import EXAMPLES

import ilattice as il
from ilattice.frontends import plots

Figure = pytest.importorskip("matplotlib.figure").Figure

pytestmark = pytest.mark.filterwarnings("error::ilattice.ExtrapolationWarning")


@pytest.fixture
def ax(monkeypatch):
    monkeypatch.setattr(plots, "_N_REGION_POINTS", 15)
    monkeypatch.setattr(plots, "_N_VALUE_POINTS", 9)
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def heston():
    model = il.Heston(10, 0.0625, 5, 0.16, 0.9, 0.1, rate=0.1)
    option = il.Option(il.Put(10), il.Bermudan.evenly(0.25, 3))
    return il.fit(option, model, spot_range=(0.7, 1.3), rtol=0.05)


def test_a_put_is_held_for_longer_at_a_higher_variance(heston, ax):
    il.plot_exercise_region(heston, columns=["variance", 0], names=["ACME"], ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("variance of ACME", "price of ACME")
    [region] = ax.collections[0].get_paths()
    assert [region.contains_point((variance, 8.8)) for variance in (0.03, 0.3)] == [True, False]


def test_by_default_the_price_is_drawn_at_todays_variance(heston, ax):
    value, payoff = il.plot_value(heston, ax=ax).lines
    assert ax.get_title() == "Value at time 0, the rest of the state as today"
    prices = value.get_xdata()
    assert payoff.get_ydata() == pytest.approx(np.maximum(10 - prices, 0))
    assert value.get_ydata()[0] == pytest.approx(heston.value([7, 0.0625]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": [2]}, "names no columns.*'variance of asset 0'"),
        ({"columns": ["asset 0"]}, "names 2 columns"),
        ({"columns": [1, "variance"]}, "twice"),
        ({"columns": "variance"}, "a list of one or two"),
        ({"columns": [0, 1], "assets": [0, 1]}, "keep one"),
        ({"assets": [0, 1]}, "one asset; leave it out, or use columns"),
    ],
)
def test_bad_columns(arguments, message, heston):
    with pytest.raises(ValueError, match=message):
        il.plot_value(heston, **arguments)


def test_a_bond_falls_with_a_factor_by_its_duration(ax):
    def bond(c):
        c.observe(1)
        c.pay(c.bond(5))

    lattice = il.fit(il.Contract(bond), il.GaussianRates(0.04, [0.01, 0.02], [0.1, 0.5]), rtol=0.01)
    factors, values = il.plot_value(lattice, columns=["factor 1"], ax=ax).lines[0].get_data()
    duration = -math.expm1(-0.5 * 5) / 0.5
    assert values == pytest.approx(np.exp(-0.04 * 5 - duration * factors), rel=1e-3)
    assert factors[-1] == pytest.approx(1.96 * 0.02 * math.sqrt(-math.expm1(-1)), rel=0.15)


class LogPrice:
    n_assets = n_shocks = 1

    def initial_state(self):
        return np.zeros(1)

    def step(self, state, start, end, shocks):
        return state + 0.2 * math.sqrt(end - start) * shocks

    def prices(self, state):
        return 100 * np.exp(state)

    def discount(self, time):
        return 1.0


def test_a_state_that_is_no_price_has_its_payoff_from_the_prices(ax):
    lattice = il.fit(il.Option(il.Put(100), il.European(1)), LogPrice(), rtol=0.05)
    logs, payoffs = il.plot_value(lattice, ax=ax).lines[1].get_data()
    assert ax.get_xlabel() == "column 0 of the state"
    assert payoffs == pytest.approx(np.maximum(100 - 100 * np.exp(logs), 0))


def test_todays_nomination_is_drawn_against_the_price(ax):
    def buy_and_sell(c):
        price = c.observe(0)[0]
        flow = c.choose([0, 1])
        c.pay(-flow * price)
        c.pay(flow * c.observe(1)[0])

    # Today's price is forgotten within the year, so it pays to buy under the forward.
    model = il.MeanReverting([0, 1], [20, 21], 1, 20, rate=0)
    il.plot_exercise_region(il.fit(il.Contract(buy_and_sell), model, rtol=0.05), time=0, ax=ax)
    prices, flows = ax.lines[0].get_data()
    assert ax.get_title() == "Best choice at time 0"
    assert flows.tolist() == (prices < 21).tolist()


@pytest.mark.parametrize(
    ("trade", "flags", "told"),
    [
        ("swaption", [], "factor 1"),
        ("swaption", ["--kind", "exercise", "--columns", "1"], "Best choice up to time 5"),
        ("storage", ["--kind", "exercise", "--columns", "price", "long"], "Best choice at time 0"),
    ],
)
def test_the_command_draws_written_contracts(trade, flags, told, command, tmp_path, ax):
    flags = [*flags, "--contracts", EXAMPLES / "contracts.py", "--rtol", 0.05]
    done = command("plot", EXAMPLES / f"{trade}.toml", "-o", tmp_path / "a.svg", *flags)
    assert (done.status, done.err) == (0, "")
    assert told in (tmp_path / "a.svg").read_text()
