"""A structured note: coupons, early redemption, and a loss once it has knocked in."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, SupportsArray, Vector
from ilattice.contracts.barrier import aligned, watch_times
from ilattice.contracts.payoffs import Put
from ilattice.contracts.symbols import Symbol
from ilattice.contracts.tape import Tape
from ilattice.contracts.underlyings import Min, Underlying, as_prices, check_underlying, form_of
from ilattice.contracts.writer import BuiltInWriter
from ilattice.limits import MAX_DATES, MAX_REMEMBERED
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
    2. The note ends at its notional, if the level is at or above ``autocall``.
    3. On the dates in ``issuer_call``, the issuer may end it at its notional.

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
    watch : sequence of float, optional
        By default the last date alone.
    strike : float, default 1
    knocked_in : bool
        Whether it has knocked in already.
    missed_coupons : int
        How many are owed already. Each is as large as the first that is listed.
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
    watch: tuple[float, ...] | None = None
    strike: float = 1.0
    knocked_in: bool = False
    missed_coupons: int = 0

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
        watch: Vector | None = None,
        strike: Number = 1,
        knocked_in: bool = False,
        missed_coupons: int = 0,
    ) -> None:
        check_underlying(on)
        dates = tuple(checks.increasing_times("times", times, minimum=0).tolist())
        if watch is not None:
            listed = checks.increasing_times("watch", watch, minimum=0).tolist()
            watch = watch_times(tuple(listed), dates)
        self._store(
            initial=checks.number_or_vector("initial", initial, "asset", above=0),
            times=dates,
            on=on,
            notional=checks.number("notional", notional, above=0),
            coupon=_coupons(coupon, len(dates)),
            coupon_barrier=_levels("coupon_barrier", coupon_barrier, len(dates)),
            memory=checks.flag("memory", memory),
            autocall=_levels("autocall", autocall, len(dates)),
            issuer_call=_call_dates(issuer_call, dates),
            knock_in=None if knock_in is None else checks.number("knock_in", knock_in),
            watch=watch,
            strike=checks.number("strike", strike, above=0),
            knocked_in=checks.flag("knocked_in", knocked_in),
            missed_coupons=checks.integer(
                "missed_coupons", missed_coupons, minimum=0, maximum=MAX_DATES
            ),
        )
        self._check_each_term_counts()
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

    def _named(
        self, time: float, knocked_in: bool | None, missed_coupons: int | None, n_rights: int | None
    ) -> dict[str, float]:
        """Its program's state just before ``time``. None is as it stands today."""
        checks.integer("n_rights", 1 if n_rights is None else n_rights, minimum=1, maximum=1)
        knocked_in = self.knocked_in if knocked_in is None else knocked_in
        may_have_hit = self.knock_in is not None and (self.watch or self.times[-1:])[0] < time
        if knocked_in != self.knocked_in and (self.knocked_in or not may_have_hit):
            raise ValueError(
                f"knocked_in={knocked_in} is no mode that this note can be in before "
                f"time={time:g}; price a Note with knocked_in={knocked_in}"
            )
        n_passed = bisect_left(self.times, time)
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

    def _written(self, spot: Array) -> Tape:
        """As a program."""
        self.check_assets(len(spot))
        can_miss = self.memory and self.coupon_barrier is not None
        if (most := self.missed_coupons + can_miss * len(self.times)) > MAX_REMEMBERED:
            raise ValueError(
                f"memory=True on {most:,} coupons is past the limit of {MAX_REMEMBERED:,}; "
                "use fewer dates"
            )
        c = BuiltInWriter(spot)
        _write(c, self, len(spot))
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

    def _check_each_term_counts(self) -> None:
        if self.knock_in is None and self.watch is not None:
            raise ValueError(
                f"watch={checks.show(self.watch)} has no barrier to watch; "
                "give knock_in, or leave watch out"
            )
        if self.knock_in is None and not self.knocked_in and self.strike != 1:
            raise ValueError(
                f"strike={self.strike:g} counts only once the note has knocked in, and it cannot; "
                "give knock_in, or knocked_in=True for a loss with no barrier"
            )
        if self.missed_coupons and not self.memory:
            raise ValueError(
                f"missed_coupons={self.missed_coupons} are never paid without memory; "
                "pass memory=True, or leave missed_coupons out"
            )


