"""``ilattice book``: every row of a CSV file."""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace

from ilattice.frontends import book_run
from ilattice.frontends.cluster import check_scheduler, dask_client
from ilattice.frontends.commands.flags import read_request
from ilattice.frontends.files.book import Book
from ilattice.frontends.files.markets import read_market
from ilattice.frontends.files.output import check_output
from ilattice.frontends.files.results import FAILED, NOT_CONVERGED, OK, Results
from ilattice.frontends.status import Status, tell


def run(arguments: Namespace) -> Status:
    """Price the book into its results file."""
    request = read_request(arguments)
    output = arguments.output
    market = read_market(arguments.market, arguments.encoding)
    book = Book(arguments.trades, market, arguments.encoding)
    check_output(
        output,
        [arguments.trades, arguments.market, *market.files],
        arguments.resume or arguments.overwrite,
        "--resume or --overwrite",
    )
    results = Results(output, len(book))
    with ExitStack() as stack:
        executor = None
        if arguments.scheduler is not None:
            client = stack.enter_context(dask_client(arguments.scheduler))
            executor = client.get_executor(pure=False)
            check_scheduler(executor)
            if not client.nthreads():
                tell(f"waiting for a worker to join {arguments.scheduler}")
            request = replace(request, n_threads=request.n_threads or 1)
        if arguments.resume and output.exists():
            book_run.resume(book, results, request)
            tell(f"kept {results.counts.total()} of {len(book)} rows")
            if results.backup:
                tell(f"some earlier rows no longer hold; the old file is now {results.backup}")
        else:
            results.start()
        book_run.price_rest(book, results, request, executor, tell)
    counts = results.counts
    tell(
        f"{output}: {counts[OK]} ok, {counts[NOT_CONVERGED]} not converged, {counts[FAILED]} failed"
    )
    if counts[FAILED]:
        return Status.ROWS_FAILED
    return Status.NOT_CONVERGED if counts[NOT_CONVERGED] else Status.OK
