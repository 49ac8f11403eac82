"""A payoff together with its exercise rights."""

from bisect import bisect_left
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix
from ilattice.contracts.barrier import CONTINUOUS, Barrier
from ilattice.contracts.exercise import MOMENT, American, Bermudan, European
from ilattice.contracts.payoffs import Call, CustomPayoff, Put
from ilattice.contracts.symbols import Symbol
from ilattice.contracts.tape import Tape
from ilattice.contracts.underlyings import Form
from ilattice.contracts.writer import BuiltInWriter
from ilattice.limits import MAX_DATES
from ilattice.value import Value


@dataclass(frozen=True, eq=False, repr=False)
class Option(Value):
    """A contract: what is paid, and when the holder may ask for it.

    Parameters
    ----------
    payoff : Call, Put or CustomPayoff
    exercise : European, Bermudan or American
    barrier : Barrier, optional
        On the underlying of a call or a put.
    n_rights : int, default 1
        How many times a Bermudan may be exercised, once at most on each date: a swing option.
    """

    payoff: Call | Put | CustomPayoff
    exercise: European | Bermudan | American
    barrier: Barrier | None = None
    n_rights: int = 1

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
        self._check_strikes()
        self._check_barrier()
        self._store(
            n_rights=checks.integer("n_rights", self.n_rights, minimum=1, maximum=MAX_DATES)
        )
        if self.n_rights > 1 and not isinstance(self.exercise, Bermudan):
            raise ValueError(
                f"n_rights={self.n_rights} is not supported with {self.exercise!r}, since one "
                "right at most is used on each date; list the dates in a Bermudan"
            )

    def _check_barrier(self) -> None:
        if self.barrier is None:
            return
        if not isinstance(self.barrier, Barrier):
            raise TypeError(
                f"barrier must be a Barrier or None, got {checks.show(self.barrier)}; "
                "write for example Barrier('up-and-out', 170)"
            )
        if isinstance(self.payoff, CustomPayoff):
            raise ValueError(
                f"barrier={self.barrier!r} is not supported on a CustomPayoff, which has no "
                "underlying to watch; use a Call or a Put, on an Underlying of your own if need be"
            )
        if self.barrier.watch is not None:
            self.barrier._watch_times(self.exercise.times)
        elif self.exercise.continuous:
            raise ValueError(
                f"barrier={self.barrier!r} on an American has no dates to be watched on; "
                "pass watch='continuous', or list the times"
            )
        else:
            checks.warn_of_argument(
                f"barrier={self.barrier!r} has no watch, so it is looked at on the exercise dates "
                "alone; for one that is watched throughout, pass watch='continuous' or list each "
                "day, and otherwise pass watch=exercise.times"
            )

    def _check_strikes(self) -> None:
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

    def _named(
        self, time: float, knocked_in: bool | None, missed_coupons: int | None, n_rights: int | None
    ) -> dict[str, float]:
        """Its program's state just before ``time``. None is as it stands today."""
        can_knock_in = self.barrier is not None and not self.barrier.knocks_out
        words = {
            "knocked_in": None if can_knock_in else knocked_in,
            "missed_coupons": missed_coupons,
        }
        for name, value in words.items():
            if value is not None:
                raise ValueError(f"{name}={value} is no mode of {self!r}; leave it out")
        n_left = self.n_rights if n_rights is None else n_rights
        n_left = checks.integer("n_rights", n_left, minimum=1, maximum=self.n_rights)
        n_used = max(min(self.n_rights, len(self.exercise.times)) - n_left, 0)
        return {"knocked_in": float(bool(knocked_in)), "n_used": n_used}

    def _written(
        self, spot: Array, dates: Collection[float] = (), times: Sequence[float] | None = None
    ) -> Tape:
        """As a program. A continuous watch is also told on a lattice's ``dates``.

        An American is given the ``times`` of a Bermudan that stands for it.
        """
        c = BuiltInWriter(spot)
        _write(c, self, set(self.exercise.times if times is None else times), dates, len(spot))
        return c.finished()

    @property
    def _payoff_at_hit(self) -> float:
        """What an American's holder gets by exercising just before a continuous knock-out."""
        barrier, payoff = self.barrier, self.payoff
        if barrier is None or not barrier.knocks_out or barrier.watch != CONTINUOUS:
            return 0.0
        if isinstance(payoff, CustomPayoff) or not self.exercise.continuous:
            return 0.0
        return max(payoff.sign * (barrier.level - self.strike_at(0.0)), 0.0)


def _write(
    c: BuiltInWriter, option: Option, exercise: set[float], told: Collection[float], n_assets: int
) -> None:
    barrier, dates = option.barrier, option.exercise.times
    watch = set(barrier._watch_times(dates) if barrier else ())
    watch |= {*exercise, *told} if barrier and barrier.watch == CONTINUOUS else set()
    rebate = barrier.rebate if barrier else 0.0
    n_rights = min(option.n_rights, len(exercise))
    n_used = c.one_of("n_used", range(n_rights), is_chosen=True) if n_rights > 1 else None
    is_in = c.one_of("knocked_in", [0, 1]) if barrier and not barrier.knocks_out else None
    form = None if isinstance(option.payoff, CustomPayoff) else option.payoff.form(n_assets)
    for before, time in pairwise([0.0, *sorted(exercise | watch)]):
        level, payoff = _level_and_payoff(c, option, form, time, time in exercise)
        is_hit: Symbol | bool = False
        at_hit: Symbol | float = rebate
        # An American's holder sees a hit coming, and can exercise a moment before it.
        is_foreseen = option.exercise.continuous and time > dates[0]
        if barrier and barrier.watch == CONTINUOUS and time > 0:
            is_hit = c.touch(level, barrier.level, 1 if barrier.is_up else -1)
            amount = rebate
            # A hit in the moment after a dividend is a jump, which passes the barrier by.
            if is_foreseen and time - before > 2 * MOMENT * option.maturity:
                amount = max(rebate, option._payoff_at_hit)
            if amount and is_in is None:
                at_hit = amount * c.growth_since_touch(if_passed=rebate / amount)
            is_foreseen = False
        elif barrier and time in watch:
            is_hit = barrier._is_hit(level)
            is_foreseen &= time in exercise
        if is_in is not None:
            is_in = is_in | is_hit
            c.named("knocked_in", is_in)
            if rebate and time == option.maturity:
                c.pay(rebate * ~is_in)
        elif is_hit is not False and not is_foreseen:
            c.end(is_hit, pay=at_hit)
        if payoff is None:
            continue
        may_end = is_in is None and is_hit is not False and is_foreseen
        is_forced = time == option.maturity and not (may_end and rebate)
        takes: Symbol | bool = True if is_forced else c.choose()
        takes = takes if is_in is None else takes & is_in
        if n_used is None:
            c.end(takes, pay=payoff)
        else:
            c.pay(takes * payoff)
            n_used = n_used + takes
            c.named("n_used", n_used)
            c.end(n_used >= n_rights)
        if may_end:
            c.end(is_hit, pay=at_hit)


def _level_and_payoff(
    c: BuiltInWriter, option: Option, form: Form | None, time: float, is_due: bool
) -> tuple[Symbol, Symbol | None]:
    prices = c.observe(time)
    payoff = option.payoff
    if isinstance(payoff, CustomPayoff):
        return prices, payoff._amount_in(c, prices, time)
    level = payoff._level_in(c, prices, time, form)
    if not is_due:
        return level, None
    strike = option.strike_at(time)
    amount = (level - strike if payoff.sign > 0 else strike - level).clip(0)
    c.suggest(amount, *[level] * (form is None))
    return level, amount
