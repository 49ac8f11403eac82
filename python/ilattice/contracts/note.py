"""A structured note: coupons, early redemption, and a loss once it has knocked in."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, SupportsArray, Vector
from ilattice.contracts import note_checks
from ilattice.contracts.barrier import CONTINUOUS, Continuous, is_continuous
from ilattice.contracts.note_checks import on_date
from ilattice.contracts.payoffs import Put
from ilattice.contracts.symbols import Symbol
from ilattice.contracts.tape import Tape
from ilattice.contracts.underlyings import Min, Underlying, as_prices, check_underlying, form_of
from ilattice.contracts.writer import BuiltInWriter
from ilattice.limits import MAX_DATES, MAX_REMEMBERED
from ilattice.models.curves import Curve, number_or_curve, warn_of_percentages
from ilattice.value import Value

# A level this many times that at the initial prices was surely typed as a percentage or a price.
_HIGHEST_LEVEL = 5.0
_WORST = Min()


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Note(Value):
    """A callable or autocallable note.

    Its level is ``on`` applied to the prices over ``initial``. Every barrier and the strike are
    levels, so 0.6 is 60%. On each of ``times``, in this order:

    1. The coupon is paid, if the level is at or above ``coupon_barrier``.
    2. The note ends at its call price, if the level is at or above ``autocall``.
    3. On the dates in ``issuer_call``, the issuer may end it at its call price.

    On the last date it pays the notional, or once knocked in that times ``min(level / strike, 1)``.

    Parameters
    ----------
    initial : float or array_like of shape (d,)
        The prices at which it was struck. They stay fixed when the spots move.
    times : sequence of float
        The coupon dates still to come, in years from today. The last is maturity.
    on : Underlying, default Min()
    notional : float, default 100
    coupon : float, or a sequence with one per date
        A share of the notional for each date, not a rate a year.
    coupon_barrier : float, or a sequence with one per date, optional
    memory : bool
        Whether a coupon brings with it those missed since the last one that was paid.
    autocall : float, or a sequence with one per date, optional
        In a sequence, None is a date with no autocall.
    issuer_call : sequence of float
        Some of ``times``. The issuer calls so as to make the note worth least.
    knock_in : float, optional
        It knocks in if the level is at or under this at any time in ``watch``.
    watch : sequence of float or "continuous", optional
        By default the last date alone.
    strike : float, default 1
    knocked_in : bool
        Whether it has knocked in already.
    missed_coupons : int
        How many are owed already. Each is as large as the first that is listed.
    payment_times : sequence of float, optional
        When each date's payments are made; by default on the date itself.
    funding_spread : float or Curve
        Added to the rate that discounts the payments. It moves no forward.
    call_price : float, or a sequence with one per date, default 1
        The share of the notional that an autocall or the issuer's call pays.
    participation : float
        The last date also pays ``participation * (level - 1)`` of the notional, if positive.
    cap : float, optional
        The most that the participation pays, as a share of the notional.
    buffer : float, optional
        In place of a knock-in: the last date loses one for one under the level ``1 - buffer``.
    coupon_watch : sequence of float, optional
        A coupon needs its barrier met at all of these times since the date before.
    accrual : bool
        Whether a coupon is paid in proportion to those times instead.
    average : sequence of float, optional
        On the last date, each asset's price counts as its mean over these times.
    """

    initial: float | Array
    times: tuple[float, ...]
    on: Underlying = _WORST
    notional: float = 100.0
    coupon: float | tuple[float, ...] = 0.0
    coupon_barrier: float | tuple[float | None, ...] | None = None
    memory: bool = False
    autocall: float | tuple[float | None, ...] | None = None
    issuer_call: tuple[float, ...] = ()
    knock_in: float | None = None
    watch: tuple[float, ...] | Continuous | None = None
    strike: float = 1.0
    knocked_in: bool = False
    missed_coupons: int = 0
    payment_times: tuple[float, ...] | None = None
    funding_spread: float | Curve = 0.0
    call_price: float | tuple[float, ...] = 1.0
    participation: float = 0.0
    cap: float | None = None
    buffer: float | None = None
    coupon_watch: tuple[float, ...] | None = None
    accrual: bool = False
    average: tuple[float, ...] | None = None

    def __init__(
        self,
        initial: Number | Vector,
        times: Vector,
        *,
        on: Underlying = _WORST,
        notional: Number = 100,
        coupon: Number | Vector = 0,
        coupon_barrier: Number | Sequence[Number | None] | SupportsArray | None = None,
        memory: bool = False,
        autocall: Number | Sequence[Number | None] | SupportsArray | None = None,
        issuer_call: Vector = (),
        knock_in: Number | None = None,
        watch: Vector | Continuous | None = None,
        strike: Number = 1,
        knocked_in: bool = False,
        missed_coupons: int = 0,
        payment_times: Vector | None = None,
        funding_spread: Number | Curve = 0,
        call_price: Number | Vector = 1,
        participation: Number = 0,
        cap: Number | None = None,
        buffer: Number | None = None,
        coupon_watch: Vector | None = None,
        accrual: bool = False,
        average: Vector | None = None,
    ) -> None:
        check_underlying(on)
        dates = tuple(checks.increasing_times("times", times, minimum=0).tolist())
        self._store(
            initial=checks.number_or_vector("initial", initial, "asset", above=0),
            times=dates,
            on=on,
            notional=checks.number("notional", notional, above=0),
            coupon=note_checks.coupons(coupon, len(dates)),
            coupon_barrier=note_checks.levels("coupon_barrier", coupon_barrier, len(dates)),
            memory=checks.flag("memory", memory),
            autocall=note_checks.levels("autocall", autocall, len(dates)),
            issuer_call=note_checks.call_dates(issuer_call, dates),
            knock_in=None if knock_in is None else checks.number("knock_in", knock_in),
            watch=CONTINUOUS
            if is_continuous(watch)
            else note_checks.observed("watch", watch, dates),
            strike=checks.number("strike", strike, above=0),
            knocked_in=checks.flag("knocked_in", knocked_in),
            missed_coupons=checks.integer(
                "missed_coupons", missed_coupons, minimum=0, maximum=MAX_DATES
            ),
            payment_times=note_checks.payment_times(payment_times, dates),
            funding_spread=number_or_curve("funding_spread", funding_spread),
            call_price=note_checks.call_prices(call_price, len(dates)),
            participation=note_checks.upside("participation", participation, minimum=0),
            cap=None if cap is None else note_checks.upside("cap", cap, above=0),
            buffer=None if buffer is None else note_checks.buffer(buffer),
            coupon_watch=note_checks.observed("coupon_watch", coupon_watch, dates),
            accrual=checks.flag("accrual", accrual),
            average=note_checks.observed("average", average, dates),
        )
        warn_of_percentages("funding_spread", self.funding_spread)
        _check_each_term_counts(self)
        if isinstance(self.initial, np.ndarray):
            self.check_assets(len(self.initial))
        elif getattr(on, "weights", 0) is None:  # its level is 1 on any number of assets
            self._check_levels(1.0, is_signed=False)

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuilt, (type(self), vars(self).copy())

    @property
    def maturity(self) -> float:
        """The last date, in years."""
        return self.times[-1]

    def level(self, prices: Matrix) -> Array:
        """The level, shape (n,), for prices of shape (n, d)."""
        prices = as_prices(prices)
        self._check_count(prices.shape[1])
        return Put(self.strike, self.on).level(prices / self.initial, self.maturity)

    @property
    def _watch_times(self) -> tuple[float, ...]:
        """Those at which the knock-in is looked at; today alone, for a continuous watch."""
        return (0.0,) if isinstance(self.watch, str) else self.watch or self.times[-1:]

    def _named(
        self, time: float, knocked_in: bool | None, missed_coupons: int | None, n_rights: int | None
    ) -> dict[str, float]:
        """Its program's state just before ``time``. None is as it stands today."""
        checks.integer("n_rights", 1 if n_rights is None else n_rights, minimum=1, maximum=1)
        knocked_in = self.knocked_in if knocked_in is None else knocked_in
        may_have_hit = self.knock_in is not None and self._watch_times[0] < time
        if knocked_in != self.knocked_in and (self.knocked_in or not may_have_hit):
            raise ValueError(
                f"knocked_in={knocked_in} is no mode that this note can be in before "
                f"time={time:g}; price a Note with knocked_in={knocked_in}"
            )
        n_passed = bisect_left(self.times, time)
        before = self.times[n_passed - 1] if n_passed else -1.0
        begun = [t for t in self.coupon_watch or () if t > before] + [*(self.average or ())]
        if min(begun, default=time) < time:
            raise ValueError(
                f"the value at time={time:g} depends on the prices at {min(begun):g}, by "
                "coupon_watch or average; ask for an earlier time, or write a Contract with fixings"
            )
        most = self.missed_coupons + n_passed * (self.memory and self.coupon_barrier is not None)
        missed = self.missed_coupons if missed_coupons is None else missed_coupons
        if missed > most:
            raise ValueError(
                f"missed_coupons={missed} is more than this note can owe before time={time:g}; "
                f"pass at most {most}"
            )
        coupons = (self.notional * np.full(len(self.times), self.coupon)).tolist()
        passed = [coupons[0]] * self.missed_coupons + coupons[:n_passed]
        return {"knocked_in": float(knocked_in), "owed": sum(passed[len(passed) - missed :])}

    def _written(self, spot: Array, dates: Collection[float] = ()) -> Tape:
        """As a program. A continuous watch is told on a lattice's ``dates``, or else on its own."""
        self.check_assets(len(spot))
        can_miss = self.memory and self.coupon_barrier is not None
        if (most := self.missed_coupons + can_miss * len(self.times)) > MAX_REMEMBERED:
            raise ValueError(
                f"memory=True on {most:,} coupons is past the limit of {MAX_REMEMBERED:,}; "
                "use fewer dates"
            )
        c = BuiltInWriter(spot)
        _write(c, self, set(dates or self.times), len(spot))
        return c.finished()

    def check_assets(self, n_assets: int) -> None:
        """A ValueError if the terms make no sense on that many assets."""
        self._check_count(n_assets)
        form = form_of(self.on, n_assets)
        size = abs(float(self.level(np.full((1, n_assets), self.initial))[0]))
        if form is None:
            self._check_levels(max(size, 1.0), is_signed=True)
        elif form.kind == "sum" and form.weights.min() < 0:
            self._check_levels(float(np.abs(form.weights).sum()), is_signed=True)
        else:
            self._check_levels(size, is_signed=False)

    def _check_count(self, n_assets: int) -> None:
        if isinstance(self.initial, np.ndarray) and len(self.initial) != n_assets:
            raise ValueError(
                f"initial has {len(self.initial)} prices, {checks.show(self.initial)}, for "
                f"{n_assets} asset(s); give one per asset of the model"
            )

    def _check_levels(self, usual: float, is_signed: bool) -> None:
        for name in ("coupon_barrier", "autocall", "knock_in", "strike"):
            given = getattr(self, name)
            for level in given if isinstance(given, tuple) else (given,):
                if level is None or (name == "strike" and level == 1):
                    continue
                if abs(level) > _HIGHEST_LEVEL * usual or (level < 0 and not is_signed):
                    raise ValueError(
                        f"{name} has the level {level:g}, where the note's level is about "
                        f"{usual:g} at the initial prices; give a fraction, such as 0.6 for 60%"
                    )


