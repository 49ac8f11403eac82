"""Books that hold notes, barrier options and swing options beside plain ones."""

import csv
import dataclasses
import io
import json

import pytest
from desk import EXAMPLES, MARKET, read_rows, write, write_book

import ilattice as il
from ilattice.frontends import book_run
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.identity import digest
from ilattice.frontends.request import Request

MIXED = EXAMPLES / "mixed.csv"
CLEAN = MIXED.read_text()
TIMES = [0.25, 0.5, 0.75, 1]
NOTE = {"assets": "ACME|BOLT", "type": "note", "initial": "100|95", "times": "2", "maturity": "1"}


def contracts(path):
    rows = Book(path, read_market(MARKET))
    return [str(row.trade) if isinstance(row.trade, ValueError) else row.trade[0] for row in rows]


@pytest.fixture
def read(tmp_path):
    """The contract of one row, `NOTE` with some cells changed, or its error as text."""

    def run(separator=",", **cells):
        text = io.StringIO()
        row = NOTE | cells
        csv.writer(text, delimiter=separator).writerows([row, row.values()])
        [contract] = contracts(write(tmp_path / "book.csv", text.getvalue()))
        return contract

    return run


def test_the_example_means_what_it_does_in_python():
    assert contracts(MIXED) == [
        il.Option(il.Call(100), il.Bermudan.evenly(1, 6), n_rights=2),
        il.Option(
            il.Call(105, on=il.Max()),
            il.Bermudan(TIMES),
            il.Barrier("up-and-out", 150, [month / 12 for month in range(1, 13)]),
        ),
        il.Note(
            [100, 95],
            TIMES,
            coupon=0.02,
            coupon_barrier=0.7,
            memory=True,
            autocall=[None, 1, 0.95, 0.9],
            knock_in=0.6,
        ),
        il.Note(
            [45, 104],
            [165 / 365, 347 / 365],
            coupon=0.045,
            issuer_call=[165 / 365],
            knock_in=0.65,
            watch=[day / 365 for day in range(1, 348) if day % 7 < 5],
        ),
    ]


def test_initial_follows_the_rows_order_of_assets():
    *_, row = Book(MIXED, read_market(MARKET))
    note, model = row.trade
    assert (model.spot / note.initial).tolist() == [42.5 / 45, 100 / 104]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").upper(),
        CLEAN.replace("|", " "),
        CLEAN.replace("|", ";"),
        CLEAN.replace("coupon_barrier", "Coupon Barrier").replace("knock_in", "Knock-in"),
        CLEAN.replace("none|100%|95%|90%", '"[None, 1, 0.95, 0.9]"').replace("yes", "TRUE"),
        "Notional,Coupon\n" + CLEAN,
    ],
    ids=range(7),
)
def test_mixed_books_as_people_save_them(content, tmp_path):
    assert contracts(write(tmp_path / "saved.csv", content)) == contracts(MIXED)


@pytest.mark.parametrize(
    ("separator", "cells", "meant"),
    [
        (",", {"times": "[1]"}, {"times": [1]}),
        (",", {"issuer_call": "[0.5]"}, {"issuer_call": [0.5]}),
        (",", {"autocall": "1.025"}, {"autocall": 1.025}),
        (",", {"notional": "1,000,000"}, {"notional": 1e6}),
        (",", {"initial": "[100,250]"}, {"initial": [100, 250]}),
        (",", {"assets": "ACME", "initial": "100"}, {"initial": [100]}),
        (";", {"autocall": "1,025", "coupon": "2,125%"}, {"autocall": 1.025, "coupon": 0.02125}),
        (";", {"autocall": "none|1,1"}, {"autocall": [None, 1.1]}),
    ],
)
def test_a_cell_with_one_reading_is_read(separator, cells, meant, read):
    assert read(separator, **cells) == il.Note(**{"initial": [100, 95], "times": [0.5, 1]} | meant)


