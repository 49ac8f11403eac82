"""A book's trades as they stood in an earlier market."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from ilattice.contracts import (
    American,
    AnyContract,
    Bermudan,
    Contract,
    CustomPayoff,
    European,
    Note,
    Option,
)
from ilattice.contracts.barrier import CONTINUOUS
from ilattice.frontends.day import Earlier
from ilattice.frontends.files import fields
from ilattice.frontends.files.book.book import Holding
from ilattice.frontends.files.book.own_vols import with_flat_vol
from ilattice.frontends.files.contract.functions import Functions
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.frontends.files.market.models import BuiltIn
from ilattice.frontends.files.times.dates import SAME_TIME
from ilattice.frontends.files.trades import SHARE_OPTION, read_contract
from ilattice.frontends.risk import fixed_forwards
from ilattice.models import Bachelier, BlackScholes
from ilattice.models.market import Market
from ilattice.value import changed

_NOTE_TIMES = ("times", "issuer_call", "payment_times", "coupon_watch", "average")
_TIMED_ENTRIES = ("observe", "bond", "pay", "end")

_Watch = tuple[float, ...] | str | None


def _watch(contract: AnyContract) -> _Watch:
    if isinstance(contract, Option):
        return contract.barrier.watch if contract.barrier else None
    return contract.watch if isinstance(contract, Note) else None


def _fixing_times(contract: AnyContract) -> Collection[float]:
    """All on which it looks at the market, but a barrier's own."""
    if isinstance(contract, Option):
        return () if contract.exercise.continuous else contract.exercise.times
    if isinstance(contract, Note):
        return *contract.times, *(contract.coupon_watch or ()), *(contract.average or ())
    return [x.data for x in contract._tape if x.operation == "observe" and type(x.data) is float]


def _moved(
    contract: AnyContract, move: Callable[[float], float], watched: Iterable[float]
) -> AnyContract:
    """With each of its times moved, and its barrier also ``watched`` before them."""
    if isinstance(contract, Contract):
        tape = tuple(
            x._replace(data=move(x.data))
            if x.operation in _TIMED_ENTRIES and isinstance(x.data, float)
            else x
            for x in contract._tape
        )
        return Contract._of(contract._name, tape, contract.funding_spread, contract._n_assets)
    watch = _watch(contract)
    if isinstance(watch, tuple):
        watch = tuple(sorted({*watched, *map(move, watch)}))
    if isinstance(contract, Note):
        given = {name: getattr(contract, name) for name in _NOTE_TIMES}
        times = {name: tuple(map(move, own)) for name, own in given.items() if own}
        return changed(contract, watch=watch, **times)
    exercise = contract.exercise
    if isinstance(exercise, American):
        exercise = American(move(exercise.maturity), exercise.start and move(exercise.start))
    elif isinstance(exercise, European):
        exercise = European(move(exercise.maturity))
    else:
        exercise = Bermudan(list(map(move, exercise.times)))
    barrier = contract.barrier and changed(contract.barrier, watch=watch or exercise.times)
    return replace(contract, exercise=exercise, barrier=barrier)


