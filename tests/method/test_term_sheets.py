"""Notes as issuers sell them, against values from independent solvers."""

import pytest

import ilattice as il
import note_values

# Twice the default, to be quick. A missed coupon or barrier is still far outside.
RTOL = 2e-3


@pytest.mark.parametrize("index", note_values.INDICES)
def test_the_interval_holds_the_independent_value(index):
    note, model, truth = note_values.lookup(index)
    result = il.price(note, model, rtol=RTOL)
    low, high = result.interval
    assert result.converged
    assert low - truth.accuracy <= truth.value <= high + truth.accuracy
