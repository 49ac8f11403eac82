"""A contract that is written as a function, in `price_many`, reports and plots."""

import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest

import ilattice as il
from ilattice.frontends import plots, reports
from ilattice.frontends.identity import digest, trade_seed

ONE_ASSET = il.BlackScholes(100, 0.25, 0.05)
TWO_ASSETS = il.BlackScholes([100, 100], 0.25, 0.05)
DATES = (0.25, 0.5, 0.75, 1.0)


def put(c, strike=100, dates=DATES, by="holder"):
    for time in dates:
        lowest = c.observe(time).min()
        c.end(c.choose(by=by), pay=np.maximum(strike - lowest, 0))


def asian(c):
    total = 0
    for k, time in enumerate(DATES, 1):
        total = total + c.observe(time)[0]
        c.end(c.choose(), pay=np.maximum(total / k - 100, 0))


def swing(c):
    taken = 0
    for time in DATES:
        price = c.observe(time)[0]
        volume = c.choose((0, 0.5, 5))
        taken = taken + volume
        c.require(taken <= 5.5)
        c.pay(volume * (price - 100))


def forward(c, start=0):
    first = c.observe(start)[0]
    c.pay(c.observe(1)[0] - first)


def written(terms, **keywords):
    return il.Contract(partial(terms, **keywords))


def fit(terms, model=ONE_ASSET):
    return il.fit(il.Contract(terms), model, spot_range=(0.6, 1.4), rtol=0.02)


def test_equal_programs_have_one_digest(tmp_path):
    contract = il.Contract(asian)
    il.fit(contract, ONE_ASSET, rtol=0.05).save(tmp_path / "asian")
    copies = [
        il.Contract(lambda c: asian(c)),
        pickle.loads(pickle.dumps(contract)),
        il.load(tmp_path / "asian").option,
    ]
    assert {digest(copy) for copy in copies} == {digest(contract)}


def test_different_programs_of_one_name_have_different_seeds():
    running = partial(forward, start=-0.5)
    contracts = [
        written(put),
        written(put, strike=101),
        written(put, dates=DATES[1:]),
        written(put, by="issuer"),
        il.Contract(put, funding_spread=0.01),
        il.Contract(put, funding_spread=il.Curve([0.5, 1], [0.01, 0.02])),
        il.Contract(put, funding_spread=il.Curve([0.5, 1], [0.01, 0.03])),
        il.Contract(running, fixings={-0.5: 90}),
        il.Contract(running, fixings={-0.5: 91}),
    ]
    assert len({trade_seed(0, contract) for contract in contracts}) == len(contracts)