def _write(c: BuiltInWriter, note: Note, told: set[float], n_assets: int) -> None:
    underlying = Put(note.strike, note.on)
    form = underlying.form(n_assets)
    dates = {time: k for k, time in enumerate(note.times)}
    dues = note.payment_times or note.times
    can_knock_in = note.knock_in is not None and not note.knocked_in
    watch = set(note._watch_times) if can_knock_in else set()
    watch |= told if can_knock_in and note.watch == CONTINUOUS else set()
    coupon_watch, average = set(note.coupon_watch or note.times), set(note.average or ())
    n_watched = Counter(bisect_left(note.times, time) for time in coupon_watch)
    calls = set(note.issuer_call) - {note.maturity}
    coupons = (note.notional * np.full(len(dates), note.coupon)).tolist()
    call_prices = (note.notional * np.full(len(dates), note.call_price)).tolist()
    is_in: Symbol | bool = note.knocked_in or note.buffer is not None
    owed: Symbol | float = note.missed_coupons * coupons[0]
    if note.missed_coupons:
        owed = c.one_of("owed", [k * coupons[0] for k in range(note.missed_coupons, -1, -1)])
    total: Symbol | None = None
    met: Symbol | None = None  # all of the coupon's times so far, or with accrual how many
    for time in sorted(watch | coupon_watch | average | dates.keys()):
        k, prices = bisect_left(note.times, time), c.observe(time) / note.initial
        level = actual = underlying._level_in(c, prices, time, form)
        if time in average:
            total = prices if total is None else total + prices
        if time == note.maturity and total is not None:
            level = underlying._level_in(c, total / len(average), time, form)
        if time in watch and note.knock_in is not None:
            is_between = note.watch == CONTINUOUS and time > 0
            is_in |= c.touch(actual, note.knock_in, -1) if is_between else level <= note.knock_in
            c.named("knocked_in", is_in)
        if time in coupon_watch and (barrier := on_date(note.coupon_barrier, k)) is not None:
            is_met = level >= barrier
            if met is None:
                met = is_met
            elif note.accrual:
                met = 1 * met + is_met
            else:
                met = met & is_met
        if time not in dates:
            continue
        paid: Symbol | int = 1
        if met is not None:
            paid = met / n_watched[k] if note.accrual else met
        met = None
        c.pay(paid * (owed + coupons[k]), at=dues[k])
        if note.memory:
            owed = (1 - paid) * (owed + coupons[k])
            c.named("owed", owed)
        if time == note.maturity and note.participation:
            gain = (note.participation * (level - 1)).clip(0, note.cap)
            c.pay(note.notional * gain, at=dues[k])
        if (autocall := on_date(note.autocall, k)) is not None:
            c.end(level >= autocall, pay=call_prices[k], at=dues[k])
        if time in calls:
            c.end(c.choose(by="issuer"), pay=call_prices[k], at=dues[k])
        loss = note.notional * (1 - (note.buffer or 0) - level / note.strike).clip(0)
        c.suggest(loss, *([note.notional / note.strike * level] if form is None else []))
    c.pay(note.notional, at=dues[-1])
    c.pay(-1 * is_in * loss, at=dues[-1])


