"""One record for each key of a trade file and each column of a book or a DataFrame."""

from functools import lru_cache, partial
from typing import get_args

from ilattice import checks
from ilattice.contracts.barrier import BarrierKind
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.field import Field, Of, Shape, Unit, Zero
from ilattice.limits import MAX_DATES

NOTE = "note"
SHARE = "share"
OPTION_TYPES = ("call", "put")
TYPES = (*OPTION_TYPES, NOTE, SHARE)
# Before a name, this makes it that of an argument of a written contract.
ARGUMENT = "argument "
BARRIER_KINDS: dict[str, BarrierKind] = {kind: kind for kind in get_args(BarrierKind)}

# A plain rate a year beyond this is more likely a percentage that has lost its sign.
PLAIN_YEARLY_COUPON = 0.5
_NOTE_BARRIERS = "knock_in and coupon_barrier"
_COMMON_FIELDS = (
    Field(
        "id",
        Of.ROW,
        synonyms="trade id, deal id, trade ref, trade reference, trade no, trade number, "
        "deal number",
        fallbacks="trade, deal, ref, reference, ticket, position id, contract symbol",
    ),
    Field(
        "assets",
        Of.ROW,
        synonyms="asset, underlying, underlyings, underlier, underlyer, underlying asset, "
        "underlying symbol, underlying ticker",
        fallbacks="ticker, symbol, stock, underlying id, underlying name",
    ),
    Field(
        "type",
        Of.EITHER,
        synonyms="call/put, put/call, call or put, put or call, c/p, p/c, cp flag, option type, "
        "opt type, right",
    ),
    Field("on", Of.EITHER),
    Field(
        "strike",
        Of.EITHER,
        Unit.PRICE,
        Shape.PER_DATE,
        may_be_share=True,
        synonyms="strikes, strike price, exercise price",
    ),
    Field(
        "maturity",
        Of.EITHER,
        Unit.TIME,
        synonyms="maturity date, expiry, expiry date, expiration, expiration date, exp date",
        fallbacks="tenor, end date, exp",
    ),
    Field("weights", Of.EITHER, Unit.NUMBER, Shape.PER_ASSET, may_be_share=True, synonyms="weight"),
    Field("rank", Of.EITHER, Unit.NUMBER),
    Field("exercise", Of.OPTION, Unit.TIME, Shape.SCHEDULE, counterpart="times and issuer_call"),
    Field("exercise_start", Of.OPTION, Unit.TIME),
    Field(
        "n_rights", Of.OPTION, Unit.NUMBER, read=partial(fields.whole, minimum=1, maximum=MAX_DATES)
    ),
    Field("barrier", Of.OPTION, shape=Shape.TABLE, counterpart=_NOTE_BARRIERS),
    Field("barrier_kind", Of.OPTION, synonyms="barrier type", counterpart=_NOTE_BARRIERS),
    Field("barrier_level", Of.OPTION, Unit.PRICE, counterpart=_NOTE_BARRIERS),
    Field(
        "rebate",
        Of.OPTION,
        Unit.MONEY,
        zero=Zero.NOTHING,
        synonyms="barrier rebate, cash rebate, rebate amount",
    ),
    Field("watch", Of.EITHER, Unit.TIME, Shape.SCHEDULE),
    Field(
        "initial",
        Of.NOTE,
        Unit.PRICE,
        Shape.PER_ASSET,
        synonyms="initial price, initial prices, initial fixing, initial fixings",
    ),
    Field(
        "times",
        Of.NOTE,
        Unit.TIME,
        Shape.SCHEDULE,
        synonyms="coupon dates, coupon schedule, coupon frequency",
        counterpart="exercise",
    ),
    Field("notional", Of.NOTE, Unit.SIZE, read=fields.large_amount),
    Field(
        "coupon",
        Of.NOTE,
        Unit.SHARE,
        Shape.PER_DATE,
        read=fields.coupon,
        largest_share=fields.PLAIN_COUPON,
    ),
    Field("coupon_barrier", Of.NOTE, Unit.SHARE, Shape.PER_DATE, read=fields.level_or_none),
    Field("memory", Of.NOTE, read=fields.flag),
    Field(
        "autocall",
        Of.NOTE,
        Unit.SHARE,
        Shape.PER_DATE,
        read=fields.level_or_none,
        synonyms="autocall barrier, autocall level, autocall trigger",
    ),
    Field("issuer_call", Of.NOTE, Unit.TIME, Shape.SCHEDULE, synonyms="call dates, call schedule"),
    Field(
        "knock_in",
        Of.NOTE,
        Unit.SHARE,
        read=fields.level_or_none,
        synonyms="knock in barrier, knock in level, ki barrier, ki level",
        counterpart="barrier_kind and barrier_level",
    ),
    Field("knocked_in", Of.NOTE, read=fields.flag),
    Field("missed_coupons", Of.NOTE, Unit.NUMBER),
    Field("fixings", Of.WRITTEN, shape=Shape.TABLE),
    Field(
        "style", Of.ROW, synonyms="exercise style, exercise type, option style, ex style, a/e, e/a"
    ),
    Field(
        "schedule",
        Of.ROW,
        Unit.TIME,
        Shape.SCHEDULE,
        synonyms="exercise dates, exercise schedule, exercise frequency, frequency",
    ),
    Field(
        "quantity",
        Of.POSITION,
        Unit.SIZE,
        synonyms="qty",
        fallbacks="position, contracts, lots, units, size",
    ),
    Field("side", Of.POSITION, synonyms="buy/sell, b/s, long/short, l/s", fallbacks="direction"),
    Field(
        "multiplier",
        Of.POSITION,
        Unit.SIZE,
        synonyms="contract size, contract multiplier, lot size, mult",
    ),
    Field(
        "vol",
        Of.QUOTE,
        Unit.NUMBER,
        largest_share=checks.PLAIN_VOL,
        may_be_share=True,
        synonyms="volatility, implied vol, implied volatility, impl vol, iv, sigma",
    ),
    Field("market_price", Of.QUOTE, Unit.MONEY, synonyms="mkt price"),
)
# Only a book that has notes reads these. Beside options, "Lag" or "Buffer" is something else.
_TERM_SHEET_FIELDS = (
    Field(
        "strike_date",
        Of.NOTE,
        Unit.TIME,
        synonyms="initial fixing date, initial valuation date, initial observation date",
    ),
    Field(
        "coupon_rate",
        Of.NOTE,
        Unit.SHARE,
        largest_share=PLAIN_YEARLY_COUPON,
        zero=Zero.NOTHING,
        synonyms="coupon pa, coupon rate pa, coupon per annum, annual coupon, annual coupon rate, "
        "yearly coupon",
    ),
    Field(
        "coupon_watch",
        Of.NOTE,
        Unit.TIME,
        Shape.SCHEDULE,
        synonyms="coupon barrier observation, accrual dates, accrual frequency",
    ),
    Field("accrual", Of.NOTE, read=fields.flag, synonyms="range accrual"),
    Field("coupon_misses", Of.NOTE, Unit.NUMBER),
    Field("unpaid_coupon", Of.NOTE, Unit.SHARE, largest_share=fields.PLAIN_COUPON),
    Field(
        "payment_times",
        Of.NOTE,
        Unit.TIME,
        Shape.SCHEDULE,
        synonyms="payment dates, coupon payment dates, pay dates",
    ),
    Field(
        "payment_lag",
        Of.NOTE,
        Unit.BUSINESS_DAYS,
        zero=Zero.NOTHING,
        synonyms="pay lag, payment delay",
        fallbacks="settlement lag, lag",
    ),
    Field(
        "funding_spread",
        Of.NOTE,
        Unit.SHARE,
        largest_share=fields.PLAIN_SPREAD,
        zero=Zero.NOTHING,
        synonyms="issuer spread, credit spread",
    ),
    Field(
        "first_call",
        Of.NOTE,
        Unit.AGE,
        zero=Zero.NOTHING,
        synonyms="first call date, first autocall, first autocall date, nc, nc period, non call, "
        "non call period, no call period, lockout",
    ),
    Field(
        "step_down",
        Of.NOTE,
        Unit.SHARE,
        largest_share=fields.PLAIN_COUPON,
        zero=Zero.NOTHING,
        synonyms="autocall step down, autocall step",
    ),
    Field(
        "call_price",
        Of.NOTE,
        Unit.SHARE,
        Shape.PER_DATE,
        read=fields.level,
        zero=Zero.IN_DOUBT,
        synonyms="call prices, early redemption amount, early redemption price",
        fallbacks="redemption, redemption price, redemption amount",
    ),
    Field(
        "participation",
        Of.NOTE,
        Unit.SHARE,
        read=fields.level,
        zero=Zero.NOTHING,
        synonyms="participation rate, upside participation",
    ),
    Field(
        "cap",
        Of.NOTE,
        Unit.SHARE,
        read=fields.level_or_none,
        zero=Zero.IN_DOUBT,
        synonyms="max return, maximum return, max gain, maximum gain",
    ),
    Field(
        "buffer",
        Of.NOTE,
        Unit.SHARE,
        read=fields.level_or_none,
        largest_share=1,
        zero=Zero.IN_DOUBT,
        synonyms="buffer amount, downside buffer",
    ),
    Field(
        "average",
        Of.NOTE,
        Unit.TIME,
        Shape.SCHEDULE,
        synonyms="averaging, averaging dates, final averaging dates",
    ),
)
FIELDS = (*_COMMON_FIELDS, *_TERM_SHEET_FIELDS)
_BY_NAME = {field.name: field for field in FIELDS}