@pytest.fixture(params=["processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("dask_client").get_executor()
        return
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


def test_workers_give_the_same_prices_and_greeks(executor):
    option = il.Option(il.Put(100), il.Bermudan(DATES))
    trades = [(x, ONE_ASSET) for x in (il.Contract(put), il.Contract(asian), option)]
    here = il.price_many(trades, rtol=0.02)
    there = il.price_many(trades, rtol=0.02, executor=executor)
    assert [x.interval for x in there] == [x.interval for x in here]
    assert there[0].price == pytest.approx(there[2].price, rel=0.02)
    assert there[0].greeks().delta == pytest.approx(there[2].greeks().delta, abs=0.02)


def test_a_bare_function_costs_only_its_own_trade():
    bare, result = il.price_many([(put, ONE_ASSET), (il.Contract(put), ONE_ASSET)], rtol=0.02)
    assert "Contract(function)" in str(bare)
    assert result.converged


def test_reports_have_the_price_and_the_greeks():
    result = il.price(il.Contract(put), TWO_ASSETS, rtol=0.02)
    greeks = result.greeks()
    assert "cross gamma" in reports.as_text(result, None, greeks, ["A", "B"])
    assert json.loads(json.dumps(reports.as_json(result, None, greeks)))["price"] == result.price


@pytest.fixture
def ax(monkeypatch):
    monkeypatch.setattr(plots, "_N_REGION_POINTS", 15)
    monkeypatch.setattr(plots, "_N_VALUE_POINTS", 9)
    return pytest.importorskip("matplotlib.figure").Figure().add_subplot()


@pytest.fixture(scope="module")
def asian_lattice():
    return fit(asian)


def drawn_choices(ax):
    """The option that each mark's colour stands for, by the key."""
    [marks] = ax.collections
    options = np.array([float(x.get_text()) for x in marks.colorbar.ax.get_yticklabels()])
    return options[np.ravel(marks.get_array())]


def test_the_value_is_drawn_on_the_date_after_the_fixings(asian_lattice, ax):
    fixings = {0.25: 105, 0.5: 110}
    il.plot_value(asian_lattice, fixings=fixings, ax=ax)
    assert ax.get_title() == "Value at time 0.75\nfixings on 2 dates"
    [line] = ax.lines
    prices, values = line.get_data()
    assert values == pytest.approx(asian_lattice.value(prices[:, None], 0.75, fixings=fixings))


def test_two_assets_show_the_best_choice_on_the_middle_date(ax):
    lattice = fit(put, TWO_ASSETS)
    il.plot_exercise_region(lattice, ax=ax)
    assert ax.get_title() == "Best choice at time 0.5"
    best = drawn_choices(ax).reshape(15, 15)
    assert (best[0, -1], best[-1, 0], best[-1, -1]) == (1, 1, 0)
    assert il.plot_value(lattice, ax=ax.figure.add_subplot()).get_title() == "Value at time 0"


def test_one_asset_is_drawn_along_the_choices_that_were_made(ax):
    lattice = fit(swing, il.BlackScholes(100, 0.25, 0.05, dividend_yield=0.15))
    il.plot_exercise_region(lattice, choices={0.25: 0, 0.5: 5}, ax=ax)
    assert ax.get_title() == "Best choice up to time 0.75\nchoices on 2 dates"
    times, prices = ax.collections[0].get_offsets().data.T
    best = drawn_choices(ax)
    pasts = {0.25: {}, 0.5: {0.25: 0}, 0.75: {0.25: 0, 0.5: 5}}
    assert set(times) == set(pasts)
    for time, past in pasts.items():
        expected = lattice.best_choice(prices[times == time, None], time, choices=past)
        assert best[times == time].tolist() == expected.tolist()
    assert (best[times == 0.5].max(), best[times == 0.75].max()) == (5, 0.5)


def test_the_fit_is_drawn(asian_lattice, ax):
    assert il.plot_fit(asian_lattice, ax=ax).lines


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        (il.plot_value, {"time": 0.5}, "pass fixings="),
        (il.plot_value, {"knocked_in": True}, "use fixings or choices"),
        (il.plot_value, {"fixings": [100]}, "fixings is .*pass a dict"),
        (il.plot_exercise_region, {}, "pass fixings="),
        (il.plot_exercise_region, {"n_rights": 1}, "use fixings or choices"),
        (il.plot_exercise_region, {"time": 0.3}, "the nearest is 0.25"),
        (il.plot_exercise_region, {"time": 0.25, "fixings": {0.5: 99}}, "not before 0.25"),
    ],
)
def test_a_past_that_does_not_serve_is_refused(asian_lattice, ax, plot, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot(asian_lattice, ax=ax, **arguments)
    assert not ax.has_data()


def test_a_contract_without_a_choice_has_no_region(ax):
    with pytest.raises(ValueError, match="draw its value"):
        il.plot_exercise_region(fit(forward), ax=ax)


@pytest.mark.parametrize("plot", [il.plot_value, il.plot_exercise_region])
def test_an_option_takes_no_fixings(ax, plot):
    option = il.Option(il.Put(100), il.Bermudan(DATES))
    lattice = il.fit(option, ONE_ASSET, spot_range=(0.8, 1.2), rtol=0.05)
    with pytest.raises(ValueError, match="use knocked_in"):
        plot(lattice, fixings={0.25: 100}, ax=ax)
