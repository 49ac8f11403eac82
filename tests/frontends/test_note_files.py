"""Notes, barriers, rights and proportional dividends in trade and market files."""

import json
import warnings

import numpy as np
import pytest
from desk import EXAMPLES, PUT, contract_reader, write, write_trade

import ilattice as il
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.trades import read_trade

MARKET = {"spot": [82.5, 241], "vol": 0.2, "rate": 0.03}
NOTE = {"type": "note", "initial": [80, 250], "times": 4, "maturity": 1}
TIMES = [0.25, 0.5, 0.75, 1]
CALENDAR = {"valuation_date": "2027-01-04", "day_count": "ACT/365F"}  # a Monday
DATES = ["2026-07-04", "2026-10-04", "2027-01-04", "2027-01-12"]
RUNNING = CALENDAR | {"times": DATES, "maturity": ...}
TO_COME = [0, 8 / 365]


@pytest.fixture
def read(tmp_path):
    return contract_reader(tmp_path, NOTE | MARKET)


def test_the_example_means_what_it_does_in_python():
    note, market = read_trade(EXAMPLES / "note.toml")
    times = np.array([70, 162, 254, 345]) / 365
    assert note == il.Note(
        [90, 250],
        times,
        notional=1000,
        coupon=0.0275,
        coupon_barrier=0.75,
        memory=True,
        autocall=[None, 1.1, 1.05, None],
        issuer_call=times[1:3],
        knock_in=0.6,
        watch=[day / 365 for day in range(1, 346) if day % 7 < 5],
    )
    assert market.model.cash_dividends == (
        il.Dividend(0, 130 / 365, fraction=0.025),
        il.Dividend(1, 106 / 365, fraction=0.015),
    )


def test_the_python_arguments_are_keys(read):
    terms = {
        "times": TIMES,
        "notional": 1000,
        "coupon": [0.01, 0.02, 0.03, 0.04],
        "coupon_barrier": [None, 0.7, 0.7, 0.65],
        "memory": True,
        "autocall": [None, 1, 0.95, 0.9],
        "issuer_call": [0.5, 0.75],
        "knock_in": 0.6,
        "watch": [0.1, 0.9],
        "strike": 0.9,
        "knocked_in": True,
        "missed_coupons": 2,
    }
    assert read(**terms) == il.Note([80, 250], **terms)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ({}, {}),
        ({"type": " Note "}, {}),
        ({"initial": 100}, {"initial": 100}),
        ({"on": "basket", "weights": ["25%", "75%"]}, {"on": il.Basket([0.25, 0.75])}),
        ({"coupon": "2.2%", "autocall": "95 %"}, {"coupon": 0.022, "autocall": 0.95}),
        ({"knock_in": "60%", "strike": "90%"}, {"knock_in": 0.6, "strike": 0.9}),
        ({"autocall": ["None", "-", None, 1]}, {"autocall": [None, None, None, 1]}),
        ({"autocall": None, "knock_in": "none", "watch": None, "issuer_call": []}, {}),
        ({"memory": "Yes", "knocked_in": 0}, {"memory": True}),
        ({"notional": "1,000,000"}, {"notional": 1e6}),
        ({"issuer_call": "all"}, {"issuer_call": TIMES[:-1]}),
        ({"issuer_call": 2}, {"issuer_call": [0.5, 1]}),
        ({"knock_in": 0.6, "watch": 8}, {"knock_in": 0.6, "watch": np.arange(1, 9) / 8}),
        ({"knock_in": 0.6, "watch": "Daily"}, {"knock_in": 0.6, "watch": np.arange(1, 253) / 252}),
        (CALENDAR | {"times": "2028-01-04"}, {"times": [1]}),
    ],
)
def test_the_ways_to_write_a_term(written, meant, read):
    assert read(**written) == il.Note(**{"initial": [80, 250], "times": TIMES} | meant)


