"""Scenarios, vega by expiry, the long form and exposure, for books and from the command line."""

import io
import json
import math

import pandas as pd
import pytest
from desk import MARKET, black, read_rows, write, write_trade

import ilattice as il

KEYS = {
    "spot": {"A": 100, "B": 50},
    "vol": {"A": 0.2, "B": 0.4},
    "rate": 0.03,
    "futures": {"B": True},
    "correlation": 0.5,
}
BOOK = """\
id,assets,type,on,strike,maturity,exercise,weights,quantity,desk
call,A,call,,100,1,european,,10,x
put,B,put,,50,0.5,european,,-20,y
swap,A|B,call,basket,0,1,european,1|-2,1,x
stock,A,share,,,,,,-5,y
"""
SCENARIOS = """\
scenario,assets,spot,vol,rate,correlation
crash,,-20%,10%,1%,
crash,A|B,,,,-30%
B up,B,10%,,,
"""
FAULTY = "calm,,,-30%,,\ntypo,C,1%,,,\ntight,,,,,60%\n"


def values(a=100, b=50, shift=0.0, rate=0.03, correlation=0.5):
    """Of each row. The third is Margrabe's option to exchange."""
    va, vb = 0.2 + shift, 0.4 + shift
    apart = math.sqrt(va**2 + vb**2 - 2 * correlation * va * vb)
    swap = black(1, a, 2 * b, 1, apart, rate)
    return [black(1, a, 100, 1, va, rate), black(-1, b, 50, 0.5, vb, rate, rate), swap, a]


EXPECTED = {"crash": values(80, 40, 0.1, 0.04, 0.2), "B up": values(b=55)}
ASKED = {"greeks": True, "expiries": ["6M", "9M"], "rtol": 0.01}
BUMPED = values(shift=1e-4)[:2], values(shift=-1e-4)[:2]


@pytest.fixture
def book(command, tmp_path):
    def run(*flags, scenarios=SCENARIOS, output="out.csv", rows=BOOK):
        market = write(tmp_path / "market.json", json.dumps(KEYS))
        flags += ("--scenarios", write(tmp_path / "s.csv", scenarios)) if scenarios else ()
        flags += ("-o", tmp_path / output, "--totals", tmp_path / "totals.csv", "--rtol", 0.01)
        done = command("book", write(tmp_path / "b.csv", rows), "--market", market, *flags)
        if done.status != 2:
            done.totals = {x["measure"]: x for x in read_rows(tmp_path / "totals.csv")}
        return done

    return run


def frame(**keywords):
    return il.price_book(pd.read_csv(io.StringIO(BOOK)), KEYS, rtol=0.01, **keywords)


def test_changes_and_totals_agree_with_black(book, tmp_path):
    done = book()
    assert done.status == 0
    rows = read_rows(tmp_path / "out.csv")
    for name, after in EXPECTED.items():
        column, whole = f"change[{name}]", 0.0
        for row, new, old in zip(rows, after, values(), strict=True):
            error = float(row[f"{column}_stderr"])
            assert abs(float(row[column]) - (new - old)) <= 4 * error + 1e-9 < 0.2
            whole += float(row["quantity"]) * (new - old)
        total = done.totals[column]
        assert abs(float(total["total"]) - whole) <= 4 * float(total["stderr"])
        assert f"\n{name}  " in done.out


def test_a_bad_scenario_is_named_and_costs_only_itself(book):
    good = book().totals
    done = book("--resume", scenarios=SCENARIOS + FAULTY)
    assert done.status == 4
    assert "line 2: scenario 'calm': vol=-0.3 takes a vol to -0.1" in done.err
    assert "; scenario 'tight': correlation=0.6 leaves no valid" in done.err
    assert done.err.count("scenario 'typo': the market has no asset 'C'") == 1
    assert done.totals["change[crash]"] == good["change[crash]"]
    assert done.totals["change[tight]"]["left_out"] == "swap"
    assert done.totals["change[typo]"]["total"] == ""
    again = book("--resume", scenarios=SCENARIOS + FAULTY)
    assert again.status == 4 and "kept 4 of 4" in again.err


