"""The ``ilattice`` command: its arguments and its exit statuses."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NoReturn

import ilattice
from ilattice.frontends.status import Status, tell


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(Status.BAD_INPUT, f"ilattice: error: {message}; see '{self.prog} --help'\n")


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(
            f"{name!r} is not an encoding; name one such as cp1252"
        ) from None
    return name


def _renaming(text: str) -> tuple[str, str]:
    theirs, _, ours = (part.strip() for part in text.rpartition("="))
    if not (theirs and ours):
        raise argparse.ArgumentTypeError(
            f'{text!r} is not THEIRS=ours; write it as in "Deal Size=quantity"'
        )
    return theirs, ours


def _add_shared(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rtol", type=float, default=1e-3, help="interval's width over the price (0.001)")
    add("--atol", type=float, help="width allowed on top of that, in currency")
    add("--seed", type=int, default=0, help="seed of the random numbers (0)")
    add("--threads", type=int, metavar="N", help="threads per trade")
    add("--time-limit", type=float, metavar="SECONDS", help="stop refining a trade after this")
    add(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="code page of input that is not Unicode, such as cp1252",
    )


def _add_contracts(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--contracts",
        type=Path,
        metavar="FILE.py",
        help="run this Python file, so that a trade's type may name one of its functions",
    )


def _add_sticky(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sticky",
        type=lambda word: word.lower().replace("-", " "),
        choices=("local vol", "strike", "moneyness"),
        metavar="RULE",
        help="what stays as spots move under a smile: local-vol (the default), strike or moneyness",
    )


def _add_risk(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scenarios", type=Path, metavar="FILE", help="CSV, Excel or TOML of changes to price")
    _add_sticky(parser)
    add("--expiries", nargs="*", metavar="TIME", help="split vega at these (the market's own)")
    add("--exposure", nargs="*", metavar="TIME", help="add the exposure at these (24 even steps)")
    add("--quantile", metavar="LEVEL", help="of the potential exposure (95%%)")


def _parser() -> argparse.ArgumentParser:
    # No abbreviations: one that works today would stop a new flag from being added tomorrow.
    parser = _Parser(
        prog="ilattice",
        allow_abbrev=False,
        description="Price American, Bermudan and European options, notes and your own contracts.",
        epilog="exit status: 0 done, 2 bad input, 3 not converged, 4 rows or scenarios failed",
    )
    parser.add_argument("--version", action="version", version=f"ilattice {ilattice.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    add_command = partial(commands.add_parser, allow_abbrev=False)

    price = add_command("price", help="price one trade")
    price.add_argument("trade", type=Path, help="TOML or JSON file")
    price.add_argument("--greeks", action="store_true", help="add the sensitivities")
    price.add_argument("--json", action="store_true", help="print JSON")
    price.add_argument(
        "--fair-coupon",
        metavar="PRICE",
        help="add the coupon at which a note is worth this, such as 100%% of its notional",
    )
    price.add_argument("--cashflows", action="store_true", help="add what is paid on each date")
    _add_risk(price)
    _add_contracts(price)
    _add_shared(price)

    book = add_command("book", help="price every row of a CSV file or a workbook")
    book.add_argument("trades", type=Path, help="CSV or Excel file with one trade a row")
    book.add_argument("--market", type=Path, required=True, help="TOML or JSON file")
    book.add_argument("-o", "--output", type=Path, required=True, help="CSV or .xlsx to write")
    book.add_argument("--greeks", action="store_true", help="add sensitivities, and their totals")
    book.add_argument("--totals", type=Path, metavar="FILE", help="CSV or .xlsx for the totals")
    book.add_argument(
        "--risk", type=Path, metavar="FILE", help="CSV or .xlsx with a row per trade and figure"
    )
    book.add_argument(
        "--previous", type=Path, metavar="MARKET", help="split the change since this market"
    )
    _add_risk(book)
    book.add_argument(
        "--column",
        type=_renaming,
        action="append",
        default=[],
        metavar="THEIRS=ours",
        help="read a column as one of ours, or as remark to carry it through; may be repeated",
    )
    book.add_argument("--sheet", metavar="NAME", help="which sheet, if several have trades")
    order = book.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_true", help="03/09/2027 is in September")
    order.add_argument("--month-first", action="store_true", help="03/09/2027 is in March")
    existing = book.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="price only missing or stale rows")
    existing.add_argument("--overwrite", action="store_true", help="replace an existing output")
    book.add_argument("--scheduler", metavar="ADDRESS", help="price on this Dask cluster")
    _add_contracts(book)
    _add_shared(book)

    plot = add_command("plot", help="draw a trade's value, exercise region, fit or risk")
    plot.add_argument("trade", type=Path, help="TOML or JSON file")
    plot.add_argument("-o", "--output", type=Path, required=True, help="PNG, SVG or PDF to write")
    plot.add_argument(
        "--kind",
        choices=("value", "exercise", "fit", "ladder", "exposure", "cashflows"),
        default="value",
        help="what to draw (value)",
    )
    plot.add_argument("--time", help="when, in years or as a date")
    plot.add_argument(
        "--assets", nargs=2, metavar=("X", "Y"), help="the axes, by name or by position from 0"
    )
    plot.add_argument(
        "--columns",
        nargs="+",
        metavar="COLUMN",
        help="or one or two columns of the model's state, by position or as in: price variance",
    )
    plot.add_argument(
        "--spot-range",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="multiples of today's spots to cover (0.7 1.3; for a note, 0.5 1.3)",
    )
    plot.add_argument(
        "--knocked-in",
        action=argparse.BooleanOptionalAction,
        help="whether it has knocked in by then (as in the file)",
    )
    plot.add_argument(
        "--missed-coupons", type=int, metavar="N", help="coupons owed by then (as in the file)"
    )
    plot.add_argument("--n-rights", type=int, metavar="N", help="rights left then (as in the file)")
    plot.add_argument("--overwrite", action="store_true", help="replace an existing output")
    _add_sticky(plot)
    _add_contracts(plot)
    _add_shared(plot)

    smile = add_command("smile", help="list or draw a market's quotes beside their fit")
    smile.add_argument("market", type=Path, help="market or trade file")
    smile.add_argument("-o", "--output", type=Path, help="CSV, PNG, SVG or PDF (print the table)")
    smile.add_argument("--asset", help="the only asset, by name or by position from 0")
    smile.add_argument("--time", help="the only expiry, in years or as a date")
    smile.add_argument("--overwrite", action="store_true", help="replace an existing output")
    smile.add_argument("--encoding", type=_encoding, metavar="NAME", help="code page of the input")
    return parser


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}; check the path, and close it in other programs"
    return str(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's own, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An asset's name must not cost the result in a console that cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            # What matplotlib's own dependencies deprecate is nothing that a user can act on.
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            command = import_module(f"ilattice.frontends.commands.{arguments.command}")
            status: Status = command.run(arguments)
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # Without this, Python complains again as it flushes the stream on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Status.PIPE_CLOSED
    except (ImportError, OSError, TypeError, ValueError) as error:
        tell(f"error: {_describe(error)}")
        return Status.BAD_INPUT
    except KeyboardInterrupt:
        remedy = "; finished rows are kept, so pass --resume" if arguments.command == "book" else ""
        tell(f"interrupted{remedy}")
        return Status.INTERRUPTED