@pytest.mark.parametrize(
    ("today", "day_count", "maturity", "days"),
    [
        ("2027-01-07", "ACT/360", "2027-01-16", [1, 4, 5, 6, 7, 8, 9]),  # Thursday to Saturday
        ("2027-03-29", "30E/360", "2027-04-02", [1, 2, 3]),  # the 30th and the 31st are one
        ("2027-03-30", "30E/360", "2027-04-02", [1, 2]),
    ],
)
def test_daily_is_each_weekday_after_today_and_maturity(today, day_count, maturity, days, read):
    calendar = {"valuation_date": today, "day_count": day_count}
    note = read(times=1, maturity=maturity, knock_in=0.6, watch="daily", **calendar)
    assert note.watch == tuple(day / 360 for day in days)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (
            {"coupon": [0.01, 0.02, 0.03, 0.04], "autocall": ["none", 1, 0.9, 0.8]},
            {"coupon": [0.03, 0.04], "autocall": [0.9, 0.8]},
        ),
        ({"issuer_call": DATES[1:3]}, {"issuer_call": [0]}),
        ({"issuer_call": DATES[:2]}, {}),
        ({"knock_in": 0.6}, {"knock_in": 0.6}),
        ({"memory": True}, {"memory": True}),
        (
            {"memory": True, "coupon_barrier": 0.7, "missed_coupons": 2},
            {"memory": True, "coupon_barrier": 0.7, "missed_coupons": 2},
        ),
        (
            {"knock_in": 0.6, "watch": DATES, "knocked_in": False},
            {"knock_in": 0.6, "watch": TO_COME},
        ),
        (
            {"knock_in": 0.6, "strike": 0.9, "watch": DATES[:2], "knocked_in": True},
            {"strike": 0.9, "knocked_in": True},
        ),
        ({"knock_in": 0.6, "strike": 0.9, "watch": DATES[:2], "knocked_in": False}, {}),
    ],
)
def test_a_running_note_is_what_is_left_of_it(written, meant, read):
    assert read(**RUNNING, **written) == il.Note([80, 250], TO_COME, **meant)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"knock_in": 0.6, "watch": DATES}, "add knocked_in, as true or false"),
        ({"knock_in": 0.6, "watch": "daily"}, "add knocked_in"),
        ({"knock_in": 0.6, "watch": DATES, "times": DATES[2:]}, "add knocked_in"),
        ({"knock_in": 0.6, "watch": 126, "knocked_in": False}, "from today or from the note's"),
        ({"issuer_call": 2}, "from today or from the note's start"),
        ({"memory": True, "coupon_barrier": 0.7}, "add missed_coupons"),
        (
            {"memory": True, "coupon": [0.01, 0.02, 0.03, 0.03], "missed_coupons": 1},
            r"missed_coupons is 1, which owes \[0.02\]",
        ),
        ({"autocall": [1, 1]}, "for 4 date.* the past ones too"),
        ({"issuer_call": ["2026-01-12"]}, "'2026-01-12', which is past and is not one of times"),
        ({"times": DATES[:2]}, "the note has matured"),
        ({"times": ["2027-01-12", "2026-04-12"]}, "2027-01-12 is followed by 2026-04-12"),
        ({"watch": DATES[:2], "knocked_in": False}, "no barrier to watch"),
    ],
)
def test_nothing_is_guessed_of_a_running_notes_past(changes, message, read):
    with pytest.raises(ValueError, match=message):
        read(**RUNNING | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"knock_in": 60}, r'line \d+: knock_in is 60, which would be 6000%; write "60%" or 0.6'),
        ({"autocall": [1, 1, 95, 1]}, r"autocall\[2\] is 95"),
        ({"knock_in": 0.6, "strike": 100}, "strike is 100"),
        ({"coupon": 0.75}, 'write "0.75%"'),
        ({"autocall": ["", 1, 1, 1]}, 'or "none"'),
        ({"autocall": [1, 1, 1]}, "autocall has 3 entries"),
        ({"initial": ...}, "initial is missing"),
        ({"initial": [80]}, r"initial is \[80.0\], for 2 asset"),
        ({"initial": "100%"}, "not a percentage"),
        ({"initial": {"A": 80, "B": 250}}, "in a list"),
        ({"times": ...}, "times is missing"),
        ({"maturity": ...}, "maturity is missing"),
        ({"times": 0.25}, r"whole number .* or \[0.25\] for one date"),
        ({"times": "often"}, "a list of dates, the number"),
        ({"times": [0.5, 0.75]}, "maturity is 1, but times ends at 0.75"),
        ({"issuer_call": [0.6]}, "not one of times"),
        ({"issuer_call": 46556}, "a spreadsheet's number for a day"),
        ({"issuer_call": 1}, "may be a count or one of times"),
        ({"knock_in": 0.6, "watch": [2]}, "after maturity"),
        ({"knock_in": 0.6, "watch": "always"}, 'or "daily", or "continuous"'),
        ({"knock_in": 0.6, "watch": "daily", "maturity": 50}, "limit of 10,000 dates"),
        ({"memory": "maybe"}, "memory is 'maybe'; write true or false"),
        ({"weights": [1, 2]}, "on is missing"),
        ({"exercise": 4}, "exercise belongs to an option, but type is 'note'"),
        ({"n_rights": 1}, "n_rights belongs to an option"),
        ({"barrier": 0.6}, "a note has knock_in"),
        ({"note": {"coupon": 0.02}}, "note holds coupon, but it is a remark"),
        ({"type": ..., "note": {"times": 4}}, 'write type = "note"'),
        ({"type": "autocall"}, "use one of call, put, note"),
    ],
)
def test_a_bad_term_is_refused(changes, message, read):
    with pytest.raises(ValueError, match=f"trade.json.*{message}"):
        read(**changes)


