"""``ilattice book``: its output, resuming it, and losing nothing."""

import json
import socket
import sys

import pytest
from desk import DATA, MARKET, cheap_rows, read_rows, write, write_book

import ilattice as il
from ilattice.frontends import cluster
from ilattice.frontends.books import Request
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market

ROWS = cheap_rows(4)  # on ACME, on BOLT, and two on both


@pytest.fixture
def output(tmp_path):
    return tmp_path / "prices.csv"


@pytest.fixture
def book(command, tmp_path, output, monkeypatch):
    """Runs the command on some rows; ``n_priced`` is how many it really priced."""
    calls, price = [], Request.price
    monkeypatch.setattr(Request, "price", lambda *given: calls.append(given) or price(*given))

    def run(rows, *flags, market=MARKET):
        calls.clear()
        trades = write_book(tmp_path, rows)
        done = command("book", trades, "--market", market, "-o", output, "--rtol", 0.02, *flags)
        done.n_priced = len(calls)
        return done

    return run


def test_a_rows_seed_reproduces_it_alone(book, output, tmp_path):
    assert book(ROWS).status == 0
    *_, last = Book(tmp_path / "trades.csv", read_market(MARKET))
    row = read_rows(output)[-1]
    result = il.price(*last.trade, rtol=0.02, seed=int(row["seed"]))
    assert [float(row[key]) for key in ("price", "low", "high")] == [result.price, *result.interval]


def test_a_bad_row_leaves_the_others_priced_and_can_be_mended(book, output):
    done = book([ROWS[0], "bad,ACNE,put,,100,1,european", ROWS[1]])
    rows = read_rows(output)
    assert done.status == 4
    assert [row["status"] for row in rows] == ["ok", "error", "ok"]
    assert rows[1]["price"] == ""
    assert f"trades.csv, {rows[1]['message']}" in done.err
    assert rows[1]["message"].startswith("line 3: assets")
    done = book([ROWS[0], "bad,ACME,put,,100,1,european", ROWS[1]], "--resume")
    assert (done.status, done.n_priced) == (0, 1)
    assert not list(output.parent.glob("*.bak"))


def test_a_missed_tolerance_is_marked_also_after_a_resume(book, output):
    row = "a,ACME|BOLT|CRUX,put,basket,80,1,3"
    flags = ("--resume", "--rtol", 1e-9, "--atol", 0, "--time-limit", 0.02)
    runs = [book([row], *flags) for _ in range(2)]
    assert [(done.status, done.n_priced) for done in runs] == [(3, 1), (3, 0)]
    [written] = read_rows(output)
    assert written["status"] == "not converged"
    assert written["message"]


@pytest.mark.parametrize(
    ("rows", "flags", "edit", "n_priced"),
    [
        (ROWS[::-1], ["--threads", 1], None, 0),
        ([*ROWS, "new,CRUX,put,,40,1,european"], [], None, 1),
        ([ROWS[0].replace("call", "put"), *ROWS[1:]], [], None, 1),
        (ROWS, ["--seed", 1], None, 4),
        (ROWS, ["--rtol", 0.03], None, 4),
        (ROWS, [], ("42.5", "43"), 0),
        (ROWS, [], ("[100, 95", "[100, 96"), 3),
        (ROWS, [], ("0.5, 0.3],\n    [0.5", "0.6, 0.3],\n    [0.6"), 2),
        (ROWS, [], ("0.039", "0.04"), 4),
    ],
)
def test_resume_reprices_just_what_changed(rows, flags, edit, n_priced, book, output, tmp_path):
    book(ROWS)
    market = write(tmp_path / "market.toml", MARKET.read_text().replace(*edit or ("", "")))
    assert book(rows, "--resume", *flags, market=market).n_priced == n_priced
    resumed = output.read_bytes()
    assert book(rows, "--overwrite", *flags, market=market).n_priced == len(rows)
    assert output.read_bytes() == resumed


def test_a_row_cut_short_or_edited_is_priced_again(book, output):
    book(ROWS)
    whole = output.read_text()
    edited = whole.replace(read_rows(output)[0]["price"], "1.5", 1)[:-20]
    write(output, edited)
    assert book(ROWS, "--resume").n_priced == 2
    assert output.read_text() == whole
    assert (output.parent / "prices.csv.1.bak").read_text() == edited


