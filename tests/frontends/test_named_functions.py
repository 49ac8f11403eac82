"""Written contracts that trade files and books name."""

import json
import multiprocessing
import runpy
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from desk import EXAMPLES, MARKET, held, read_rows, write
from scipy.stats import norm

import ilattice as il
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.contract.functions import Functions
from ilattice.frontends.files.trades import open_trade

pytestmark = pytest.mark.filterwarnings("error")

CODE = """\
from os import getcwd

def forward(c, maturity, strike, size=1):
    c.pay(size * (c.observe(maturity)[0] - strike))

def failing(c, n):
    c.pay(1 / n)

def branching(c):
    if c.observe(1)[0] > 1:
        c.pay(1)

def loose(c, **terms): ...
def rated(c, rate): ...
def _hidden(c): ...
"""
TRADE_MARKET = {"spot": 100, "vol": 0.2, "rate": 0.03}
CALENDAR = {"valuation_date": "2027-01-04", "day_count": "ACT/365F"}
BOOK = "id,assets,type,strike,Expiry,size,style\nf,ACME,forward,90,1,2,\np,BOLT,put,95,1,,E\n"
EXAMPLE = runpy.run_path(EXAMPLES / "contracts.py")


@pytest.fixture
def code(tmp_path):
    return write(tmp_path / "terms.py", CODE)


@pytest.fixture
def spy():
    """Functions with one that keeps its arguments, and the place where it keeps them."""
    seen = {}

    def keep(c, x=None, cap=0.3, days=None, value=None, flag=False, word: str = ""):
        seen.update(x=x, cap=cap, days=days, value=value, flag=flag, word=word)
        c.pay(1)

    return Functions.of({"keep": keep}), seen


def test_the_examples_mean_what_they_do_in_python():
    functions = Functions.load(EXAMPLES / "contracts.py")
    dates = np.array([-20, 70, 162]) / 365
    running = partial(EXAMPLE["asian_call"], dates=dates, strike=100)
    trade = open_trade(EXAMPLES / "asian.toml", None, functions)
    assert trade.contract == il.Contract(running, fixings={dates[0]: 104})
    asian = partial(EXAMPLE["asian_call"], dates=np.array([90, 181, 273, 365]) / 365, strike=100)
    digital = partial(EXAMPLE["digital"], maturity=347 / 365, strike=80, cash=1000)
    assert [row[0] for row in held(EXAMPLES / "written.csv", Reading(functions=functions))] == [
        il.Contract(asian, n_assets=1),
        il.Contract(digital, 0.008, n_assets=2),
        il.Option(il.Put(80), il.European(347 / 365)),
    ]


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("x", "12", 12),
        ("x", "12.0", 12),
        ("x", "-0.5", -0.5),
        ("x", "70%", 0.7),
        ("x", "80bp", 0.008),
        ("x", "$2.50", 2.5),
        ("x", "0Y6M", 181 / 365),
        ("days", "6M", 181 / 365),
        ("x", "25 Dec 2026", -10 / 365),
        ("x", ["1Y", "5%", "none"], [1.0, 0.05, None]),
        ("x", ["3"], [3]),
        ("x", "No", False),
        ("x", "worst", "worst"),
        ("cap", "0", 0),
        ("cap", "None", None),
        ("cap", ["1", "2"], [1, 2]),
        ("days", "21", 21),
        ("value", "7", 7),
        ("flag", "1", True),
        ("word", "6M", "6M"),
    ],
)
def test_an_argument_as_it_is_typed(key, typed, meant, spy, tmp_path):
    functions, seen = spy
    keys = {"type": "Keep", key: typed} | TRADE_MARKET | CALENDAR
    open_trade(write(tmp_path / "trade.json", json.dumps(keys)), None, functions)
    assert repr(seen.pop(key)) == repr(meant)
    cell = f"[{'|'.join(typed)}]" if isinstance(typed, list) else typed
    path = write(tmp_path / "book.csv", f"assets,type,{key.title()}\nACME,keep,{cell}\n")
    held(path, Reading(functions=functions))
    assert repr(seen[key]) == repr(meant)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("assets;type;x\nACME;keep;1,5", 1.5),
        ("assets,type,X (%)\nACME,keep,70", 0.7),
        ("assets,type,x (dd/mm/yyyy)\nACME,keep,03/02/2027", 30 / 365),
        ("assets,type,x\nACME,keep,03/02/2027", "may have the day or the month first"),
        ('assets,type,x\nACME,keep,"100,95"', "one number or a list"),
        ("assets;type;x\nACME;keep;0,100", 0.1),
        *((f"assets,type,x\nACME,keep,{x}", "write one number") for x in ("#N/A", "NaN", "ca. 5")),
        ("assets,type,x,strike\nACME,keep,1,90", "strike is no argument of keep"),
        ("assets,type,x\nACME,share,1\nACME,keep,1", "x belongs to a written contract"),
    ],
)
def test_an_arguments_cell_is_read_as_any_other(text, meant, spy, tmp_path):
    functions, seen = spy
    first, *_ = held(write(tmp_path / "book.csv", text + "\n"), Reading(functions=functions))
    assert meant in first if isinstance(meant, str) else seen["x"] == meant