@pytest.mark.parametrize(
    ("written", "barrier"),
    [
        ({"barrier": {"kind": "down-and-in", "level": 70}}, il.Barrier("down-and-in", 70)),
        ({"barrier_kind": "Up and Out", "barrier_level": 170}, il.Barrier("up-and-out", 170)),
        (
            {"barrier": {"kind": "up_and_in", "level": 120, "watch": 4}},
            il.Barrier("up-and-in", 120, TIMES),
        ),
        (
            {"barrier_kind": "down-and-out", "barrier_level": 70, "watch": "daily"},
            il.Barrier("down-and-out", 70, np.arange(1, 253) / 252),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no watch")
def test_a_barrier_is_a_table_or_three_keys(written, barrier, tmp_path):
    option, _ = read_trade(write_trade(tmp_path, n_rights=2, **written))
    assert option == il.Option(il.Put(100), il.Bermudan([0.5, 1]), barrier, n_rights=2)


BARRIER = {"barrier_kind": "up-and-out", "barrier_level": 170}


@pytest.mark.parametrize("written", [BARRIER, {"barrier": {"kind": "UO", "level": 170}}])
def test_a_barrier_with_no_watch_gets_one_warning(written, tmp_path):
    with pytest.warns(UserWarning, match=r"trade\.json: .* on the exercise dates alone") as caught:
        read_trade(write_trade(tmp_path, **written))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coupon": 0.02}, "line 9: coupon belongs to a note, but type is 'put'"),
        ({"knock_in": 70}, "a put has barrier_kind and barrier_level"),
        ({"barrier": 170}, "write a table with the keys kind, level, watch"),
        ({"barrier": {"kind": "up-and-out"}}, "barrier.level is missing"),
        ({"barrier": {"kind": "up-and-out", "level": 1}, "watch": 4}, "watch is given beside"),
        ({"barrier_level": 170}, "barrier_kind is missing"),
        ({"watch": 12}, "barrier_kind, barrier_level are missing"),
        (BARRIER | {"barrier_kind": "knock-out"}, "use one of up-and-out"),
        (BARRIER | {"barrier_level": "170%"}, "not a percentage"),
        (BARRIER | {"watch": [2]}, "after maturity"),
        (BARRIER | CALENDAR | {"watch": DATES}, "the barrier may have been hit"),
        (BARRIER | {"exercise": "american"}, "or list the times"),
        ({"n_rights": 1.5}, "whole number"),
        ({"n_rights": 2, "exercise": "european"}, "not supported with European"),
        ({"proportional_dividends": [[0, 0.5, 5]]}, 'write "5%" or 0.05'),
        ({"proportional_dividends": [[0, 0.5, "100%"]]}, "must be under 1"),
        (
            {"proportional_dividends": [[1, 0.5, 0.05]]},
            r"proportional_dividends\[0\] is on asset 1",
        ),
        ({"cash_dividends": [[0, 0.5, "5%"]]}, "under proportional_dividends"),
        ({"cash_dividends": [[0, 0.5, 0, 0.05]]}, "under proportional_dividends"),
    ],
)
def test_a_bad_key_of_an_option_is_refused(changes, message, tmp_path):
    with pytest.raises(ValueError, match=f"trade.json.*{message}"):
        read_trade(write_trade(tmp_path, **changes))


HESTON = {
    "variance": 0.04,
    "mean_reversion": 1,
    "long_variance": 0.04,
    "vol_of_variance": 0.5,
    "spot_variance_correlation": -0.5,
}
TABLE = {"times": [0], "prices": [50, 150], "vols": [[0.4, 0.2]]}


@pytest.mark.parametrize("model", [{"vol": 0.2}, {"heston": HESTON}, {"local_vol": TABLE}])
def test_every_model_takes_both_kinds_of_dividend(model, tmp_path):
    keys = model | {
        "assets": ["A", "B", "C"],
        "spot": 100,
        "rate": 0,
        "cash_dividends": [["A", 0.5, 2]],
        "proportional_dividends": [["B", 0.5, 0.04], ["C", 0.25, "5%"]],
    }
    market = read_market(write(tmp_path / "market.json", json.dumps(keys)))
    assert market.restricted([2, 0]).cash_dividends == (
        il.Dividend(1, 0.5, amount=2),
        il.Dividend(0, 0.25, fraction=0.05),
    )


def toml(keys, ending):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()) + ending


