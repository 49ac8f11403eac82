"""Which of its outcomes the loop returns, on made-up ones."""

from types import SimpleNamespace

import pytest

from ilattice.method import control, solver
from ilattice.method.control import Limit, Obstacle, Stop
from ilattice.method.state import Outcome, Shortfall


@pytest.mark.parametrize(
    ("widths", "expected"),
    [
        ([(1, 3.0), (1, 2.0)], 2.0),
        ([(1, 2.0), (1, 3.0)], 3.0),  # more samples met a rare error
        ([(1, 2.0), (2, 3.0)], 2.0),  # a new lattice had no time for its paths
        ([(1, 2.0), (2, 1.0), (2, 3.0)], 2.0),
        ([(1, 1.0), (1, 4.0), (2, 3.0)], 3.0),
    ],
)
def test_the_answer_is_the_narrowest_of_each_lattices_last(widths, expected, monkeypatch):
    class MadeUp:
        def __init__(self, *_):
            self.steps = list(widths)

        n_samplers = property(lambda self: self.steps[0][0])
        costs = freedom = staticmethod(lambda: None)

        def widths(self):
            return self.steps

        def carry_out(self, action):
            if not isinstance(action, Stop):
                self.steps.pop(0)

        def outcome(self):
            interval = SimpleNamespace(width=self.steps[0][1])
            return Outcome(None, interval, 0, Shortfall(Obstacle.NOISE, Limit.WORK))

    def decide(steps, costs, freedom, memory):
        return (Stop(Limit.TIME) if len(steps) == 1 else "go on"), memory

    monkeypatch.setattr(solver, "State", MadeUp)
    monkeypatch.setattr(control, "decide", decide)
    setup = SimpleNamespace(problem=SimpleNamespace(is_certain=False, has_heavy_tail=False))
    assert solver.solve(setup, None, None, SimpleNamespace()).interval.width == expected
