"""The numbers of a price, and how they are shown."""

from dataclasses import dataclass
from typing import NamedTuple

from ilattice.pricing.tables import Columns, Table, decimals

# An interval is about so many standard errors wide.
INTERVAL_ERRORS = 5.0


class Asked(NamedTuple):
    """The tolerance that a price was asked for, the work that it took, and its time limit."""

    rtol: float = 0.0
    work: float = 0.0
    time_limit: float | None = None


@dataclass(frozen=True)
class Bound:
    """A Monte Carlo estimate of a bound on the price, and its standard error."""

    value: float
    stderr: float


@dataclass(frozen=True)
class Quote(Table):
    """The part of a `Result` that needs no lattice."""

    price: float
    interval: tuple[float, float]
    lower: Bound
    upper: Bound
    converged: bool
    allowance: float
    advice: str
    n_paths: int

    @property
    def _error(self) -> float:
        """As a standard error."""
        return (self.interval[1] - self.interval[0]) / INTERVAL_ERRORS

    def _estimates(self) -> list[tuple[str, str]]:
        """Rows that say which parts of the interval are estimates."""
        return []

    def _columns(self) -> Columns:
        row = {"price": self.price, "low": self.interval[0], "high": self.interval[1]}
        for name, bound in (("lower", self.lower), ("upper", self.upper)):
            row |= {name: bound.value, f"{name}_stderr": bound.stderr}
        row |= {"allowance": self.allowance, "converged": self.converged}
        return {name: [value] for name, value in row.items()}

    def _rows(self) -> list[tuple[str, str]]:
        low, high = self.interval
        digits = decimals(self.price, high - low)
        width = ""
        if abs(self.price) > high - low:
            width = f"  ({(high - low) / abs(self.price):.3%} wide)"
        rows = [
            ("price", f"{self.price:.{digits}f}"),
            ("95% interval", f"{low:.{digits}f} to {high:.{digits}f}{width}"),
        ]
        for name, bound in (("lower bound", self.lower), ("upper bound", self.upper)):
            rows.append((name, f"{bound.value:.{digits}f}  (standard error {bound.stderr:.2g})"))
        rows += self._estimates()
        if not self.converged:
            rows.append(("not converged", self.advice))
        return rows
