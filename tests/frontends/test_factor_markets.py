"""Jumps, mean-reverting prices and random rates, in trade files, markets and books."""

import json
import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from desk import EXAMPLES, read_rows, write, write_trade
from scipy.stats import norm

import ilattice as il
from ilattice.frontends.files.contract.functions import Functions
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.trades import open_trade, read_trade

CONTRACTS = ("--contracts", EXAMPLES / "contracts.py", "--rtol", 0.02)
JUMPS = {"intensity": 0.5, "log_jump_mean": -0.1, "log_jump_sd": 0.2}
GAS = {"times": [0, 1], "forwards": [20, 24], "vol": 0.7, "mean_reversion": 4}
RATES = {"vol": [0.01, 0.013], "mean_reversion": [0.1, 0.2]}
HUBS = """\
valuation_date = 2027-01-04
day_count = "ACT/365F"
assets = ["TTF", "NBP"]
rate = "3%"

[mean_reverting]
times = [2027-01-04, "1Y"]
forwards = { nbp = [50, 66], TTF = [20, "24"] }
vol = { TTF = "250%", NBP = { times = ["1Y"], values = [0.6] } }
mean_reversion = [4, 6]
long_vol = { NBP = "10%" }
correlation = [[1, 0.8, 0, 0], [0.8, 1, 0, 0.3], [0, 0, 1, 0], [0, 0.3, 0, 1]]
"""


def market(tmp_path, **keys):
    return write(tmp_path / "market.json", json.dumps({"rate": 0.04} | keys, indent=1))


def test_the_examples_hold_their_models():
    functions = Functions.load(EXAMPLES / "contracts.py")
    expected = {
        "merton": il.Merton(100, 0.15, 0.05, 0.1, -0.9, 0.45, 0, 0),
        "swaption": il.GaussianRates(0.04, [0.01, 0.013], [0.1, 0.2], -0.5),
        "storage": il.MeanReverting(
            [0, 91 / 365, 275 / 365], [19, 17.5, 24], 0.7, 4, 0.03, 0, 0.15
        ),
    }
    for name, model in expected.items():
        assert open_trade(EXAMPLES / f"{name}.toml", None, functions).market.model == model


def test_each_hub_keeps_its_own_factors(tmp_path):
    hubs = read_market(write(tmp_path / "market.toml", HUBS))
    vol = [il.Curve([1], [0.6])]
    own = [[1, 0.3], [0.3, 1]]
    assert hubs.restricted([1]) == il.MeanReverting([0, 1], [50, 66], vol, 6, 0.03, own, [0.1])
    assert hubs.restricted([0]) == il.MeanReverting([0, 1], [20, 24], [2.5], 4, 0.03, [[1]], [0])
    swapped = hubs.restricted([1, 0])
    assert swapped.initial_state().tolist() == [50, 20, 0, 0]
    assert swapped.correlation_matrix[0].tolist() == [1, 0.8, 0.3, 0]


def test_a_list_of_jumps_counts_the_assets(tmp_path):
    trade = write_trade(tmp_path, on="min", futures=True, merton=JUMPS | {"intensity": [0.5, 1]})
    expected = il.Merton(100, 0.2, 0.05, [0.5, 1], -0.1, 0.2, [0.05, 0.05], 0)
    assert read_trade(trade)[1].model == expected


def gas(**changes):
    return {"assets": ["GAS"], "mean_reverting": GAS | changes}


def rates(**changes):
    return {"gaussian_rates": RATES | changes}


def jumps(**changes):
    return {"assets": ["A"], "spot": 100, "vol": 0.2, "merton": JUMPS | changes}


