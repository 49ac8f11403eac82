"""``ilattice book``: every row of a CSV file or a workbook."""

from argparse import Namespace
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from pathlib import Path

from ilattice.frontends import book_run, risk_report
from ilattice.frontends.books import for_executor, progress_bar
from ilattice.frontends.cluster import dask_client
from ilattice.frontends.commands.flags import read_functions, read_request
from ilattice.frontends.extras import require
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.output import WriteError, check_output
from ilattice.frontends.files.results.csv_file import Results
from ilattice.frontends.files.results.rows import FAILED, NOT_CONVERGED, OK, Layout
from ilattice.frontends.files.results.totals_file import check_is_totals, write_totals
from ilattice.frontends.files.results.workbook import (
    RESULTS,
    TOTALS,
    WorkbookResults,
    check_fits,
    is_workbook_name,
    stand_in,
)
from ilattice.frontends.files.times.date_spellings import DAY_FIRST, MONTH_FIRST
from ilattice.frontends.request import Request
from ilattice.frontends.status import Status, tell
from ilattice.frontends.totals import Total, Totals, n_totals

_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods")


def _reading(arguments: Namespace) -> Reading:
    order = DAY_FIRST if arguments.day_first else MONTH_FIRST if arguments.month_first else None
    return Reading(
        tuple(arguments.column), order, arguments.sheet, functions=read_functions(arguments)
    )


def _check_outputs(arguments: Namespace, inputs: list[Path]) -> None:
    output = arguments.output
    totals = arguments.totals
    outputs = [output, stand_in(output)] if is_workbook_name(output) else [output]
    if totals is not None:
        if totals.resolve() in [path.resolve() for path in outputs]:
            raise ValueError(f"--totals {totals} is also the output; choose another name")
        outputs.append(totals)
    may_exist = arguments.resume or arguments.overwrite
    for path in outputs:
        check_output(path, inputs, may_exist, "--resume or --overwrite")
        if is_workbook_name(path):
            require("openpyxl", "excel", f"the workbook {path}")
        elif path.suffix.lower() in _OTHER_WORKBOOKS:
            tell(f"warning: {path} will hold CSV; for a workbook, end its name in .xlsx")
    if totals is not None and arguments.resume and totals.exists():
        check_is_totals(totals, Total._fields)


def _check_sheets(arguments: Namespace, book: Book, layout: Layout) -> None:
    """Refuse, before any pricing, a workbook that could not hold the results or the totals."""
    if is_workbook_name(arguments.output):
        check_fits(arguments.output, RESULTS, len(book), len(layout.columns))
    workbooks = [x for x in (arguments.output, arguments.totals) if x and is_workbook_name(x)]
    if workbooks and layout.greeks:
        n_rows = n_totals((row.holding.assets for row in book if row.holding), layout.greeks)
        check_fits(workbooks[0], TOTALS, n_rows, len(Total._fields))


def _tell_of_columns(book: Book, layout: Layout) -> None:
    if book.renamed:
        tell(f"read {', '.join(f'{x!r} as {ours}' for x, ours in book.renamed.items())}")
    if layout.carried:
        names = (
            repr(theirs) if theirs == ours else f"{theirs!r} (with 'book_' before it)"
            for theirs, ours in zip(layout.carried, layout.carried_columns, strict=True)
        )
        tell(f"carried through, unread: {', '.join(names)}")


def _resume(book: Book, results: Results, request: Request) -> None:
    results.resume((row, book_run.inputs_digest(row, request)) for row in book)
    tell(f"kept {results.counts.total()} of {len(book)} rows")
    if results.backup:
        tell(f"some earlier rows no longer hold; the old file is now {results.backup}")


def _price_rest(book: Book, results: Results, request: Request, executor: Executor | None) -> None:
    rows = book_run.price_rows(book, request, results.layout.greeks, executor, done=results)
    with progress_bar(len(book), results.counts.total(), None) as bar, closing(rows):
        for done in rows:
            if done.entry["status"] == FAILED:
                with bar.external_write_mode():
                    tell(f"{book.name}, {done.entry['message']}")
            results.add(done.position, done.row, done.inputs, done.entry)
            bar.update()
    results.put_in_order()


def _totals(book: Book, results: Results) -> list[Total]:
    if not book.has_positions:
        tell("no column gives a quantity, so the totals hold one unit of each trade")
    book.carried.warn_of_totals()
    totals = Totals(results.layout.greeks)
    for row, cells in zip(book, results.entries(), strict=True):
        name = row.id or f"{book.unit} {row.line}"
        if row.holding is None:
            totals.add_unread(name)
        else:
            totals.add(name, row.holding.assets, row.holding.quantity, cells)
    return list(totals)


def _write(arguments: Namespace, book: Book, results: Results, request: Request) -> None:
    with ExitStack() as stack:
        executor = None
        if arguments.scheduler is not None:
            client = stack.enter_context(dask_client(arguments.scheduler))
            executor = client.get_executor(pure=False)
            request = for_executor(request, executor, book_run.price_row)
            if not client.nthreads():
                tell(f"waiting for a worker to join {arguments.scheduler}")
        if arguments.resume and results.can_resume():
            _resume(book, results, request)
        else:
            results.start()
        _price_rest(book, results, request, executor)
    has_totals = book.has_positions or arguments.greeks or arguments.totals is not None
    totals = _totals(book, results) if has_totals else []
    if isinstance(results, WorkbookResults):
        results.convert(book, [Total._fields, *totals] if totals else None)
    if arguments.totals is not None:
        write_totals(arguments.totals, Total._fields, totals)
    if totals:
        print(risk_report.as_text(totals))


def run(arguments: Namespace) -> Status:
    """Price the book into its results file, and print its totals."""
    request = read_request(arguments)
    output = arguments.output
    market = read_market(arguments.market, arguments.encoding)
    book = Book(arguments.trades, market, arguments.encoding, _reading(arguments))
    inputs = [arguments.trades, arguments.market, arguments.contracts, *market.files]
    _check_outputs(arguments, [path for path in inputs if path is not None])
    layout = book_run.layout_of(book, arguments.greeks)
    _check_sheets(arguments, book, layout)
    _tell_of_columns(book, layout)
    if arguments.greeks:
        market.warn_of_greeks()
    results = (WorkbookResults if is_workbook_name(output) else Results)(output, layout, len(book))
    try:
        _write(arguments, book, results, request)
    except WriteError as error:
        raise WriteError(f"{error}; finished rows are kept, so then pass --resume") from None
    counts = results.counts
    tell(
        f"{output}: {counts[OK]} ok, {counts[NOT_CONVERGED]} not converged, {counts[FAILED]} failed"
    )
    if counts[FAILED]:
        return Status.ROWS_FAILED
    return Status.NOT_CONVERGED if counts[NOT_CONVERGED] else Status.OK