def _rebuilt(kind: type[Note], arguments: dict[str, object]) -> Note:
    build: Callable[..., Note] = kind
    return build(**arguments)


def _check_each_term_counts(note: Note) -> None:
    _check_loss(note)
    _check_coupons(note)
    if note.cap is not None and not note.participation:
        raise ValueError(f"cap={note.cap:g} has no upside to cap; give participation, or no cap")
    has_autocall = any(on_date(note.autocall, k) is not None for k in range(len(note.times)))
    has_call = any(time < note.maturity for time in note.issuer_call)
    if np.any(np.not_equal(note.call_price, 1)) and not (has_autocall or has_call):
        raise ValueError(
            f"call_price={checks.show(note.call_price)} is never paid, as nothing calls the note; "
            "give autocall or issuer_call, or leave call_price out"
        )


def _check_loss(note: Note) -> None:
    can_knock_in = note.knock_in is not None or note.knocked_in
    if note.buffer is not None and can_knock_in:
        other = "knocked_in=True" if note.knock_in is None else f"knock_in={note.knock_in:g}"
        raise ValueError(
            f"buffer={note.buffer:g} and {other} each say what is lost at maturity; give one"
        )
    if note.knock_in is None and note.watch is not None:
        raise ValueError(
            f"watch={checks.show(note.watch)} has no barrier to watch; "
            "give knock_in, or leave watch out"
        )
    if not can_knock_in and note.strike != 1:
        raise ValueError(
            f"strike={note.strike:g} counts only once the note has knocked in, and it cannot; "
            "give knock_in, or knocked_in=True for a loss with no barrier"
        )


def _check_coupons(note: Note) -> None:
    if note.missed_coupons and not note.memory:
        raise ValueError(
            f"missed_coupons={note.missed_coupons} are never paid without memory; "
            "pass memory=True, or leave missed_coupons out"
        )
    if note.accrual and note.coupon_watch is None:
        raise ValueError("accrual=True has no times to accrue over; list them in coupon_watch")
    if note.accrual and note.memory:
        raise ValueError(
            "accrual=True pays part of a coupon, and memory=True brings back whole ones; give one"
        )
    if note.coupon_watch is None:
        return
    if note.coupon_barrier is None:
        raise ValueError(
            f"coupon_watch={checks.show(note.coupon_watch)} has no barrier to watch; "
            "give coupon_barrier, or leave coupon_watch out"
        )
    watched = {bisect_left(note.times, time) for time in note.coupon_watch}
    for k, date in enumerate(note.times):
        has_barrier = on_date(note.coupon_barrier, k) is not None
        if has_barrier and k not in watched and (on_date(note.coupon, k) or note.memory):
            raise ValueError(
                f"coupon_watch has no time for the coupon at {date:g}, since the date before; "
                "add that date to coupon_watch, or give it a coupon_barrier of None"
            )
