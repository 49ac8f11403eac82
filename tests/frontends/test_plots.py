"""The pictures hold the lattice's own numbers, on the right axes."""

import sys

import numpy as np
import pytest
from desk import EXAMPLES, write_trade

import ilattice as il

Figure = pytest.importorskip("matplotlib.figure").Figure

DATES = il.Bermudan.evenly(1, 3)
ONE_ASSET = il.BlackScholes(100, 0.2, 0.08)


@pytest.fixture(scope="module")
def lattice():
    """A put that hangs on the last of three assets, so that swapped axes show."""
    option = il.Option(il.Put(100, on=il.Basket([0.01, 0.01, 1])), DATES)
    model = il.BlackScholes([50, 70, 100], 0.2, 0.08)
    return il.fit(option, model, spot_range=(0.7, 1.3), rtol=0.02)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def covers(contours, point):
    return [path.contains_point(point) for path in contours.get_paths()]


def test_the_value_is_drawn_over_the_chosen_assets(lattice, ax):
    assert il.plot_value(lattice, assets=(2, 0), names=["A", "B", "C"], ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("price of C", "price of A")
    assert (*ax.get_xlim(), *ax.get_ylim()) == pytest.approx((70, 130, 35, 65))
    bands = ax.collections[0]
    band = covers(bands, (82, 60)).index(True)
    assert bands.levels[band] <= lattice.value([60, 70, 82]) <= bands.levels[band + 1]


def test_the_region_is_where_the_lattice_exercises(lattice, ax):
    il.plot_exercise_region(lattice, time=0.666667, assets=(0, 2), ax=ax)
    assert covers(ax.collections[0], (60, 75)) == [True]
    assert covers(ax.collections[0], (40, 110)) == [False]


def test_one_asset_is_drawn_as_a_line_and_against_time(ax):
    lattice = il.fit(il.Option(il.Put(100), DATES), ONE_ASSET, spot_range=(0.7, 1.3), rtol=0.02)
    prices, values = il.plot_value(lattice, time=0.5, ax=ax).lines[0].get_data()
    assert values == pytest.approx(lattice.value(prices[:, None], 0.5))
    bars = il.plot_exercise_region(lattice, ax=Figure().add_subplot()).lines
    assert [bar.get_xdata()[0] for bar in bars] == list(DATES.times)
    first, second, last = (np.nanmax(bar.get_ydata()) for bar in bars)
    assert 80 < first < second < last == pytest.approx(100, abs=0.5)


def test_the_fit_has_a_line_for_each_date(lattice, ax):
    lines = [line for line in il.plot_fit(lattice, ax=ax).lines if line.get_linestyle() == "-"]
    histories = [[list(pair) for pair in date.history] for date in lattice.diagnostics]
    assert [line.get_xydata().tolist() for line in lines] == histories != []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": 0.4}, "not an exercise date; the nearest is 0.333333"),
        ({"time": 2}, "time must be at most 1"),
        ({"assets": (0, 3)}, "assets must be at most 2"),
        ({"assets": (1, 1)}, "twice"),
        ({"assets": 1}, "two positions"),
        ({"names": ["A"]}, "one per asset"),
        ({"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_bad_arguments(arguments, message, lattice):
    with pytest.raises((TypeError, ValueError), match=message):
        il.plot_exercise_region(lattice, **arguments)


def test_what_cannot_be_drawn_says_what_to_fit():
    result = il.price(il.Option(il.Put(100), il.European(1)), ONE_ASSET, rtol=0.02)
    with pytest.raises(TypeError, match=r"result\.lattice"):
        il.plot_fit(result)
    still = il.fit(il.Option(il.Put(100), il.European(1)), il.BlackScholes(100, 0, 0.08))
    with pytest.raises(ValueError, match="spot_range"):
        il.plot_value(still)
    with pytest.raises(ValueError, match="no fitted dates"):
        il.plot_fit(result.lattice)


@pytest.mark.parametrize(
    ("name", "mark", "flags"),
    [
        ("value.png", b"PNG", ["--time", 0.25, "--assets", "b", 0, "--spot-range", 0.9, 1.1]),
        ("region.svg", b"Exercise region at time 0.5", ["--kind", "exercise"]),
        ("fit.pdf", b"%PDF", ["--kind", "fit"]),
    ],
)
def test_the_command_writes_a_picture_once(name, mark, flags, command, tmp_path):
    trade = write_trade(tmp_path, assets=["A", "B"], on="min")
    arguments = ("plot", trade, "-o", tmp_path / name, "--rtol", 0.02, *flags)
    done = command(*arguments)
    assert (done.status, done.err) == (0, "")
    assert mark in (tmp_path / name).read_bytes()
    assert "--overwrite" in command(*arguments).err


@pytest.mark.parametrize(
    ("trade", "flags", "message"),
    [
        ("best_of_two", ["-o", "picture.txt"], "names no format"),
        ("best_of_two", ["--assets", "ACME", "BOLD"], "did you mean 'BOLT'"),
        ("best_of_two", ["--kind", "fit", "--time", 1], "--time has no use"),
        ("best_of_two", ["--spot-range", 1.3, 0.7], "spot_range"),
        ("heston", ["--columns", "vol"], "'price of asset 0', 'variance of asset 0'"),
    ],
)
def test_the_command_refuses(trade, flags, message, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = command("plot", EXAMPLES / f"{trade}.toml", "-o", "picture.png", *flags)
    assert (done.status, list(tmp_path.iterdir())) == (2, [])
    assert message in done.err


def test_without_matplotlib_the_extra_is_named(lattice, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        il.plot_fit(lattice)
