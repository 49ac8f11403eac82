"""``ilattice book``: every row of a CSV file or a workbook."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from pathlib import Path

from ilattice.frontends import book_run, risk_report
from ilattice.frontends.book_exposure import Netting
from ilattice.frontends.book_run import Run
from ilattice.frontends.books import for_executor, progress_bar
from ilattice.frontends.cluster import dask_client
from ilattice.frontends.commands.flags import read_exposure, read_functions, read_request, read_risk
from ilattice.frontends.earlier import Previous
from ilattice.frontends.extras import require
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.output import WriteError, check_output
from ilattice.frontends.files.results.csv_file import Results
from ilattice.frontends.files.results.rows import (
    CHANGE,
    DAY,
    FAILED,
    NOT_CONVERGED,
    OK,
    Layout,
    apart_from,
    kind_and_label,
)
from ilattice.frontends.files.results.totals_file import check_is_own, write_table
from ilattice.frontends.files.results.workbook import (
    RESULTS,
    RISK,
    TOTALS,
    WorkbookResults,
    check_fits,
    is_workbook_name,
    stand_in,
)
from ilattice.frontends.files.times.date_spellings import DAY_FIRST, MONTH_FIRST
from ilattice.frontends.request import Request
from ilattice.frontends.status import Status, tell
from ilattice.frontends.totals import Figure, Total, Totals, figures_of, n_totals

_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods")


def _reading(arguments: Namespace) -> Reading:
    order = DAY_FIRST if arguments.day_first else MONTH_FIRST if arguments.month_first else None
    return Reading(
        tuple(arguments.column), order, arguments.sheet, functions=read_functions(arguments)
    )


def _check_outputs(arguments: Namespace, inputs: list[Path]) -> None:
    output = arguments.output
    outputs = [output, stand_in(output)] if is_workbook_name(output) else [output]
    tables = [
        ("--totals", arguments.totals, Total._fields),
        ("--risk", arguments.risk, Figure._fields),
    ]
    tables = [table for table in tables if table[1] is not None]
    for flag, path, _ in tables:
        if path.resolve() in [other.resolve() for other in outputs]:
            raise ValueError(f"{flag} {path} is also the output; choose another name")
        outputs.append(path)
    may_exist = arguments.resume or arguments.overwrite
    for path in outputs:
        check_output(path, inputs, may_exist, "--resume or --overwrite")
        if is_workbook_name(path):
            require("openpyxl", "excel", f"the workbook {path}")
        elif path.suffix.lower() in _OTHER_WORKBOOKS:
            tell(f"warning: {path} will hold CSV; for a workbook, end its name in .xlsx")
    for flag, path, columns in tables:
        if arguments.resume and path.exists():
            check_is_own(flag, path, columns)


def _check_sheets(arguments: Namespace, book: Book, layout: Layout) -> None:
    """Refuse, before any pricing, a workbook that could not hold the results or the totals."""
    if is_workbook_name(arguments.output):
        check_fits(arguments.output, RESULTS, len(book), len(layout.columns))
    workbooks = [x for x in (arguments.output, arguments.totals) if x and is_workbook_name(x)]
    if workbooks and layout.measures:
        n_rows = n_totals((row.holding.assets for row in book if row.holding), layout.measures)
        check_fits(workbooks[0], TOTALS, n_rows, len(Total._fields))
    if arguments.risk is not None and is_workbook_name(arguments.risk):
        n_rows = sum(n_totals([x.holding.assets], layout.measures) - 1 for x in book if x.holding)
        check_fits(arguments.risk, RISK, n_rows, len(Figure._fields) + len(layout.carried))


def _tell_of_columns(book: Book, layout: Layout) -> None:
    if book.renamed:
        tell(f"read {', '.join(f'{x!r} as {ours}' for x, ours in book.renamed.items())}")
    if layout.carried:
        names = (
            repr(theirs) if theirs == ours else f"{theirs!r} (with 'book_' before it)"
            for theirs, ours in zip(layout.carried, layout.carried_columns, strict=True)
        )
        tell(f"carried through, unread: {', '.join(names)}")


def _resume(job: Run, results: Results, request: Request) -> None:
    book = job.book
    results.resume((row, book_run.inputs_digest(row, request, job.extras(row))) for row in book)
    tell(f"kept {results.counts.total()} of {len(book)} rows")
    if results.backup:
        tell(f"some earlier rows no longer hold; the old file is now {results.backup}")


def _price_rest(job: Run, results: Results, request: Request, executor: Executor | None) -> None:
    book = job.book
    rows = book_run.price_rows(job, request, executor, done=results)
    with progress_bar(len(book), results.counts.total(), None) as bar, closing(rows):
        for done in rows:
            status, message = done.entry["status"], done.entry["message"]
            if message and status != NOT_CONVERGED:
                place = "" if status == FAILED else f"{book.unit} {done.row.line}: "
                with bar.external_write_mode():
                    tell(f"{book.name}, {place}{message}")
            results.add(done.position, done.row, done.inputs, done.entry)
            bar.update()
    results.put_in_order()


def _totals(book: Book, results: Results) -> list[Total]:
    if not book.has_positions:
        tell("no column gives a quantity, so the totals hold one unit of each trade")
    book.carried.warn_of_totals()
    totals = Totals(results.layout.measures)
    for row, cells in zip(book, results.entries(), strict=True):
        name = row.id or f"{book.unit} {row.line}"
        if row.holding is None:
            totals.add_unread(name)
        else:
            totals.add(name, row.holding.assets, row.holding.quantity, cells)
    return list(totals)


def _figures(book: Book, results: Results) -> Iterator[tuple[object, ...]]:
    for row, cells in zip(book, results.entries(), strict=True):
        assets, quantity = row.holding[:2] if row.holding else (None, None)
        for figure in figures_of(row.id, assets, quantity, cells, results.layout.measures):
            yield *figure, *row.carried


def _write(arguments: Namespace, book: Book, results: Results) -> list[Total]:
    """Write what follows from the finished rows, and print the totals."""
    layout = results.layout
    has_totals = book.has_positions or layout.measures or arguments.totals is not None
    totals = _totals(book, results) if has_totals else []
    if arguments.risk is not None:
        columns = [*Figure._fields, *apart_from(Figure._fields, layout.carried_columns)]
        write_table(arguments.risk, RISK, columns, _figures(book, results))
    if isinstance(results, WorkbookResults):
        results.convert(book, [Total._fields, *totals] if totals else None)
    if arguments.totals is not None:
        write_table(arguments.totals, TOTALS, Total._fields, totals)
    if totals:
        print(risk_report.as_text(totals), flush=True)
    return totals


def _job(arguments: Namespace) -> Run:
    """The book and what is asked of it, once its outputs are seen to be fit."""
    market = read_market(arguments.market, arguments.encoding)
    book = Book(arguments.trades, market, arguments.encoding, _reading(arguments))
    inputs = [arguments.trades, arguments.market, arguments.contracts, *market.files]
    inputs += [arguments.scenarios, arguments.previous]
    previous = None
    if arguments.previous is not None:
        earlier = read_market(arguments.previous, arguments.encoding)
        previous = Previous(f"--previous {arguments.previous}", earlier, market)
        inputs += earlier.files
    job = Run(book, read_risk(arguments, market), previous)
    if arguments.risk is not None and not job.layout.measures:
        raise ValueError(
            f"--risk {arguments.risk} would be empty; add --greeks, --scenarios or --previous"
        )
    _check_outputs(arguments, [path for path in inputs if path is not None])
    _check_sheets(arguments, book, job.layout)
    _tell_of_columns(book, job.layout)
    return job


def run(arguments: Namespace) -> Status:
    """Price the book into its results file, and print its totals and any exposure."""
    request = read_request(arguments)
    job = _job(arguments)
    book, output = job.book, arguments.output
    times, quantile = read_exposure(arguments, book.market)
    netting = None if arguments.exposure is None else Netting(book, times)
    kind = WorkbookResults if is_workbook_name(output) else Results
    results = kind(output, job.layout, len(book))
    with ExitStack() as stack:
        executor = None
        if arguments.scheduler is not None:
            client = stack.enter_context(dask_client(arguments.scheduler))
            executor = client.get_executor(pure=False)
            request = for_executor(request, executor, book_run.price_row)
            if not client.nthreads():
                tell(f"waiting for a worker to join {arguments.scheduler}")
        try:
            if arguments.resume and results.can_resume():
                _resume(job, results, request)
            else:
                results.start()
            _price_rest(job, results, request, executor)
            totals = _write(arguments, book, results)
        except WriteError as error:
            raise WriteError(f"{error}; finished rows are kept, so then pass --resume") from None
        exposure, errors = netting.exposure(request, quantile, executor) if netting else (None, [])
    if exposure is not None:
        print(f"\nnetted exposure\n{exposure}")
    for message in errors:
        tell(f"error: {message}")
    counts = results.counts
    tell(
        f"{output}: {counts[OK]} ok, {counts[NOT_CONVERGED]} not converged, {counts[FAILED]} failed"
    )
    lacks_changes = any(
        x.n_left_out for x in totals if kind_and_label(x.measure)[0] in (CHANGE, DAY)
    )
    if counts[FAILED] or lacks_changes or errors:
        return Status.ROWS_FAILED
    return Status.NOT_CONVERGED if counts[NOT_CONVERGED] else Status.OK
