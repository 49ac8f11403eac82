"""The shorthand of exports: C and P, A, E and B with a schedule, 0 for none, buy and sell."""

import re
from collections.abc import Collection, Mapping, Sequence

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.field import Of, Zero
from ilattice.frontends.files.contract.keys import POSITION_COLUMNS, SHARE, TYPES, field_of, is_note

_NAMES = ("id", "assets")
_BERMUDAN = "bermudan"
_TYPES = {"c": "call", "p": "put", **dict.fromkeys(("shares", "stock"), SHARE)}
TYPE_WORDS = (*TYPES, *_TYPES)
ZERO = re.compile(r"0([.,]0*)? ?(%|b?d|[wmy]|bps?)?", re.IGNORECASE)
NO_TERMS = (
    f"a row with a quantity and no terms is priced as a {SHARE}; to confirm that, write {SHARE} as "
    "its type"
)
_STYLES = {
    **dict.fromkeys(("e", "eu", "eur", "euro", "european"), "european"),
    **dict.fromkeys(("a", "am", "amer", "american"), "american"),
    **dict.fromkeys(("b", "berm", "bermuda", _BERMUDAN), _BERMUDAN),
}
# In a column of schedules, "A" is no American and "3M" no single date.
FREQUENCIES = {
    **dict.fromkeys(("w", "1w"), "weekly"),
    **dict.fromkeys(("m", "1m"), "monthly"),
    **dict.fromkeys(("q", "3m"), "quarterly"),
    **dict.fromkeys(("s", "sa", "6m"), "semiannual"),
    **dict.fromkeys(("a", "12m", "1y"), "annual"),
}
_ONE = ("1", "1.0")
SIDES = {
    **dict.fromkeys(("buy", "b", "bought", "bot", "long", "l"), 1),
    **dict.fromkeys(("buy to open", "buy to close", "bto", "btc"), 1),
    **dict.fromkeys(("sell", "s", "sold", "sld", "short", "write", "written"), -1),
    **dict.fromkeys(("sell to open", "sell to close", "sto", "stc"), -1),
    **dict.fromkeys(("purchase", "achat", "kauf", "compra", "acquisto", "koop"), 1),
    **dict.fromkeys(("sale", "vente", "verkauf", "venta", "venda", "vendita", "verkoop"), -1),
    **dict.fromkeys((*_ONE, "+1"), 1),
    **dict.fromkeys(("-1", "-1.0"), -1),
}
# An export may give a style in one of these, and a Bermudan's dates in another.
EXERCISE_COLUMNS = ("style", "exercise", "schedule")


def named(columns: Sequence[str], cells: Sequence[str]) -> dict[str, str]:
    """A row's cells by column. One such as N/A is empty, unless it may be a name."""
    return {
        column: "" if column not in _NAMES and cell.lower() in fields.BLANK_WORDS else cell
        for column, cell in zip(columns, cells, strict=False)
    }


def style_of(cell: str) -> str | None:
    """The exercise style that a cell names, if it names one."""
    return _STYLES.get(fields.fold(cell))


def is_term(column: str) -> bool:
    """Whether the column describes the contract."""
    return column in EXERCISE_COLUMNS or field_of(column).of not in (Of.ROW, Of.POSITION, Of.QUOTE)


def is_bare_holding(row: Mapping[str, str]) -> bool:
    """Whether it has a quantity and no terms, as a broker's line for shares does."""
    return bool(row.get("quantity")) and not any(cell for key, cell in row.items() if is_term(key))


def without_zeros(row: Mapping[str, str], arguments: Collection[str]) -> dict[str, str]:
    """The row with an empty cell where 0 stands for none, but under a function's arguments."""
    result = dict(row)
    for column, cell in row.items():
        zero = field_of(column).zero
        if zero is Zero.NUMBER or column in arguments or not ZERO.fullmatch(cell):
            continue
        if zero is Zero.IN_DOUBT and is_note(row.get("type")):
            other = ", or for a loss with no buffer, give knocked_in" if column == "buffer" else ""
            raise ValueError(f"{column} is {cell}, which may mean none; then leave it empty{other}")
        result[column] = ""
    return result


def spelled_out(row: Mapping[str, str]) -> dict[str, str]:
    """A built-in contract's row in a trade file's words, with style and schedule as one key."""
    result = {key: cell for key, cell in row.items() if key not in EXERCISE_COLUMNS}
    if kind := _TYPES.get(fields.fold(row.get("type", ""))):
        result["type"] = kind
    elif is_bare_holding(row):
        result["type"] = SHARE
    given = {key: row[key] for key in EXERCISE_COLUMNS if row.get(key)}
    if frequency := FREQUENCIES.get(fields.fold(given.get("schedule", ""))):
        given["schedule"] = frequency
    if is_note(row.get("type")) and "schedule" in given and not row.get("times"):
        result["times"] = given.pop("schedule")
    meant = {style_of(cell) or cell for cell in given.values()}
    if meant == {_BERMUDAN}:
        key, cell = given.popitem()
        raise ValueError(
            f"{key} is {show(cell)}, but a Bermudan needs dates; give a word such as quarterly, "
            "the number of evenly spaced dates or a list, there or in a column named schedule"
        )
    if meant.isdisjoint(_STYLES):
        meant.add(_BERMUDAN)
    if len(meant) > (1 if meant & {"european", "american"} else 2):
        cells = " and ".join(f"{key} is {show(cell)}" for key, cell in given.items())
        raise ValueError(f"{cells}; give one style, and one schedule only for a Bermudan")
    if meant := meant - {_BERMUDAN}:
        result["exercise"] = meant.pop()
    return result


def is_negative(cell: str) -> bool:
    """Whether a number has a minus sign, as -50, (50) and 50- do."""
    return cell.startswith(("-", "\u2212", "(")) or cell.endswith("-")


def quantity(cells: Mapping[str, object], columns: Collection[str], has_signs: bool) -> float:
    """How many units of the contract are held; negative if they are sold.

    ``has_signs`` is whether any row's side is -1, without which 1 may be the code for a sale.
    """
    for column in POSITION_COLUMNS:
        if column in columns and column not in cells:
            example = "buy or sell" if column == "side" else "a number, be it 1"
            raise ValueError(f"{column} is empty; write {example}")
    held = fields.large_amount("quantity", cells.get("quantity", 1))
    if "side" in cells:
        if cells["side"] in _ONE and not has_signs:
            raise ValueError(
                "side is 1, and no row has -1, so it may be the code for either; write buy or sell"
            )
        sign = SIDES[fields.word("side", cells["side"], SIDES)]
        if held < 0 < sign:
            raise ValueError(
                f"quantity is {show(cells['quantity'])}, but side is {show(cells['side'])}; "
                "make them agree"
            )
        held = sign * abs(held)
    multiplier = fields.large_amount("multiplier", cells.get("multiplier", 1))
    if multiplier <= 0:
        raise ValueError(f"multiplier is {show(cells['multiplier'])}; write a number above 0")
    return held * multiplier + 0.0
