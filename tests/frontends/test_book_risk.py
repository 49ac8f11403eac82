"""Positions, Greeks, totals and implied vols of a book, from the command and from a DataFrame."""

import json
import math
import re
import shlex
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from desk import EXAMPLES, MARKET, read_rows, write
from scipy.stats import norm

import ilattice as il
from ilattice.frontends.request import Request

KEYS = {
    "assets": ["A", "B"],
    "spot": [100, 80],
    "vol": [0.2, 0.3],
    "rate": 0.05,
    "dividend_yield": [0.02, 0],
    "correlation": 0.5,
}
HEADER = "id,assets,type,on,weights,strike,maturity,exercise,quantity"
CALL_A = "a,A,call,,,105,1,european,30"
PUT_B = "b,B,put,,,75,0.5,european,-20"
EXCHANGE = "x,B|A,call,basket,1|-1,0,1,european,7"
WORST = "x,B|A,put,min,,90,1,european,7"


def black_scholes(spot, strike, vol, maturity, sign, rate=0.05, dividend_yield=0.0):
    forward = spot * math.exp((rate - dividend_yield) * maturity)
    deviation = vol * math.sqrt(maturity)
    high = math.log(forward / strike) / deviation + deviation / 2
    paid = forward * norm.cdf(sign * high) - strike * norm.cdf(sign * (high - deviation))
    return sign * paid * math.exp(-rate * maturity)


def exact_value(a=100, b=80, vol_a=0.2, vol_b=0.3, rate=0.05, correlation=0.5, time=0):
    """The first three trades above, by Black and Scholes (1973) and Margrabe (1978)."""
    vol = math.sqrt(vol_a**2 + vol_b**2 - 2 * correlation * vol_a * vol_b)
    return (
        30 * black_scholes(a, 105, vol_a, 1 - time, 1, rate, 0.02)
        - 20 * black_scholes(b, 75, vol_b, 0.5 - time, -1, rate)
        + 7 * black_scholes(b, a, vol, 1 - time, 1, rate=0.02)
    )


def slope(name, at, function=exact_value, step=1e-3):
    def of(**others):
        up, down = (function(**others | {name: others.get(name, at) + x}) for x in (step, -step))
        return (up - down) / (2 * step)

    return of


@pytest.fixture
def book(command, tmp_path):
    """Runs the command, and adds its ``rows`` and its ``totals`` by measure and assets."""

    def run(rows, *flags, header=HEADER, keys=KEYS):
        trades = write(tmp_path / "trades.csv", "\n".join([header, *rows, ""]))
        market = write(tmp_path / "market.json", json.dumps(keys))
        outputs = ("-o", tmp_path / "out.csv", "--totals", tmp_path / "totals.csv", "--resume")
        done = command("book", trades, "--market", market, *outputs, "--rtol", 0.002, *flags)
        if done.status != 2:
            done.rows = read_rows(tmp_path / "out.csv")
            totals = read_rows(tmp_path / "totals.csv")
            done.totals = {(line["measure"], line["assets"]): line for line in totals}
        return done

    return run


def test_every_total_is_a_derivative_of_the_books_exact_value(book):
    done = book([CALL_A, PUT_B, EXCHANGE], "--greeks")
    delta_a, delta_b = slope("a", 100), slope("b", 80)
    expected = {
        ("delta", "A"): delta_a(),
        ("delta", "B"): delta_b(),
        ("gamma", "A"): slope("a", 100, delta_a)(),
        ("gamma", "B"): slope("b", 80, delta_b)(),
        ("vega", "A"): slope("vol_a", 0.2)(),
        ("vega", "B"): slope("vol_b", 0.3)(),
        ("rho", ""): slope("rate", 0.05)(),
        ("theta", ""): slope("time", 0)(),
        ("cross_gamma", "A|B"): slope("b", 80, delta_a)(),
        ("correlation", "A|B"): slope("correlation", 0.5)(),
    }
    value = done.totals.pop(("value", ""))
    assert float(value["low"]) <= exact_value() <= float(value["high"])
    assert float(value["total"]) == pytest.approx(sum(float(row["value"]) for row in done.rows))
    assert done.totals.keys() == expected.keys()
    for key, line in done.totals.items():
        assert line["status"] == "complete"
        assert float(line["total"]) == pytest.approx(expected[key], rel=2e-3), key
    short = done.rows[1]
    assert float(short["value_low"]) == -20 * float(short["high"])
    assert float(short["position_vega"]) == -20 * float(short["vega"])
    assert "*" not in done.out