IMPLIED = {"times": [1], "implied_vols": [0.3]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (gas() | {"spot": 21}, "spot is 21, but mean_reverting has today's prices"),
        (gas() | {"dividend_yield": 0.01}, "dividend_yield is 0.01, but mean_reverting"),
        (gas() | {"vol": 0.3}, "move vol into the table mean_reverting"),
        (gas(vol=70), r"mean_reverting.vol is 70, which would be 7000%"),
        (gas(vol=[0.7, 0.6]), "for 1 asset.*a table of times and values"),
        (gas(vol=IMPLIED), "vol.implied_vols cannot be read"),
        (gas(forwards=[20]), r"forwards has 1 price\(s\).*times has 2"),
        (gas(forwards=[20, -1]), r"forwards\[1\] must be"),
        (gas(forwards=[[20, 24], [20, 24]]), "forwards is for 2 asset.*the market has 1"),
        (gas(times=[1, 0.5]), "1 is followed by 0.5"),
        (gas(mean_reversion="4%"), "not a percentage"),
        (gas(long_vol=0.1, correlation=0.3), "2 x 2 matrix"),
        (rates() | {"assets": ["USD"]}, "gaussian_rates has bonds and no assets"),
        (rates(vol=[80, 90]), r'vol\[0\] is 80, which has no unit.*"80bp"'),
        (rates(mean_reversion=[3, 0.1]), r'write "3%"'),
        (rates(mean_reversion=0.1), "mean_reversion is for 1 factor"),
        (rates(vol=0.01, mean_reversion=0.1, correlation=-0.5), "there is one factor"),
        (rates(correlation=0.1) | {"correlation": 0.2}, "given twice"),
        (rates(sigma=0.01), "gaussian_rates.sigma is not a known key"),
        (jumps(log_jump_mean=-10), 'write "-10%"'),
        (jumps(intensity=-1), "merton.intensity must be at least 0"),
        (jumps() | {"cash_dividends": [["A", 0.5, 1]]}, "merton takes only a dividend_yield"),
        (jumps() | {"vol": IMPLIED}, "vol.implied_vols cannot be read"),
        (jumps() | {"normal_vol": 3}, "normal_vol and merton each choose a model"),
        ({"assets": ["A"], "spot": 1, "merton": JUMPS | {"vol": 0.2}}, "move it out of that table"),
    ],
)
def test_what_would_go_unread_or_misread_is_refused(keys, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_market(market(tmp_path, **keys))


def test_a_key_that_a_header_takes_in_is_refused(tmp_path):
    text = "[gaussian_rates]\nvol = 0.01\nmean_reversion = 0.1\nrate = 0.04\n"
    with pytest.raises(ValueError, match="gaussian_rates holds rate, as"):
        read_market(write(tmp_path / "market.toml", text))


def test_a_function_may_still_take_an_argument_with_a_models_name(tmp_path):
    def pays(c, mean_reverting):
        c.pay(mean_reverting * c.observe(1)[0])

    none = dict.fromkeys(["strike", "maturity", "exercise"])
    trade = write_trade(tmp_path, type="pays", mean_reverting=2, **none)
    contract = open_trade(trade, None, Functions.of({"pays": pays})).contract
    assert contract == il.Contract(partial(pays, mean_reverting=2), n_assets=1)


def test_the_swaption_has_quantlibs_price_and_greeks_by_factor(command):
    """The value is from FdG2SwaptionEngine, to 0.0019."""
    arguments = ("price", EXAMPLES / "swaption.toml", "--greeks", *CONTRACTS)
    report = json.loads(command(*arguments, "--json").out)
    assert report["interval"][0] - 0.0019 <= 2.028305 <= report["interval"][1] + 0.0019
    greeks = report["greeks"]
    assert (greeks["delta"], greeks["vega"]) == ([], greeks["parameters"]["vol"])
    assert len(greeks["stderr"]["parameters"]["mean_reversion"]) == 2
    text = command(*arguments).out
    assert f"{greeks['parameters']['mean_reversion'][1]:.5g}" in text
    assert ("factor 0, factor 1" in text, "delta" in text, "choice" in text) == (True, False, False)


@pytest.mark.parametrize(("forwards", "flow", "worth"), [([20, 30], 1, 40), ([30, 20], -1, 30)])
def test_storage_is_told_todays_nomination(forwards, flow, worth, command, tmp_path):
    """With one later date the payoff is linear, so the forwards settle it."""
    terms = {"type": "storage", "dates": [0, 1], "capacity": 2, "stock": 1, "rate": 0}
    trade = market(tmp_path, **terms, mean_reverting=GAS | {"forwards": forwards})
    report = json.loads(command("price", trade, "--json", *CONTRACTS).out)
    assert (report["best_choice"], report["price"]) == (flow, pytest.approx(worth, rel=0.01))
    text = command("price", trade, "--greeks", *CONTRACTS).out
    assert text.endswith(f"best choice today  {flow}\n")
    [line] = [line for line in text.splitlines() if line.startswith("time 1 ")]
    assert float(line.split()[2]) == pytest.approx(1 + flow, abs=0.05)


def one_period_swaption(vol, reversion, expiry=2, end=5, fixed_rate=0.043):
    """Puts on one bond, by Hull and White's formula, on a flat 4%."""
    spread = vol * -math.expm1(-reversion * (end - expiry)) / reversion
    spread *= math.sqrt(-math.expm1(-2 * reversion * expiry) / (2 * reversion))
    paid, got = (1 + fixed_rate * (end - expiry)) * math.exp(-0.04 * end), math.exp(-0.04 * expiry)
    d = math.log(got / paid) / spread + spread / 2
    return 100 * (got * norm.cdf(d) - paid * norm.cdf(d - spread))


@pytest.fixture
def swaptions(tmp_path):
    rows = "type,dates,fixed_rate,quantity\nswaption,2|5,4.3%,3\nswaption,2|5,4.3%,-1\n"
    model = market(tmp_path, gaussian_rates={"vol": "100bp", "mean_reversion": "5%"})
    return write(tmp_path / "book.csv", rows), model


def test_a_book_of_swaptions_needs_no_assets(swaptions, command, tmp_path):
    book, model = swaptions
    output, totals = tmp_path / "out.csv", tmp_path / "totals.csv"
    arguments = ("book", book, "--market", model, "-o", output, "--greeks", "--totals", totals)
    done = command(*arguments, *CONTRACTS)
    assert (done.status, "delta" in read_rows(output)[0], "delta" in done.out) == (0, False, False)
    price = one_period_swaption
    expected = {
        ("value", ""): price(0.01, 0.05),
        ("vega", "factor 0"): (price(0.0101, 0.05) - price(0.0099, 0.05)) / 2e-4,
        ("d_mean_reversion", "factor 0"): (price(0.01, 0.051) - price(0.01, 0.049)) / 2e-3,
    }
    found = {(x["measure"], x["assets"]): x for x in read_rows(totals)}
    assert {x["status"] for x in found.values()} == {"complete"}
    for key, value in expected.items():
        assert float(found[key]["total"]) == pytest.approx(2 * value, rel=0.06)
    again = il.book_totals(pd.read_csv(output))
    assert again["total"].tolist() == pytest.approx([float(x["total"]) for x in found.values()])

    assert "kept 2 of 2" in command(*arguments, *CONTRACTS, "--resume").err
    write(model, model.read_text().replace("5%", "6%"))
    assert "kept 0 of 2" in command(*arguments, *CONTRACTS, "--resume").err


def test_a_cluster_prices_swaptions_alike(swaptions, dask_client):
    book, model = swaptions
    price = partial(il.price_book, pd.read_csv(book), model, contracts=CONTRACTS[1], rtol=0.02)
    there = price(executor=dask_client.get_executor())
    assert there["price"].tolist() == price()["price"].tolist()
    assert there["price"][0] == pytest.approx(one_period_swaption(0.01, 0.05), rel=0.01)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"assets": "SOFR"}, "assets is 'SOFR', but the market has bonds and no assets"),
        ({"vol": 0.01}, "a flat vol cannot stand in for GaussianRates"),
        ({"type": "put", "dates": None, "fixed_rate": None}, "type is 'put', which reads prices"),
    ],
)
def test_a_row_that_needs_prices_fails_in_a_market_of_rates(cells, message):
    trades = pd.DataFrame([{"type": "swaption", "dates": (2, 5), "fixed_rate": 0.04} | cells])
    trades = trades.dropna(axis=1)
    with pytest.warns(UserWarning, match=message):
        il.price_book(trades, {"rate": 0.04} | rates(), contracts=CONTRACTS[1])