@pytest.mark.parametrize("output", ["out.csv", "out.xlsx"])
def test_resume_prices_again_only_the_rows_that_an_edit_bears_on(book, output, tmp_path):
    flags, named = ("--resume", "--risk", tmp_path / f"risk-{output}"), SCENARIOS + "a;-b,,1%,,,\n"
    first = book(*flags, output=output, scenarios=named)
    again = book(*flags, output=output, scenarios=named)
    assert "kept 4 of 4" in again.err and again.out == first.out
    assert "kept 2 of 4" in book(*flags, output=output, scenarios=named.replace("B,10", "B,9")).err


def test_an_interrupted_or_edited_file_is_mended(book, tmp_path):
    book()
    output = tmp_path / "out.csv"
    whole = output.read_text()
    write(output, whole.replace(read_rows(output)[0]["change[crash]"], "1.0", 1)[:-150])
    assert "kept 2 of 4" in book("--resume").err
    assert output.read_text() == whole


def test_resume_fills_a_bucket_that_is_named_anew(book, tmp_path):
    rows = "assets,type,strike,maturity,exercise,stderr\nA,call,100,1,european,x\n"
    flags = "--resume", "--risk", tmp_path / "risk.csv", "--greeks", "--expiries", "6M"
    first, again = (book(*flags, x, scenarios=None, rows=rows).totals for x in ("1Y", "12M"))
    assert again["vega[12M]"]["total"] == first["vega[1Y]"]["total"] != ""
    assert read_rows(tmp_path / "risk.csv")[0]["book_stderr"] == "x"


def test_frames_dicts_and_dask_give_the_files_numbers(book, dask_client, tmp_path):
    book("--scheduler", dask_client.scheduler.address)
    written = pd.read_csv(tmp_path / "out.csv")
    tables = {
        "crash": {"spot": -0.2, "vol": 0.1, "rate": "1%", "correlation": {"A|B": -0.3}},
        "B up": {"spot": pd.Series({"B": 0.1})},
    }
    for scenarios in (tables, pd.read_csv(io.StringIO(SCENARIOS), index_col=0)):
        results = frame(scenarios=scenarios)
        assert results["fingerprint"].tolist() == written["fingerprint"].tolist()
    pd.testing.assert_frame_equal(il.book_totals(written), il.book_totals(results))


def test_python_warns_of_a_missing_change():
    with pytest.warns(UserWarning, match="2 of 4 trades lack a change: call, swap"):
        results = frame(scenarios={"calm": {"vol": -0.3}})
    assert il.book_risk(results)["position"].isna().tolist() == [True, False, True, False]


def test_the_long_form_pivots_to_the_totals(book, tmp_path):
    book("--greeks", "--expiries", "6M", "9M", "--risk", tmp_path / "risk.csv", scenarios=None)
    long = pd.read_csv(tmp_path / "risk.csv").fillna({"assets": ""})
    totals = pd.read_csv(tmp_path / "totals.csv").fillna({"assets": ""})[1:]
    sums = long.groupby(["measure", "assets"])["position"].sum()
    assert sums.to_dict() == pytest.approx(
        totals.set_index(["measure", "assets"])["total"].to_dict()
    )
    assert set(long.loc[long["desk"] == "y", "id"]) == {"put", "stock"}
    ours = il.book_risk(il.price_book(pd.read_csv(tmp_path / "b.csv"), KEYS, **ASKED))
    assert ours["position"].tolist() == pytest.approx(long["position"].tolist())
    assert ours["desk"].tolist() == long["desk"].tolist()
    found = long.set_index(["id", "measure", "assets"])["per_unit"]
    call, put = ((new - old) / 2e-4 for new, old in zip(*BUMPED, strict=True))
    # A European has vega at its own expiry alone, and the last bucket takes all later ones.
    assert [found["call", f"vega[{x}]", "A"] for x in ("6M", "9M")] == pytest.approx(
        [0, call], abs=1
    )
    assert [found["put", f"vega[{x}]", "B"] for x in ("6M", "9M")] == pytest.approx([put, 0], abs=1)
    assert found["put", "rho", ""] == pytest.approx(-0.5 * values()[1], rel=0.02)


def test_a_books_exposure_is_netted(book):
    header = "assets,type,strike,maturity,exercise,quantity\n"
    rows = header + "A,call,100,1,european,2\nA,put,100,1,european,-2\n"
    done = book("--exposure", "6M", rows=rows, scenarios=None)
    time, positive, negative, _, stderr, *_ = map(float, done.out.splitlines()[-3].split())
    # The two are a forward, whose exposure is an option on it.
    strike = 100 * math.exp(-0.03 * 0.5)
    expected = [2 * sign * black(sign, 100, strike, time, 0.2, 0.03) for sign in (1, -1)]
    assert [positive, negative] == pytest.approx(expected, abs=4 * stderr)