def _write(c: BuiltInWriter, note: Note, n_assets: int) -> None:
    underlying = Put(note.strike, note.on)
    form = underlying.form(n_assets)
    dates = {time: k for k, time in enumerate(note.times)}
    can_knock_in = note.knock_in is not None and not note.knocked_in
    watch = set(note.watch or note.times[-1:]) if can_knock_in else set()
    calls = set(note.issuer_call) - {note.maturity}
    coupons = (note.notional * np.full(len(dates), note.coupon)).tolist()
    is_in: Symbol | bool = note.knocked_in
    owed: Symbol | float = note.missed_coupons * coupons[0]
    if note.missed_coupons:
        owed = c.one_of("owed", [k * coupons[0] for k in range(note.missed_coupons, -1, -1)])
    for time in sorted(watch | dates.keys()):
        level = underlying._level_in(c, c.observe(time) / note.initial, time, form)
        if time in watch and note.knock_in is not None:
            is_in = is_in | (level <= note.knock_in)
            c.named("knocked_in", is_in)
        if time not in dates:
            continue
        k = dates[time]
        barrier, autocall = _on_date(note.coupon_barrier, k), _on_date(note.autocall, k)
        is_paid = True if barrier is None else level >= barrier
        c.pay(is_paid * (owed + coupons[k]))
        if note.memory:
            owed = (1 - is_paid) * (owed + coupons[k])
            c.named("owed", owed)
        if autocall is not None:
            c.end(level >= autocall, pay=note.notional)
        if time in calls:
            c.end(c.choose(by="issuer"), pay=note.notional)
        loss = note.notional * (1 - level / note.strike).clip(0)
        c.suggest(loss, *([note.notional / note.strike * level] if form is None else []))
    c.pay(note.notional)
    c.pay(-1 * is_in * loss)


def _on_date(levels: float | tuple[float | None, ...] | None, index: int) -> float | None:
    return levels[index] if isinstance(levels, tuple) else levels


def _rebuilt(kind: type[Note], arguments: dict[str, object]) -> Note:
    build: Callable[..., Note] = kind
    return build(**arguments)


def _check_one_per_date(name: str, values: Collection[object], n_dates: int) -> None:
    if len(values) != n_dates:
        raise ValueError(
            f"{name} has {len(values)} entries, {checks.show(values)}, for {n_dates} date(s) in "
            "times; give one per date, or one number for all"
        )


def _coupons(coupon: object, n_dates: int) -> float | tuple[float, ...]:
    shares = checks.number_or_vector("coupon", coupon, "date", minimum=0)
    if np.max(shares) >= 1:
        raise ValueError(
            f"coupon={checks.show(shares)} pays the whole notional or more on one date; "
            "give a share of the notional, such as 0.02 for 2%"
        )
    if isinstance(shares, float):
        return shares
    _check_one_per_date("coupon", shares, n_dates)
    return tuple(shares.tolist())


def _levels(name: str, value: object, n_dates: int) -> float | tuple[float | None, ...] | None:
    if not checks.is_sequence(value):
        return None if value is None else checks.number(name, value)
    _check_one_per_date(name, value, n_dates)
    return tuple(
        None if level is None else checks.number(f"{name}[{i}]", level)
        for i, level in enumerate(value)
    )


def _call_dates(value: object, dates: tuple[float, ...]) -> tuple[float, ...]:
    if checks.is_sequence(value) and len(value) == 0:
        return ()
    listed = checks.increasing_times("issuer_call", value, minimum=0).tolist()
    times = aligned(tuple(listed), dates)
    if strays := set(times).difference(dates):
        time = min(strays)
        nearest = min(dates, key=lambda date: abs(date - time))
        raise ValueError(
            f"issuer_call has {time!r}, which is not one of times; the nearest is {nearest!r}: "
            "use that, or add the date to times with a coupon of 0"
        )
    return times
