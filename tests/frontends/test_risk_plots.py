"""Ladders, exposure profiles and cash-flow charts, and every result as a table."""

import math

import numpy as np
import pandas as pd
import pytest
from desk import black, write_trade
from matplotlib.figure import Figure

import ilattice as il

MODEL = il.BlackScholes(100, 0.2, 0.05)


@pytest.fixture(scope="module")
def put():
    return il.price(il.Option(il.Put(100), il.European(1)), MODEL, rtol=0.01)


@pytest.fixture(scope="module")
def bond():
    return il.price(il.Note(100, [0.5, 1], coupon=0.04), MODEL, rtol=0.01)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_a_ladder_has_a_line_for_each_vol(put, ax):
    shocks = [il.Shock(spot, vol) for spot in (1.1, 0.9, 1) for vol in (0, 0.05)]
    il.plot_ladder(put.scenarios(shocks), ax=ax)
    assert [x.get_text() for x in ax.get_legend().get_texts()] == ["spot alone", "vol +0.05"]
    for bars, vol in zip(ax.containers, (0.2, 0.25), strict=True):
        expected = [black(-1, spot, 100, 1, vol, 0.05) - put.price for spot in (90, 100, 110)]
        assert bars[0].get_xydata() == pytest.approx(np.c_[[-10, 0, 10], expected], abs=0.03)


def test_a_ladder_refuses_what_has_no_spot_axis(put, ax):
    with pytest.raises(ValueError, match=r"scenario 0 is BlackScholes.* one spot for all"):
        il.plot_ladder(put.scenarios([MODEL]), ax=ax)


def test_a_bonds_exposure_and_cash_flows_are_its_payments(bond, ax):
    first, last = 4 * math.exp(-0.025), 104 * math.exp(-0.05)
    il.plot_exposure(bond.exposure([0.75, 0.25], n_paths=500), ax=ax)
    expected = np.array([[0.25, first + last], [0.75, last]])
    assert ax.lines[1].get_xydata() == pytest.approx(expected, rel=1e-3)
    ax.clear()
    il.plot_cashflows(bond.cashflows(n_paths=500), ax=ax)
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([first, last], rel=1e-3)


@pytest.mark.parametrize("plot", [il.plot_ladder, il.plot_exposure, il.plot_cashflows])
def test_a_result_is_no_picture(plot, put):
    with pytest.raises(TypeError, match=r"pass what Result\.\w+ returns"):
        plot(put)


@pytest.mark.parametrize("kind", ["ladder", "exposure", "cashflows"])
def test_the_command_draws_each(kind, command, tmp_path):
    trade, output = write_trade(tmp_path, exercise="european"), tmp_path / "out.svg"
    flags = ("plot", trade, "--kind", kind, "-o", output, "--rtol", 0.02)
    assert f"--time has no use with --kind {kind}" in command(*flags, "--time", 0).err
    assert command(*flags).status == 0
    assert "<svg" in output.read_text()


def test_every_result_is_a_table_and_a_frame(put, bond):
    root = il.implied_vol(put.lattice.option, MODEL, 6, rtol=0.01)
    few = {"n_paths": 500}
    results = [put, put.greeks(), put.scenarios([il.Shock(0.9)]), root, bond.outcomes(**few)]
    results += [bond.cashflows(**few), bond.exposure(0.5, **few)]
    for result in results:
        assert result._repr_html_().startswith("<table>")
        assert isinstance(frame := result.to_frame(), pd.DataFrame) and len(frame)


def test_a_figure_is_shown_to_the_second_digit_of_its_error():
    shocks = il.Shock(0.9), il.Shock(1.1), MODEL
    numbers = np.array([[1.234567, -12.34567, np.nan], [0.00123, 0.456, np.nan]])
    lines = str(il.Scenarios(shocks, *numbers, ("", "", "why"))).splitlines()
    assert lines[1].split()[-2:] == ["1.2346", "0.0012"]
    assert lines[2].split()[-2:] == ["-12.35", "0.46"]
    assert lines[3].split()[0].startswith("BlackScholes(")