@pytest.mark.parametrize(
    ("separator", "cells", "message"),
    [
        (",", {"initial": "100"}, "for 2 asset(s)"),
        (",", {"initial": "100,95"}, "for 2 asset(s)"),
        (";", {"initial": "1.250|95"}, "thousands or decimals"),
        (";", {"notional": "100.000"}, "thousands or decimals"),
        (",", {"notional": "100,000"}, "thousands or decimals"),
        (",", {"autocall": "1,1"}, "write 1.1 or 1|1"),
        (",", {"autocall": "[1]"}, "autocall has 1 entries"),
        (",", {"autocall": "|1"}, 'or "none"'),
        (";", {"times": "[1,5]", "maturity": ""}, "write [1.5] or 1|5"),
        (",", {"issuer_call": "0.5"}, "[0.5] for one date"),
        (",", {"exercise": "2"}, "exercise belongs to an option"),
        (",", {"type": "put", "strike": "1", "exercise": "2"}, "initial belongs to a note"),
    ],
)
def test_a_cell_in_doubt_is_refused(separator, cells, message, read):
    assert message in str(read(separator, **cells))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("ACME,note,2,1,100,1,000,\n", "may be one cell split"),
        ("ACME,note,2,1,1,250\nACME,note,2,1,100\n", "may be one cell split"),
        ("ACME,note,2,1,100,10", "may be cut off"),
    ],
)
def test_a_split_or_cut_note_is_refused(row, message, tmp_path):
    path = write(
        tmp_path / "book.csv", "assets,type,times,maturity,initial,notional,remark\n" + row
    )
    assert message in str(contracts(path)[0])


def test_a_barrier_column_is_refused_with_the_right_names(read):
    with pytest.raises(ValueError, match="barrier_kind and barrier_level"):
        read(barrier="170")


@pytest.mark.filterwarnings("ignore:.*has no watch")
def test_every_new_term_is_part_of_a_trades_identity():
    note = il.Note([100, 95], TIMES, memory=True, knock_in=0.6)
    option = il.Option(il.Put(100), il.Bermudan(TIMES))
    changes = {
        "initial": [95, 100],
        "times": TIMES[1:],
        "on": il.Max(),
        "notional": 10,
        "coupon": 0.01,
        "coupon_barrier": 0.7,
        "memory": False,
        "autocall": 0.7,
        "issuer_call": [0.5],
        "knock_in": 0.7,
        "watch": [0.5],
        "strike": 0.7,
        "knocked_in": True,
        "missed_coupons": 1,
    }
    barriers = [("up-and-in", 120), ("up-and-out", 120), ("up-and-in", 9), ("up-and-in", 9, [1])]
    values = [
        note,
        *(dataclasses.replace(note, **{key: value}) for key, value in changes.items()),
        dataclasses.replace(note, autocall=[None, 1, 1, 1]),
        dataclasses.replace(note, autocall=[1, None, 1, 1]),
        option,
        dataclasses.replace(option, n_rights=2),
        *(dataclasses.replace(option, barrier=il.Barrier(*terms)) for terms in barriers),
        il.Dividend(0, 1, amount=0.05),
        il.Dividend(0, 1, fraction=0.05),
    ]
    assert len(set(map(digest, values))) == len(values)


# What the first release wrote under `fingerprint`, before the checksum, at the default settings.
RELEASED = {
    "dividends": (
        {"vol": 0.2, "cash_dividends": [["A", 0.5, 2], ["B", 0.5, 0]]},
        "c61606a99772474b4c820da4",
    ),
    "heston": (
        {
            "heston": {
                "variance": 0.04,
                "mean_reversion": 1,
                "long_variance": 0.04,
                "vol_of_variance": 0.5,
                "spot_variance_correlation": -0.5,
            }
        },
        "9bec5c141e86908bd3c39758",
    ),
    "local vol": (
        {"local_vol": {"times": [0], "prices": [50, 150], "vols": [[0.4, 0.2]]}},
        "2e69397cb81457c9e8d436f0",
    ),
}


@pytest.mark.parametrize(("model", "inputs"), RELEASED.values(), ids=RELEASED)
def test_the_first_releases_results_still_hold(model, inputs, tmp_path, monkeypatch):
    monkeypatch.setattr(il.config, "__version__", "0.1.0")
    keys = model | {"assets": ["A", "B"], "spot": [100, 95], "rate": 0.05}
    market = read_market(write(tmp_path / "market.json", json.dumps(keys)))
    [row] = Book(write_book(tmp_path, ["a,A|B,put,min,100,1,4,"]), market)
    assert book_run.inputs_digest(row, Request()) == inputs


def test_a_mixed_book_is_priced_resumed_and_the_same_on_dask(command, dask_client, tmp_path):
    trades = write(tmp_path / "trades.csv", CLEAN)
    output = tmp_path / "prices.csv"
    arguments = ("book", trades, "--market", MARKET, "-o", output, "--rtol", 0.02, "--resume")
    assert command(*arguments).status == 0
    before = read_rows(output)

    book = [row.trade for row in Book(trades, read_market(MARKET))]
    results = il.price_many(book, executor=dask_client.get_executor(), rtol=0.02)
    assert [result.price for result in results] == [float(row["price"]) for row in before]

    write(trades, CLEAN.replace("70%", "99%"))
    assert "kept 3 of 4 rows" in command(*arguments).err
    after = read_rows(output)
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, True, False, True]
    assert float(after[2]["high"]) < float(before[2]["low"])
