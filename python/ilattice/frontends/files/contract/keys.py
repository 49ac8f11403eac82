"""One record for each key of a trade file and each column of a book or a DataFrame."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from functools import lru_cache, partial
from typing import get_args

from ilattice import checks
from ilattice.contracts.barrier import BarrierKind
from ilattice.frontends.files import fields
from ilattice.limits import MAX_DATES

NOTE = "note"
SHARE = "share"
OPTION_TYPES = ("call", "put")
TYPES = (*OPTION_TYPES, NOTE, SHARE)
# Before a name, this makes it that of an argument of a written contract.
ARGUMENT = "argument "
BARRIER_KINDS: dict[str, BarrierKind] = {kind: kind for kind in get_args(BarrierKind)}


class Of(Enum):
    """What a field describes. The last three are for books alone."""

    OPTION = auto()
    NOTE = auto()
    EITHER = auto()
    WRITTEN = auto()
    ROW = auto()
    POSITION = auto()
    QUOTE = auto()  # what a one-asset row may give in place of the market's vol


class Unit(Enum):
    """What a field's entries are, which decides how 1,250 is read, and a heading's unit."""

    TEXT = auto()
    TIME = auto()  # years, a tenor or a date
    AGE = auto()  # a date, or a tenor from the contract's start
    BUSINESS_DAYS = auto()
    SHARE = auto()  # of a notional or of an initial price, so never in the thousands
    PRICE = auto()  # in the units of the spot
    MONEY = auto()
    SIZE = auto()  # how much is held, which hardly has three decimals
    NUMBER = auto()
    ANY = auto()


class Shape(Enum):
    """How many entries a field has."""

    ONE = auto()
    SCHEDULE = auto()
    PER_ASSET = auto()
    PER_DATE = auto()  # or one for all dates
    ANY = auto()
    TABLE = auto()  # which no cell can hold


class Zero(Enum):
    """What a book's 0 means, as some exports write one in every cell that does not apply."""

    NUMBER = auto()
    NOTHING = auto()
    IN_DOUBT = auto()


@dataclass(frozen=True)
class Field:
    """All that the readers know of one key or column.

    Attributes
    ----------
    read : callable, optional
        ``read(name, entry)``, for a term that goes straight to the argument of `Option` or `Note`
        of its name. A term that depends on others has none, and is read with them.
    largest_share : float
        Up to this size, a plain number under a heading with "%" may be a share, as 0.2 is for 20%.
    may_be_share : bool
        Whether a heading may say "%", though the unit is not SHARE.
    synonyms : str
        What other systems call the column, compared by their letters and digits in any case.
    fallbacks : str
        Names that stand for the column only where nothing else does, and are otherwise carried.
    counterpart : str
        What the other kind of contract has in its place.
    """

    name: str
    of: Of
    unit: Unit = Unit.TEXT
    shape: Shape = Shape.ONE
    _: KW_ONLY
    read: Callable[[str, object], object] | None = None
    largest_share: float = fields.PLAIN_LEVEL
    may_be_share: bool = False
    zero: Zero = Zero.NUMBER
    synonyms: str = ""
    fallbacks: str = ""
    counterpart: str = ""

    @property
    def is_amount(self) -> bool:
        """Whether it may well run to thousands."""
        return self.unit in (Unit.PRICE, Unit.MONEY, Unit.SIZE, Unit.ANY)

    @property
    def is_free_as_argument(self) -> bool:
        """Whether a function that takes this name may want a list or an amount, unlike us."""
        is_settled = self.name == "type" or self.is_amount or self.shape is Shape.PER_ASSET
        return self.of in (Of.OPTION, Of.NOTE, Of.EITHER) and not is_settled

    @property
    def is_money(self) -> bool:
        """Whether it may have a currency's sign. A quantity with one is no count of units."""
        return self.is_amount and self.of is not Of.POSITION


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
