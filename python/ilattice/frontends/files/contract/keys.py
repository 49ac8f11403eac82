"""One record for each key of a trade file and each column of a book or a DataFrame."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from functools import partial
from typing import get_args

from ilattice import checks
from ilattice.contracts.barrier import BarrierKind
from ilattice.frontends.files import fields
from ilattice.limits import MAX_DATES

NOTE = "note"
OPTION_TYPES = ("call", "put")
BARRIER_KINDS: dict[str, BarrierKind] = {kind: kind for kind in get_args(BarrierKind)}


class Of(Enum):
    """What a field describes. The last three are for books alone."""

    OPTION = auto()
    NOTE = auto()
    EITHER = auto()
    ROW = auto()
    POSITION = auto()
    QUOTE = auto()  # what a one-asset row may give in place of the market's vol


class Unit(Enum):
    """What a field's entries are, which decides how one such as 1,250 is read."""

    TEXT = auto()
    TIME = auto()  # years, a tenor or a date
    SHARE = auto()  # of a notional or of an initial price, so never in the thousands
    PRICE = auto()  # in the units of the spot
    MONEY = auto()
    SIZE = auto()  # how much is held, which hardly has three decimals
    NUMBER = auto()


class Shape(Enum):
    """How many entries a field has."""

    ONE = auto()
    SCHEDULE = auto()
    PER_ASSET = auto()
    PER_DATE = auto()  # or one for all dates
    TABLE = auto()  # which no cell can hold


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
    synonyms: str = ""
    fallbacks: str = ""
    counterpart: str = ""

    @property
    def is_amount(self) -> bool:
        """Whether it may well run to thousands."""
        return self.unit in (Unit.PRICE, Unit.MONEY, Unit.SIZE)


_NOTE_BARRIERS = "knock_in and coupon_barrier"
FIELDS = (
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
        synonyms="strikes, strike price, exercise price",
    ),
    Field(
        "maturity",
        Of.EITHER,
        Unit.TIME,
        synonyms="maturity date, expiry, expiry date, expiration, expiration date, exp date",
        fallbacks="tenor, end date, exp",
    ),
    Field("weights", Of.EITHER, Unit.NUMBER, Shape.PER_ASSET, synonyms="weight"),
    Field("rank", Of.EITHER, Unit.NUMBER),
    Field("exercise", Of.OPTION, Unit.TIME, Shape.SCHEDULE, counterpart="times and issuer_call"),
    Field("exercise_start", Of.OPTION, Unit.TIME),
    Field(
        "n_rights", Of.OPTION, Unit.NUMBER, read=partial(fields.whole, minimum=1, maximum=MAX_DATES)
    ),
    Field("barrier", Of.OPTION, shape=Shape.TABLE, counterpart=_NOTE_BARRIERS),
    Field("barrier_kind", Of.OPTION, synonyms="barrier type", counterpart=_NOTE_BARRIERS),
    Field("barrier_level", Of.OPTION, Unit.PRICE, counterpart=_NOTE_BARRIERS),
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
    Field(
        "style", Of.ROW, synonyms="exercise style, exercise type, option style, ex style, a/e, e/a"
    ),
    Field(
        "schedule",
        Of.ROW,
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
        synonyms="volatility, implied vol, implied volatility, impl vol, iv, sigma, vol %, "
        "volatility %, implied vol %, implied volatility %, impl vol %, iv %",
    ),
    Field("market_price", Of.QUOTE, Unit.MONEY, synonyms="mkt price"),
)
_BY_NAME = {field.name: field for field in FIELDS}


def field_of(name: str) -> Field:
    """The record of that name. A column that is only carried is plain text."""
    return _BY_NAME.get(name) or Field(name, Of.ROW)


def keys_of(*owners: Of) -> tuple[str, ...]:
    """The names of the fields that describe any of these."""
    return tuple(field.name for field in FIELDS if field.of in owners)


OPTION_KEYS = keys_of(Of.OPTION, Of.EITHER)
NOTE_KEYS = keys_of(Of.NOTE, Of.EITHER)
CONTRACT_KEYS = keys_of(Of.OPTION, Of.NOTE, Of.EITHER)
POSITION_COLUMNS = keys_of(Of.POSITION)
QUOTE_COLUMNS = keys_of(Of.QUOTE)
BOOK_COLUMNS = tuple(field.name for field in FIELDS if field.shape is not Shape.TABLE)
TIME_KEYS = tuple(field.name for field in FIELDS if field.unit is Unit.TIME)
# The keys that files have always had. No new one joins them, as an old file may use it in a remark.
FIRST_KEYS = ("type", "on", "strike", "maturity", "weights", "rank", "exercise", "exercise_start")


def is_note(kind: object) -> bool:
    """Whether the value of ``type`` names a note."""
    return isinstance(kind, str) and fields.fold(kind) == NOTE
