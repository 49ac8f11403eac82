"""A term sheet's own words in trade files and books, for new and for running notes."""

import json
import re
from datetime import date

import numpy as np
import pytest
from desk import EXAMPLES, contract_reader, held, write, write_trade

import ilattice as il
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.trades import read_trade

pytestmark = pytest.mark.filterwarnings("error")

TIMES = [0.25, 0.5, 0.75, 1]
NOTE = {"type": "note", "initial": 100, "times": 4, "maturity": 1}
MARKET = {"spot": 100, "vol": 0.2, "rate": 0.03}
CALENDAR = {"valuation_date": "2027-01-04", "day_count": "ACT/365F"}  # a Monday
DAYS = ["2026-09-30", "2026-12-30", "2027-03-30", "2027-06-30"]
RUNNING = CALENDAR | {"times": DAYS, "maturity": ...}
UNLISTED = RUNNING | {"times": DAYS[2:]}
PERIODIC = CALENDAR | {"times": "quarterly", "maturity": DAYS[-1]}


def years(*days):
    return [(date.fromisoformat(day) - date(2027, 1, 4)).days / 365 for day in days]


@pytest.fixture
def read(tmp_path):
    return contract_reader(tmp_path, NOTE | MARKET)


@pytest.fixture
def read_row(tmp_path):
    """The contract, or the error, of a row that is `NOTE` with more cells."""

    def run(cells, columns=()):
        row = {"assets": "ACME"} | NOTE | cells
        lines = (",".join(f'"{cell}"' for cell in line) for line in (row, row.values()))
        [found] = held(write(tmp_path / "book.csv", "\n".join(lines)), Reading(columns))
        return found if isinstance(found, str) else found[0]

    return run


@pytest.mark.parametrize(
    "terms",
    [
        {"payment_times": [0.3, 1.1, 1.1, 1.1], "funding_spread": 0.008},
        {"autocall": 1, "call_price": [1, 1.01, 1.02, 1.03]},
        {"participation": 1.5, "cap": 0.3, "buffer": 0.2, "average": [0.9, 1]},
        {"coupon": 0.02, "coupon_barrier": 0.7, "coupon_watch": [0.1, *TIMES], "accrual": True},
        {"knock_in": 0.6, "watch": "continuous"},
    ],
)
def test_the_python_arguments_are_keys_and_columns(terms, read, read_row):
    assert read(**terms) == il.Note(100, TIMES, **terms)
    cells = {k: "|".join(map(str, x)) if isinstance(x, list) else x for k, x in terms.items()}
    assert read_row(cells) == il.Note([100], TIMES, **terms)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ({"coupon_rate": "9%"}, {"coupon": 0.0225}),
        ({"funding_spread": "80 bps"}, {"funding_spread": 0.008}),
        (
            {"funding_spread": {"times": [1, 2], "values": ["50bp", "1%"]}},
            {"funding_spread": il.Curve([1, 2], [0.005, 0.01])},
        ),
        ({"payment_lag": "T+5"}, {"payment_times": np.add(TIMES, 5 / 252)}),
        ({"payment_lag": 0, "step_down": 0, "average": "N"}, {}),
        ({"autocall": 1, "step_down": "5%"}, {"autocall": [1, 0.95, 0.9, 0.85]}),
        ({"autocall": 1, "step_down": 0.1, "first_call": "6M"}, {"autocall": [None, 1, 0.9, 0.8]}),
        ({"autocall": 1, "first_call": "7M"}, {"autocall": [None, None, 1, 1]}),
        ({"issuer_call": "all", "first_call": 0.5}, {"issuer_call": [0.5, 0.75]}),
        ({"issuer_call": [0.75], "first_call": "6M"}, {"issuer_call": [0.75]}),
    ],
)
def test_a_term_sheets_words(written, meant, read):
    assert read(**written) == il.Note(100, TIMES, **meant)


@pytest.mark.parametrize(
    ("changes", "coupon"),
    [
        (PERIODIC, 0.02),
        (RUNNING | {"times": ["2026-12-28", "2027-03-30", "2027-06-28"]}, 0.02),
        (RUNNING | {"times": ["2027-07-06", "2027-10-04"]}, (0.04, 0.02)),
        (PERIODIC | {"strike_date": "2027-01-04"}, 0.02),
        (
            PERIODIC | {"strike_date": "2027-01-04", "maturity": "2027-05-20"},
            pytest.approx((0.08 * 47 / 365, 0.02)),
        ),
    ],
)
def test_a_rate_a_year_pays_for_each_period(changes, coupon, read):
    assert read(coupon_rate="8%", **changes).coupon == coupon