def test_a_misspelt_argument_is_not_left_at_its_default(spy, tmp_path):
    path = write(tmp_path / "book.csv", "assets,type,Vaule\nACME,keep,3\n")
    with pytest.raises(ValueError, match="did you mean 'value'"):
        held(path, Reading(functions=spy[0]))
    held(path, Reading([("Vaule", "value")], functions=spy[0]))
    assert spy[1]["value"] == 3
    path = write(tmp_path / "trade.toml", 'type = "keep"\nspot = 1\n[source]\nx = "6M"')
    with pytest.raises(ValueError, match="source holds x"):
        open_trade(path, None, spy[0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"type": "getcwd"}, "type is 'getcwd'; use one of"),
        ({"type": "_hidden"}, "type is '_hidden'; use one of"),
        ({"type": "forwrad"}, "did you mean 'forward'"),
        ({"type": "forward", "maturity": 1}, "strike is missing"),
        ({"type": "failing", "n": 1, "m": 2}, "m is not a known key"),
        ({"type": "failing", "n": 0}, "terms.py, line 7: ZeroDivisionError"),
        ({"type": "branching"}, "terms.py, line 10: a symbol is not yet true or false"),
        ({"type": "loose"}, "takes **terms"),
        ({"type": "rated"}, "rename the argument"),
        ({"type": "forward", "maturity": -1, "strike": 1}, "fixings has no prices for it"),
        ({"type": "forward", "maturity": 46556, "strike": 1}, "a spreadsheet's number"),
        ({"type": "forward", "maturity": 1, "strike": "1.200", "spot": 1250}, "may mark thousands"),
        ({"type": "failing", "n": "1M"}, "n is '1M', which may be an amount or a time"),
        ({"type": "failing", "n": 20250101}, "may be an amount or a time"),
        ({"type": "failing", "n": 1, "fixings": {"0.5": 90}}, "is not before today"),
        ({"type": "failing", "n": 1, "fixings": {"-1": [90, 95]}}, "is for 2 asset(s)"),
    ],
)
def test_a_trade_that_cannot_be_written_is_refused(keys, message, code, command, tmp_path):
    path = write(tmp_path / "trade.json", json.dumps(TRADE_MARKET | keys))
    done = command("price", path, "--contracts", code)
    assert done.status == 2
    assert message in done.err