def test_a_time_past_maturity_costs_only_its_own_exposure(book, command, tmp_path):
    rows = "assets,type,strike,maturity,exercise\nA,call,100,1,european\n"
    done = book("--exposure", "6M", "2Y", rows=rows, scenarios=None)
    assert done.status == 4 and "--exposure has 2, which is past maturity" in done.err
    time, positive, _, _, stderr, *_ = map(float, done.out.splitlines()[-3].split())
    assert (time, positive) == (0.5, pytest.approx(values()[0], abs=4 * stderr))

    flags = "price", write_trade(tmp_path, exercise="european"), "--rtol", 0.01, "--json"
    done = command(*flags, "--exposure", "2Y", "6M")
    assert done.status == 4 and "--exposure has 2, which is past maturity" in done.err
    assert json.loads(done.out)["exposure"]["times"] == [0.5]
    done = command(*flags, "--exposure", "2Y")
    assert done.status == 4 and "exposure" not in json.loads(done.out)


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        (["--sticky", "strike"], "--sticky is 'strike', which moves no price"),
        (["--expiries", "1Y"], "--expiries splits vega; add --greeks"),
        (["--greeks", "--expiries"], "the market's vols are flat"),
        (["--greeks", "--expiries", "1Y", "6M"], "--expiries must be strictly increasing"),
        (["--risk", "risk.csv"], "would be empty"),
        (["--quantile", "99%"], "is for --exposure"),
        (["--previous", MARKET], "needs both markets' dates"),
    ],
)
def test_a_flag_with_no_use_is_refused(book, flags, told, tmp_path):
    done = book(*flags, scenarios=None)
    assert done.status == 2 and told in done.err
    assert not (tmp_path / "out.csv").exists()


def test_one_trade_has_scenarios_cash_flows_and_exposure(command, tmp_path):
    scenarios = write(tmp_path / "s.toml", 'down.spot = "-10%"\ncalm.vol = "-30%"')
    trade = write_trade(tmp_path, exercise="european")
    flags = ("--scenarios", scenarios, "--cashflows", "--exposure", "6M", "--rtol", 0.01)
    done = command("price", trade, *flags, "--quantile", "50%", "--json")
    assert done.status == 4 and "error: scenario 'calm': vol=-0.3" in done.err
    report, price = json.loads(done.out), black(-1, 100, 100, 1, 0.2, 0.05)
    down, calm = report["scenarios"]
    assert down["change"] == pytest.approx(black(-1, 90, 100, 1, 0.2, 0.05) - price, abs=0.02)
    assert calm["change"] is None
    assert report["cashflows"]["expected"][-1] == pytest.approx(price * math.exp(0.05), rel=0.01)
    assert report["exposure"]["positive"] == pytest.approx([price], rel=0.01)
    median = black(-1, 100 * math.exp(0.015), 100, 0.5, 0.2, 0.05)
    assert report["exposure"]["potential"] == pytest.approx([median], rel=0.05)
    text = command("price", trade, *flags).out
    assert all(word in text for word in ("\ndown ", "present_value", "95% quantile"))


def test_sticky_strike_gives_blacks_delta_and_changes(command, tmp_path):
    smile = {
        "times": [1],
        "strikes": [70, 85, 100, 115, 130],
        "vols": [[0.29, 0.24, 0.2, 0.18, 0.17]],
    }
    trade = write_trade(tmp_path, exercise="european", vol=None, smile=smile)
    flags = ("--scenarios", write(tmp_path / "s.csv", "name,spot\ndown,-3%\n"), "--rtol", 0.01)
    done = command("price", trade, *flags, "--greeks", "--expiries", "--sticky", "strike", "--json")
    report = json.loads(done.out)
    low, down, same, high = (black(-1, x, 100, 1, 0.2, 0.05) for x in (99.9, 97, 100, 100.1))
    assert report["greeks"]["delta"] == pytest.approx([(high - low) / 0.2], abs=0.02)
    assert report["scenarios"][0]["change"] == pytest.approx(down - same, abs=0.06)
    assert report["greeks"]["expiries"] == [1]