def test_a_maturity_that_is_a_payment_date_makes_no_first_period_of_days(read):
    note = read(**PERIODIC | {"strike_date": "2027-01-04", "maturity": "2027-07-09"})
    assert note.times == tuple(years("2027-04-09", "2027-07-09"))


def test_a_lag_and_a_daily_watch_skip_weekends_and_holidays(read):
    dates = {"times": ["2027-01-07", "2027-01-09"], "maturity": ...}  # Thursday and Saturday
    holidays = ["2027-01-06", "2027-01-11"]
    note = read(**CALENDAR, **dates, holidays=holidays, payment_lag=2, knock_in=0.6, watch="daily")
    assert note.payment_times == tuple(years("2027-01-12", "2027-01-13"))
    assert note.watch == tuple(years("2027-01-05", "2027-01-07", "2027-01-08", "2027-01-09"))


@pytest.mark.parametrize("dates", [RUNNING, PERIODIC])
def test_a_running_note_has_taken_its_steps(dates, read):
    terms = {"autocall": 1, "step_down": "5%", "first_call": "6M", "strike_date": "2026-06-30"}
    assert read(**dates, **terms) == il.Note(100, years(*DAYS[2:]), autocall=[0.95, 0.9])


def test_a_call_price_goes_with_the_last_call(read):
    note = read(**RUNNING, issuer_call=DAYS[:2], call_price=1.02)
    assert note == il.Note(100, years(*DAYS[2:]))


@pytest.mark.parametrize("dates", [RUNNING, PERIODIC])
def test_an_unpaid_coupon_adds_its_present_value(dates, read):
    terms = {"payment_lag": 5, "coupon": 0.02, "funding_spread": 0.01}
    dues = years("2027-01-06", "2027-04-06", "2027-07-07")
    without = read(**dates, **terms, unpaid_coupon=0)
    assert without.payment_times == tuple(dues[1:])
    model = il.BlackScholes(100, 0.2, 0.03)
    price = il.price(read(**dates, **terms, unpaid_coupon="4%"), model).price
    assert price == pytest.approx([4, 2, 102] @ np.exp(-0.04 * np.array(dues)), rel=1e-6)


# Of the next coupon's four dates, the 31st and today count as past.
WATCHED = RUNNING | {
    "coupon": 0.02,
    "coupon_barrier": 0.7,
    "coupon_watch": ["2026-12-30", "2026-12-31", "2027-01-04", "2027-02-01", *DAYS[2:]],
}


@pytest.mark.parametrize(("n_misses", "coupon"), [(0, 0.02), (1, [0, 0.02])])
def test_one_miss_loses_a_watched_coupon(n_misses, coupon, read):
    watch = years("2027-02-01", *DAYS[2:])
    meant = il.Note(100, watch[1:], coupon=coupon, coupon_barrier=0.7, coupon_watch=watch)
    assert read(**WATCHED, coupon_misses=n_misses) == meant


@pytest.mark.parametrize(("spot", "earned"), [(100, [1.5, 2]), (50, [0.5, 0])])
def test_what_has_accrued_is_paid_with_the_next_coupon(spot, earned, read):
    note = read(**WATCHED, accrual=True, coupon_misses=1, payment_lag=5, unpaid_coupon=0.01)
    dues = np.array(years("2027-01-06", "2027-04-06", "2027-07-07"))
    expected = [1, earned[0], earned[1] + 100] @ np.exp(-0.03 * dues)
    price = il.price(note, il.BlackScholes(spot, 0.01, 0.03)).price
    assert price == pytest.approx(expected, rel=1e-6)


