"""A picture of one asset's quotes against the surface that was fitted to them."""

from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.frontends.extras import require
from ilattice.frontends.plots import checked_axes, named_date
from ilattice.models import LocalVol

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_POINTS = 201
# More expiries than this get a bar of colours in place of a legend.
_MOST_LABELS = 8
_STALE = "#d62728"


def plot_smile(
    model: LocalVol, asset: int = 0, *, time: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw each expiry's fitted vols as a line, its quotes as dots and its spreads as bars.

    A cross marks a quote that was left out as stale.

    Parameters
    ----------
    model : LocalVol
    asset : int, default 0
        One whose vol is a smile.
    time : float, optional
        The one expiry to draw, in years. By default all are drawn.
    ax : matplotlib Axes, optional
        By default a new pyplot figure is made.

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(model, LocalVol):
        raise TypeError(f"model is a {type(model).__name__}; pass a LocalVol that has quotes")
    table = model.quote_table(asset)
    times = np.unique(table["time"]).tolist()
    if time is not None:
        times = [named_date(times, checks.number("time", time), "an expiry of the quotes")]
    table = table[np.isin(table["time"], times)]
    ax = checked_axes(ax)
    colors = (
        require("matplotlib", "plot", "plotting").colormaps["viridis"].resampled(len(times) + 1)
    )
    size = 4 if len(times) <= _MOST_LABELS else 1.5
    for i, expiry in enumerate(times):
        own, color = table[table["time"] == expiry], colors(i)
        strikes = np.linspace(own["strike"].min(), own["strike"].max(), _N_POINTS)
        fitted = model.smiles[asset].fitted_vols(strikes, expiry)
        label = f"time {expiry:.4g}" if len(times) <= _MOST_LABELS else None
        ax.plot(strikes, fitted, color=color, linewidth=1, label=label)
        ax.vlines(own["strike"], own["bid"], own["ask"], color=color, linewidth=0.5)
        ax.plot(own["strike"], own["vol"], "o", color=color, markersize=size)
    if len(stale := table[table["is_stale"]]):
        ax.plot(
            stale["strike"], stale["vol"], "x", color=_STALE, markersize=2 * size, label="stale"
        )
    if len(times) > _MOST_LABELS:
        scale = require("matplotlib.cm", "plot", "plotting").ScalarMappable(cmap=colors)
        scale.set_clim(-0.5, len(times) + 0.5)
        ticks = range(0, len(times), 1 + len(times) // _MOST_LABELS)
        key = ax.figure.colorbar(scale, ax=ax, label="time in years")
        key.set_ticks(ticks, labels=[f"{times[i]:.3g}" for i in ticks])
    if len(times) <= _MOST_LABELS or len(stale):
        ax.legend()
    worst = np.abs(table["miss"][~table["is_stale"]]).max(initial=0.0)
    title = f"Quotes and fit: the worst miss is {100 * worst:.2g} vol points"
    ax.set(title=title, xlabel="strike", ylabel="implied vol")
    return ax
