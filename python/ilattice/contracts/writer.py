"""The verbs that a contract is written with."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Number, Vector
from ilattice.contracts.symbols import Operand, Symbol, symbol_of
from ilattice.contracts.tape import Recorder, Tape, here
from ilattice.limits import MAX_DATES, MAX_OPERATIONS, MAX_OPTIONS

PARTIES = "holder", "issuer"
# Times closer than this, in years, differ only by rounding.
SAME_TIME = 1e-12
# A fixing's time may have been worked out in another way, or typed to nine places.
_SAME_FIXING = 1e-9
_NO_OR_YES = False, True


def _checked_time(name: str, value: object) -> float:
    if isinstance(value, Symbol):
        raise TypeError(
            here().tell(f"{name} cannot be a symbol; write each date, with np.where on its amount")
        )
    try:
        return checks.number(name, value)
    except (TypeError, ValueError) as error:
        raise type(error)(here().tell(f"{error}, in years from today")) from None


class Writer:
    """What the function of a `Contract` is given. Times are in years from today."""

    def __init__(
        self,
        n_assets: int | None = None,
        fixings: Mapping[float, Array] | None = None,
        is_limited: bool = True,
    ) -> None:
        self._recorder = Recorder(is_limited)
        self._n_assets = n_assets
        self._fixings = fixings or {}
        self._now: float | None = None
        self._before = 0.0  # the time that was observed before that, or today
        self._n_dates = 0
        self._most_dates = MAX_DATES if is_limited else math.inf
        self.fixed_times: set[float] = set()

    def observe(self, time: Number) -> Symbol:
        """Move the clock to ``time``, never back, and give the prices then, shape (d,)."""
        time = _checked_time("time", time)
        before = self._now
        if before is not None and time != before and abs(time - before) <= SAME_TIME:
            time = time if math.isinf(self._most_dates) else before
        if before is not None and time < before:
            raise ValueError(
                here().tell(
                    f"observe({time:g}) would run the clock back from {before:g}; "
                    "observe in order of time, and keep earlier prices in a variable"
                )
            )
        self._before = self._before if before in (None, time) else self._clock()
        self._now = time
        self._n_dates += time != before
        if self._n_dates > self._most_dates:
            raise ValueError(
                here().tell(f"the contract is past the limit of {MAX_DATES:,} dates; use fewer")
            )
        if time >= 0:
            return Symbol(
                self._recorder, self._recorder.add("observe", (), time), (self._n_assets,)
            )
        fixed = self._fixing(time)
        return Symbol(self._recorder, self._recorder.add("fixing", (), (time, fixed)), fixed.shape)

    def _fixing(self, time: float) -> Array:
        known = time
        if time not in self._fixings:
            known = min(self._fixings, key=lambda each: abs(each - time), default=math.inf)
        if abs(known - time) > _SAME_FIXING:
            raise ValueError(
                here().tell(
                    f"observe({time!r}) is before today, and fixings has no prices for it; "
                    f"pass fixings={{{time!r}: prices}} to Contract"
                )
            )
        self.fixed_times.add(known)
        return self._fixings[known]

    def lowest(self) -> Symbol:
        """Each price's lowest since the observation before, or since today; shape (d,)."""
        return self._extreme("lowest")

    def highest(self) -> Symbol:
        """Each price's highest since the observation before, or since today; shape (d,)."""
        return self._extreme("highest")

    def _extreme(self, name: str) -> Symbol:
        if min(self._before, self._clock()) < 0:
            raise ValueError(
                here().tell(
                    f"{name}() looks back before today, where fixings hold no extremes; "
                    "observe(0) first, and write the extreme up to today as a number"
                )
            )
        return Symbol(self._recorder, self._recorder.add(name), (self._n_assets,))

    def bond(self, maturity: Number) -> Symbol:
        """The price now of 1 paid at ``maturity``, with no funding spread."""
        now, maturity = self._clock(), _checked_time("maturity", maturity)
        if now < 0:
            raise ValueError(
                here().tell(
                    f"this bond is priced at time {now:g}, before today, where fixings hold no "
                    "bonds; write the rate that was fixed as a number"
                )
            )
        if maturity < now - SAME_TIME:
            raise ValueError(
                here().tell(
                    f"bond({maturity:g}) has matured by the time {now:g} at which it is priced; "
                    "give its maturity in years from today, and not from then"
                )
            )
        maturity = maturity if maturity > now + SAME_TIME else now
        return Symbol(self._recorder, self._recorder.add("bond", (), maturity), ())

    def pay(self, amount: Operand, at: Number | None = None) -> None:
        """The holder gets ``amount``, of any sign, now or at the later time ``at``.

        Once written, it is owed even if the contract ends before ``at``.
        """
        self._recorder.add("pay", (self._one("amount", amount),), self._due(at))

    def end(self, when: Operand = True, pay: Operand = 0, at: Number | None = None) -> None:
        """Where ``when`` holds, pay that, and cancel all that is written after."""
        arguments = self._one("when", when), self._one("pay", pay)
        self._recorder.add("end", arguments, self._due(at))

    def choose(self, options: Vector = _NO_OR_YES, by: str = "holder") -> Symbol:
        """The option that serves that party best, given all that came before.

        The other party is ``"issuer"``. Between equally good options, the first is taken.
        """
        if not isinstance(by, str) or by not in PARTIES:
            raise ValueError(here().tell(f"by={checks.show(by)} is unknown; choose from {PARTIES}"))
        if self._clock() < 0:
            raise ValueError(
                here().tell(
                    f"this choice is at time {self._clock():g}, before today, so it has been made; "
                    "write what was chosen in its place"
                )
            )
        numbers = np.array([0.0, 1.0]) if options is _NO_OR_YES else self._options(options)
        is_boolean = options is _NO_OR_YES or np.asarray(options).dtype == bool
        number = self._recorder.add("choose", (), (by, numbers, float(is_boolean)))
        return Symbol(self._recorder, number, (), is_boolean)

    def require(self, condition: Operand) -> None:
        """Choices must be made so that this holds. It may depend on choices alone."""
        self._clock()
        self._recorder.add("require", (self._one("condition", condition),))

    def _options(self, options: object) -> Array:
        options = options.tolist() if isinstance(options, np.ndarray) else options
        listed = options if isinstance(options, Sequence) else ()
        if len(listed) > MAX_OPTIONS:
            raise ValueError(
                here().tell(
                    f"{len(listed):,} options are past the limit of {MAX_OPTIONS:,}; "
                    "use larger steps"
                )
            )
        kinds = int, float, np.bool_, np.integer, np.floating
        if not listed or not all(isinstance(x, kinds) and math.isfinite(x) for x in listed):
            raise ValueError(
                here().tell(
                    f"options={checks.show(options)} is no list of finite numbers; to choose "
                    "between amounts, write np.where(c.choose(), a, b)"
                )
            )
        return np.array(list(dict.fromkeys(map(float, listed))))

    def _clock(self) -> float:
        self._now = 0.0 if self._now is None else self._now
        return self._now

    def _due(self, at: object) -> float:
        now = self._clock()
        due = now if at is None else _checked_time("at", at)
        if due < now - SAME_TIME:
            raise ValueError(
                here().tell(
                    f"at={due:g} is before the time {now:g} at which this payment is known; "
                    "pay at that time or later, or write it before the clock moves"
                )
            )
        return max(due, now)

    def _one(self, name: str, value: Operand) -> int:
        symbol = symbol_of(self._recorder, value)
        if any(length not in (None, 1) for length in symbol.shape):
            raise ValueError(here().tell(one_number(name, symbol.shape)))
        return symbol.number

    def finished(self) -> Tape:
        self._recorder.is_closed = True
        return tuple(self._recorder.entries)