@lru_cache(maxsize=1024)
def field_of(name: str) -> Field:
    """The record of that name. A column that is only carried is plain text."""
    if name.startswith(ARGUMENT):
        return Field(name, Of.WRITTEN, Unit.ANY, Shape.ANY, largest_share=1)
    return _BY_NAME.get(name) or Field(name, Of.ROW)


def column_of(argument: str) -> str:
    """The column of a book that has a written contract's argument."""
    return argument if argument in BOOK_COLUMNS else ARGUMENT + argument


def keys_of(*owners: Of) -> tuple[str, ...]:
    """The names of the fields that describe any of these."""
    return tuple(field.name for field in FIELDS if field.of in owners)


OPTION_KEYS = keys_of(Of.OPTION, Of.EITHER)
NOTE_KEYS = keys_of(Of.NOTE, Of.EITHER)
CONTRACT_KEYS = keys_of(Of.OPTION, Of.NOTE, Of.EITHER, Of.WRITTEN)
POSITION_COLUMNS = keys_of(Of.POSITION)
QUOTE_COLUMNS = keys_of(Of.QUOTE)
BOOK_COLUMNS = tuple(field.name for field in FIELDS if field.shape is not Shape.TABLE)
TERM_SHEET_COLUMNS = tuple(field.name for field in _TERM_SHEET_FIELDS)
TIME_KEYS = tuple(field.name for field in FIELDS if field.unit in (Unit.TIME, Unit.AGE))
# The keys that files have always had. No new one joins them, as an old file may use it in a remark.
FIRST_KEYS = ("type", "on", "strike", "maturity", "weights", "rank", "exercise", "exercise_start")


def is_note(kind: object) -> bool:
    """Whether the value of ``type`` names a note."""
    return isinstance(kind, str) and fields.fold(kind) == NOTE
