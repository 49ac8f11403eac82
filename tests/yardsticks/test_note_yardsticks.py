"""The grids and paths for term sheets, before they judge anything else."""

import dataclasses
import shutil

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import cases
import dense_modes
import formulas
import ilattice as il
import note_grid
import note_inputs
import note_paths
import note_truths
import quadratures
import term_sheets
from dense_grid import Reference

# The paths compile a file, so an ordinary run leaves them out.
COMPILES = [pytest.mark.exhaustive, pytest.mark.skipif(not shutil.which("gcc"), reason="needs GCC")]
each_solver = pytest.mark.parametrize(
    "solver",
    [pytest.param(note_grid, id="grid"), pytest.param(note_paths, id="paths", marks=COMPILES)],
)
RATE, YIELD = 0.03, 0.01
HESTON = {
    "variance": 0.05,
    "mean_reversion": 1.5,
    "long_variance": 0.06,
    "vol_of_variance": 0.8,
    "spot_variance_correlation": -0.6,
}
# A bond less a put, struck at 100, for a year.
SOLD_PUT = il.Note(100, [1.0], knocked_in=True)


@pytest.fixture(autouse=True)
def _one_thread():
    with threadpool_limits(1):
        yield


def assert_agrees(found, known):
    assert found.accuracy < 2.5e-4 * known.value
    assert abs(found.value - known.value) <= found.accuracy + known.accuracy


def bond_less(put, accuracy=0.0):
    return Reference(100 * np.exp(-RATE) - put, accuracy)


def quotes(seed):
    return term_sheets.smile(np.random.default_rng(seed), 100.0, 0.3, RATE - YIELD)


def stored(key):
    return Reference(cases.CASES[key]["value"], cases.CASES[key]["accuracy"])


@each_solver
def test_an_autocall_with_memory(solver):
    assert_agrees(solver.price(*cases.build("phoenix-note-2")), stored("phoenix-note-2"))


def test_issuer_calls_with_a_watched_knock_in():
    assert_agrees(note_grid.price(*cases.build("seasoned-note-2")), stored("seasoned-note-2"))


def test_issuer_calls_with_memory():
    terms = {"times": 8, "coupon": 0.04, "coupon_barrier": 0.9, "memory": True, "knock_in": 0.6}
    terms["issuer_call"] = [0.5, 0.75, 1, 1.25, 1.5, 1.75]
    case = {"spot": [100.0], "vol": 0.25, "rate": RATE, "maturity": 2, "note": terms}
    assert_agrees(note_grid.price(*cases.build(case)), dense_modes.price(case))


@each_solver
def test_a_put_under_heston(solver):
    market = {"spot": [95.0], "rate": RATE, "dividend_yield": YIELD}
    put = quadratures.heston(
        market | {"heston": HESTON, "type": "put", "strike": 100, "maturity": 1}
    )
    assert_agrees(solver.price(SOLD_PUT, il.Heston(**market, **HESTON)), bond_less(*put))


@each_solver
def test_a_put_under_a_smile_is_worth_its_implied_vol(solver):
    model = il.LocalVol(100, quotes(0), RATE, YIELD)
    vol = float(model.vol_functions[0].implied_vols(120, time=1.0))
    put = formulas.black_scholes("put", 100, 120, vol, RATE, 1, YIELD) / 1.2
    note = dataclasses.replace(SOLD_PUT, strike=1.2)
    assert_agrees(solver.price(note, model), bond_less(put))


@each_solver
def test_a_put_on_the_worst_of_two_with_vols_that_rise(solver):
    vols = np.array([0.2, 0.35])
    model = il.LocalVol([100, 92], lambda _, t: vols * np.sqrt(0.5 + t), RATE, YIELD, 0.8)
    put = formulas.stulz("put", "min", [100, 92], 100, vols, 0.8, RATE, 1, YIELD)
    assert_agrees(solver.price(SOLD_PUT, model), bond_less(put))


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=COMPILES) for kind in ("smile", "heston")]
)
def test_grid_and_paths_agree_on_a_daily_knock_in(kind):
    terms = {"coupon": 0.025, "coupon_barrier": 0.8, "memory": True, "autocall": [None, 1, 1, 1]}
    note = il.Note(100, [0.25, 0.5, 0.75, 1], knock_in=0.7, watch=np.arange(1, 253) / 252, **terms)
    if kind == "smile":
        model = il.LocalVol([100, 100], [quotes(0), quotes(1)], RATE, YIELD, 0.6)
    else:
        model = il.Heston(100, rate=RATE, dividend_yield=YIELD, **HESTON)
    assert_agrees(note_paths.price(note, model), note_grid.price(note, model))


def test_terms_that_no_solver_reads_are_refused():
    with pytest.raises(ValueError, match="on the worst"):
        note_inputs.events(dataclasses.replace(SOLD_PUT, on=il.Max()))
    note, model = cases.build("callable-phoenix-note-3")
    assert note_truths.method_for(note, model) is None
    for solve in (note_grid.price, note_paths.price, note_truths.solve):
        with pytest.raises(ValueError, match=r"two factors|issuer"):
            solve(note, model)


def test_a_cached_value_goes_stale_when_the_vols_move(tmp_path):
    for vol in (0.2, 0.21):
        found = note_truths.cached(SOLD_PUT, il.BlackScholes(100, vol, RATE), tmp_path)
        assert_agrees(found, bond_less(formulas.black_scholes("put", 100, 100, vol, RATE, 1)))
