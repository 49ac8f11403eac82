"""The change since an earlier market, against Black's formula and against that day's own book."""

import io
import math
import warnings
from itertools import pairwise

import pandas as pd
import pytest
from desk import EXAMPLES, MARKET, black, read_rows, write

import ilattice as il

PARTS = ("time", "spot", "vol", "rate", "correlation", "rest")
FRIDAY = {
    "valuation_date": "2027-03-12",
    "day_count": "ACT/365F",
    "spot": {"B": 51, "A": 98},
    "vol": {"A": 0.22, "B": 0.4},
    "rate": 0.02,
    "dividend_yield": 0.03,
    "correlation": 0.3,
}
MONDAY = FRIDAY | {
    "valuation_date": "2027-03-15",
    "spot": {"A": 100, "B": 50},
    "vol": {"A": 0.2, "B": 0.41},
    "rate": 0.03,
    "dividend_yield": 0.01,
    "correlation": 0.5,
}
STILL = FRIDAY | {"valuation_date": "2027-03-15"}
CALL = {"assets": "A", "type": "call", "strike": 100, "exercise": "european"}
NOTE = {"assets": "A", "type": "note", "initial": 100, "coupon": "5%", "coupon_barrier": "70%"}


def priced(row, today=MONDAY, previous=FRIDAY, **keywords):
    results = il.price_book(
        pd.DataFrame([row]), today, previous=previous, **{"rtol": 2e-3} | keywords
    )
    return results.iloc[0]


def check(row, values):
    """``values`` are the trade's before each part, and after the last."""
    changes = [new - old for old, new in pairwise(values)]
    for part, change in zip((*PARTS, "total"), (*changes, sum(changes)), strict=True):
        error = row[f"day[{part}]_stderr"]
        assert abs(row[f"day[{part}]"] - change) <= 4 * error + 1e-5 < 0.1, part
    assert sum(row[f"day[{part}]"] for part in PARTS) == pytest.approx(row["day[total]"], abs=1e-12)


def steps(value, years):
    """Its arguments go from Friday's to Monday's, a part at a time."""
    inputs = {"t": years + 3 / 365, "a": 98, "b": 51, "va": 0.22, "vb": 0.4, "r": 0.02}
    inputs |= {"rho": 0.3, "q": 0.03}
    moves = [{}, {"t": years}, {"a": 100, "b": 50}, {"va": 0.2, "vb": 0.41}, {"r": 0.03}]
    return [value(**(inputs := inputs | x)) for x in [*moves, {"rho": 0.5}, {"q": 0.01}]]


def call(t, a, va, r, q, **_):
    return black(1, a, 100, t, va, r, q)


@pytest.mark.parametrize(
    ("maturity", "years"), [("2027-06-14", 91 / 365), ("3M", 92 / 365), (0.3, 0.3)]
)
def test_a_calls_parts_are_blacks(maturity, years):
    row = priced(CALL | {"maturity": maturity})
    check(row, steps(call, years))
    assert row["day[correlation]"] == row["day[correlation]_stderr"] == 0


def test_an_exchanges_parts_are_margrabes():
    def swap(t, a, b, va, vb, r, rho, q):
        return black(1, a, 2 * b, t, math.sqrt(va**2 + vb**2 - 2 * rho * va * vb), q, q)

    terms = {"assets": "A|B", "on": "basket", "weights": "1|-2", "strike": 0, "maturity": 0.3}
    check(priced(CALL | terms), steps(swap, 0.3))


def test_a_written_contract_ages_too():
    def late(c, maturity):
        c.pay((c.observe(maturity)[0] - 100).clip(0), at=maturity + 1)

    row = priced({"assets": "A", "type": "late", "maturity": 0.3}, contracts={"late": late})
    check(row, steps(lambda **x: call(**x) * math.exp(-x["r"]), 0.3))


def test_a_futures_yield_moves_with_the_rate():
    futures = {"dividend_yield": 0, "futures": True}
    row = priced(CALL | {"maturity": 0.3}, MONDAY | futures, FRIDAY | futures)
    check(row, steps(lambda **x: call(**x | {"q": x["r"]}), 0.3))


@pytest.mark.parametrize(
    "terms", [{"vol": 0.3}, {"market_price": black(1, 100, 100, 0.3, 0.3, 0.03, 0.01)}]
)
def test_a_rows_own_vol_is_held(terms):
    with pytest.warns(UserWarning, match="own vol is taken to be the same"):
        row = priced(CALL | {"maturity": 0.3} | terms, rtol=5e-4)
    expected = steps(lambda **x: call(**x | {"va": 0.3}), 0.3)
    assert [row[f"day[{x}]"] for x in PARTS] == pytest.approx(
        [b - a for a, b in pairwise(expected)], abs=0.01
    )


def test_a_dividend_of_today_has_been_paid_unless_it_is_still_listed():
    paid = {"cash_dividends": [["A", "2027-03-15", 2]]}
    share = {"assets": "A", "type": "share", "strike": "", "exercise": ""}
    check(priced(share, STILL | {"spot": {"A": 96, "B": 51}}, FRIDAY | paid), [0] * 7)
    with pytest.warns(UserWarning, match=r"cash_dividends\[0\] goes ex today"):
        check(priced(share, STILL | paid, FRIDAY | paid), [0] * 7)


