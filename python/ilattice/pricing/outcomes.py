"""What a note's holder asks for besides the price."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.contracts import Note
from ilattice.method.budget import Budget
from ilattice.method.choices import Setup
from ilattice.method.solution import Solution
from ilattice.pricing.cashflows import flows_of
from ilattice.pricing.tables import Columns, ReadOnlyTable


@dataclass(frozen=True, eq=False)
class Outcomes(ReadOnlyTable):
    """How a note ends, if the issuer calls as the lattice says.

    These are probabilities under the pricing measure, in which prices drift at the rate less their
    yields. They are no forecast.

    Attributes
    ----------
    times : tuple of float
        The note's dates.
    end_probabilities : ndarray, shape (n_dates,)
        That it ends on each of them: autocalled, called or matured. They add up to 1.
    loss_probability : float
        That it pays back less than the notional, coupons apart.
    expected_life : float
        In years.
    stderr : Outcomes
        The standard errors, in the same fields. Its own ``stderr`` is None.
    """

    times: tuple[float, ...]
    end_probabilities: Array
    loss_probability: float
    expected_life: float
    stderr: "Outcomes | None" = None

    def _columns(self) -> Columns:
        columns: dict[str, Sequence[float] | Array] = {"time": self.times}
        columns["end_probability"] = self.end_probabilities
        return columns | ({"stderr": self.stderr.end_probabilities} if self.stderr else {})

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            (f"ends at {time:.4g}", f"{probability:.1%}")
            for time, probability in zip(self.times, self.end_probabilities, strict=True)
            if probability
        ]
        rows.append(("loss", f"{self.loss_probability:.1%}"))
        rows.append(("expected life", f"{self.expected_life:.3g} years"))
        if self.stderr is not None:
            most = max(self.stderr.end_probabilities.max(), self.stderr.loss_probability)
            rows.append(("", f"(standard errors up to {most:.1%})"))
        return rows


def outcomes_of(setup: Setup, solution: Solution, n_paths: int, budget: Budget) -> Outcomes:
    note = setup.inputs.contract
    if not isinstance(note, Note):
        raise ValueError(
            f"outcomes() is for a Note, got {checks.show(note)}; "
            "Lattice.should_exercise tells where an option is exercised"
        )
    flows, _ = flows_of(setup, solution, n_paths, budget)
    n_paths = flows.means.n_paths
    ends = np.array([flows.endings[time].sum() for time in note.times]) / n_paths
    loss = flows.n_lost / n_paths
    life = float(ends @ note.times)
    stderr = Outcomes(
        note.times,
        np.sqrt(ends * (1 - ends) / n_paths),
        float(np.sqrt(loss * (1 - loss) / n_paths)),
        float(np.sqrt(ends @ (np.array(note.times) - life) ** 2 / n_paths)),
    )
    return Outcomes(note.times, ends, loss, life, stderr)
