"""The keys that describe a contract, by the kind that they belong to."""

from typing import get_args

from ilattice.contracts.barrier import BarrierKind
from ilattice.frontends.files import fields

NOTE = "note"
OPTION_TYPES = ("call", "put")
BARRIER_KINDS: dict[str, BarrierKind] = {kind: kind for kind in get_args(BarrierKind)}

_SHARED_KEYS = ("type", "on", "strike", "maturity", "weights", "rank")
PLAIN_OPTION_KEYS = (*_SHARED_KEYS, "exercise", "exercise_start")
OPTION_KEYS = (*PLAIN_OPTION_KEYS, "n_rights", "barrier", "barrier_kind", "barrier_level", "watch")
NOTE_KEYS = (
    *_SHARED_KEYS,
    "initial",
    "times",
    "notional",
    "coupon",
    "coupon_barrier",
    "memory",
    "autocall",
    "issuer_call",
    "knock_in",
    "watch",
    "knocked_in",
    "missed_coupons",
)
CONTRACT_KEYS = tuple(dict.fromkeys((*OPTION_KEYS, *NOTE_KEYS)))
# `barrier` is a table, which no cell can hold.
CONTRACT_COLUMNS = tuple(key for key in CONTRACT_KEYS if key != "barrier")
POSITION_COLUMNS = ("quantity", "side", "multiplier")
# What a one-asset row may give in place of the market's vol.
QUOTE_COLUMNS = ("vol", "market_price")
BOOK_COLUMNS = (
    *("id", "assets", *CONTRACT_COLUMNS, "style", "schedule"),
    *POSITION_COLUMNS,
    *QUOTE_COLUMNS,
)

# The keys that take a list, by what it has one entry for.
SCHEDULE_KEYS = ("exercise", "times", "issuer_call", "watch")
TIME_KEYS = (*SCHEDULE_KEYS, "maturity", "exercise_start")
PER_ASSET_KEYS = ("weights", "initial")
PER_DATE_KEYS = ("strike", "coupon", "coupon_barrier", "autocall")
# The keys that are in the units of the spot.
PRICE_KEYS = ("strike", "barrier_level", "initial")


def is_note(kind: object) -> bool:
    """Whether the value of ``type`` names a note."""
    return isinstance(kind, str) and fields.fold(kind) == NOTE
