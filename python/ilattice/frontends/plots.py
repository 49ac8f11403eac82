"""Pictures of a lattice: its value and its exercise region."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Number, Vector
from ilattice.contracts import AnyContract, Contract, Note, Option, OptionOrNote
from ilattice.frontends import decisions, written
from ilattice.frontends.decisions import Wording
from ilattice.frontends.extras import require
from ilattice.pricing import Lattice, ModeWords

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection
    from matplotlib.lines import Line2D

_N_VALUE_POINTS = 41
_N_REGION_POINTS = 81
_N_MOMENTS = 41
_MOST_TICKS = 12
_HOLD = "#eef2f7"
_EXERCISE = "#f0a358"
_ENDED = "#9fb3c8"
_INK = "#1f3552"


def named_date(times: Sequence[float], time: float, kind: str) -> float:
    """The one of the times that ``time`` names."""
    nearest = min(times, key=lambda date: abs(date - time))
    # The six digits that the message below prints are enough to name a date.
    if abs(nearest - time) > 1e-5 * nearest:
        raise ValueError(f"time={time:g} is not {kind}; the nearest is {nearest:g}")
    return nearest


def _choice_time(contract: OptionOrNote, time: float) -> float:
    times = decisions.choice_times(contract)
    if not decisions.is_window(contract):
        return named_date(times, time, decisions.wording(contract).date)
    if time < times[0]:
        raise ValueError(f"time={time:g} is before exercise opens; use {times[0]:g} or later")
    return time


def _checked_assets(assets: object, n_assets: int) -> list[int]:
    if assets is None:
        return [0, 1][:n_assets]
    if n_assets == 1:
        raise ValueError(f"assets={checks.show(assets)}, but there is one asset; leave it out")
    if not checks.is_sequence(assets) or len(assets) != 2:
        raise ValueError(f"assets={checks.show(assets)}; pass two positions, such as (0, 1)")
    chosen = [checks.integer("assets", i, minimum=0, maximum=n_assets - 1) for i in assets]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"assets={chosen} has one asset twice; choose two different ones")
    return chosen


def _default_time(contract: OptionOrNote, exercising: bool, mode: ModeWords) -> float:
    """Today for a value if the mode allows, and otherwise the middle of the dates that it does."""
    if exercising:
        times = decisions.reachable(contract, decisions.choice_times(contract), mode)
        if decisions.is_window(contract):
            return (times[0] + times[-1]) / 2
    else:
        dates = contract.times if isinstance(contract, Note) else ()
        times = decisions.reachable(contract, (0.0, *dates), mode)
        if times[0] == 0:
            return 0.0
    return times[(len(times) - 1) // 2]


def checked_section(
    contract: OptionOrNote,
    n_assets: int,
    exercising: bool,
    mode: ModeWords,
    time: object = None,
    assets: object = None,
) -> tuple[float | None, list[int]]:
    """The time and the assets to draw. A time of None puts time itself on an axis."""
    chosen = _checked_assets(assets, n_assets)
    default = _default_time(contract, exercising, mode)  # refuses a note with no call
    if exercising and n_assets == 1:
        if time is not None:
            raise ValueError(
                f"time={checks.show(time)}, but one asset is drawn against time; leave it out"
            )
        return None, chosen
    if time is None:
        return default, chosen
    moment = checks.number("time", time, minimum=0, maximum=contract.maturity)
    return (_choice_time(contract, moment) if exercising else moment), chosen


def check_lattice(lattice: object) -> None:
    if not isinstance(lattice, Lattice):
        raise TypeError(
            f"lattice is a {type(lattice).__name__}; pass what fit() returns, or result.lattice"
        )


def checked_axes(ax: "Axes | None") -> "Axes":
    """These axes, or those of a new figure."""
    if ax is None:
        return require("matplotlib.pyplot", "plot", "plotting").subplots(layout="constrained")[1]
    if not isinstance(ax, require("matplotlib.axes", "plot", "plotting").Axes):
        raise TypeError(f"ax is {checks.show(ax)}; pass one matplotlib Axes, or leave it out")
    return ax


def _title(heading: str, contract: AnyContract, mode: ModeWords) -> str:
    words = decisions.describe(contract, mode)
    return f"{heading}\n{', '.join(words)}" if words else heading


class _Section:
    """A grid over the fitted range of one or two assets, with the others at today's spots."""

    def __init__(self, lattice: Lattice, assets: list[int], names: object, n_points: int) -> None:
        box = lattice.spot_box
        if box is None:
            raise ValueError(
                "lattice was fitted for today's spots only; "
                "draw one from fit(option, model, spot_range=(0.7, 1.3))"
            )
        model = lattice.model
        spot = model.prices(np.asarray(model.initial_state(), dtype=float)[None])[0]
        if names is None:
            names = [f"asset {i}" for i in range(len(spot))]
        if not checks.is_sequence(names) or len(names) != len(spot):
            raise ValueError(f"names={checks.show(names)}; pass {len(spot)}, one per asset")
        # Between two dollar signs, matplotlib would see mathematics.
        self.labels = [f"price of {list(names)[i]}".replace("$", r"\$") for i in assets]
        self.today: Array = spot[assets]
        self.note = ", other assets at today's spots" if len(spot) > 2 else ""
        self.ticks = [np.linspace(box[0, i], box[1, i], n_points) for i in assets]
        self.shape = (n_points,) * len(assets)
        self.spots = np.tile(spot, (n_points ** len(assets), 1))
        for i, mesh in zip(assets, np.meshgrid(*self.ticks), strict=True):
            self.spots[:, i] = mesh.ravel()

    def mark_plane(self, ax: "Axes") -> "Line2D":
        """Label both axes and mark today's spots; returns the marker."""
        ax.set(xlabel=self.labels[0], ylabel=self.labels[1])
        return ax.plot(*self.today, "o", color=_INK, markeredgecolor="white", label="today")[0]

    def mark_over_time(self, ax: "Axes", maturity: float, has_bars: bool) -> None:
        """Label and limit the axes of one asset against time."""
        ax.set(xlabel="time in years", ylabel=self.labels[0])
        # A bar on the last date needs room beside it, and an axis cannot end where it starts.
        end = maturity * (1.02 if has_bars else 1)
        ax.set(xlim=(0, end or 1), ylim=(self.ticks[0][0], self.ticks[0][-1]))