def test_a_book_of_storage_has_its_risk_by_hub_and_forward():
    """A stock that must be sold on one date is so many forwards."""
    keys = {"assets": ["TTF", "NBP"], "rate": 0}
    keys["mean_reverting"] = GAS | {"forwards": np.array([[20, 24], [50, 66]])}
    trades = pd.DataFrame(
        {"assets": ["NBP", "TTF"], "dates": [[0.25], [1]], "stock": [2, 1], "quantity": [10, -1]}
    ).assign(type="storage", capacity=2)
    results = il.price_book(trades, keys, contracts=CONTRACTS[1], greeks=True, rtol=0.01)
    assert results["price"].tolist() == pytest.approx([108, 24], rel=0.005)
    totals = il.book_totals(results).query("measure == 'd_forwards'")
    expected = {"NBP[0]": 15, "NBP[1]": 5, "TTF[0]": 0, "TTF[1]": -1}
    assert dict(zip(totals["assets"], totals["total"], strict=True)) == pytest.approx(
        expected, abs=0.1
    )


def test_a_row_with_a_vol_of_its_own_has_no_risk_to_jumps():
    trades = pd.DataFrame({"vol": [None, 0.3]}).assign(
        assets="A", type="put", strike=90, maturity=1, exercise="european"
    )
    results = il.price_book(trades, {"rate": 0.04} | jumps(), greeks=True, rtol=0.05)
    assert results["d_intensity"][0] > results["d_intensity"][1] == 0
    assert set(il.book_totals(results)["status"]) == {"complete"}