def test_resume_keeps_a_copy_of_every_price_that_it_drops(book, output):
    versions = []
    for size in (4, 3, 2):
        done = book(ROWS[:size], "--resume")
        versions.append(output.read_bytes())
    assert "prices.csv.2.bak" in done.err
    assert [path.read_bytes() for path in sorted(output.parent.glob("*.bak"))] == versions[:2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "pass --resume or --overwrite"),
        (["--resume"], "cannot be resumed"),
        (["--overwrite", "--rtol", -1], "rtol"),
        (["--overwrite", "-o", "trades.csv"], "also an input"),
        (["--overwrite", "-o", "."], "not an ordinary file"),
        (["-o", "nowhere/prices.csv"], "folder that does not exist"),
    ],
)
def test_a_refused_run_touches_no_file(flags, message, book, output, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(output, "my own figures\n")
    done = book(ROWS, *flags)
    assert (done.status, done.n_priced) == (2, 0)
    assert message in done.err
    assert output.read_text() == "my own figures\n"
    assert len(read_rows(tmp_path / "trades.csv")) == len(ROWS)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_run_stops_if_another_takes_over_its_output(book, output, monkeypatch):
    price = Request.price
    monkeypatch.setattr(Request, "price", lambda *given: write(output, "theirs") and price(*given))
    assert "changed by another program" in book(ROWS).err
    assert output.read_text() == "theirs"


def test_no_text_becomes_a_formula(book, output):
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", "a;=1+1", "a-b"]
    rows = [f"{name},ACME,put,,100,1,european" for name in names]
    book(rows)
    expected = ["'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "a;'=1+1", "a-b"]
    assert [row["id"] for row in read_rows(output)] == expected
    assert book(rows, "--resume").n_priced == 0
    assert [row["id"] for row in read_rows(output)] == expected
    assert not list(output.parent.glob("*.bak"))


def test_a_scheduler_that_does_not_answer(book, output, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = book(ROWS, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert done.status == 2
    assert "cannot be reached" in done.err
    assert not output.exists()


def test_a_scheduler_without_dask_names_the_extra(book, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = book(ROWS, "--scheduler", "")
    assert done.status == 2
    assert "'dask' extra" in done.err


@pytest.mark.parametrize("name", ["prices.csv", "prices.xlsx"])
def test_the_first_releases_results_are_resumed(name, command, tmp_path, monkeypatch):
    # Commit 5728af1 wrote these with --rtol 0.02. It wrote CSV under any name.
    monkeypatch.setattr(il.config, "__version__", "0.1.0")
    released = read_rows(DATA / "v1-prices.csv")
    output = write(tmp_path / name, (DATA / "v1-prices.csv").read_bytes())
    flags = ("--market", DATA / "v1-market.toml", "-o", output, "--rtol", 0.02, "--resume")
    assert "kept 5 of 6 rows" in command("book", DATA / "v1-book.csv", *flags).err
    assert list(tmp_path.iterdir()) == [output]
    if name.endswith(".csv"):
        rows = [list(row.items())[:-1] for row in read_rows(output)]  # the last is carried
        assert rows == [list(row.items()) for row in released]
    else:
        assert output.read_bytes().startswith(b"PK")


def test_stored_results_with_risk_are_resumed_whole(command, tmp_path, monkeypatch):
    monkeypatch.setattr(
        il.config, "__version__", json.loads((DATA / "v2-answers.json").read_text())["release"]
    )
    output = write(tmp_path / "prices.csv", (DATA / "v2-prices.csv").read_bytes())
    flags = ("--greeks", "-o", output, "--totals", tmp_path / "totals.csv", "--resume")
    book = ("book", DATA / "v2-book.csv", "--market", DATA / "v1-market.toml", "--rtol", 0.05)
    assert "kept 4 of 5 rows" in command(*book, *flags).err
    for name in ("prices.csv", "totals.csv"):
        assert (tmp_path / name).read_text() == (DATA / f"v2-{name}").read_text()


@pytest.mark.parametrize(("name", "room"), [("prices.csv", 400), ("prices.xlsx", 2000)])
def test_a_failed_write_names_the_file_and_can_be_resumed(name, room, book, tmp_path):
    resource = pytest.importorskip("resource")
    output = ("-o", tmp_path / name)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        done = book(ROWS, *output)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.status == 2
    assert f"{tmp_path / name} could not be written (File too large)" in done.err
    assert "pass --resume" in done.err
    again = book(ROWS, *output, "--resume")
    assert again.status == 0
    assert again.n_priced < len(ROWS) or name.endswith(".xlsx")  # which fails before any row
    assert {path.name for path in tmp_path.iterdir()} == {"trades.csv", name}