def plot_value(
    lattice: Lattice,
    *,
    time: float | None = None,
    assets: Sequence[int] | None = None,
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
    knocked_in: bool | None = None,
    missed_coupons: int | None = None,
    n_rights: int | None = None,
    fixings: Mapping[float, Number | Vector] | None = None,
    choices: Mapping[float, Number | Vector] | None = None,
) -> "Axes":
    """Draw the value over two assets' prices, or for one asset beside the payoff or notional.

    Parameters
    ----------
    lattice : Lattice
        From ``fit(..., spot_range=...)``. The picture covers that range.
    time : float, optional
        In years. By default 0; or for a mode that a note cannot be in today, the middle one of the
        coupon dates on which it can; or a `Contract`'s first date after ``fixings`` and
        ``choices``.
    assets : pair of int, default (0, 1)
        The assets on the two axes. Any others stay at today's spots.
    names : sequence of str, optional
        One per asset of the model, for the labels.
    ax : matplotlib Axes, optional
        By default a new pyplot figure is made.
    knocked_in, missed_coupons, n_rights : optional
        The mode just before ``time``, as in `Lattice.value`. By default the contract's own.
    fixings, choices : mapping, optional
        In their place, the past of a `Contract`, as in `Lattice.value`.

    Returns
    -------
    matplotlib Axes
    """
    check_lattice(lattice)
    contract = lattice.option
    mode = ModeWords(
        knocked_in=knocked_in,
        missed_coupons=missed_coupons,
        n_rights=n_rights,
        fixings=fixings,
        choices=choices,
    )
    chosen = _checked_assets(assets, lattice.model.n_assets)
    if time is not None:
        moment = checks.number("time", time, minimum=0, maximum=contract.maturity)
    elif isinstance(contract, Contract):
        moment = written.value_time(lattice, mode)
    else:
        moment = _default_time(contract, False, mode)
    n_points = _N_VALUE_POINTS if len(chosen) == 2 else 5 * _N_VALUE_POINTS
    section = _Section(lattice, chosen, names, n_points)
    values = np.reshape(lattice.value(section.spots, moment, **mode), section.shape)
    ax = checked_axes(ax)
    ax.set_title(_title(f"Value at time {moment:.4g}{section.note}", contract, mode))
    if len(chosen) == 1:
        ax.plot(section.ticks[0], values, color=_INK, label="value")
        if isinstance(contract, Note):
            ax.axhline(contract.notional, linestyle="--", color=_EXERCISE, label="notional")
        elif isinstance(contract, Option):
            payoff = contract.amounts(section.spots, moment)
            ax.plot(section.ticks[0], payoff, "--", color=_EXERCISE, label="payoff")
        ax.set(xlabel=section.labels[0], ylabel="value")
        ax.legend()
        return ax
    bands = ax.contourf(*section.ticks, values, levels=14, cmap="YlGnBu")
    ax.figure.colorbar(bands, ax=ax, label="value")
    ax.legend(handles=[section.mark_plane(ax)])
    return ax


