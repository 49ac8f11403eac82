"""A payoff together with its exercise rights."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix
from ilattice.contracts.exercise import American, Bermudan, European
from ilattice.contracts.payoffs import Call, CustomPayoff, Put
from ilattice.contracts.value import Value


@dataclass(frozen=True, eq=False, repr=False)
class Option(Value):
    """A contract: what is paid, and when the holder may ask for it.

    Parameters
    ----------
    payoff : Call, Put or CustomPayoff
    exercise : European, Bermudan or American
    """

    payoff: Call | Put | CustomPayoff
    exercise: European | Bermudan | American

    def __post_init__(self) -> None:
        if not isinstance(self.payoff, Call | Put | CustomPayoff):
            raise TypeError(
                f"payoff must be a Call, a Put or a CustomPayoff, got {checks.show(self.payoff)}; "
                "write for example Call(100, on=Max()), or CustomPayoff(function)"
            )
        if not isinstance(self.exercise, European | Bermudan | American):
            raise TypeError(
                "exercise must be a European, a Bermudan or an American, got "
                f"{checks.show(self.exercise)}; write for example American(maturity=1)"
            )
        if isinstance(self.payoff, CustomPayoff) or isinstance(self.payoff.strike, float):
            return
        strikes = self.payoff.strike
        n_dates = len(self.exercise.times)
        if self.exercise.continuous:
            raise ValueError(
                f"strike={checks.show(strikes)} is given by date, but an American has no list of "
                "dates; give one strike, or use a Bermudan or a CustomPayoff"
            )
        if len(strikes) != n_dates:
            raise ValueError(
                f"strike has {len(strikes)} entries, {checks.show(strikes)}, for {n_dates} "
                "exercise date(s); give one per date, or one number for all"
            )

    @property
    def maturity(self) -> float:
        """The last moment of exercise, in years."""
        return self.exercise.maturity

    def strike_at(self, time: float) -> float:
        """The strike of the first exercise date at or after ``time``, for a call or a put."""
        if isinstance(self.payoff, CustomPayoff):
            raise TypeError("a CustomPayoff has no strike; use amounts(prices, time)")
        time = checks.number("time", time, minimum=0)
        if isinstance(self.payoff.strike, float):
            return self.payoff.strike
        if time > self.maturity:
            raise ValueError(
                f"time={time} is after the last exercise date, {self.maturity}, so it has no "
                "strike; pass an earlier time"
            )
        return self.payoff.strike[bisect_left(self.exercise.times, time)]

    def amounts(self, prices: Matrix, time: float) -> Array:
        """The undiscounted payoff, shape (n,), for prices of shape (n, d) at ``time`` in years."""
        if isinstance(self.payoff, CustomPayoff):
            return self.payoff.amounts(prices, time)
        strike = self.strike_at(time)
        level = self.payoff.level(prices, time)
        gain = level - strike if self.payoff.sign > 0 else strike - level
        return np.maximum(gain, 0.0, out=gain)
