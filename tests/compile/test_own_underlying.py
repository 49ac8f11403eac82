"""An underlying that the method has never heard of is priced as it stands."""

from dataclasses import dataclass

import numpy as np
import pytest

import cases
import dense_grid
import ilattice as il

CASE = cases.CASES["max-call-2-s100"] | {"exercise": 4}
MODEL = cases.build(CASE)[1]


@dataclass
class RootMeanSquare(il.Underlying):
    def level(self, prices):
        return np.sqrt((prices**2).mean(axis=1))


@pytest.mark.parametrize("kind", [il.Call, il.Put])
def test_against_the_dense_grid(kind):
    option = il.Option(kind(100, on=RootMeanSquare()), il.Bermudan.evenly(3, 4))
    result = il.price(option, MODEL, rtol=3e-3)
    truth = dense_grid.price(
        CASE, lambda s, t: np.maximum(kind.sign * (np.hypot(*s.T) / np.sqrt(2) - 100), 0)
    )
    assert result.converged
    assert cases.agrees(result, CASE | truth._asdict())


def test_it_is_handed_back_to_load(tmp_path):
    payoff = il.Put(100, on=RootMeanSquare())
    saved = il.fit(il.Option(payoff, il.Bermudan.evenly(1, 3)), MODEL, rtol=2e-2)
    saved.save(tmp_path / "own")
    assert il.load(tmp_path / "own", payoff=payoff).value([99, 98]) == saved.value([99, 98])
    with pytest.raises(ValueError, match=r"payoff=\.\.\."):
        il.load(tmp_path / "own")
    with pytest.raises(ValueError, match="the payoff handed"):
        il.load(tmp_path / "own", payoff=il.Put(100, on=il.Basket()))