def test_a_fixing_that_is_never_observed_is_pointed_out(code, tmp_path):
    keys = {"type": "failing", "n": 1, "fixings": {"2026-12-15": 90}} | TRADE_MARKET | CALENDAR
    with pytest.warns(UserWarning, match="'2026-12-15', which failing never observes"):
        open_trade(write(tmp_path / "t.json", json.dumps(keys)), None, Functions.load(code))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("def f(c:\n", "SyntaxError"),
        ("\nraise SystemExit", "line 2: SystemExit"),
        ("x = 1", "defines no function"),
    ],
)
def test_a_file_that_does_not_run_is_bad_input(text, message, command, tmp_path):
    done = command("price", EXAMPLES / "asian.toml", "--contracts", write(tmp_path / "f.py", text))
    assert done.status == 2
    assert message in done.err


def test_no_code_runs_without_the_flag(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "contracts.py", "open('ran', 'w').close()\n" + CODE)
    keys = {"type": "forward", "size": 2, "contracts": "contracts.py"} | TRADE_MARKET
    done = command("price", write(tmp_path / "trade.json", json.dumps(keys)))
    assert (done.status, "pass --contracts FILE.py" in done.err) == (2, True)
    assert not (tmp_path / "ran").exists()


def test_a_price_and_its_delta_from_the_command(command, tmp_path):
    keys = {"type": "digital", "maturity": 1, "strike": 100, "funding_spread": "1%"} | TRADE_MARKET
    path = write(tmp_path / "trade.json", json.dumps(keys))
    flags = "--contracts", EXAMPLES / "contracts.py", "--greeks", "--json", "--rtol", 0.01
    report = json.loads(command("price", path, *flags).out)
    cash, d2 = 100 * np.exp(-0.04), (0.03 - 0.02) / 0.2
    assert report["price"] == pytest.approx(cash * norm.cdf(d2), rel=0.01)
    assert report["greeks"]["delta"] == pytest.approx([cash * norm.pdf(d2) / 20], rel=0.05)


def test_resuming_prices_again_what_a_changed_function_writes(code, command, tmp_path):
    output = tmp_path / "out.csv"
    book = "book", write(tmp_path / "book.csv", BOOK), "--market", MARKET, "--contracts", code
    assert command(*book, "-o", output, "--greeks", "--rtol", 0.02).status == 0
    before, _ = read_rows(output)
    assert float(before["delta"]) == pytest.approx(2 * np.exp(-0.03), rel=0.01)
    write(code, "# A remark changes no contract.\n" + CODE)
    resume = "-o", output, "--greeks", "--rtol", 0.02, "--resume"
    assert "kept 2 of 2" in command(*book, *resume).err
    write(code, "# A remark changes no contract.\n" + CODE.replace("- strike", "+ strike"))
    assert "kept 1 of 2" in command(*book, *resume).err
    expected = 2 * (100 * np.exp(-0.03) + 90 * np.exp(-0.039))
    assert float(read_rows(output)[0]["price"]) == pytest.approx(expected, rel=0.02)
    assert command(*book, "-o", code, "--overwrite").status == 2


def test_workers_need_no_copy_of_the_file(code, dask_client, tmp_path):
    pd = pytest.importorskip("pandas")
    trades = pd.read_csv(write(tmp_path / "book.csv", BOOK))
    price = partial(il.price_book, trades, MARKET, rtol=0.02, n_threads=1)
    here = price(contracts=code)
    assert here["status"].tolist() == ["ok", "ok"]
    assert price(contracts={"forward": runpy.run_path(code)["forward"]}).equals(here)
    assert price(contracts=code, executor=dask_client.get_executor()).equals(here)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert price(contracts=code, executor=pool).equals(here)


def test_a_function_that_fails_costs_its_own_row(code, tmp_path):
    path = write(tmp_path / "book.csv", "assets,type,n\nACME,failing,0\nACME,failing,2\n")
    failed, (contract, _) = held(path, Reading(functions=Functions.load(code)))
    assert "ZeroDivisionError" in failed
    assert contract == il.Contract(lambda c: c.pay(0.5))
