"""How many descendants a path gets on each date. A few dates make most of their noise."""

import math
from typing import NamedTuple

from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates

# A date that took more descendants to fit than most gets up to this many times the usual.
_MOST_EXTRA = 4
# The last step meets the payoff's corner and no fit. It is the noisiest and the cheapest, so it
# gets at least this many times.
_LAST_EXTRA = 2


class SetSizes(NamedTuple):
    usual: int
    typical_in_fit: int | None = None  # None keeps every date at the usual size

    def at(self, date: FittedDate, later: FittedDate) -> int:
        if self.typical_in_fit is None:
            return self.usual
        in_fit = date.report.n_descendants if date.report else 0
        extra = 1 if later.fits else _LAST_EXTRA
        while extra < _MOST_EXTRA and extra * self.typical_in_fit < in_fit:
            extra *= 2
        return self.usual * extra


def typical_size(dates: FittedDates) -> int | None:
    """The power of 2 nearest to the sizes that the fit took; None if it took no descendants."""
    sizes = [date.report.n_descendants for date in dates if date.report]
    logs = [math.log2(size) for size in sizes if size > 0]
    return 1 << round(sum(logs) / len(logs)) if logs else None
