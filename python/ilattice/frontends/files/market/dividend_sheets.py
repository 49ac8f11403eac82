"""A file of dividends: a column of ex-dates, one of amounts, and perhaps one of assets."""

import re
import warnings
from collections.abc import Mapping, Sequence

from ilattice import checks
from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market import headings
from ilattice.frontends.files.market.assets import label
from ilattice.frontends.files.market.named_files import NamedFiles, NamedSheet, cell_at
from ilattice.frontends.files.tables.records import Record, check_calculated
from ilattice.frontends.files.times.date_spellings import DateOrder, is_date, read_date
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import Dividend

# The price drops on the ex-date, and on none of a dividend's other dates.
_DATE = r"^(?!.*\b(pay|record|declar|announc)).*\b((ex ?)?dates?|times?)\b|^ex(-| )?div\w*$"
_SIZE = (
    r"^(?!.*\b(date|type|frequency|currency|yield)\b).*\b(div(idend)?s?|amounts?|cash|fraction)\b"
)
# Some sources give an ex-date as midnight on the exchange's clock.
_LOCAL_MIDNIGHT = re.compile(r"[T ]00:00:00[+-]\d\d:?\d\d$")
_CURRENCY_SIGNS = "$\u20ac\u00a3\u00a5 "


GOES_EX_TODAY = (
    "goes ex today, and is still to come off the spot; remove it if the spot is from after the open"
)


def has_gone_ex(name: str, when: object, clock: Clock) -> bool:
    """Whether an ex-date is before today, so that the spot is already without the dividend."""
    today = clock.valuation_date
    return today is not None and is_date(when) and read_date(name, when) < today


def _columns(records: Sequence[Record]) -> tuple[Record, int, int]:
    """The header, and the columns of the ex-date and of the size."""
    for header in records:
        dates = headings.matching(header, _DATE)
        sizes = [i for i in headings.matching(header, _SIZE) if i not in dates]
        if dates and sizes and not any(map(headings.is_coordinate, header.cells)):
            dates = headings.narrowed(dates, headings.matching(header, r"\bex").count)
            return header, headings.only(header, dates), headings.only(header, sizes)
    raise ValueError(
        "no table of dividends was found; put one a row, under the headings ex-date and amount"
    )


def _size(name: str, cell: str, heading: str, is_cash: bool, sheet: NamedSheet) -> float:
    if is_cash and ("%" in cell + heading or "fraction" in headings.words(heading)):
        raise ValueError(
            f"{name} is {show(cell)} under {show(heading)}, but it must be an amount; "
            "name a file of shares of the price under proportional_dividends"
        )
    if is_cash:
        bare = cell.strip(_CURRENCY_SIGNS)
        return checks.number(name, sheet.amount(name, cell if bare == cell else bare), minimum=0)
    cell = f"{cell}%" if "%" in heading and "%" not in cell else cell
    share = sheet.share(name, cell, checks.PLAIN_RATE)
    return checks.number(name, share, minimum=0)


def _rows_by_asset(
    sheet: NamedSheet, header: Record, taken: list[int], assets: Sequence[int], names: Sequence[str]
) -> dict[int, list[Record]]:
    records = [
        record._replace(cells=[_bare_date(cell) for cell in record.cells])
        for record in sheet.rows.records
    ]
    rows = headings.rows_under(records, header)
    column = headings.asset_column(header, rows, names, taken)
    owners = {fields.fold(cell_at(x, column)) for x in rows} if column is not None else set()
    if column is None or (not names and len(owners) == 1):
        if len(assets) > 1:
            raise ValueError(
                "nothing says whose dividends these are; add a column of assets, or name the "
                'file by asset, as in { ACME = "acme.csv" }'
            )
        return {assets[0]: rows}
    if "" in owners:
        line = next(record.line for record in rows if not cell_at(record, column))
        raise ValueError(f"line {line}: the asset is empty; name it on every row")
    wanted = {fields.fold(names[asset]): asset for asset in assets} if names else {}
    if owners.isdisjoint(wanted):
        raise ValueError(
            f"the dividends are of {show(sorted(owners))}, and none is of an asset that they were "
            "given for; use the same names here and under assets"
        )
    return {
        asset: [record for record in rows if fields.fold(cell_at(record, column)) == name]
        for name, asset in wanted.items()
        if name in owners
    }


def _bare_date(cell: str) -> str:
    return _LOCAL_MIDNIGHT.sub("", cell)


def read_dividend_file(
    name: str,
    entries: Mapping[str, object],
    assets: Sequence[int],
    is_cash: bool,
    names: Sequence[str],
    clock: Clock,
    files: NamedFiles,
) -> list[Dividend]:
    """The dividends of these assets that are still to come."""
    fields.require(name, entries, ["file"])
    if is_cash and "percent" in entries:
        raise ValueError(f"{name}.percent has no use with amounts; leave it out")
    dividends = []
    with files.sheet(name, entries) as sheet:
        header, dates, sizes = _columns(sheet.rows.records)
        by_asset = _rows_by_asset(sheet, header, [dates, sizes], assets, names)
        order = DateOrder(cell_at(record, dates) for rows in by_asset.values() for record in rows)
        for asset, rows in by_asset.items():
            paid: dict[tuple[float, float], int] = {}
            for record in rows:
                place = f"line {record.line}: the ex-date"
                check_calculated(place, cell_at(record, dates))
                when = order.settle(place, cell_at(record, dates))
                if has_gone_ex(place, when, clock):
                    continue
                time = clock.years(place, when)
                place = f"line {record.line}: the dividend"
                size = _size(place, cell_at(record, sizes), header.cells[sizes], is_cash, sheet)
                if paid.setdefault((time, size), record.line) != record.line:
                    raise ValueError(
                        f"{place} repeats that of line {paid[time, size]}; drop it, or add them up"
                    )
                dividends.append(Dividend(asset, time, size * is_cash, size * (not is_cash)))
            _warn(f"{name}: {sheet.path}", label(asset, names), [time for time, _ in paid])
    return dividends


def _warn(source: str, asset: str, times: Sequence[float]) -> None:
    if not times:
        doubt = f"has no dividend of {asset} after today, so none is priced; add those to come"
    elif 0 in times:
        doubt = f"has a dividend of {asset} that {GOES_EX_TODAY}"
    else:
        return
    warnings.warn(f"{source} {doubt}", stacklevel=2)
