"""What is paid on each date and how paths end, in the mean over a walk."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.graph import Term
from ilattice.compile.program import value_of
from ilattice.method.risk.walks import Ending, Moment, Walk, discounts

# A loss under this share of the notional is rounding.
_NOTHING = 1e-6


class Controlled:
    """The means of some numbers on each path, with their sum over all dates as a control variate.

    The mean of that sum is the price. So the parts of a price add up to it, and are less noisy.
    """

    def __init__(self) -> None:
        self.n_paths = 0
        self._origin = 0.0  # sums about a nearby point keep their digits
        self._control = np.zeros(2)  # the sum, and that of squares
        self._sizes = np.zeros(2)  # the sum of its absolute values, and that of their squares
        self._sums: dict[object, Array] = defaultdict(lambda: np.zeros(3))

    def add(self, control: Array, values: dict[object, Array]) -> None:
        """A key that is left out is 0 on those paths."""
        if not self.n_paths:
            self._origin = float(control.mean())
        self._sizes += np.abs(control).sum(), control @ control
        control = control - self._origin
        self.n_paths += len(control)
        self._control += control.sum(), control @ control
        for key, own in values.items():
            self._sums[key] += own.sum(), own @ own, own @ control

    def mean(self, key: object, price: float, price_error: float) -> tuple[float, float]:
        """With its standard error."""
        n = self.n_paths
        mean, square, product = self._sums[key] / n
        shift, spread = self._control / n
        variance, covariance = spread - shift**2, product - mean * shift
        is_noisy = variance > (_NOTHING * self._origin) ** 2
        slope = covariance / variance if is_noisy else 0.0
        left = max(square - mean**2 - slope * covariance, 0.0) / max(n - 2, 1)
        miss = self._origin + shift - price
        share = mean / (self._origin or math.inf)  # of the price, if no noise tells more
        error = np.hypot(np.sqrt(left), slope * price_error if is_noisy else share * price_error)
        return float(mean - slope * miss), float(error)

    def grain(self, price: float) -> float:
        """The part of the price that rests on one path, beyond an even share.

        Where few paths are paid, their own noise cannot tell how else it might be divided.
        """
        size, square = self._sizes.tolist()
        return abs(price) * max(square / size**2 - 1 / self.n_paths, 0.0) if square else 0.0


class Repayment(NamedTuple):
    """What a note owes its holder besides the coupons."""

    times: Sequence[float]
    notional: float
    call_prices: Array  # shares of that, by date
    is_knocked_in: bool  # already


class Flows:
    """Sums over the paths so far. Amounts are scaled.

    Attributes
    ----------
    means : Controlled
        Of ("value", due), which is discounted, and of ("amount", due).
    dues, possible_dues : set of float
        The times at which some path was paid, and at which one might have been.
    endings : mapping
        By time, how many paths end in each way.
    """

    def __init__(self, walk: Walk, repayment: Repayment | None) -> None:
        self._walk, self._repayment = walk, repayment
        self.means = Controlled()
        self.dues: set[float] = set()
        self.possible_dues: set[float] = set()
        self.endings: dict[float, Array] = defaultdict(lambda: np.zeros(max(Ending) + 1))
        # For a note: the paths that knock in and that lose, and the sums of losses and of squares.
        self.n_knocked_in = self.n_lost = 0
        self.losses = np.zeros(2)

    def add(self, n: int, rng: np.random.Generator) -> None:
        walk, repayment = self._walk, self._repayment
        values: dict[object, Array] = defaultdict(lambda: np.zeros(n))
        total, losses = np.zeros(n), np.zeros(n)
        is_in = np.full(n, bool(repayment and repayment.is_knocked_in))
        before = -1.0
        for k, moment in enumerate(walk.moments(n, walk.own_route(rng), keeps_ended=False), -1):
            paths = moment.paths
            self.possible_dues.update(moment.payments)
            for due, paid in moment.payments.items():
                if paid.any():
                    factors = discounts(walk.problem, moment.states, moment.time, due)
                    values["value", due][paths] += paid
                    values["amount", due][paths] += paid / factors
                    total[paths] += paid
                    self.dues.add(due)
            if (ended := moment.endings[moment.endings != Ending.NOT_YET]).size:
                self.endings[moment.time] += np.bincount(ended, minlength=max(Ending) + 1)
            if repayment is not None:
                is_in[paths] |= self._has_knocked_in(moment, before, k)
                losses[paths] += self._loss(moment, repayment, k)
            before = moment.time
        self.means.add(total, values)
        self.n_knocked_in += int(np.count_nonzero(is_in))
        if repayment is not None:
            losses *= losses > _NOTHING * repayment.notional
            self.n_lost += int(np.count_nonzero(losses))
            self.losses += losses.sum(), losses @ losses

    def _has_knocked_in(self, moment: Moment, before: float, k: int) -> np.ndarray | bool:
        walk = self._walk
        program = walk.problem.source.program if moment.cash_of is None else walk.course.program
        flags = [
            x for name, t, x in program.names if name == "knocked_in" and before < t <= moment.time
        ]
        if not flags or not isinstance(flag := flags[-1], Term):
            return bool(flags and flags[-1])
        if moment.cash_of is None:
            return flag.node in moment.nodes and bool(value_of(flag, moment.nodes).max() > 0.5)
        draft = walk.course.draft_from(walk.course.times[k], walk.course.layouts[k], k, None)
        amounts = np.full((len(draft.amounts), 1), walk.problem.scale)
        draft = draft._replace(payments=[draft.code.row(flag)], amounts=amounts, dues=[0.0])
        return moment.cash_of(draft) > 0.5

    def _loss(self, moment: Moment, repayment: Repayment, k: int) -> Array:
        """In currency. The first statement of a note's date is its coupon."""
        walk, problem = self._walk, self._walk.problem
        is_ended = moment.endings != Ending.NOT_YET
        if moment.time < problem.source.maturity or not is_ended.any():
            call_price = repayment.call_prices[np.searchsorted(repayment.times[:-1], moment.time)]
            return is_ended * repayment.notional * max(1 - call_price, 0.0)
        if moment.cash_of is not None:
            course = walk.course
            _, *repaying = course.program.statements_at[moment.time]
            draft = course.draft_from(course.times[k], course.layouts[k], k, None, repaying)
            factors = discounts(problem, moment.states, moment.time, repaying[-1].due)
            repaid = moment.cash_of(draft) * problem.scale / factors
        else:
            coupon = problem.source.program.statements_at[moment.time][0]
            ((due, paid),) = moment.payments.items()
            repaid = paid * problem.scale / problem.discount(due)
            repaid = repaid - np.ravel(value_of(coupon.amount, moment.nodes))[0]
        return np.maximum(repayment.notional - repaid, 0.0)
