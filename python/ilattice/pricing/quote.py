"""The numbers of a price, and how they are shown."""

import html
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass


class Table(ABC):
    """Shows as rows of a name and a text, in a terminal and in a notebook."""

    @abstractmethod
    def _rows(self) -> list[tuple[str, str]]: ...

    def __str__(self) -> str:
        return "\n".join(f"{name:<14}{text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        left = ' style="text-align:left"'
        rows = (
            f"<tr><th{left}>{name}</th><td{left}>{html.escape(text)}</td></tr>"
            for name, text in self._rows()
        )
        return f"<table>{''.join(rows)}</table>"


def decimals(value: float, width: float) -> int:
    """Enough for two digits of an interval's width, or six of an exact value."""
    resolution = width or 1e-4 * abs(value) or 1.0
    return min(max(1 - math.floor(math.log10(resolution)), 2), 12)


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

    def _estimates(self) -> list[tuple[str, str]]:
        """Rows that say which parts of the interval are estimates."""
        return []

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
