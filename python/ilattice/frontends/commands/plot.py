"""``ilattice plot``: a picture of one trade."""

import re
import warnings
from argparse import Namespace
from typing import TypedDict

from ilattice.contracts import Note
from ilattice.frontends import fit_plot, plots
from ilattice.frontends.commands.flags import read_request
from ilattice.frontends.extras import require
from ilattice.frontends.files.market.assets import find_asset
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.frontends.files.output import check_output, replacing
from ilattice.frontends.files.trades import read_trade
from ilattice.frontends.status import Status, tell
from ilattice.models import Heston
from ilattice.pricing import ConvergenceWarning, ModeWords, fit

PICTURE_FORMATS = ("png", "svg", "pdf")
_SPOT_RANGE = (0.7, 1.3)
# A note's barriers lie well under the prices at which it was struck.
_NOTE_SPOT_RANGE = (0.5, 1.3)


class _Section(TypedDict, total=False):
    time: float
    assets: list[int]


def _section(arguments: Namespace, market: NamedMarket) -> _Section:
    """The plot's time and axes, where the flags give them."""
    section: _Section = {}
    if arguments.time is not None:
        section["time"] = market.clock.years("--time", arguments.time)
    if arguments.assets is not None:
        section["assets"] = [find_asset("--assets", x, market.names) for x in arguments.assets]
    return section


def run(arguments: Namespace) -> Status:
    """Fit the trade's lattice, and draw it into the output file."""
    request = read_request(arguments)
    output = arguments.output
    kind = arguments.kind
    contract, market = read_trade(arguments.trade, arguments.encoding)
    file_format = output.suffix.lower().removeprefix(".")
    if file_format not in PICTURE_FORMATS:
        raise ValueError(f"the output {output} names no format; end it in .png, .svg or .pdf")
    check_output(output, [arguments.trade, *market.files], arguments.overwrite, "--overwrite")
    section = _section(arguments, market)
    spot_range = arguments.spot_range
    mode = ModeWords(
        knocked_in=arguments.knocked_in,
        missed_coupons=arguments.missed_coupons,
        n_rights=arguments.n_rights,
    )
    given = [*section, *(key for key, value in mode.items() if value is not None)]
    if kind == "fit" and given:
        flag = given[0].replace("_", "-")
        raise ValueError(f"--{flag} has no use with --kind fit; leave it out")
    if kind != "fit":
        if isinstance(market.model, Heston):
            raise ValueError(
                f"--kind {kind} draws over prices, but Heston's value depends on the variances "
                "too; use --kind fit"
            )
        # Checked now, as the fit may take a while.
        try:
            n_assets = market.model.n_assets
            plots.checked_section(contract, n_assets, kind == "exercise", mode, **section)
        except ValueError as error:
            # The functions know the time in years only.
            message = re.sub(r"^time(=[^ ,]+)?", lambda _: f"--time {arguments.time}", str(error))
            raise ValueError(message) from None
        spot_range = spot_range or (_NOTE_SPOT_RANGE if isinstance(contract, Note) else _SPOT_RANGE)
    figure = require("matplotlib.figure", "plot", "plotting").Figure(layout="constrained")
    with warnings.catch_warnings(
        record=True, action="always", category=ConvergenceWarning
    ) as caught:
        lattice = fit(contract, market.model, spot_range=spot_range, **request.keywords())
    ax = figure.add_subplot()
    names = market.names or None
    if kind == "value":
        plots.plot_value(lattice, names=names, ax=ax, **section, **mode)
    elif kind == "exercise":
        plots.plot_exercise_region(lattice, names=names, ax=ax, **section, **mode)
    else:
        fit_plot.plot_fit(lattice, ax=ax)
    with replacing(output) as file:
        figure.savefig(file, format=file_format, dpi=130)
    for warning in caught:
        tell(f"warning: {warning.message}")
    missed = any(warning.category is ConvergenceWarning for warning in caught)
    return Status.NOT_CONVERGED if missed else Status.OK
