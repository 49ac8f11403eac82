"""Finding columns by the words in their headings, however those are joined."""

import re
from collections.abc import Callable, Iterable, Sequence

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.named_files import cell_at, check_width, filled
from ilattice.frontends.files.tables.records import Record, Uncalculated
from ilattice.frontends.files.times.date_spellings import is_date
from ilattice.frontends.files.times.tenors import as_tenor

_JOINT = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|[_.]")
_ASSET = re.compile(
    r"^(assets?|underlyings?|underl[iy]er|stock|ticker|symbol)( (name|ticker|symbol))?$"
)
# As the Options Clearing Corporation names a contract: root, expiry, call or put, and strike.
OPTION_SYMBOL = re.compile(r"[\w.]{1,6} *\d{6}([CP])\d{8}")


def words(heading: str) -> str:
    """``VolMid``, ``vol_mid`` and ``Vol Mid`` are all "vol mid"."""
    return fields.fold(_JOINT.sub(" ", fields.tidy(heading)))


def is_calendar(cell: str) -> bool:
    """Whether the cell is a date or a tenor."""
    return is_date(cell) or as_tenor(cell) is not None


def is_coordinate(cell: str) -> bool:
    """Whether the cell is a number, a date or a tenor."""
    return fields.is_number(cell) or is_calendar(cell)


def is_gap(cell: str) -> bool:
    """Whether the cell says that there is no quote."""
    return cell.casefold() in (*fields.BLANK_WORDS, "--", "nan", "#n/a", "#n/a n/a")


def rows_under(records: Sequence[Record], header: Record) -> list[Record]:
    """The rows under a header, without remarks and without that header's repeats."""
    rows = [
        record
        for record in records
        if record.line > header.line
        and record.cells != header.cells
        and any(is_coordinate(x) or isinstance(x, Uncalculated) for x in record.cells)
    ]
    width = filled(header)[-1] + 1
    for record in rows:
        if len(record.cells) > width:
            check_width(record, header)
    return rows


def matching(header: Record, pattern: str) -> list[int]:
    """The columns whose headings have the pattern among their `words`."""
    return [i for i, heading in enumerate(header.cells) if re.search(pattern, words(heading))]


def narrowed(columns: list[int], *tests: Callable[[int], object]) -> list[int]:
    """The columns that pass each test in turn; a test that none passes is skipped."""
    for test in tests:
        columns = list(filter(test, columns)) or columns
    return columns


def only(header: Record, columns: Sequence[int], remedy: str = "keep one") -> int:
    """The one column that is left."""
    if len(columns) > 1:
        rivals = " and ".join(show(header.cells[column]) for column in columns)
        raise ValueError(f"line {header.line}: either of {rivals} may be meant; {remedy}")
    return columns[0]


def asset_column(
    header: Record, rows: Sequence[Record], names: Iterable[str], taken: Iterable[int | None]
) -> int | None:
    """That of the assets. Under another heading, it must still not pass for a remark."""
    known = set(map(fields.fold, names))
    headed = matching(header, _ASSET.pattern)
    others = sorted(set(filled(header)).difference(headed, taken)) if known else []
    cells = {i: {cell_at(record, i) for record in rows} - {""} for i in (*headed, *others)}
    naming = (i for i in cells if not known.isdisjoint(map(fields.fold, cells[i])))
    plain = (i for i in headed if not all(map(OPTION_SYMBOL.fullmatch, cells[i])))
    return next(naming, next(plain, None))
