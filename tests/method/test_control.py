"""The controller and its forecasts, on made-up widths and costs. Nothing is priced here."""

import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ilattice.method.control import (
    Limit,
    Memory,
    Obstacle,
    SampleFirstStep,
    SamplePaths,
    Stop,
    decide,
    obstacle,
)
from ilattice.method.forecast import Costs, Freedom, Plan, RefitEffect, Widths, forecasts

# A good fit whose margins are twice the tolerance, so that it needs four times the paths.
WIDTHS = Widths(tolerance=1.0, gap=0.0, margins=2.0)
COSTS = Costs(spent=0.5, left=60.0, fit=0.4, per_path=1e-4, n_paths=1000, least_paths=1000)
BERMUDAN = Freedom(Plan(n_refits=6, n_doublings=7))
AMERICAN = Freedom(Plan(6, 5, 7), is_extrapolated=True)
CLOSED = Freedom(Plan())


def action(freedom=BERMUDAN, costs=COSTS, memory=None, **widths):
    return decide(replace(WIDTHS, **widths), costs, freedom, memory or Memory())[0]


def test_paths_follow_the_square_of_the_excess():
    assert 3000 <= action().n_paths <= 3500
    assert 3000 <= action(gap=0.2, margins=1.6).n_paths <= 3500


def test_only_many_paths_are_lean():
    assert not action(margins=1.5).subsamples
    assert action(margins=3.0).subsamples


def test_a_noisy_first_step_comes_before_paths():
    assert isinstance(action(first_share=0.6), SampleFirstStep)
    assert isinstance(action(first_share=0.05), SamplePaths)


def test_a_european_only_ever_samples_its_first_step():
    assert action(replace(CLOSED, has_paths=False), first_share=1.0).factor >= 4


def test_a_wide_gap_gets_a_finer_fit():
    assert action(gap=1.2, margins=0.3) == Plan(n_refits=1)


def test_a_gap_made_by_noise_gets_descendants_instead():
    assert action(gap=1.2, margins=0.3, noise_share=0.9) == Plan(n_doublings=1)


def test_descendants_that_make_little_of_the_noise_are_thinned_before_many_paths():
    freedom = replace(CLOSED, n_thinnings=3)
    assert action(freedom, margins=10.0, noise_share=0.01) == Plan(n_doublings=-2)
    assert isinstance(action(freedom, margins=10.0, noise_share=0.7), SamplePaths)
    assert isinstance(action(freedom, margins=1.1, noise_share=0.01), SamplePaths)
    assert isinstance(action(CLOSED, margins=10.0, noise_share=0.01), SamplePaths)


def test_a_finer_fit_is_taken_when_paths_would_cost_more():
    assert action(margins=10.0) == Plan(n_refits=1)
    assert isinstance(action(costs=replace(COSTS, fit=5.0), margins=10.0), SamplePaths)


@pytest.mark.parametrize(("margins", "pays"), [(11.0, False), (6.5, True)])
def test_a_refit_that_did_not_pay_is_not_counted_on_again(margins, pays):
    first, memory = decide(replace(WIDTHS, margins=10.0), COSTS, BERMUDAN, Memory())
    assert first == Plan(n_refits=1)
    _, memory = decide(replace(WIDTHS, margins=margins), COSTS, BERMUDAN, memory)
    assert (memory.refit.variance < 0.5) == pays


def test_dates_are_halved_only_for_an_allowance_that_paths_would_leave():
    american = {"margins": 0.3, "allowance": 1.1}
    assert action(AMERICAN, noiseless_allowance=1.1, **american) == Plan(n_halvings=1)
    assert isinstance(action(AMERICAN, noiseless_allowance=0.1, **american), SamplePaths)


def test_a_time_step_in_doubt_is_measured_again():
    stepped = Freedom(Plan(n_refits=6, n_step_halvings=2))
    found = action(stepped, replace(COSTS, step=0.05), step_allowance=0.9)
    assert found == Plan(n_step_halvings=1)


def test_paths_that_the_settings_ask_for_are_drawn_and_no_more():
    assert action(replace(CLOSED, fixed_paths=5000)) == SamplePaths(4000, subsamples=False)
    assert action(replace(CLOSED, fixed_paths=1000)) == Stop(Limit.REACH)


def test_a_fit_alone_needs_no_more_paths():
    assert action(replace(BERMUDAN, fit_only=True)) == Stop(None)


def test_a_fit_that_would_overrun_the_time_is_not_begun():
    timed = replace(BERMUDAN, has_time_limit=True)
    assert action(timed, replace(COSTS, left=20.0), gap=3.0) == Plan(n_refits=1)
    assert isinstance(action(timed, replace(COSTS, left=0.5), gap=3.0), SamplePaths)


def test_a_hopeless_tolerance_is_given_up_unless_time_was_given():
    late = replace(COSTS, spent=10.0, left=50.0)
    assert action(costs=late, margins=1e4) == Stop(Limit.WORK)
    assert not isinstance(action(replace(BERMUDAN, has_time_limit=True), late, margins=1e4), Stop)


def test_a_gap_that_nothing_may_cut_ends_the_work():
    assert action(CLOSED, gap=3.0, margins=0.1) == Stop(Limit.REACH)


@pytest.mark.parametrize(
    ("widths", "expected"),
    [
        ({}, Obstacle.NOISE),
        ({"gap": 3.0}, Obstacle.GAP),
        ({"step_allowance": 3.0}, Obstacle.STEP),
        ({"rounding": 1.2}, Obstacle.PRECISION),
        ({"allowance": 5.0, "noiseless_allowance": 5.0}, Obstacle.DATES),
        ({"allowance": 5.0, "noiseless_allowance": 0.5}, Obstacle.NOISE),
    ],
)
def test_the_obstacle_named_is_the_real_one(widths, expected):
    assert obstacle(replace(WIDTHS, **widths)) is expected


def test_a_forecasts_cost_and_width_agree():
    for forecast in forecasts(
        replace(WIDTHS, gap=0.2, margins=1.3), COSTS, AMERICAN, RefitEffect()
    ):
        cost = forecast.cost_to(1.0)
        if math.isfinite(cost) and forecast.path_variance / (1 - forecast.fixed) ** 2 < 4000:
            assert forecast.width_after(cost + 1e-9) <= 1 + 1e-6


sizes = st.floats(1e-3, 1e3)
shares = st.floats(0, 1)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.builds(Widths, sizes, sizes, sizes, sizes, sizes, shares, shares, shares, shares))
def test_nothing_that_is_forbidden_is_chosen(widths):
    chosen, _ = decide(widths, COSTS, CLOSED, Memory())
    assert not isinstance(chosen, Plan)
    assert not isinstance(chosen, SamplePaths) or chosen.n_paths > 0
    assert not isinstance(chosen, SampleFirstStep) or chosen.factor > 1
