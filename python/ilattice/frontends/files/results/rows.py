"""The columns of a book's results, and the cells of one row."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ilattice.frontends.files import fields
from ilattice.frontends.files.book.book import Row

OK = "ok"
NOT_CONVERGED = "not converged"
FAILED = "error"

# Every results file begins with these, in this order.
FIRST_COLUMNS = ("id", "status", "price", "low", "high", "seed", "message", "fingerprint")
VALUE_COLUMNS = ("quantity", "value", "value_low", "value_high")
IMPLIED_COLUMNS = ("implied_vol", "implied_vol_low", "implied_vol_high")
ASSET_GREEKS = ("delta", "gamma", "vega")
PAIR_GREEKS = ("cross_gamma", "correlation")
GREEKS = (*ASSET_GREEKS, "rho", "theta", *PAIR_GREEKS)
# Those that a model with no prices lacks.
PRICE_GREEKS = ("delta", "gamma", "cross_gamma")
# The sensitivities to the models' other parameters, each with its parameter. They are by asset.
PARAMETER_GREEKS = {
    f"d_{name}": name
    for name in (
        "intensity",
        "log_jump_mean",
        "log_jump_sd",
        "mean_reversion",
        "long_vol",
        "forwards",
    )
}
# Those of them in which each asset has a row of entries.
CURVE_GREEKS = ("d_forwards",)
ALL_GREEKS = (*GREEKS, *PARAMETER_GREEKS)
# The measures that have a label, as in change[crash], day[spot] and vega[1Y].
CHANGE, DAY, BUCKET = "change", "day", "vega"
_LABELLED = re.compile(rf"(?:position_)?({CHANGE}|{DAY}|{BUCKET})\[(.+)\](?:_stderr)?")


def labelled(kind: str, label: str) -> str:
    """A measure's name, which a CSV file's header leaves as it is."""
    return inert(f"{kind}[{label}]")


def kind_and_label(column: str) -> tuple[str, str]:
    """Both are empty unless the column is of a measure with a label."""
    found = _LABELLED.fullmatch(column)
    return (found[1], found[2]) if found else ("", "")


def with_errors(greeks: Sequence[str]) -> tuple[str, ...]:
    """The columns of those Greeks."""
    return (*greeks, *(f"{name}_stderr" for name in greeks))


GREEK_COLUMNS = with_errors(ALL_GREEKS)
_NUMBER_COLUMNS = frozenset(
    ("price", "low", "high", *VALUE_COLUMNS, *IMPLIED_COLUMNS, *GREEK_COLUMNS)
).union(f"position_{name}" for name in ALL_GREEKS if name not in PAIR_GREEKS)
_ALL_COLUMNS = _NUMBER_COLUMNS.union(FIRST_COLUMNS, ["assets"])


def is_carried(column: str) -> bool:
    return column not in _ALL_COLUMNS and not _LABELLED.fullmatch(column)


def apart_from(ours: Iterable[str], carried: Iterable[str]) -> list[str]:
    """The carried names, with ``book_`` before any that is taken."""
    taken = set(ours)
    names = []
    for name in carried:
        while fields.key_name(name) in taken or _LABELLED.fullmatch(name):
            name = f"book_{name}"
        taken.add(fields.key_name(name))
        names.append(name)
    return names


def holds_numbers(column: str) -> bool:
    """Whether a column of results does."""
    return column in _NUMBER_COLUMNS or bool(_LABELLED.fullmatch(column))


# The cells that pricing a trade gives, by column. An empty one may be left out.
Entry = Mapping[str, str]

# Where a spreadsheet could see a formula begin. Some locales split a line at semicolons.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def inert(text: str) -> str:
    """The text on one line, and with no way to become a formula."""
    return _FORMULA.sub(r"\1'", re.sub(r"[\x00-\x1f\x7f]+", " ", text))


def as_cell(numbers: Iterable[float]) -> str:
    """One number, or a list in brackets, which keep a spreadsheet from seeing a formula."""
    written = [repr(float(number) + 0.0) for number in numbers]
    return f"[{'|'.join(written)}]" if len(written) > 1 else "".join(written)


def numbers_in(cell: str) -> list[float]:
    """What `as_cell` was given, or the numbers of a tuple that pandas has saved as text."""
    return [float(entry) for entry in re.split(r"\||, ", cell.strip("[]()")) if entry]


def seal(inputs: str, entry: Entry) -> str:
    """The digest of a row's inputs, then a checksum that shows any edit to what pricing gave."""
    if entry["status"] == FAILED:
        return ""
    first = (entry.get(column, "") for column in FIRST_COLUMNS[1:-1])
    own = sorted(x for x in entry if _LABELLED.fullmatch(x) and not x.startswith("position_"))
    later = (f"{x}={entry[x]}" for x in (*IMPLIED_COLUMNS, *GREEK_COLUMNS, *own) if entry.get(x))
    checksum = hashlib.sha256(repr((inputs, *first, *later)).encode()).hexdigest()
    return f"{inputs}-{checksum[:8]}"


def inputs_of(cells: Mapping[str, str]) -> str:
    """The digest in a row's fingerprint; empty for a failure."""
    return cells["fingerprint"].partition("-")[0]


def _position(entry: Entry, quantity: float, measures: Iterable[str]) -> dict[str, str]:
    def held(column: str) -> list[float]:
        return [quantity * number for number in numbers_in(entry.get(column, ""))]

    ends = sorted(held("low") + held("high"))
    return {
        "quantity": as_cell([quantity]),
        "value": as_cell(held("price")),
        "value_low": as_cell(ends[:1]),
        "value_high": as_cell(ends[1:]),
    } | {f"position_{name}": as_cell(held(name)) for name in measures}


@dataclass(frozen=True)
class Layout:
    """Which columns the results of a book have. ``measures`` are Greeks, or have a label."""

    has_positions: bool
    has_implied_vols: bool
    measures: tuple[str, ...]
    carried: Sequence[str]

    @cached_property
    def own_columns(self) -> list[str]:
        """All but the carried ones."""
        return [
            *FIRST_COLUMNS,
            *(VALUE_COLUMNS if self.has_positions else ()),
            *(IMPLIED_COLUMNS if self.has_implied_vols else ()),
            *(("assets", *with_errors(self.measures)) if self.measures else ()),
            *(
                f"position_{x}"
                for x in self.measures
                if self.has_positions and x not in PAIR_GREEKS
            ),
        ]

    @cached_property
    def carried_columns(self) -> list[str]:
        """The book's own names, but with ``book_`` before any that a result may have."""
        return apart_from(_ALL_COLUMNS, self.carried)

    @property
    def columns(self) -> list[str]:
        """Every column, in order."""
        return [*self.own_columns, *self.carried_columns]

    def cells(self, row: Row, inputs: str, entry: Entry) -> dict[str, str]:
        """A row of results by column, with the user's text as the book has it."""
        cells = {column: entry.get(column, "") for column in self.own_columns}
        cells["id"] = row.id
        cells["message"] = inert(cells["message"])
        cells["fingerprint"] = seal(inputs, cells)
        if row.holding is not None:
            given = _position(entry, row.holding.quantity, self.measures)
            given["assets"] = "|".join(row.holding.assets)
            cells |= {column: cell for column, cell in given.items() if column in cells}
        return cells | dict(zip(self.carried_columns, row.carried, strict=True))