@pytest.mark.parametrize("watch", ["continuous", "daily"])
@pytest.mark.parametrize("kind", ["DO", "DI"])
def test_a_barrier_that_the_earlier_spot_was_through_is_named(kind, watch):
    terms = {"maturity": "2027-03-17", "barrier_kind": kind, "barrier_level": 99, "watch": watch}
    with pytest.warns(UserWarning, match="its underlying was 98, through its barrier at 99"):
        assert math.isnan(priced(CALL | terms, rtol=0.02)["day[total]"])


@pytest.mark.filterwarnings("ignore:.*goes ex today")
def test_a_dividend_in_between_is_no_fall_in_the_spot():
    # The later one is on the day of expiry, which rounding must not put before it.
    paid = {"proportional_dividends": [["A", "2027-03-12", "5%"], ["A", "2027-06-16", "9%"]]}
    today, previous = STILL | paid | {"spot": {"A": 93.1, "B": 51}}, FRIDAY | paid
    before, after = (black(1, 93.1, 100, n / 365, 0.22, 0.02, 0.03) for n in (96, 93))
    check(priced(CALL | {"maturity": "2027-06-16"}, today, previous), [before, *[after] * 6])
    check(
        priced({"assets": "A", "type": "share", "strike": "", "exercise": ""}, today, previous),
        [0] * 7,
    )


def test_a_coupon_of_the_earlier_day_is_no_loss():
    note = NOTE | {"times": "2027-03-12|2027-06-14"}
    row, then = priced(note), priced(note, FRIDAY, None)
    assert row["day[total]"] == pytest.approx(row["price"] + 5 - then["price"], abs=0.05)


def test_a_daily_barrier_was_watched_in_between():
    terms = {"maturity": "2027-03-17", "barrier_kind": "DO", "barrier_level": 97, "watch": "daily"}
    trade = CALL | terms | {"strike": 80}
    row, then = priced(trade, STILL), priced(trade, FRIDAY, None)
    assert row["day[time]"] == pytest.approx(row["price"] - then["price"], abs=0.03)
    assert row["day[time]"] > 0.5 and row["day[spot]"] == 0


@pytest.mark.parametrize(
    ("terms", "changes", "told"),
    [
        ({"times": "2027-03-13|2027-06-14"}, {}, "it had a date on 2027-03-13"),
        ({"times": "quarterly", "maturity": "2027-06-15"}, {}, "it had a date on 2027-03-15"),
        ({"times": "[3M]", "strike_date": "2027-03-15"}, {}, "it was struck on 2027-03-15"),
        ({"times": "[3M]"}, {"spot": {"Z": 1}, "vol": 0.2}, "the previous market has no 'A'"),
        (
            {"times": "[2027-03-19]", "knock_in": "60%", "watch": "daily", "knocked_in": "yes"}
            | {"initial": 170},
            {"spot": {"A": 110, "B": 51}},
            "knocked_in may be new",
        ),
    ],
)
def test_what_cannot_be_known_is_left_out_and_named(terms, changes, told):
    with pytest.warns(UserWarning, match=f"lack a change.*{told}"):
        row = priced(NOTE | terms, previous=FRIDAY | changes, rtol=0.02)
    assert row["status"] == "ok" and row["price"] > 0
    assert row[[f"day[{part}]" for part in (*PARTS, "total")]].isna().all()


def test_forwards_keep_their_dates():
    curve = {"times": ["2027-03-12", "2027-04-01", "2027-07-01"], "forwards": [20, 20, 30]}
    terms = {"vol": 0.5, "mean_reversion": 2}
    shared = {"day_count": "ACT/365F", "assets": ["A"], "rate": 0}
    previous = shared | {"valuation_date": "2027-03-12", "mean_reverting": curve | terms}
    curve = curve | {"times": ["2027-03-15", *curve["times"][1:]]}
    today = shared | {"valuation_date": "2027-03-15", "mean_reverting": curve | terms}
    row = priced(CALL | {"strike": 0, "maturity": "2027-05-14"}, today, previous)
    check(row, [0] * 7)


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"valuation_date": "2027-03-16"}, "is for 2027-03-16, after the market's"),
        ({"day_count": "ACT/360"}, "give both one model and one day_count"),
    ],
)
def test_markets_that_do_not_compare_are_refused(changes, told):
    with pytest.raises(ValueError, match=told):
        priced(CALL | {"maturity": 1}, previous=FRIDAY | changes)


def test_the_command_totals_resumes_and_runs_on_dask(command, dask_client, tmp_path):
    rows = "assets,type,strike,maturity,exercise,quantity\nACME,put,90,6M,E,3\nCRUX,put,40,1,2,-2\n"
    book, output = write(tmp_path / "book.csv", rows), tmp_path / "out.csv"
    previous = write(tmp_path / "previous.toml", (EXAMPLES / "previous.toml").read_text())
    flags = ("--market", MARKET, "--previous", previous, "-o", output, "--rtol", 0.01, "--resume")
    done = command("book", book, *flags, "--scheduler", dask_client.scheduler.address)
    assert done.status == 0 and "since the previous market" in done.out
    with warnings.catch_warnings(action="error"):
        results = il.price_book(
            pd.read_csv(io.StringIO(rows)), MARKET, previous=previous, rtol=0.01
        )
    assert [x["fingerprint"] for x in read_rows(output)] == results["fingerprint"].tolist()
    totals = il.book_totals(results).set_index("measure")["total"]
    assert sum(totals[f"day[{part}]"] for part in PARTS) == pytest.approx(totals["day[total]"])
    assert "kept 2 of 2" in command("book", book, *flags).err
    write(previous, previous.read_text().replace("42.1", "42.2"))
    assert "kept 1 of 2" in command("book", book, *flags).err