class Previous:
    """An earlier market of the same kind. ``name`` is the argument that gave it."""

    def __init__(self, name: str, market: NamedMarket, today: NamedMarket) -> None:
        before, now = market.clock, today.clock
        if before.valuation_date is None or now.valuation_date is None:
            raise ValueError(f"{name} needs both markets' dates; give each a valuation_date")
        if before.valuation_date > now.valuation_date:
            raise ValueError(
                f"{name} is for {before.valuation_date}, after the market's "
                f"{now.valuation_date}; swap the two"
            )
        kinds = (f"{type(x.model).__name__} and {x.clock.day_count}" for x in (market, today))
        if (own := next(kinds)) != (usual := next(kinds)):
            raise ValueError(
                f"{name} has {own}, and the market {usual}; give both one model and one day_count"
            )
        self.market, self._today = market, today
        self._elapsed = before.until(now.valuation_date)

    def of(
        self, contract: AnyContract, model: BuiltIn, holding: Holding, functions: Functions
    ) -> Earlier:
        """Of a row with that trade today. A ValueError says why it cannot be known."""
        market, today = self.market, self._today
        assets = [self._place(today.names[asset]) for asset in holding.places]
        earlier = market.restricted(assets)
        if holding.has_own_vol:
            assert isinstance(earlier, Market) and isinstance(model, BlackScholes | Bachelier)
            assert isinstance(model.vol, float)
            earlier = with_flat_vol(earlier, market.carry, assets[0], model.vol)
        if earlier.n_shocks != model.n_shocks:
            raise ValueError(
                f"the previous market has {earlier.n_shocks} factor(s), and today's "
                f"{model.n_shocks}; give both the same"
            )
        then = None
        if self._elapsed and contract != SHARE_OPTION:
            watched = self._watched(contract, holding, assets, functions)
            if isinstance(contract, Note) and isinstance(earlier, Market):
                assert isinstance(model, Market)
                _check_knock_in(contract, earlier, model)
            if isinstance(contract, Option) and (watched or _watch(contract) == CONTINUOUS):
                _check_barrier(contract, earlier)
            then = _moved(contract, lambda time: today.clock.on(market.clock, time), watched)
        flags = fixed_forwards(today, holding.places)
        return Earlier(then, earlier, market.clock, today.clock, flags)

    def _place(self, name: str) -> int:
        if (place := self.market.positions.get(fields.fold(name))) is None:
            raise ValueError(f"the previous market has no {name!r}; add it")
        return place

    def _watched(
        self, contract: AnyContract, holding: Holding, assets: list[int], functions: Functions
    ) -> list[float]:
        """When its barrier was watched in between. Any other date in between is refused.

        A date on the earlier day itself needs nothing: that day's spots had fixed what it paid.
        """
        terms = dict(holding.terms)
        clock = self.market.clock
        if "strike_date" in terms and isinstance(contract, Note):
            struck = clock.moment("strike_date", terms["strike_date"])
            if clock.until(struck) > 0:
                raise ValueError(
                    f"it was struck on {struck}, after the previous market; take its value less "
                    "what was paid for it"
                )
        if isinstance(contract, Note):  # these are today's, and move no date
            terms |= {"missed_coupons": 0, "unpaid_coupon": 0}
        try:
            read = read_contract(terms, self.market, assets, functions)
        except (TypeError, ValueError) as error:
            raise ValueError(f"in the previous market, {error}") from None

        def passed(then: Iterable[float], now: Collection[float]) -> list[float]:
            last = self._elapsed + (-SAME_TIME if 0 in now else SAME_TIME)
            return [time for time in then if 0 < time < last]

        then, now = (x if isinstance(x, tuple) else () for x in map(_watch, (read, contract)))
        watched = passed(then, now)
        lost = passed(_fixing_times(read), _fixing_times(contract)) + watched * (not now)
        if lost:
            raise ValueError(
                f"it had a date on {clock.label(min(lost))}, and the row does not tell "
                "how it stood before; price the earlier day's own book, and take the difference"
            )
        return watched


def _check_knock_in(note: Note, earlier: Market, today: Market) -> None:
    if note.knocked_in and note.knock_in is not None and note.watch is not None:
        before, now = note.level([earlier.spot, today.spot])
        if now <= note.knock_in < before:
            raise ValueError(
                f"its level fell through knock_in, from {before:.4g} to {now:.4g}, so knocked_in "
                "may be new; price the earlier day's own book, and take the difference"
            )


def _check_barrier(option: Option, earlier: BuiltIn) -> None:
    barrier, payoff = option.barrier, option.payoff
    assert barrier is not None and not isinstance(payoff, CustomPayoff)
    (level,) = payoff.level(earlier.prices(earlier.initial_state()[None]), 0.0)
    if level >= barrier.level if barrier.is_up else level <= barrier.level:
        raise ValueError(
            f"in the previous market its underlying was {level:.6g}, through its barrier at "
            f"{barrier.level:.6g}; book it as what it then became"
        )