def test_a_daily_accrual_counts_the_business_days_since_the_date_before(read):
    terms = WATCHED | PERIODIC | {"coupon_watch": "daily", "holidays": ["2027-01-01"]}
    note = read(**terms, accrual=True, coupon_misses=0)
    # December 31 and January 4 are past, and 61 weekdays follow up to March 30.
    assert note.coupon == pytest.approx((0.02 * 2 / 63, 0.02 * 61 / 63, 0.02))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (RUNNING | {"payment_lag": 5}, "unpaid_coupon is missing.* not paid until 2027-01-06"),
        (PERIODIC | {"payment_lag": 3}, "not paid until 2027-01-04"),
        (PERIODIC | {"payment_times": ["2027-04-08", "2027-07-08"]}, "unpaid_coupon is missing"),
        (RUNNING | {"payment_times": [DAYS[-1]] * 4}, "unpaid_coupon is missing"),
        (RUNNING | {"payment_lag": 2, "unpaid_coupon": 0.02}, "no past date is still to be paid"),
        (RUNNING | {"payment_lag": 100, "unpaid_coupon": 0.02}, "more than one date"),
        (
            RUNNING | {"payment_lag": 5, "unpaid_coupon": 0.02, "memory": 1, "missed_coupons": 1},
            "count them in unpaid_coupon",
        ),
        (RUNNING | {"payment_times": DAYS[2:]}, "for 4 date.* the past ones too"),
        (RUNNING | {"payment_times": [*DAYS[:3], DAYS[1]]}, "before its date, '2027-06-30'"),
        (RUNNING | {"average": DAYS[1:]}, "average is .* began before"),
        (PERIODIC | {"average": "monthly"}, "average is .* began before"),
        (RUNNING | {"knock_in": 0.6, "watch": "continuous"}, "add knocked_in"),
        (WATCHED, "coupon_watch has 2 date.* add coupon_misses"),
        (WATCHED | {"coupon_misses": 3}, "watched on 2 date"),
        (WATCHED | {"coupon_misses": 1, "memory": 1, "missed_coupons": 0}, "lost but remembered"),
        (WATCHED | {"coupon_watch": 8}, "from today or from the note's start"),
        (
            {"maturity": 0.9, "times": "quarterly", "coupon_barrier": 1, "coupon_watch": "daily"},
            "on no known day",
        ),
        (PERIODIC | {"autocall": 1, "step_down": 0.05}, "how many steps are past"),
        (RUNNING | {"autocall": 1, "first_call": "6M"}, "add strike_date"),
        (RUNNING | {"times": [DAYS[2], "2027-09-30"], "coupon_rate": 0.08}, "add strike_date"),
        (UNLISTED | {"strike_date": DAYS[0], "coupon_rate": 0.08}, "may lack the dates"),
        (UNLISTED | {"strike_date": DAYS[0], "autocall": 1, "step_down": 0.1}, "may lack"),
        (UNLISTED | {"strike_date": DAYS[0], "times": DAYS[3:], "coupon_rate": 0.08}, "may lack"),
        (
            UNLISTED
            | {
                "strike_date": "2026-01-04",
                "times": ["2027-04-05", "2027-07-04"],
                "coupon_rate": 0.08,
            },
            "may lack",
        ),
        ({"issuer_call": [0.75], "first_call": 0.5}, "whose first date from then is 0.75"),
        (UNLISTED | {"first_call": DAYS[1], "autocall": 1}, "past and is not one of times"),
        (RUNNING | {"strike_date": DAYS[1]}, "list only the dates after"),
        (RUNNING | {"strike_date": DAYS[2]}, "initial is not yet known"),
        (CALENDAR | {"strike_date": DAYS[1]}, "times and maturity count from today"),
        ({"coupon": 0.02, "coupon_rate": 0.08}, "keep one"),
        ({"coupon_rate": 8}, 'write "8%"'),
        ({"payment_lag": 2, "payment_times": TIMES}, "keep one"),
        ({"payment_lag": "1W"}, "write the business days"),
        ({"payment_lag": -2}, "write the business days"),
        ({"funding_spread": 0.45}, 'write "0.45bp" or "0.45%"'),
        ({"first_call": "6M"}, "nothing calls the note"),
        ({"autocall": 1, "first_call": 1}, "may count years, months or dates"),
        ({"autocall": 1, "first_call": "2Y"}, "after maturity"),
        ({"autocall": 1, "first_call": 0.6}, "not one of times; the nearest is 0.5"),
        ({"autocall": [1, 1, 1, 1], "first_call": "6M"}, "has a level before it"),
        ({"issuer_call": [0.25], "first_call": "6M"}, "has the earlier 0.25"),
        ({"step_down": 0.05}, "needs the one level"),
        ({"autocall": 1, "step_down": "-5%"}, "with no sign"),
        ({"autocall": 1, "step_down": "95%"}, "takes autocall to -1.85"),
        ({"average": 5}, "may count the last days"),
        ({"buffer": 0.2, "knock_in": 0.6}, "give one"),
        ({"holidays": ["2027-01-01"]}, "holidays needs valuation_date"),
    ],
)
def test_what_cannot_be_honoured_is_refused(changes, message, read):
    with pytest.raises(ValueError, match=f"trade.json.*{message}"):
        read(**changes)