def _shade(ax: "Axes", across: Array, up: Array, heights: Array, color: str) -> None:
    """Fill where the heights are above 0."""
    if heights.max() > 0:
        ax.contourf(across, up, heights, [0, 2 * heights.max()], colors=[color])


def _shade_regions(
    ax: "Axes", across: Array, up: Array, advantage: Array, ended: Array, words: Wording
) -> None:
    # Run on to the first points that have ended, lest a strip of neither colour show between.
    _shade(ax, across, up, np.where(ended >= 0, 1e-9 * advantage, advantage), _EXERCISE)
    _shade(ax, across, up, ended, _ENDED)
    ax.update_datalim([(across[0], up[0]), (across[-1], up[-1])])
    ax.margins(0)
    if advantage.max() <= 0:
        remark = f"no {words.noun} in this range of prices"
        ax.text(0.5, 0.25, remark, transform=ax.transAxes, ha="center", color=_INK)


def _bar(ax: "Axes", date: float, prices: Array, color: str) -> None:
    ax.plot(np.full_like(prices, date), prices, color=color, lw=4, solid_capstyle="butt")


def _region_over_time(
    lattice: Lattice, contract: OptionOrNote, section: _Section, mode: ModeWords, ax: "Axes | None"
) -> tuple["Axes", Array]:
    """The axes, and where the contract has ended."""
    prices = section.ticks[0]
    times = np.array(decisions.reachable(contract, decisions.choice_times(contract), mode))
    dense = decisions.is_window(contract) and len(times) > 1
    if dense:
        times = np.linspace(times[0], times[-1], _N_MOMENTS)
    moments = times.tolist()
    advantage = np.array([decisions.advantage(lattice, section.spots, t, mode) for t in moments])
    ended = np.array([decisions.has_ended(contract, section.spots, t) for t in moments])
    ax = checked_axes(ax)
    if dense:
        # A barrier is watched on dates alone, so it covers no area here.
        ended = np.full_like(ended, -1)
        _shade_regions(ax, times, prices, advantage.T, ended.T, decisions.wording(contract))
    else:
        for date, acts, ends in zip(times, advantage > 0, ended >= 0, strict=True):
            _bar(ax, date, np.where(acts, prices, np.nan), _EXERCISE)
            if ends.any():
                with_neighbors = np.convolve(ends, np.ones(3), "same") > 0  # meets the other bar
                _bar(ax, date, np.where(with_neighbors, prices, np.nan), _ENDED)
    section.mark_over_time(ax, contract.maturity, has_bars=not dense)
    return ax, ended


