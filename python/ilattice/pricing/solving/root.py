"""The answer of `solve` and `implied_vol`."""

from dataclasses import dataclass

from ilattice.pricing.tables import Columns, Table, decimals


@dataclass(frozen=True)
class Root(Table):
    """The value at which a price meets its target.

    Attributes
    ----------
    value : float
    interval : (float, float)
        Holds the true value at least 95 times in 100, and lies within the bracket.
    converged : bool
        Whether the price was found to the tolerance, and every value in the interval gives one
        within twice that of the target.
    advice : str
        What to change, if it did not converge.
    """

    value: float
    interval: tuple[float, float]
    converged: bool
    advice: str

    def _columns(self) -> Columns:
        low, high = self.interval
        return {"value": [self.value], "low": [low], "high": [high], "converged": [self.converged]}

    def _rows(self) -> list[tuple[str, str]]:
        low, high = self.interval
        digits = decimals(self.value, high - low)
        rows = [
            ("value", f"{self.value:.{digits}f}"),
            ("95% interval", f"{low:.{digits}f} to {high:.{digits}f}"),
        ]
        return rows if self.converged else [*rows, ("not converged", self.advice)]
