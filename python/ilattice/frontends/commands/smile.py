"""``ilattice smile``: each quote of a market beside the fit, as a table or a picture."""

import csv
import io
import math
import re
from argparse import Namespace
from pathlib import Path

from ilattice.frontends.commands.plot import PICTURE_FORMATS
from ilattice.frontends.extras import require
from ilattice.frontends.files.contract.keys import CONTRACT_KEYS
from ilattice.frontends.files.documents.documents import document
from ilattice.frontends.files.market.assets import find_asset, label
from ilattice.frontends.files.market.markets import MARKET_KEYS, NamedMarket
from ilattice.frontends.files.market.named_files import NamedFiles
from ilattice.frontends.files.output import check_output, replacing
from ilattice.frontends.plots import named_date
from ilattice.frontends.smile_plot import plot_smile
from ilattice.frontends.status import Status
from ilattice.models import LocalVol
from ilattice.models.smile.report import NUMBER_FIELDS

_PANEL_INCHES = 8.0, 5.0


def _read(path: Path, code_page: str | None) -> tuple[NamedMarket, LocalVol]:
    with document(path, (*CONTRACT_KEYS, *MARKET_KEYS), code_page) as keys:
        market = NamedMarket.read(keys, NamedFiles(path.parent, code_page), needs_all=False)
    if not (market.expiries and isinstance(market.model, LocalVol)):
        raise ValueError(f"{path} has no key smile; name a market or a trade that has one")
    return market, market.model


def _chosen(arguments: Namespace, market: NamedMarket, model: LocalVol) -> dict[int, float | None]:
    """The assets to show, each with its one expiry if the flags name that."""
    assets = list(market.expiries)
    if arguments.asset is not None:
        assets = [find_asset("--asset", arguments.asset, market.names)]
        if assets[0] not in market.expiries:
            remedy = f"--asset is {arguments.asset}; number them from 0 to {model.n_assets - 1}"
            raise ValueError(market.faults.get(assets[0], remedy))
    if arguments.time is None:
        return dict.fromkeys(assets)
    time = market.clock.years("--time", arguments.time)
    try:
        return {
            i: named_date(model.smiles[i].quotes.times.tolist(), time, "an expiry of the quotes")
            for i in assets
        }
    except ValueError as error:
        raise ValueError(re.sub(r"^time=\S+", "--time", str(error))) from None


def _table(market: NamedMarket, model: LocalVol, chosen: dict[int, float | None]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["asset", "expiry", *NUMBER_FIELDS, "is_stale"])
    for asset, time in chosen.items():
        typed = {each.years: each.typed.strip("'") for each in market.expiries[asset]}
        table = model.quote_table(asset)
        table = table if time is None else table[table["time"] == time]
        for *numbers, is_stale in table.tolist():
            cells = [
                "" if math.isnan(number) else f"{round(number, 6) + 0:.10g}" for number in numbers
            ]
            name = market.names[asset] if market.names else asset
            writer.writerow([name, typed[numbers[0]], *cells, str(is_stale).lower()])
    return text.getvalue()


def _draw(
    market: NamedMarket, model: LocalVol, chosen: dict[int, float | None], file_format: str
) -> bytes:
    width, height = _PANEL_INCHES
    n_columns = math.ceil(math.sqrt(len(chosen)))
    n_rows = math.ceil(len(chosen) / n_columns)
    figure = require("matplotlib.figure", "plot", "plotting").Figure(
        (width * n_columns, height * n_rows), layout="constrained"
    )
    for panel, (asset, time) in enumerate(chosen.items(), 1):
        ax = plot_smile(model, asset, time=time, ax=figure.add_subplot(n_rows, n_columns, panel))
        # Between two dollar signs, matplotlib would see mathematics.
        ax.set_xlabel(f"strike on {label(asset, market.names)}".replace("$", r"\$"))
    picture = io.BytesIO()
    figure.savefig(picture, format=file_format, dpi=130)
    return picture.getvalue()


def run(arguments: Namespace) -> Status:
    """Print the table, or write it or the picture to the output file."""
    output = arguments.output
    file_format = "csv" if output is None else output.suffix.lower().removeprefix(".")
    if file_format not in ("csv", *PICTURE_FORMATS):
        raise ValueError(f"the output {output} names no format; end it in .csv, .png, .svg or .pdf")
    market, model = _read(arguments.market, arguments.encoding)
    chosen = _chosen(arguments, market, model)
    if output is None:
        print(_table(market, model, chosen), end="")
    else:
        check_output(output, [arguments.market, *market.files], arguments.overwrite, "--overwrite")
        with replacing(output) as file:
            is_table = file_format == "csv"
            file.write(
                _table(market, model, chosen).encode()
                if is_table
                else _draw(market, model, chosen, file_format)
            )
    return Status.ROWS_FAILED if market.faults and arguments.asset is None else Status.OK
