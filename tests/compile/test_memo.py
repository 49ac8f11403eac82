"""What a price remembers dies with its result."""

import gc
import weakref

import pytest

import ilattice as il
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.memo import remembered

PUT = il.Option(il.Put(100, on=il.Min()), il.Bermudan.evenly(1, 3))
NOTE = il.Note([100, 100], [0.5, 1], coupon=0.02, issuer_call=[0.5], knock_in=0.6)
FLAT = il.BlackScholes([100, 100], 0.2, 0.05, cash_dividends=[(0, 0.4, 2)])


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (PUT, FLAT),
        (NOTE, FLAT),
        (PUT, il.Bachelier([100, 100], 20, 0.05)),
        (PUT, il.Heston([100, 100], 0.04, 2, 0.04, 0.3, -0.5, 0.05)),
    ],
)
def test_a_result_frees_its_caches_at_once(contract, model, no_collector):
    result = il.price(contract, model, rtol=0.05)
    problem = result.lattice._setup.problem
    parts = [weakref.ref(x) for x in (problem.dynamics, problem.planner, problem.source)]
    del result, problem
    assert [part() for part in parts] == [None] * 3


def test_only_the_latest_results_are_kept():
    class Counter:
        def __init__(self):
            self.calls = []
            self.double = remembered(self._double, n_kept=2)

        def _double(self, x):
            self.calls.append(x)
            return 2 * x

    counter = Counter()
    assert [counter.double(x) for x in (1, 2, 1, 3, 2)] == [2, 4, 2, 6, 4]
    assert counter.calls == [1, 2, 3, 2]


def test_a_copy_outlives_the_last_name_for_its_source():
    stepped = Dynamics(il.BlackScholes(100, 0.2, rate=0.0)).with_mesh([0.5])
    assert stepped.discount(1.0) == 1
