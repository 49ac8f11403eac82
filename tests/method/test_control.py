"""The controller, on made-up widths and costs. Nothing is priced here."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ilattice.method.control import (
    Costs,
    Freedom,
    Memory,
    Obstacle,
    Refine,
    SampleFirstStep,
    SamplePaths,
    Stop,
    Widths,
    decide,
)

# A good fit whose margins are twice the room, so that it needs four times the paths.
WIDTHS = Widths(tolerance=1.0, gap=0.0, margins=2.0)
COSTS = Costs(spent=0.5, most=60.0, fit=0.4, per_path=1e-4, n_paths=1000)
AMERICAN = Freedom(n_halvings_left=4, can_halve=True)


def action(freedom=None, costs=COSTS, memory=None, **widths):
    return decide(replace(WIDTHS, **widths), costs, freedom or Freedom(), memory or Memory())[0]


def test_paths_follow_the_square_of_the_excess():
    assert 3000 <= action().n_paths <= 3500
    assert 3000 <= action(gap=0.2, margins=1.6).n_paths <= 3500


def test_only_many_paths_are_lean():
    assert not action().lean
    assert action(margins=4.0).lean


def test_a_noisy_first_step_comes_before_paths():
    assert isinstance(action(first_share=0.6), SampleFirstStep)
    assert isinstance(action(first_share=0.05), SamplePaths)


def test_a_european_only_ever_samples_its_first_step():
    assert action(Freedom(has_paths=False), first_share=1.0).factor >= 4


def test_a_wide_gap_gets_a_finer_fit():
    assert action(gap=0.8, margins=0.3) is Refine.FIT


def test_a_gap_made_by_noise_gets_descendants_first():
    assert action(gap=0.8, margins=0.3, noise_share=0.6) is Refine.DESCENDANTS


def test_a_finer_fit_is_taken_when_paths_would_cost_more():
    assert action(margins=10.0) is Refine.FIT
    assert isinstance(action(costs=replace(COSTS, fit=5.0), margins=10.0), SamplePaths)


@pytest.mark.parametrize(("margins", "pays"), [(9.5, False), (7.0, True)])
def test_a_refit_that_did_not_pay_is_not_tried_again(margins, pays):
    first, memory = decide(replace(WIDTHS, margins=10.0), COSTS, Freedom(), Memory())
    assert first is Refine.FIT
    assert (action(memory=memory, margins=margins) is Refine.FIT) == pays


def test_dates_are_halved_only_for_an_allowance_that_paths_would_leave():
    american = {"margins": 0.4, "allowance": 0.7, "tail": 1.0}
    assert action(AMERICAN, noiseless_allowance=0.7, **american) is Refine.DATES
    assert isinstance(action(AMERICAN, noiseless_allowance=0.1, **american), SamplePaths)


def test_paths_that_the_settings_ask_for_are_drawn_and_no_more():
    assert action(Freedom(fixed_paths=5000)) == SamplePaths(4000, lean=False)
    assert action(Freedom(fixed_paths=1000, can_refit=False)) == Stop(Obstacle.PATHS)


def test_a_fit_alone_needs_no_more_paths():
    assert action(Freedom(fit_only=True)) == Stop(None)


@pytest.mark.parametrize(
    ("widths", "freedom", "spent", "obstacle"),
    [
        ({}, Freedom(), 61.0, Obstacle.WORK),
        ({"margins": 1e4}, Freedom(), 3.0, Obstacle.WORK),
        ({"gap": 3.0, "margins": 0.1}, Freedom(can_refit=False), 0.5, Obstacle.GAP),
        ({"step_allowance": 1.2}, Freedom(), 3.0, Obstacle.STEP),
        ({"rounding": 1.2}, Freedom(), 3.0, Obstacle.PRECISION),
        ({"allowance": 50, "noiseless_allowance": 50, "tail": 2.4}, AMERICAN, 9.0, Obstacle.DATES),
    ],
)
def test_the_obstacle_named_is_the_real_one(widths, freedom, spent, obstacle):
    assert action(freedom, replace(COSTS, spent=spent), **widths) == Stop(obstacle)


sizes = st.floats(1e-3, 1e3)
shares = st.floats(0, 1)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.builds(Widths, sizes, sizes, sizes, sizes, sizes, shares, shares, shares, shares))
def test_nothing_that_is_forbidden_is_chosen(widths):
    closed = Freedom(can_halve=False, can_double_descendants=False, can_refit=False)
    chosen, _ = decide(widths, COSTS, closed, Memory())
    assert not isinstance(chosen, Refine)
    assert not isinstance(chosen, SamplePaths) or chosen.n_paths > 0
    assert not isinstance(chosen, SampleFirstStep) or chosen.factor > 1
