"""The interval's coverage, the limits on work, and what a result holds."""

import dataclasses
import pickle

import numpy as np
import pytest

import cases
import formulas
import ilattice as il
from coverage_study import study

PUT = il.Option(il.Put(100), il.Bermudan.evenly(1, 4))
MODEL = il.BlackScholes(100, 0.2, 0.05)


@pytest.mark.parametrize(
    "key",
    [
        pytest.param("max-call-2-s100", marks=pytest.mark.exhaustive),
        "basket-put-3",
        "european-min-put-3",
    ],
)
def test_coverage_and_standard_errors(key):
    found = study(key, n_seeds=100, rtol=5e-3)
    assert found.held >= 95
    assert found.held_fixed >= 95
    assert 0.75 <= found.lower_ratio <= 1.25
    assert 0.75 <= found.upper_ratio <= 1.25


@pytest.mark.parametrize("exercise", [il.European(2), il.Bermudan([0.3, 1.1, 2])])
@pytest.mark.parametrize(("strike", "vol"), [(220, 0.15), (30, 0.2), (100, 1.5), (900, 0.6)])
def test_rare_and_heavy_tailed_payoffs(exercise, strike, vol):
    # Early exercise is worth nothing to speak of, but with a yield that cannot be proved.
    truth = formulas.black_scholes("call", 100, strike, vol, 0.03, 2)
    option, model = il.Option(il.Call(strike), exercise), il.BlackScholes(100, vol, 0.03, 1e-12)
    for seed in range(3):
        result = il.price(option, model, rtol=5e-3, seed=seed)
        assert result.converged
        assert result.interval[0] <= truth <= result.interval[1]


def test_the_interval_is_the_bounds_and_their_margins():
    result = il.price(*cases.build("max-call-2-s100"))
    assert result.lower.value <= result.price <= result.upper.value
    assert result.interval[0] <= result.lower.value - 1.96 * result.lower.stderr
    assert result.interval[1] >= result.upper.value + 1.96 * result.upper.stderr
    assert result.allowance == 0
    assert [date.time for date in result.diagnostics] == pytest.approx(np.arange(1, 9) / 3)
    assert all(date.validation_error > 0 and date.n_terms > 0 for date in result.diagnostics)


def test_fit_then_bounds_refines_only_when_allowed():
    option, model = cases.build("second-best-put-3")
    lattice = il.fit(option, model, rtol=0.05)
    assert lattice.bounds(rtol=0.05).lattice is lattice
    finer = lattice.bounds(rtol=4e-4)
    assert finer.converged
    assert finer.lattice is not lattice
    assert cases.agrees(finer, "second-best-put-3")
    with pytest.warns(il.ConvergenceWarning):
        fixed = lattice.bounds(rtol=1e-5, refine=False)
    assert fixed.lattice is lattice
    assert cases.agrees(fixed, "second-best-put-3")


@pytest.mark.parametrize("key", ["max-call-3-s100", "american-put-1"])
def test_a_time_limit_gives_a_wide_true_interval(key):
    with pytest.warns(il.ConvergenceWarning, match="time_limit") as caught:
        result = il.price(*cases.build(key), rtol=1e-5, time_limit=1e-6)
    assert caught[0].filename == __file__
    assert not result.converged
    assert cases.agrees(result, key)


def test_an_unreachable_tolerance_ends():
    with pytest.warns(il.ConvergenceWarning, match="rtol"):
        result = il.price(*cases.build("max-call-3-s100"), rtol=1e-12, atol=0)
    assert not result.converged
    assert cases.agrees(result, "max-call-3-s100")


def test_atol_is_in_currency():
    model = il.BlackScholes([5000] * 3, 0.3, 0.05)
    option = il.Option(il.Put(5000, on=il.Min()), il.Bermudan.evenly(1, 3))
    low, high = il.price(option, model, rtol=0, atol=1.5).interval
    assert 0 < high - low <= 1.5


def test_given_sizes_are_kept():
    settings = il.Settings(n_points=512, n_descendants=128, n_terms=5, n_paths=3000)
    result = il.price(PUT, MODEL, rtol=0.1, settings=settings)
    assert 3000 <= result.n_paths < 3020
    assert {(date.n_points, date.n_descendants) for date in result.diagnostics} == {(512, 128)}
    assert max(date.n_terms for date in result.diagnostics) <= 5


def test_results_are_immutable_and_picklable():
    result = il.price(PUT, MODEL)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.price = 0
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result != result.lattice.bounds()
    assert copy.lattice.value([97.0], 0.3) == result.lattice.value([97.0], 0.3)
    assert copy.lattice.bounds(seed=5) == result.lattice.bounds(seed=5)


def test_display():
    result = il.price(il.Option(il.Put(100), il.American(1)), MODEL, rtol=1e-2)
    for text in (str(result), result._repr_html_()):
        for part in (f"{result.price:.2f}"[:3], "95% interval", "lower bound", "allowance"):
            assert part in text


@pytest.mark.parametrize(("progress", "shown"), [(None, False), (False, False), (True, True)])
def test_progress_is_silent_off_a_terminal(capsys, progress, shown):
    il.price(PUT, MODEL, progress=progress)
    output = capsys.readouterr()
    assert output.out == ""
    assert bool(output.err) == shown


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("rtol", x) for x in (-1, float("nan"), "tight", None, 0)],
        *[("atol", x) for x in (-1e-3, float("inf"))],
        *[("seed", x) for x in (-1, 1.5, None, True)],
        *[("n_threads", x) for x in (0, -1, 2.0, 10**6)],
        *[("time_limit", x) for x in (0, -2, float("nan"))],
        ("progress", "yes"),
        ("settings", {"greedy": "relaxed"}),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        il.price(PUT, MODEL, **{name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("propagation", "exact"),
        ("greedy", None),
        ("n_points", 1000),
        ("n_descendants", 2**30),
        ("n_terms", 0),
        ("n_paths", 1e4),
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        il.Settings(**{name: value})


def test_requests_that_cannot_be_honoured():
    many = il.BlackScholes([100] * 2000, 0.2, 0.05)
    on_max = il.Option(il.Call(100, on=il.Max()), PUT.exercise)
    with pytest.raises(ValueError, match="GiB"):
        il.price(on_max, many, settings=il.Settings(n_points=2**20))
    with pytest.raises(ValueError, match=r"Rank|rank"):
        il.price(il.Option(il.Put(100, on=il.Rank(2)), PUT.exercise), MODEL)
    with pytest.raises(ValueError, match=r"vol=20.*0\.2 for 20%"):
        il.price(PUT, il.BlackScholes(100, 20, 0.05))
    with pytest.raises(ValueError, match="weights"):
        il.price(il.Option(il.Call(0, on=il.Geometric([80])), PUT.exercise), MODEL)
    with pytest.raises(TypeError, match="option"):
        il.price(MODEL, PUT)
    with pytest.raises(ValueError, match="analytic"):
        paying = il.BlackScholes(100, 0.2, 0.05, cash_dividends=[(0, 0.4, 2)])
        il.price(PUT, paying, settings=il.Settings(propagation="analytic"))
