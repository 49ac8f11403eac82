"""Pictures of notes, barriers and swing options show the mode that they name."""

import numpy as np
import pytest
from desk import write_trade

import ilattice as il
from ilattice.frontends import plots

Figure = pytest.importorskip("matplotlib.figure").Figure

DATES = il.Bermudan.evenly(1, 4)
ONE_ASSET = il.BlackScholes(100, 0.25, 0.03)
TERMS = {
    "coupon": 0.03,
    "coupon_barrier": 0.7,
    "memory": True,
    "autocall": 1.2,
    "issuer_call": [0.25, 0.5, 0.75],
    "knock_in": 0.6,
    "watch": [0.25, 0.5, 0.75, 1],
}
NOTE_FILE = {"type": "note", "strike": None, "exercise": None, "initial": 100, "times": 4}


def fit(contract, model=ONE_ASSET):
    return il.fit(contract, model, spot_range=(0.5, 1.4), rtol=0.02)


@pytest.fixture(scope="module")
def note():
    return fit(il.Note(100, DATES.times, **TERMS), il.BlackScholes([100, 100], 0.25, 0.03))


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    monkeypatch.setattr(plots, "_N_REGION_POINTS", 25)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def covers(contours, point):
    return any(path.contains_point(point) for path in contours.get_paths())


def test_a_notes_region_is_the_issuers_call_under_the_autocall(note, ax):
    il.plot_exercise_region(note, ax=ax)
    assert ax.get_title() == "Call region at time 0.5\nnot knocked in, 0 coupons missed"
    assert legend(ax) == ["issuer calls", "not called", "autocalled", "today"]
    called, autocalled = ax.collections
    points = [(65, 110), (100, 100), (130, 130)]
    assert [covers(called, point) for point in points[:2]] == [False, True]
    assert [covers(autocalled, point) for point in points] == [False, False, True]


def test_a_note_that_has_knocked_in_is_called_less(note, ax):
    il.plot_exercise_region(note, time=0.5, knocked_in=True, missed_coupons=1, ax=ax)
    assert ax.get_title().endswith("\nknocked in, 1 coupon missed")
    assert not covers(ax.collections[0], (100, 100))


def test_a_notes_value_is_drawn_in_its_mode_beside_the_notional(ax):
    lattice = fit(il.Note(100, DATES.times, **TERMS))
    mode = {"knocked_in": True, "missed_coupons": 2}
    prices, values = il.plot_value(lattice, time=0.75, ax=ax, **mode).lines[0].get_data()
    assert values == pytest.approx(lattice.value(prices[:, None], 0.75, **mode))
    assert values[-1] == pytest.approx(109)  # autocalled, with three coupons
    assert legend(ax) == ["value", "notional"]


def test_a_mode_is_drawn_only_on_dates_by_which_it_can_be_reached(ax):
    lattice = fit(il.Note(100, DATES.times, **TERMS))
    assert il.plot_value(lattice, ax=ax).get_title().startswith("Value at time 0\n")
    assert "time 0.75\n" in il.plot_value(lattice, knocked_in=True, ax=ax).get_title()
    region = il.plot_exercise_region(lattice, missed_coupons=1, ax=Figure().add_subplot())
    assert {line.get_xdata()[0] for line in region.lines} == {0.5, 0.75}
    with pytest.raises(ValueError, match="missed_coupons=9 is more than"):
        il.plot_value(lattice, missed_coupons=9, ax=ax)


def test_more_rights_are_used_sooner():
    lattice = fit(il.Option(il.Put(100), DATES, n_rights=3))
    highest = []
    for n_rights in (1, 3):
        ax = il.plot_exercise_region(lattice, n_rights=n_rights, ax=Figure().add_subplot())
        highest.append(np.nanmax(ax.lines[1].get_ydata()))
    assert ax.get_title() == "Exercise region\n3 rights left"
    # With three dates to go, three rights are used wherever they pay.
    assert highest[0] < 90 < highest[1] == pytest.approx(100, abs=2)


def test_a_knock_out_is_shown_where_it_is_watched(ax):
    option = il.Option(il.Call(100), DATES, il.Barrier("up-and-out", 125, [0.5]))
    il.plot_exercise_region(fit(option), ax=ax)
    [bar] = [line for line in ax.lines if line.get_color() != ax.lines[0].get_color()]
    assert bar.get_xdata()[0] == 0.5
    assert np.nanmin(bar.get_ydata()) == pytest.approx(125, abs=3)
    assert legend(ax) == ["exercise", "hold", "knocked out"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"time": 1}, "not a call date; the nearest is 0.75"), ({"n_rights": 2}, "n_rights")],
)
def test_bad_arguments(arguments, message, note):
    with pytest.raises(ValueError, match=message):
        il.plot_exercise_region(note, **arguments)


def test_the_command_draws_a_mode(command, tmp_path):
    trade = write_trade(tmp_path, **NOTE_FILE, **TERMS)
    flags = ("--time", 0.75, "--knocked-in", "--missed-coupons", 2, "--rtol", 0.02)
    done = command("plot", trade, "-o", tmp_path / "value.svg", *flags)
    assert (done.status, done.err) == (0, "")
    assert "knocked in, 2 coupons missed" in (tmp_path / "value.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--kind", "exercise"], "no issuer_call"),
        (["--kind", "fit", "--missed-coupons", 0], "--missed-coupons has no use"),
        (["--n-rights", 2], "n_rights"),
    ],
)
def test_the_command_refuses(flags, message, command, tmp_path):
    trade = write_trade(tmp_path, **NOTE_FILE)
    done = command("plot", trade, "-o", tmp_path / "picture.png", *flags)
    assert (done.status, list(tmp_path.iterdir())) == (2, [trade])
    assert message in done.err
