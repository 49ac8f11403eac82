"""``ilattice plot``: a picture of one trade."""

import math
import re
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from ilattice.contracts import AnyContract, Contract, Note
from ilattice.frontends import fit_plot, plots, risk_plots
from ilattice.frontends.commands.flags import read_functions, read_request
from ilattice.frontends.extras import require
from ilattice.frontends.files.market.assets import find_asset
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.frontends.files.output import check_output, replacing
from ilattice.frontends.files.trades import open_trade
from ilattice.frontends.request import Request
from ilattice.frontends.risk import usual_times
from ilattice.frontends.sections import Columns
from ilattice.frontends.status import Status, tell
from ilattice.method.risk.markets import checked_sticky
from ilattice.models import Bachelier
from ilattice.models.market import Market
from ilattice.pricing import ConvergenceWarning, ModeWords, Shock, fit, price

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PICTURE_FORMATS = ("png", "svg", "pdf")
_SPOT_RANGE = (0.7, 1.3)
# A note's barriers lie well under the prices at which it was struck.
_NOTE_SPOT_RANGE = (0.5, 1.3)
# A ladder: steps of 5% over a note's range, and vols five points either way.
_N_SPOTS, _VOL_SHOCKS = 17, (-0.05, 0.0, 0.05)
_OF_SURFACES = (
    "time",
    "assets",
    "columns",
    "knocked_in",
    "missed_coupons",
    "n_rights",
    "spot_range",
)
_FLAGS = (*_OF_SURFACES, "sticky")
_USES = {
    "value": _OF_SURFACES,
    "exercise": _OF_SURFACES,
    "fit": ("spot_range",),
    "ladder": ("spot_range", "sticky"),
    "exposure": (),
    "cashflows": (),
}


class _Section(TypedDict, total=False):
    time: float
    assets: list[int]
    columns: list[int | str]


def _section(arguments: Namespace, market: NamedMarket) -> _Section:
    """The plot's time and axes, where the flags give them."""
    section: _Section = {}
    if arguments.time is not None:
        section["time"] = market.clock.years("--time", arguments.time)
    if arguments.assets is not None:
        section["assets"] = [find_asset("--assets", x, market.names) for x in arguments.assets]
    if arguments.columns is not None:
        section["columns"] = [int(x) if x.isdecimal() else x for x in arguments.columns]
    return section


@contextmanager
def _in_flags(arguments: Namespace) -> Iterator[None]:
    """Errors as they bear on the command. The functions know the time in years only."""
    try:
        yield
    except ValueError as error:
        message = re.sub(r"^time(=[^ ,]+)?", lambda _: f"--time {arguments.time}", str(error))
        message = re.sub(
            r"pass (fixings|choices)=.*",
            r"draw an earlier --time, or pass \1= to the plots in Python",
            message,
        )
        raise ValueError(message) from None


def _usual_range(contract: AnyContract, market: NamedMarket) -> tuple[float, float] | None:
    """Without spots, today's state is a poor guide to a later date's, and the paths a better."""
    if not isinstance(market.model, Market):
        return None
    return _NOTE_SPOT_RANGE if isinstance(contract, Note) else _SPOT_RANGE


def _ladder(arguments: Namespace, contract: AnyContract, market: NamedMarket) -> list[Shock]:
    if not market.has_prices:
        raise ValueError("--kind ladder moves spots, but the market has only bonds; draw another")
    low, high = arguments.spot_range or _usual_range(contract, market) or _SPOT_RANGE
    if not 0 < low < high < math.inf:
        raise ValueError(f"--spot-range is {low:g} {high:g}; give two rising multiples above 0")
    # A normal vol has no points to move by.
    vols = (0.0,) if isinstance(market.model, Bachelier) else _VOL_SHOCKS
    return [Shock(spot, vol) for vol in vols for spot in np.linspace(low, high, _N_SPOTS)]


def _draw_risk(
    arguments: Namespace, contract: AnyContract, market: NamedMarket, request: Request, ax: "Axes"
) -> None:
    shocks = _ladder(arguments, contract, market) if arguments.kind == "ladder" else []
    sticky = checked_sticky(arguments.sticky or "local vol", market.model)
    result = price(contract, market.model, **request.keywords())
    if shocks:
        scenarios = result.scenarios(shocks, sticky=sticky, time_limit=request.time_limit)
        risk_plots.plot_ladder(scenarios, ax=ax)
    elif arguments.kind == "exposure":
        risk_plots.plot_exposure(result.exposure(usual_times(contract.maturity)), ax=ax)
    else:
        risk_plots.plot_cashflows(result.cashflows(), ax=ax)


def _draw_lattice(
    arguments: Namespace, contract: AnyContract, market: NamedMarket, request: Request, ax: "Axes"
) -> None:
    kind = arguments.kind
    section = _section(arguments, market)
    spot_range = arguments.spot_range
    mode = ModeWords(
        knocked_in=arguments.knocked_in,
        missed_coupons=arguments.missed_coupons,
        n_rights=arguments.n_rights,
    )
    names = market.names or None
    if kind != "fit":
        # Checked now, as the fit may take a while.
        model, axes = market.model, (section.get("assets"), section.get("columns"))
        chosen = Columns.of(model, model.n_assets, names, *axes)
        if not isinstance(contract, Contract):
            with _in_flags(arguments):
                time = section.get("time")
                plots.checked_time(contract, len(chosen), kind == "exercise", mode, time)
        spot_range = spot_range or _usual_range(contract, market)
    lattice = fit(contract, market.model, spot_range=spot_range, **request.keywords())
    with _in_flags(arguments):
        if kind == "value":
            plots.plot_value(lattice, names=names, ax=ax, **section, **mode)
        elif kind == "exercise":
            plots.plot_exercise_region(lattice, names=names, ax=ax, **section, **mode)
        else:
            fit_plot.plot_fit(lattice, ax=ax)


def run(arguments: Namespace) -> Status:
    """Price the trade, and draw it into the output file."""
    request = read_request(arguments)
    output = arguments.output
    contract, market, _ = open_trade(arguments.trade, arguments.encoding, read_functions(arguments))
    file_format = output.suffix.lower().removeprefix(".")
    if file_format not in PICTURE_FORMATS:
        raise ValueError(f"the output {output} names no format; end it in .png, .svg or .pdf")
    inputs = [path for path in (arguments.trade, arguments.contracts, *market.files) if path]
    check_output(output, inputs, arguments.overwrite, "--overwrite")
    kind = arguments.kind
    for name in (x for x in _FLAGS if x not in _USES[kind] and getattr(arguments, x) is not None):
        raise ValueError(f"--{name.replace('_', '-')} has no use with --kind {kind}; leave it out")
    figure = require("matplotlib.figure", "plot", "plotting").Figure(layout="constrained")
    draw = _draw_lattice if kind in ("value", "exercise", "fit") else _draw_risk
    with warnings.catch_warnings(
        record=True, action="always", category=ConvergenceWarning
    ) as caught:
        draw(arguments, contract, market, request, figure.add_subplot())
    with replacing(output) as file:
        figure.savefig(file, format=file_format, dpi=130)
    for warning in caught:
        tell(f"warning: {warning.message}")
    missed = any(warning.category is ConvergenceWarning for warning in caught)
    return Status.NOT_CONVERGED if missed else Status.OK
