"""What each subcommand does."""

import json
import warnings
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ilattice import checks
from ilattice.frontends import book_run, plots, reports
from ilattice.frontends.books import Request
from ilattice.frontends.cluster import check_scheduler, dask_client
from ilattice.frontends.extras import require
from ilattice.frontends.files.book import Book
from ilattice.frontends.files.markets import NamedMarket, find_asset, read_market
from ilattice.frontends.files.output import check_output, replacing
from ilattice.frontends.files.results import FAILED, NOT_CONVERGED, OK, Results
from ilattice.frontends.files.trades import read_trade
from ilattice.frontends.status import Status, tell
from ilattice.models import Heston
from ilattice.pricing import ConvergenceWarning, fit, price

_PICTURES = ("png", "svg", "pdf")
_SPOT_RANGE = (0.7, 1.3)


def _request(arguments: Namespace) -> Request:
    if arguments.threads is not None:
        checks.integer("--threads", arguments.threads, minimum=1)
    return Request(
        arguments.rtol, arguments.atol, arguments.seed, arguments.threads, arguments.time_limit
    )


def _price(arguments: Namespace) -> Status:
    request = _request(arguments)
    option, market = read_trade(arguments.trade, arguments.encoding)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = price(option, market.model, **vars(request))
    greeks = None
    try:
        if arguments.greeks:
            greeks = result.greeks()
    finally:
        # The price is worth having even if its Greeks are refused or interrupted.
        if arguments.json:
            print(json.dumps(reports.as_json(result, greeks), allow_nan=False))
        else:
            print(reports.as_text(result, greeks, market.names))
    if result.converged:
        return Status.OK
    tell(f"not converged: {result.advice}")
    return Status.NOT_CONVERGED


def _book(arguments: Namespace) -> Status:
    request, output = _request(arguments), arguments.output
    market = read_market(arguments.market, arguments.encoding)
    book = Book(arguments.trades, market, arguments.encoding)
    check_output(
        output,
        [arguments.trades, arguments.market],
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


def _section(arguments: Namespace, market: NamedMarket) -> dict[str, Any]:
    """The plot's time and axes, where the flags give them."""
    section: dict[str, Any] = {}
    if arguments.time is not None:
        section["time"] = market.clock.years("--time", arguments.time)
    if arguments.assets is not None:
        section["assets"] = [find_asset("--assets", x, market.names) for x in arguments.assets]
    return section


def _plot(arguments: Namespace) -> Status:
    request, output, kind = _request(arguments), arguments.output, arguments.kind
    option, market = read_trade(arguments.trade, arguments.encoding)
    form = output.suffix.lower().removeprefix(".")
    if form not in _PICTURES:
        raise ValueError(f"the output {output} names no format; end it in .png, .svg or .pdf")
    check_output(output, [arguments.trade], arguments.overwrite, "--overwrite")
    section, spot_range = _section(arguments, market), arguments.spot_range
    if kind == "fit" and section:
        raise ValueError(f"--{next(iter(section))} has no use with --kind fit; leave it out")
    if kind != "fit":
        if isinstance(market.model, Heston):
            raise ValueError(
                f"--kind {kind} draws over prices, but Heston's value depends on the variances "
                "too; use --kind fit"
            )
        # Checked now, as the fit may take a while.
        plots.checked_section(option, market.model.n_assets, kind == "exercise", **section)
        section["names"] = market.names or None
        spot_range = spot_range or _SPOT_RANGE
    figure = require("matplotlib.figure", "plot", "plotting").Figure(layout="constrained")
    with warnings.catch_warnings(
        record=True, action="always", category=ConvergenceWarning
    ) as caught:
        lattice = fit(option, market.model, spot_range=spot_range, **vars(request))
    draw: Any = {
        "value": plots.plot_value,
        "exercise": plots.plot_exercise_region,
        "fit": plots.plot_fit,
    }[kind]
    draw(lattice, ax=figure.add_subplot(), **section)
    with replacing(output) as file:
        figure.savefig(file, format=form, dpi=130)
    for warning in caught:
        tell(f"warning: {warning.message}")
    missed = any(warning.category is ConvergenceWarning for warning in caught)
    return Status.NOT_CONVERGED if missed else Status.OK


COMMANDS = {"price": _price, "book": _book, "plot": _plot}
