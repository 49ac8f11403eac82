"""Spellings of dates, tenors and schedules, and errors that quote them as typed."""

from datetime import date

import pytest
from desk import write_trade

import ilattice as il
from ilattice.frontends.files.trades import read_trade

TODAY = date(2027, 1, 4)
CALENDAR = {"valuation_date": str(TODAY), "day_count": "ACT/365F"}
NOTE = {"type": "note", "initial": 100, "strike": None, "exercise": None}


@pytest.fixture
def read(tmp_path):
    return lambda **changes: read_trade(write_trade(tmp_path, **changes))[0]


def years(*days, today=TODAY):
    return tuple((date.fromisoformat(day) - today).days / 365 for day in days)


@pytest.mark.parametrize(
    "spelling",
    [
        *(20271217, "20271217", "20271217.0", "17DEC2027", "17Dec27", "17-Dec-27", "2027-Dec-17"),
        *("12/17/27", "17th December 2027", "Friday, December 17, 2027", "2027-12-17 00:00 UTC"),
    ],
)
def test_one_date_in_many_spellings(spelling, read):
    assert read(maturity=spelling, exercise="european", **CALENDAR).maturity == 347 / 365
    assert read(maturity=None, exercise=spelling, **CALENDAR).exercise.times == (347 / 365,)


@pytest.mark.parametrize(
    ("tenor", "today", "day", "without_calendar"),
    [
        ("6M", "2027-01-04", "2027-07-04", 0.5),
        ("1y", "2028-02-29", "2029-02-28", 1),
        ("1M", "2027-01-31", "2027-02-28", 1 / 12),
        ("1Y6M", "2027-01-04", "2028-07-04", 1.5),
        ("1.5 years", "2027-01-04", "2028-07-04", 1.5),
        ("2W", "2027-01-04", "2027-01-18", 14 / 365),
        ("30d", "2027-01-04", "2027-02-03", 30 / 365),
    ],
)
def test_a_tenor_follows_the_calendar_if_there_is_one(tenor, today, day, without_calendar, read):
    option = read(maturity=tenor, **CALENDAR | {"valuation_date": today})
    assert (option.maturity,) == years(day, today=date.fromisoformat(today))
    assert read(maturity=tenor).maturity == without_calendar


@pytest.mark.parametrize(
    ("word", "maturity", "days"),
    [
        ("Quarterly", "2027-12-17", ("2027-03-17", "2027-06-17", "2027-09-17", "2027-12-17")),
        ("quarterly", "9M", ("2027-04-04", "2027-07-04", "2027-10-04")),
        ("monthly", "2027-03-31", ("2027-01-31", "2027-02-28", "2027-03-31")),
        ("semi-annual", "1Y", ("2027-07-04", "2028-01-04")),
        ("annually", "18M", ("2027-07-04", "2028-07-04")),
        ("weekly", "2027-01-15", ("2027-01-08", "2027-01-15")),
        ("daily", "2027-01-11", (*(f"2027-01-0{day}" for day in range(5, 9)), "2027-01-11")),
    ],
)
def test_a_schedule_is_counted_back_from_maturity(word, maturity, days, read):
    assert read(exercise=word, maturity=maturity, **CALENDAR).exercise.times == years(*days)


@pytest.mark.parametrize(
    ("word", "maturity", "count"),
    [("quarterly", 3, 12), ("monthly", "1Y", 12), ("monthly", 1 / 3, 4), ("weekly", 0.5, 26)],
)
def test_in_years_a_schedule_is_a_count(word, maturity, count, read):
    times = read(exercise=word, maturity=maturity).exercise.times
    assert times == pytest.approx(read(exercise=count, maturity=maturity).exercise.times, rel=1e-14)


def test_a_notes_schedules_fall_on_each_other(read):
    terms = {"times": "monthly", "issuer_call": "quarterly", "knock_in": 0.6, "watch": "monthly"}
    times = years(*(f"2027-0{month}-04" for month in range(2, 8)))
    assert read(**NOTE, **CALENDAR, **terms, maturity="6M") == il.Note(
        100, times, issuer_call=times[2:3], knock_in=0.6, watch=times
    )


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"knock_in": 0.6, "watch": "daily"}, "add knocked_in"),
        ({"memory": True, "coupon_barrier": 0.7}, "add missed_coupons"),
        ({"issuer_call": 2}, "from the note's start"),
    ],
)
def test_a_note_in_mid_period_may_be_running(terms, message, read):
    with pytest.raises(ValueError, match=message):
        read(**NOTE, **CALENDAR, **terms, times="quarterly", maturity="2027-12-17")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maturity": "17DEC2026"}, "'17DEC2026' (2026-12-17), before the valuation_date"),
        ({"maturity": "17/12/2027 16:00"}, "'17/12/2027 16:00', but day counts take whole days"),
        ({"maturity": "Monday, December 17, 2027"}, "'Monday, December 17, 2027', which is nei"),
        ({"maturity": 20271317}, "20271317, which is over 200 years"),
        ({"maturity": "1.5M"}, "'1.5M', which is neither"),
        ({"exercise": "3M"}, "'3M', which may be one date or the time between dates"),
        ({"exercise": ["17DEC2027", "6M"]}, "17DEC2027 is followed by 6M"),
        ({"exercise": ["17/12/2026", 1]}, "exercise has '17/12/2026', before"),
        (
            {"barrier_kind": "up-and-out", "barrier_level": 150, "watch": ["6M", "17MAR2028"]},
            "watch has '17MAR2028', after maturity",
        ),
        (NOTE | {"times": ["17DEC2026"]}, "times ends at '17DEC2026'"),
        (
            NOTE | {"times": ["17JUN2027", 1], "issuer_call": ["18JUN2027"]},
            "'18JUN2027', which is not one of times; the nearest is '17JUN2027'",
        ),
    ],
)
def test_an_error_quotes_the_date_as_typed(changes, message, read):
    with pytest.raises(ValueError) as caught:
        read(**CALENDAR | changes)
    assert message in str(caught.value)


@pytest.mark.parametrize("day", ["17MAR2027", "17MAR2029"])
def test_so_does_a_plots(day, command, tmp_path):
    trade = write_trade(tmp_path, spot=[100, 90], on="min", **CALENDAR)
    done = command("plot", trade, "--kind", "exercise", "--time", day, "-o", tmp_path / "a.png")
    assert (done.status, f"--time {day} " in done.err) == (2, True)
