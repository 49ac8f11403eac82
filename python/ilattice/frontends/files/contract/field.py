"""What the readers can know of one key or column. `keys` has the table of them."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto

from ilattice.frontends.files import fields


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