def test_errors_add_up_but_cancel_for_one_trade_bought_and_sold(book):
    rows = ["a,A,put,,,100,1,2,30", "b,A,put,,,100,1,2,-10", "c,A,put,,,101,1,2,-5"]
    done = book(rows, "--greeks", "--rtol", 0.02)
    first, _, last = done.rows
    stderr = 20 * float(first["delta_stderr"]) + 5 * float(last["delta_stderr"])
    assert float(done.totals["delta", "A"]["stderr"]) == pytest.approx(stderr)
    low = 20 * float(first["low"]) - 5 * float(last["high"])
    assert float(done.totals["value", ""]["low"]) == pytest.approx(low, rel=1e-12)


def left_out(done):
    return {key: line["left_out"] for key, line in done.totals.items() if line["left_out"]}


def test_a_refused_row_is_missing_from_every_total(book):
    done = book([CALL_A, PUT_B.replace("75", "x")], "--greeks")
    assert done.status == 4
    assert set(left_out(done).values()) == {"b"}
    assert {line["status"] for line in done.totals.values()} == {"incomplete"}
    assert "* incomplete: leaves out b" in done.out


def test_a_row_that_fails_is_missing_from_its_own_assets_totals(book, monkeypatch):
    monkeypatch.setattr(
        Request, "greeks", staticmethod(lambda x, _: x.greeks() if x.price > 5 else 1 / 0)
    )
    done = book([CALL_A, PUT_B], "--greeks")
    assert done.totals["delta", "A"]["status"] == "complete"
    assert (done.totals["delta", "B"]["total"], done.totals["delta", "B"]["left_out"]) == ("", "b")
    assert left_out(done).keys() >= {("value", ""), ("rho", ""), ("theta", "")}


def test_the_greeks_have_a_time_limit_too(book, monkeypatch):
    limits = []
    greeks = il.Result.greeks

    def spy(result, time_limit, **conventions):
        limits.append(time_limit)
        return greeks(result, time_limit=time_limit, **conventions)

    monkeypatch.setattr(il.Result, "greeks", spy)
    done = book([CALL_A], "--greeks", "--time-limit", 30)
    assert (done.status, limits) == (0, [30])


def test_a_greek_that_a_row_lacks_is_missing_from_that_total_alone(book, monkeypatch):
    zeros = np.zeros(1), np.zeros((1, 1)), np.zeros(1), np.zeros((1, 1))
    lacking = il.Greeks(*zeros, math.nan, 0.0, il.Greeks(*zeros, math.nan, 0.0))
    monkeypatch.setattr(Request, "greeks", staticmethod(lambda *_: lacking))
    assert left_out(book([CALL_A], "--greeks")) == {("rho", ""): "a"}


def test_so_are_the_pairs_of_a_very_wide_trade(book, monkeypatch):
    for module in ("book_run", "totals"):
        monkeypatch.setattr(f"ilattice.frontends.{module}.MAX_PAIRED", 1)
    done = book([WORST], "--greeks")
    assert left_out(done) == {("cross_gamma", ""): "x", ("correlation", ""): "x"}


def test_resume_prices_again_for_greeks_but_not_for_a_quantity(book, tmp_path):
    book([CALL_A, PUT_B])
    assert "kept 0 of 2" in book([CALL_A, PUT_B], "--greeks").err
    rows = [CALL_A.replace(",30", ",0"), PUT_B]
    assert "kept 2 of 2" in book(rows, "--greeks").err
    done = book([CALL_A, PUT_B], "--greeks")
    assert "kept 2 of 2" in done.err
    assert float(done.totals["delta", "A"]["total"]) == 30 * float(done.rows[0]["delta"])
    output = tmp_path / "out.csv"
    write(output, output.read_text().replace(done.rows[0]["delta"], "0.5"))
    mended = book([CALL_A, PUT_B], "--greeks")
    assert ("kept 1 of 2" in mended.err, mended.rows) == (True, done.rows)
    plain = book([CALL_A, PUT_B])
    assert "kept 2 of 2" in plain.err
    assert "the old file is now" in plain.err
    assert "kept 2 of 2" in book([CALL_A, PUT_B]).err


def test_totals_never_replace_another_file(book, tmp_path):
    write(tmp_path / "totals.csv", "my own figures\n")
    assert "not as this command wrote it" in book([CALL_A]).err
    assert "also the output" in book([CALL_A], "--totals", tmp_path / "out.csv").err
    assert (tmp_path / "totals.csv").read_text() == "my own figures\n"


def test_totals_in_several_currencies_come_with_a_warning(book):
    done = book([f"{CALL_A},USD", f"{PUT_B},EUR"], header=f"{HEADER},Ccy")
    assert "has EUR, USD, but" in done.err