def one_number(name: str, shape: object) -> str:
    return (
        f"{name} has shape {shape}, and must be one number; "
        "index it, or reduce it with np.sum, np.min, np.any or their like"
    )


class BuiltInWriter(Writer):
    """With what `Option` and `Note` need besides, since they take code and name their modes."""

    def __init__(self, spot: Array) -> None:
        super().__init__(len(spot), is_limited=False)
        self._spot = spot

    def named(self, name: str, value: Operand) -> None:
        """From now on, this is what a lattice's keyword of that name sets."""
        self._recorder.add("name", (symbol_of(self._recorder, value).number,), name)

    def one_of(self, name: str, values: Sequence[float], is_chosen: bool = False) -> Symbol:
        """The first of the values, though the lattice is to be fitted for each of them."""
        number = self._recorder.add("given", (), (np.array(values, float), float(is_chosen)))
        symbol = Symbol(self._recorder, number, ())
        self.named(name, symbol)
        return symbol

    def suggest(self, payoff: Symbol, *features: Symbol) -> None:
        """What the fit is to see, up to now: a payoff, and any other features."""
        self._recorder.add("suggest", tuple(each.number for each in (payoff, *features)))

    def touch(self, level: Symbol, barrier: float, sign: int) -> Symbol:
        """Whether the level has been at or beyond the barrier at any moment since the last date.

        Beyond is above for a ``sign`` of 1. It must be asked on every date of a lattice, alike.
        """
        number = self._recorder.add("touch", (level.number,), (barrier, float(sign)))
        return Symbol(self._recorder, number, (), True)

    def growth_since_touch(self, if_passed: float) -> Symbol:
        """What 1 that was paid at that moment has grown to by now.

        It is ``if_passed`` at spots that are given beyond the barrier, and came by no path.
        """
        return Symbol(self._recorder, self._recorder.add("growth", (), if_passed), ())

    def call(
        self,
        function: Callable[[Array], object],
        checked: Callable[[Array], Array],
        prices: Symbol,
        is_one_number: bool = True,
    ) -> Symbol:
        """A user's function of many points' prices: traced if it can be, and else called back."""
        recorder = self._recorder
        rows = prices[None]
        rows.shape = None, len(self._spot)
        n_entries = len(recorder.entries)
        recorder.is_by_rows = True
        try:
            traced = function(cast(Array, rows))
        except Exception:
            traced = None
        finally:
            recorder.is_by_rows = False
        is_short = recorder.n_by_rows <= MAX_OPERATIONS
        if is_short and isinstance(traced, Symbol) and traced.ndim <= 2 - is_one_number:
            return Symbol(recorder, traced.number, (1, *traced.shape[1:]))[0]
        del recorder.entries[n_entries:]
        shape = checked(np.tile(self._spot, (2, 1))).shape[1:]
        return Symbol(recorder, recorder.add("call", (prices.number,), checked), shape)
