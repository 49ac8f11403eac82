"""Files of scenarios: what each spelling means, and what is refused."""

import numpy as np
import openpyxl
import pytest
from desk import EXAMPLES, MARKET, write

import ilattice as il
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.scenarios.sources import read_scenarios

HEADER = "scenario,assets,spot,vol,rate,correlation\n"
CRASH = il.Shock(0.8, 0.1, -0.005, 0.2)


@pytest.fixture
def read(tmp_path):
    """Each scenario's shock to all three assets, or its error."""

    def run(text, name="scenarios.csv"):
        path = write(tmp_path / name, text) if isinstance(text, str) else text
        found = read_scenarios(path, read_market(MARKET))
        return {x.name: x.error or x.shock([0, 1, 2], 3) for x in found}

    return run


def test_the_example_reads_as_its_toml_twin(read):
    pair = np.array([[0, -0.3, 0], [-0.3, 0, 0], [0, 0, 0]])
    expected = {
        "crash": CRASH,
        "rally": il.Shock(1.1, -0.03),
        "rotation": il.Shock([1.05, 0.95, 1], [0, 0.02, 0]),
        "decouple": il.Shock(correlation=pair),
    }
    twin = """
        crash = { spot = "-20%", vol = 0.1, rate = "-50bp", correlation = 0.2 }
        rally = { Spot = 0.1, vol = "-3%" }
        decouple.correlation."acme|bolt" = -0.3
        [rotation]
        spot = { ACME = "+5%", BOLT = "-5%" }
        vol.BOLT = "2%"
    """
    assert read(EXAMPLES / "scenarios.csv") == read(twin, "twin.toml") == expected


@pytest.mark.parametrize(
    "text",
    [
        "Stress tests\n\nName;Spot Shock;Vol;Rates;Corr;Comment\ncrash;-0,2;0,1;-0,005;20 %;a, b\n",
        "Scenario,Spot (%),Vol (pts),Rate (bp),Correlation %\ncrash,-20,10,-50,20\n",
        HEADER + "crash,all,-20%,,,\n" + HEADER + "CRASH.,-,,10%,-0.5%,0.2\n",
    ],
)
def test_other_spellings(read, text):
    assert read(text) == {"crash": CRASH}


def test_a_workbook_may_hold_other_sheets(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["id", "vol"])
    sheet = book.create_sheet("Scenarios")
    for row in (HEADER.strip().split(","), ["crash", None, -0.2, 0.1, "-50bp", 0.2]):
        sheet.append(row)
    sheet["C2"].number_format = "0%"
    book.save(tmp_path / "desk.xlsx")
    assert read(tmp_path / "desk.xlsx") == {"crash": CRASH}


def test_a_named_asset_or_pair_overrides_the_rest(read):
    rows = "x,,-10%,,,10%\nx,BOLT,-30%,,1%,20%\nx,BOLT|CRUX,,,,0\n"
    pairs = [[0, 0.2, 0.1], [0.2, 0, 0], [0.1, 0, 0]]
    assert read(HEADER + rows) == {"x": il.Shock([0.9, 0.7, 0.9], 0, 0.01, pairs)}


@pytest.mark.parametrize(
    ("rows", "told"),
    [
        ("x,ACNE,5%,,,\n", "line 3: scenario 'x': the market has no asset 'ACNE'; did you mean"),
        ("x,,,5,,\n", "vol is 5, which would be 500%"),
        ("x,,,,0.25,\n", "rate is 0.25, which would be 25%"),
        ("x,,-100%,,,\n", "leaves no price"),
        ("x,,#REF!,,,\n", "spot is '#REF!'"),
        ("x,,5%,,,\nx,,6%,,,\n", "has another change already"),
        ("x,,5%,,,0,2\n", "'2' is under no heading"),
        ("x,,5%,0.1", "the file ends in it"),
        ("x,ACME,,,,10%\nx,BOLT,,,,20%\n", "give that of ACME|BOLT too"),
    ],
)
def test_a_fault_costs_only_its_scenario(read, rows, told):
    found = read(HEADER + "good,,-10%,,,\n" + rows)
    assert found["good"] == il.Shock(0.9)
    assert told in found["x"]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("scenario,spot\na,0.4\nb,0.9\n", "line 3: spot is '0.9', which may be a level"),
        ("scenario,spot\na,110%\n", "may be a level"),
        ("scenario,spot,dividend\na,5%,1%\n", "the column 'dividend' is not known"),
        ("scenario,spot,Spot (%)\na,5%,5\n", "two columns hold spot"),
        ("scenario,spot\na,5%\n,6%\n", "line 3: scenario is empty"),
        ("spot,vol\n5%,1%\n", "scenario is missing"),
        ("scenario,spot\n", "has no scenario"),
    ],
)
def test_a_fault_that_may_bear_on_all_refuses_the_file(read, text, told):
    with pytest.raises(ValueError, match=told):
        read(text)


def test_a_share_under_a_percent_heading_is_refused(read):
    assert "may be a share or a percentage" in read("name,spot (%)\nx,-0.2\n")["x"]


@pytest.mark.parametrize(
    ("last", "told"), [("The end", "changes nothing"), ("Total,6%", "is a total")]
)
def test_a_footer_is_no_scenario(read, last, told):
    with pytest.warns(UserWarning, match=f"line 4 {told}"):
        assert list(read(f"name,spot\nbase,0\nup,+60%\n{last}\n")) == ["base", "up"]


@pytest.mark.parametrize("heading", ["Spot Move (points)", "spot_pts", "Spot (USD)", "Spot ($)"])
def test_a_spot_in_units_of_price_is_refused(read, heading):
    with pytest.raises(ValueError, match="seems to hold amounts"):
        read(f"scenario,{heading}\nx,-50\n")


def test_a_share_under_a_heading_of_basis_points_is_refused(read):
    assert "may be a share or basis points" in read("name,rate (bp)\nx,0.005\n")["x"]


def test_the_vol_of_a_rate_needs_its_unit_sooner(tmp_path):
    keys = "rate = 0.04\ngaussian_rates = { vol = 0.01, mean_reversion = 0.05 }"
    market = read_market(write(tmp_path / "rates.toml", keys))
    plain, in_bp = read_scenarios(write(tmp_path / "s.csv", "name,vol\na,0.2\nb,20bp\n"), market)
    assert "vol is 0.2" in plain.error and in_bp.shock([], 1) == il.Shock(vol=0.002)
