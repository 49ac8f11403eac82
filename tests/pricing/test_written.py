"""Written contracts against values that were found by other means."""

import numpy as np
import pytest

import cases
import ilattice as il
import written_cases
import written_out

# A few seconds each, most of it in the independent solver.
SLOW = {"moving-window-10", "weekly-bermudan-asian", "accumulator", "callable_range_accrual"}


def check(case):
    result = il.price(*written_cases.build(case), atol=case.get("atol"))
    assert result.converged
    assert written_cases.holds(result, case), result


def param(value, name, is_slow=False):
    return pytest.param(value, id=name, marks=[pytest.mark.exhaustive] * (is_slow or name in SLOW))


@pytest.mark.parametrize("case", [param(x, key) for key, x in written_cases.CASES.items()])
def test_known_prices(case):
    check(case)


@pytest.mark.parametrize("seed", [7, param(8, "8", is_slow=True)])
@pytest.mark.parametrize("index", [param(*each) for each in enumerate(written_cases.FUNCTIONS)])
def test_random_terms_and_markets(seed, index):
    check(written_cases.with_value(written_cases.random_case(seed, index)))


@pytest.mark.parametrize("key", ["convertible", "take-or-pay", "moving-window-3", "himalaya-4"])
def test_the_solvers_find_the_known_prices(key):
    known = written_cases.CASES[key]
    found = written_cases.with_value(known)
    assert abs(found["value"] - known["value"]) <= found["accuracy"] + known["accuracy"]


def test_three_spellings_of_the_max_call_are_one_program():
    option, model = cases.build("max-call-5")
    custom = il.Option(il.CustomPayoff(written_out.max_call), option.exercise)
    written, _ = written_cases.build(written_cases.CASES["written-max-call-5"])
    intervals = [il.price(each, model, rtol=1e-2).interval for each in (option, custom, written)]
    assert np.ptp(intervals, axis=0).max() < 1e-9


class Follower:
    """The second price drifts by where the first is, and the logs are jointly normal."""

    n_assets = n_shocks = 2

    def initial_state(self):
        return np.array([100.0, 100.0])

    def step(self, state, start, end, shocks):
        pull = np.log(state[:, :1] / 100) * [0, end - start]
        return state * np.exp(pull + np.sqrt(end - start) * shocks * [0.4, 0.05])

    def prices(self, state):
        return state

    def discount(self, time):
        return np.exp(-0.05 * time)


def test_a_built_in_payoff_on_an_own_model_sees_the_whole_state():
    dates = il.Bermudan.evenly(2, 8)
    result = il.price(il.Option(il.Put(100, on=il.Basket([0, 1])), dates), Follower(), rtol=2e-3)
    assert result.converged
    assert result.n_paths < 10_000
    # A fit that is blind to the first price leaves a gap of several percent.
    assert result.upper.value - result.lower.value < 1e-3 * result.price
