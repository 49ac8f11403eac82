"""A picture of how well each date of a lattice was fitted."""

from typing import TYPE_CHECKING

import numpy as np

from ilattice.frontends.extras import require
from ilattice.frontends.plots import check_lattice, checked_axes
from ilattice.pricing import Lattice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_fit(lattice: Lattice, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each date's validation error against its number of terms.

    A date that starts from the next date's terms and needs no more shows as a dot alone.

    Parameters
    ----------
    lattice : Lattice
    ax : matplotlib Axes, optional
        By default a new pyplot figure is made.

    Returns
    -------
    matplotlib Axes
    """
    check_lattice(lattice)
    dates = lattice.diagnostics
    if not dates:
        raise ValueError(
            "lattice has no fitted dates, as this contract needs none; "
            "draw one that may be exercised or called early"
        )
    ax = checked_axes(ax)
    scale = require("matplotlib.cm", "plot", "plotting").ScalarMappable(cmap="viridis")
    scale.set_clim(0, lattice.option.maturity)
    for date in dates:
        color = scale.to_rgba(date.time)
        ax.plot(*np.transpose(date.history), color=color, linewidth=1)
        kept = ax.plot(date.n_terms, date.validation_error, "o", color=color)
        floor = ax.plot(date.n_terms, date.noise_floor or np.nan, "_", color=color, markersize=12)
    if any(date.validation_error > 0 for date in dates):
        ax.set_yscale("log", nonpositive="mask")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.set(title="Fit at each date", xlabel="Gaussian terms", ylabel="validation error")
    ax.legend([*kept, *floor], ["fit kept", "noise floor"])
    ax.figure.colorbar(scale, ax=ax, label="time in years")
    return ax