def test_totals_that_hold_a_cancelled_trade_come_with_a_warning(book):
    done = book([f"{CALL_A},Live", f"{PUT_B},Cancelled"], header=f"{HEADER},Status")
    assert "'Status' has 'cancelled', but every row is priced" in done.err


@pytest.mark.exhaustive
def test_the_worked_example_prints_what_the_manual_shows(command, tmp_path, monkeypatch):
    page = (EXAMPLES.parent / "docs" / "books.md").read_text()
    export, line, report, *_ = re.findall(r"^```\w+\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert export == (EXAMPLES / "export.csv").read_text()
    monkeypatch.chdir(tmp_path)
    words = shlex.split(line)[1:]
    done = command(*(EXAMPLES.parent / x if x.startswith("examples/") else x for x in words))
    printed, shown = (
        [float(figure.replace(",", "")) for figure in re.findall(r"(-?[\d,.]+) \(", text)]
        for text in (done.out, report)
    )
    assert len(shown) == 14
    assert printed == pytest.approx(shown, rel=0.03)


HESTON = {"variance": 0.09, "mean_reversion": 1, "long_variance": 0.09, "vol_of_variance": 0.5}
QUOTED = f"{HEADER},vol,market_price"


@pytest.mark.parametrize(
    ("changes", "dividend_yield"),
    [
        ({}, 0.02),
        ({"vol": None, "heston": HESTON | {"spot_variance_correlation": -0.5}}, 0.02),
        # A quanto drifts at its own rate, less its yield and its covariance with the FX rate.
        (
            {"quanto": {"A": {"foreign_rate": 0.01, "fx_vol": 0.1, "fx_correlation": 0.5}}},
            0.02 + 0.05 - 0.01 + 0.5 * 0.35 * 0.1,
        ),
    ],
)
def test_a_row_may_give_its_own_vol(changes, dividend_yield, book):
    keys = {key: value for key, value in (KEYS | changes).items() if value is not None}
    [row] = book([f"{CALL_A},35%,"], header=QUOTED, keys=keys).rows
    exact = black_scholes(100, 105, 0.35, 1, 1, dividend_yield=dividend_yield)
    assert float(row["price"]) == pytest.approx(exact, rel=2e-3)


def test_a_market_price_gives_the_implied_vol_and_the_greeks_at_it(book):
    def exact(spot=100):
        return black_scholes(spot, 105, 0.35, 1, 1, dividend_yield=0.02)

    rows = [f"{CALL_A},,{exact()}", f"{PUT_B},,"]
    row, other = book(rows, "--greeks", header=QUOTED).rows
    assert float(row["implied_vol_low"]) <= 0.35 <= float(row["implied_vol_high"])
    assert float(row["implied_vol"]) == pytest.approx(0.35, rel=2e-3)
    assert float(row["delta"]) == pytest.approx(slope("spot", 100, exact)(), rel=2e-3)
    assert other["implied_vol"] == ""
    moved = KEYS | {"vol": [0.25, 0.3]}
    assert "kept 2 of 2" in book(rows, "--greeks", header=QUOTED, keys=moved).err
    assert "kept 1 of 2" in book([f"{CALL_A},,12", rows[1]], "--greeks", header=QUOTED).err


def test_under_normal_vols_both_are_in_the_units_of_the_price(book):
    keys = {"assets": ["A"], "spot": 105, "normal_vol": 10, "rate": 0.05}
    exact = math.exp(-0.05) * 25 * norm.pdf(0)  # Bachelier's formula, at the money
    rows = [f"{CALL_A},25,", f"b{CALL_A},,{exact}"]
    given, implied = book(rows, header=QUOTED, keys=keys).rows
    assert float(given["price"]) == pytest.approx(exact, rel=2e-3)
    assert float(implied["implied_vol"]) == pytest.approx(25, rel=4e-3)


def test_a_vol_or_a_price_that_cannot_be_used_is_refused(book):
    refused = {
        f"1{CALL_A},0.2,9": "each sets the vol",
        f"{EXCHANGE},0.2,": "only a row on one asset",
        f"2{CALL_A},350,": "percentages or volumes",
        f"3{CALL_A},1,": "percentages or volumes",
        f"4{CALL_A},,150": "market_price gives no implied vol",
    }
    rows = book(list(refused), header=QUOTED).rows
    for row, message in zip(rows, refused.values(), strict=True):
        assert message in row["message"]
        assert "bracket" not in row["message"]  # a book has none to change


def test_a_vol_may_be_in_percent_if_its_heading_says_so(book):
    [row] = book([f"{CALL_A},35"], header=f"{HEADER},IV (%)").rows
    exact = black_scholes(100, 105, 0.35, 1, 1, dividend_yield=0.02)
    assert float(row["price"]) == pytest.approx(exact, rel=2e-3)


def test_a_traded_price_is_not_taken_for_a_market_price(book):
    [row] = book([f"{CALL_A},12"], header=f"{HEADER},Price").rows
    assert (row["book_Price"], "implied_vol" in row) == ("12", False)
    flags = ("--column", "Price=market_price")
    [row] = book([f"{CALL_A},12"], *flags, header=f"{HEADER},Price").rows
    assert float(row["price"]) == pytest.approx(12, rel=4e-3)


def test_a_data_frame_gives_the_commands_numbers(book, tmp_path):
    done = book([CALL_A, PUT_B, WORST], "--greeks")
    trades = pd.read_csv(tmp_path / "trades.csv").set_axis([7, 7, 5])
    results = il.price_book(trades, tmp_path / "market.json", greeks=True, rtol=0.002)
    assert results.index.tolist() == [7, 7, 5]
    assert list(results) == list(done.rows[0])
    for column in ("price", "value", "seed", "theta"):
        assert results[column].tolist() == [float(row[column]) for row in done.rows]
    assert results["delta"].iloc[2] == tuple(json.loads(done.rows[2]["delta"].replace("|", ",")))
    expected = pd.read_csv(tmp_path / "totals.csv")
    written = pd.read_csv(tmp_path / "out.csv")
    for totals in map(il.book_totals, (results, written)):
        columns = ["measure", "status", "total", "stderr", "low", "high", "n_trades"]
        pd.testing.assert_frame_equal(totals[columns], expected[columns], rtol=1e-9, atol=0)


def test_a_data_frames_cells_may_be_dates_and_lists():
    trades = pd.DataFrame(
        {
            "Underlying": [["ACME", "BOLT"], "CRUX", None],
            "type": ["call", "put", None],
            "on": ["basket", None, None],
            "weights": [np.array([1.125, -1]), None, None],
            "strike": [Decimal("5.125"), 42.5, math.nan],
            "Expiry": pd.to_datetime(["2027-06-18", None, None]),
            "exercise": ["E", [date(2027, 12, 17)], pd.NA],
            "Booked": pd.to_datetime(["2026-05-01", "2026-05-02", None]),
        }
    )
    results = il.price_book(trades, MARKET, rtol=0.02)
    texts = {"weights": ["1.1250|-1", ""], "Expiry": ["18/06/2027", ""]}
    twin = trades[:2].assign(**texts, Underlying=["ACME|BOLT", "CRUX"], exercise=["E", "20271217"])
    assert results["status"].tolist() == ["ok", "ok"]
    assert results.equals(il.price_book(twin, MARKET, rtol=0.02))
    assert results["Booked"].equals(trades["Booked"][:2])


def test_a_data_frames_failures_are_warned_of_and_missing_from_its_totals():
    trades = pd.DataFrame(
        {"Trade ID": ["a", "b"], "assets": "A", "type": "P", "strike": 100, "style": "E", "N": 2}
    ).set_index("Trade ID")
    trades["maturity"] = ["1Y", "03/09/2027"]
    keys = KEYS | {"spot": np.array([100, 80]), "valuation_date": date(2027, 1, 4)}
    keys["day_count"] = "ACT/365F"
    with pytest.warns(UserWarning, match=r"1 of 2 trades failed: b; .* pass day_first="):
        results = il.price_book(trades, keys, columns={"N": "quantity"})
    [value] = il.book_totals(results).itertuples()
    assert (value.status, value.left_out) == ("incomplete", "b")
    exact = black_scholes(100, 100, 0.2, 1, -1, dividend_yield=0.02)
    assert value.total == pytest.approx(2 * exact, rel=1e-3)
    with pytest.raises(TypeError, match="results lacks quantity"):
        il.book_totals(results.drop(columns="quantity"))
    settled = il.price_book(trades, keys, columns={"N": "quantity"}, day_first=True)
    assert settled["status"].tolist() == ["ok", "ok"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trades": []}, "pass a pandas DataFrame"),
        ({"market": il.BlackScholes(1, 0.2, 0)}, "a market file's path, or its keys"),
        ({"market": KEYS | {"vols": 1}}, "market: vols is not a known key"),
        ({"columns": ["strike"]}, "pass a dict"),
        ({"columns": {"strike": "strk"}}, "columns={'strike': 'strk'} names no column"),
        ({"day_first": "yes"}, "day_first"),
        ({"executor": 2}, "pass a concurrent.futures.Executor"),
    ],
)
def test_a_bad_argument_is_refused(changes, message):
    arguments = {"trades": pd.read_csv(EXAMPLES / "trades.csv"), "market": MARKET}
    with pytest.raises((TypeError, ValueError), match=message):
        il.price_book(**arguments | changes)