def _color_by_option(ax: "Axes", marks: "Collection", best: Array) -> None:
    """Give each option that is ever best a colour of its own, however unevenly they are spaced."""
    options, ranks = np.unique(best.ravel(), return_inverse=True)
    colors = require("matplotlib", "plot", "plotting").colormaps["cividis"]
    marks.set(array=ranks, cmap=colors.resampled(len(options)), clim=(-0.5, len(options) - 0.5))
    ticks = range(0, len(options), 1 + (len(options) - 1) // _MOST_TICKS)
    key = ax.figure.colorbar(marks, ax=ax, label="best choice")
    key.set_ticks(ticks, labels=[f"{options[i]:g}" for i in ticks])


def _plot_best_choice(
    lattice: Lattice,
    mode: ModeWords,
    time: object,
    assets: object,
    names: object,
    ax: "Axes | None",
) -> "Axes":
    """A written contract's choice may have any options, so it has a colour for each."""
    contract = lattice.option
    chosen = _checked_assets(assets, lattice.model.n_assets)
    times = written.choice_times(lattice)
    if time is None:
        usual = times[-1] if len(chosen) == 1 else times[(len(times) - 1) // 2]
        moment = written.first_after(times, mode, usual)
    else:
        moment = named_date(times, checks.number("time", time), "the date of a choice")
    marks: Collection
    if len(chosen) == 1:
        section = _Section(lattice, chosen, names, 2 * _N_REGION_POINTS)
        times = times[: times.index(moment) + 1]
        best = written.best_choices(lattice, section.spots, times, mode)
        ax = checked_axes(ax)
        prices, dates = np.meshgrid(section.ticks[0], times)
        marks = ax.scatter(dates, prices, marker="s", s=16, linewidths=0)
        section.mark_over_time(ax, contract.maturity, has_bars=True)
        heading = f"Best choice up to time {moment:.4g}"
    else:
        section = _Section(lattice, chosen, names, _N_REGION_POINTS)
        best = np.reshape(lattice.best_choice(section.spots, moment, **mode), section.shape)
        ax = checked_axes(ax)
        marks = ax.pcolormesh(*section.ticks, best, shading="nearest")
        ax.legend(handles=[section.mark_plane(ax)])
        heading = f"Best choice at time {moment:.4g}{section.note}"
    _color_by_option(ax, marks, best)
    ax.set_title(_title(heading, contract, mode))
    return ax


def plot_exercise_region(
    lattice: Lattice,
    *,
    time: float | None = None,
    assets: Sequence[int] | None = None,
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
    knocked_in: bool | None = None,
    missed_coupons: int | None = None,
    n_rights: int | None = None,
    fixings: Mapping[float, Number | Vector] | None = None,
    choices: Mapping[float, Number | Vector] | None = None,
) -> "Axes":
    """Draw where the holder should exercise, or a note's issuer call, over two assets' prices.

    For a `Contract` it draws `Lattice.best_choice`, with a colour for each option.

    Parameters
    ----------
    lattice, assets, names, ax, knocked_in, missed_coupons, n_rights, fixings, choices
        As in `plot_value`.
    time : float, optional
        A moment at which exercise or a call is allowed, in years; by default the middle one. One
        asset is drawn against time instead, so it takes none.

        For a `Contract` it is the date of a choice, by default the first after any ``fixings`` and
        ``choices``. One asset is drawn on each such date up to this one, or else up to the last,
        after the part of the past that comes before that date.

    Returns
    -------
    matplotlib Axes
    """
    check_lattice(lattice)
    contract = lattice.option
    mode = ModeWords(
        knocked_in=knocked_in,
        missed_coupons=missed_coupons,
        n_rights=n_rights,
        fixings=fixings,
        choices=choices,
    )
    if isinstance(contract, Contract):
        return _plot_best_choice(lattice, mode, time, assets, names, ax)
    moment, chosen = checked_section(contract, lattice.model.n_assets, True, mode, time, assets)
    words = decisions.wording(contract)
    markers = []
    if moment is None:
        section = _Section(lattice, chosen, names, 2 * _N_REGION_POINTS)
        ax, ended = _region_over_time(lattice, contract, section, mode, ax)
        ax.set_title(_title(words.title, contract, mode))
    else:
        section = _Section(lattice, chosen, names, _N_REGION_POINTS)
        spots = section.spots
        advantage = decisions.advantage(lattice, spots, moment, mode).reshape(section.shape)
        ended = decisions.has_ended(contract, spots, moment).reshape(section.shape)
        ax = checked_axes(ax)
        _shade_regions(ax, section.ticks[0], section.ticks[1], advantage, ended, words)
        ax.set_title(_title(f"{words.title} at time {moment:.4g}{section.note}", contract, mode))
        markers.append(section.mark_plane(ax))
    labels = {_EXERCISE: words.act, _HOLD: words.wait}
    if ended.max() > 0:
        labels[_ENDED] = words.ended
    patch = require("matplotlib.patches", "plot", "plotting").Patch
    keys = [
        patch(facecolor=color, edgecolor=_INK, linewidth=0.5, label=label)
        for color, label in labels.items()
    ]
    ax.set_facecolor(_HOLD)
    # matplotlib's best place takes no notice of filled regions.
    ends_at_top = isinstance(contract, Note) or ended.flat[-1] > 0
    ax.legend(handles=[*keys, *markers], loc="lower left" if ends_at_top else "best")
    return ax