CURVE = "[dividend_yield]\ntimes = [1]\nvalues = [0.01]\n"


@pytest.mark.parametrize(
    ("keys", "ending", "message"),
    [
        (NOTE | MARKET, '[source]\nvendor = "x"\nmemory = "yes"', "source holds memory"),
        (NOTE | MARKET, "[note]\ncoupon = 0.02", "note holds coupon"),
        (NOTE | MARKET, CURVE + "knock_in = 0.6", "dividend_yield holds knock_in,"),
        (PUT, '[barrier]\nkind = "up-and-in"\nlevel = 1\nn_rights = 2', "barrier holds n_rights"),
    ],
    ids=range(4),
)
def test_a_term_below_a_header_is_not_dropped(keys, ending, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_trade(write(tmp_path / "trade.toml", toml(keys, ending)))


def test_a_tables_own_times_and_watch_are_not_the_contracts(tmp_path):
    note, _ = read_trade(write(tmp_path / "note.toml", toml(NOTE | MARKET, CURVE)))
    assert note.times == tuple(TIMES)
    ending = '[barrier]\nkind = "up-and-in"\nlevel = 120\nwatch = 4'
    option, _ = read_trade(write(tmp_path / "option.toml", toml(PUT, ending)))
    assert option.barrier == il.Barrier("up-and-in", 120, TIMES)


@pytest.mark.parametrize(
    ("remark", "n_warnings"),
    [('notional = 1e6\ntimes = [1]\ntype = "note"\nvol = "daily"', 0), ("n_rights = 2", 1)],
)
def test_an_options_remark_may_still_use_the_names_of_later_keys(remark, n_warnings, tmp_path):
    path = write(tmp_path / "trade.toml", toml(PUT, f"[source]\n{remark}"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert read_trade(path)[0] == il.Option(il.Put(100), il.Bermudan([0.5, 1]))
    assert len(caught) == n_warnings


def test_an_error_in_times_is_not_blamed_on_a_curve(tmp_path):
    text = "dividend_yield = { times = [1], values = [0] }\n" + toml(
        NOTE | MARKET | {"times": 0}, ""
    )
    with pytest.raises(ValueError, match="line 4: times"):
        read_trade(write(tmp_path / "trade.toml", text))