@pytest.mark.parametrize(
    ("terms", "message"),
    [({"buffer": "80%"}, 'write "20%"'), ({"participation": 1, "cap": "130%"}, 'write "30%"')],
)
def test_a_term_that_may_be_meant_as_a_level_is_pointed_out(terms, message, read, read_row):
    with pytest.warns(UserWarning, match=message):
        read(**terms)
    with pytest.warns(UserWarning, match=f"line 2: .*{message}"):
        read_row(terms)


def test_the_example_book_means_what_it_does_in_python():
    (new, _), (running, _) = held(EXAMPLES / "notes.csv")
    assert new == il.Note(
        [100, 95],
        years("2027-04-04", "2027-07-04", "2027-10-04", "2028-01-04"),
        coupon=0.02,
        autocall=[None, 1, 0.95, 0.9],
        knock_in=0.6,
        payment_times=years("2027-04-09", "2027-07-09", "2027-10-11", "2028-01-11"),
        funding_spread=0.008,
    )
    assert running == il.Note(
        [45],
        years("2027-03-15", "2027-06-15", "2027-09-15"),
        coupon=0.015,
        autocall=[None, 1.05, 1.05],
        call_price=1.01,
        buffer=0.2,
        payment_times=years("2027-03-18", "2027-06-18", "2027-09-20"),
        funding_spread=0.0125,
    )


@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        ({"Coupon (% p.a.)": "9", "Buffer %": "15"}, {"coupon": 0.0225, "buffer": 0.15}),
        ({"Autocall": "1", "NC (M)": "9"}, {"autocall": [None, None, 1, 1]}),
        ({"Autocall": "1", "Non-Call (years)": "1"}, {"autocall": [None, None, None, 1]}),
        ({"Payment Lag (days)": "2"}, {"payment_times": np.add(TIMES, 2 / 252)}),
        ({"Funding Spread": "0.0%", "NC": "0", "StepDown": "0", "Rebate": "0"}, {}),
        ({"Autocall": "1", "NC": "2"}, "may count years, months or dates"),
        ({"Buffer": "0%"}, "may mean none"),
        ({"Redemption": "90%"}, "nothing calls the note"),
        ({"Buffer": "20%", "Knock In": "60%"}, "give one"),
        ({"Payment Dates": "0.2|0.5|0.75|1"}, "before its date"),
    ],
)
def test_a_desks_headings(cells, meant, read_row):
    found = read_row(cells)
    assert meant in found if isinstance(meant, str) else found == il.Note([100], TIMES, **meant)


@pytest.mark.parametrize("is_table", [False, True])
def test_a_continuous_barrier_with_a_rebate(is_table, tmp_path):
    flat = {"barrier_kind": "UO", "barrier_level": 125, "watch": "Continuous", "rebate": "$2"}
    table = {"barrier": {"kind": "UO", "level": 125, "watch": "continuous", "rebate": 2}}
    option, _ = read_trade(write_trade(tmp_path, **(table if is_table else flat)))
    assert option.barrier == il.Barrier("up-and-out", 125, "continuous", 2)


@pytest.mark.parametrize(("key", "per_date"), [("coupon", 1), ("coupon_rate", 0.25)])
def test_the_fair_coupon_of_a_bond_is_its_par_yield(key, per_date, command, tmp_path):
    keys = NOTE | MARKET | {key: 0.05, "notional": 1000, "funding_spread": 0.01}
    path = write(tmp_path / "note.json", json.dumps(keys))
    done = command("price", path, "--fair-coupon", "100%", "--json")
    fair = json.loads(done.out)["fair_coupon"]
    assert (done.status, fair["key"]) == (0, key)
    assert fair["value"] * per_date == pytest.approx(np.expm1(0.04 / 4), abs=1e-6)
    text = command("price", path, "--fair-coupon", 1000).out
    assert re.search(f"fair {key} +{fair['value']:.3%}", text)


@pytest.mark.parametrize(
    ("keys", "price", "message"),
    [
        (NOTE, "50%", "finds no coupon"),
        (NOTE, "par", "write one number"),
        (NOTE | {"coupon": [0.01] * 4}, "100%", "one coupon for all dates"),
        ({"type": "share"}, "100%", "is for a note"),
    ],
)
def test_a_fair_coupon_that_cannot_be_found(keys, price, message, command, tmp_path):
    path = write(tmp_path / "note.json", json.dumps(keys | MARKET))
    done = command("price", path, "--fair-coupon", price)
    assert done.status == 2
    assert message in done.err
