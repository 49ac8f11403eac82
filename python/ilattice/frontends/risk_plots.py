"""Pictures of a contract's risk: a ladder of scenarios, its exposure and its cash flows."""

from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.frontends.extras import require
from ilattice.frontends.plots import checked_axes
from ilattice.pricing import Cashflows, Exposure, Scenarios, Shock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Bars and bands reach so many standard errors to each side.
_N_ERRORS = 2
_BLUE, _ORANGE, _RED = "#1f77b4", "#ff7f0e", "#d62728"
# A bar takes this share of the usual time between dates, but is never too thin to see.
_BAR_SHARE, _THINNEST = 0.6, 0.004
# The room over the data that a legend takes, as a share of their range.
_HEADROOM = 0.25


def _check(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} is {checks.show(value)}; pass what Result.{name} returns")


def _finish(ax: "Axes", title: str, xlabel: str, ylabel: str) -> "Axes":
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set(title=title, xlabel=xlabel, ylabel=ylabel)
    return ax


def _label(shock: Shock) -> str:
    """All that it moves but the spot."""
    moves = {name: getattr(shock, name) for name in ("vol", "rate", "correlation")}
    words = (
        f"{name} {checks.show(x) if np.ndim(x) else format(x, '+g')}"
        for name, x in moves.items()
        if np.any(x)
    )
    return ", ".join(words) or "spot alone"


def plot_ladder(scenarios: Scenarios, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the change in price against the spot, with a line for each vol, and two errors' bars.

    Parameters
    ----------
    scenarios : Scenarios
        Of shocks with one ``spot`` for all the assets. Those that share the rest share a line.
    ax : matplotlib Axes, optional
        By default a new pyplot figure is made.
    """
    _check("scenarios", scenarios, Scenarios)
    lines: dict[str, list[tuple[float, float, float]]] = {}
    for k, shock in enumerate(scenarios.shocks):
        if not isinstance(shock, Shock) or np.ptp(shock.spot):
            raise ValueError(
                f"scenario {k} is {checks.show(shock)}, which has no place on one axis of spots; "
                "give each scenario a Shock with one spot for all the assets"
            )
        point = 100 * (float(np.mean(shock.spot)) - 1), scenarios.change[k], scenarios.stderr[k]
        if not scenarios.errors[k]:
            lines.setdefault(_label(shock), []).append(point)
    ax = checked_axes(ax)
    colors = require("matplotlib", "plot", "plotting").colormaps["viridis"]
    for k, (label, points) in enumerate(lines.items()):
        spots, changes, errors = np.transpose(sorted(points))
        color = colors(k / len(lines))
        ax.errorbar(spots, changes, _N_ERRORS * errors, ms=3, marker="o", color=color, label=label)
    ax.legend()
    return _finish(ax, "Scenarios", "change in the spots, %", "change in the price")


def plot_exposure(exposure: Exposure, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the potential, positive and negative exposure over time, in bands of two errors.

    Parameters
    ----------
    exposure : Exposure
        From `Result.exposure` or `netted_exposure`.
    ax : matplotlib Axes, optional
        By default a new pyplot figure is made.
    """
    _check("exposure", exposure, Exposure)
    ax = checked_axes(ax)
    potential = f"potential, at {100 * exposure.quantile:g}%"
    curves = [
        (potential, exposure.potential, exposure.potential_stderr, _ORANGE),
        ("expected positive, discounted", exposure.positive, exposure.stderr, _BLUE),
        ("expected negative, discounted", exposure.negative, exposure.stderr, _RED),
    ]
    order = np.argsort(exposure.times)
    times = exposure.times[order]
    for label, values, errors, color in curves if exposure.negative.any() else curves[:2]:
        values, band = values[order], _N_ERRORS * errors[order]
        ax.plot(times, values, "o-", ms=3, color=color, label=label)
        ax.fill_between(times, values - band, values + band, color=color, alpha=0.2, linewidth=0)
    ax.legend()
    return _finish(ax, "Exposure", "time in years", "value of what is paid later")


def plot_cashflows(cashflows: Cashflows, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each date's present value as a bar, and the chance that the contract has ended by then.

    Parameters
    ----------
    cashflows : Cashflows
    ax : matplotlib Axes, optional
        By default a new pyplot figure is made. The chance is drawn on a twin of it.
    """
    _check("cashflows", cashflows, Cashflows)
    ax = checked_axes(ax)
    times, values = cashflows.times, cashflows.present_value
    paid = values != 0
    span = times[-1] or 1.0
    gap = np.diff(times[paid]).min() if paid.sum() > 1 else span / 10
    width = max(_BAR_SHARE * gap, _THINNEST * span)
    errors = _N_ERRORS * cashflows.stderr[paid]
    bars = ax.bar(times[paid], values[paid], width, yerr=errors, color=_BLUE)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + _HEADROOM * (high - low))
    twin = ax.twinx()
    ended = 100 * np.append(0, cashflows.end_probability.cumsum())
    line = twin.step(np.append(0, times), ended, where="post", color=_ORANGE)
    twin.set(ylabel="%", ylim=(0, 100 * (1.05 + _HEADROOM)), yticks=range(0, 101, 20))
    twin.legend([bars, *line], ["present value", "chance that it has ended"], loc="upper left")
    return _finish(ax, f"Cash flows, worth {values.sum():.5g}", "time in years", "present value")
