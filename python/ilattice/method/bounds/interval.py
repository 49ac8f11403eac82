"""Two bounds, their margins, and the limits that the price is known to obey."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Interval:
    """From ``lower - margins[0] - allowance`` to ``upper + margins[1] + allowance``."""

    lower: float
    upper: float
    errors: tuple[float, float]  # standard errors
    margins: tuple[float, float]
    allowance: float = 0.0  # for what is estimated and not bounded
    least: float = -math.inf  # ends that hold whatever the rest says
    most: float = math.inf
    tail: float = 0.0  # an American is worth this many last gains more than its finest Bermudan
    unextrapolated: float = math.inf  # that Bermudan's lower bound

    @property
    def low(self) -> float:
        return max(self.lower - self.margins[0] - self.allowance, self.least)

    @property
    def high(self) -> float:
        return max(min(self.upper + self.margins[1] + self.allowance, self.most), self.low)

    @property
    def price(self) -> float:
        return min(max((self.lower + self.upper) / 2, self.low), self.high)

    @property
    def width(self) -> float:
        return self.high - self.low

    def adjusted(self, shift: float, margin: float, allowance: float) -> "Interval":
        """Moved, and wider on each side."""
        return replace(
            self,
            lower=self.lower + shift,
            upper=self.upper + shift,
            margins=(self.margins[0] + margin, self.margins[1] + margin),
            allowance=self.allowance + allowance,
            least=self.least + shift - margin - allowance,
            most=self.most + shift + margin + allowance,
            unextrapolated=self.unextrapolated + shift,
        )

    def negated(self) -> "Interval":
        """For the other side of the contract, so that the two bounds change places."""
        return Interval(
            -self.upper,
            -self.lower,
            self.errors[::-1],
            self.margins[::-1],
            self.allowance,
            least=-self.high,
            most=-self.low,
        )

    def floored(self, floor: float) -> "Interval":
        """For the larger of this price and a known amount, such as today's payoff."""
        lower = max(self.lower, floor)
        upper = max(self.upper, floor)
        if self.tail > 0 and max(self.low, self.unextrapolated) <= floor:
            # If no Bermudan beats the floor, the extrapolation alone should not claim to.
            lower = upper = floor
        room_above = max(self.high, floor) - upper
        allowance = min(self.allowance, room_above)
        return replace(
            self,
            lower=lower,
            upper=upper,
            margins=(self.margins[0], room_above - allowance),
            allowance=allowance,
            least=max(self.least, floor),
        )

    def larger(self, other: "Interval") -> "Interval":
        """For the larger of two prices."""
        if self.width == 0 or other.width == 0:
            return other.floored(self.low) if self.width == 0 else self.floored(other.low)
        best = max(self, other, key=lambda interval: interval.price)
        lower, upper = max(self.lower, other.lower), max(self.upper, other.upper)
        low, high = max(self.low, other.low), max(self.high, other.high)
        margins = lower - low - best.allowance, high - upper - best.allowance
        return replace(best, lower=lower, upper=upper, margins=margins, least=low, most=high)

    def confined(self, least: float, most: float) -> "Interval":
        """Within limits that the price is known to obey."""
        low = max(self.low, least)
        high = min(self.high, most)
        if low > high:
            # The sample was wrong, so it must not leave an interval narrower than it claimed.
            nearest = most if self.low > most else least
            low = max(nearest - self.width, least)
            high = min(nearest + self.width, most)
        lower = min(max(self.lower, least), most)
        upper = min(max(self.upper, least), most)
        if (low, high, lower, upper) == (self.low, self.high, self.lower, self.upper):
            return self
        allowance = min(self.allowance, high - low)
        return replace(
            self,
            lower=lower,
            upper=upper,
            margins=(max(lower - low - allowance, 0.0), max(high - upper - allowance, 0.0)),
            allowance=allowance,
            least=low,
            most=high,
        )
