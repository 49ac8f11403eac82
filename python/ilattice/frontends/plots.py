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
from ilattice.frontends.sections import Columns, Section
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


def checked_time(
    contract: OptionOrNote, n_columns: int, exercising: bool, mode: ModeWords, time: object = None
) -> float | None:
    """The time at which to draw so many columns. None puts time itself on an axis."""
    default = _default_time(contract, exercising, mode)  # refuses a note with no call
    if exercising and n_columns == 1:
        if time is not None:
            raise ValueError(
                f"time={checks.show(time)}, but one asset is drawn against time, as is any one "
                "column; leave it out"
            )
        return None
    if time is None:
        return default
    moment = checks.number("time", time, minimum=0, maximum=contract.maturity)
    return _choice_time(contract, moment) if exercising else moment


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


def _mark_plane(ax: "Axes", section: Section) -> "Line2D":
    """Label both axes and mark today's state; returns the marker."""
    ax.set(xlabel=section.labels[0], ylabel=section.labels[1])
    return ax.plot(*section.today, "o", color=_INK, markeredgecolor="white", label="today")[0]


def _mark_over_time(
    ax: "Axes", sections: Sequence[Section], maturity: float, has_bars: bool
) -> None:
    """Label and limit the axes of one column against time."""
    ax.set(xlabel="time in years", ylabel=sections[0].labels[0])
    # A bar on the last date needs room beside it, and an axis cannot end where it starts.
    end = maturity * (1.02 if has_bars else 1)
    ticks = np.array([section.ticks[0] for section in sections])
    ax.set(xlim=(0, end or 1), ylim=(ticks.min(), ticks.max()))


def plot_value(
    lattice: Lattice,
    *,
    time: float | None = None,
    assets: Sequence[int] | None = None,
    columns: Sequence[int | str] | None = None,
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
    knocked_in: bool | None = None,
    missed_coupons: int | None = None,
    n_rights: int | None = None,
    fixings: Mapping[float, Number | Vector] | None = None,
    choices: Mapping[float, Number | Vector] | None = None,
) -> "Axes":
    """Draw the value over two columns of the state, or over one beside the payoff or notional.

    Parameters
    ----------
    lattice : Lattice
        Prices are drawn over its ``spot_range``. Without one, and for any other column, the range
        is where most of today's paths are on the next date.
    time : float, optional
        In years. By default 0; or for a mode that a note cannot be in today, the middle one of the
        coupon dates on which it can; or a `Contract`'s first date after ``fixings`` and
        ``choices``.
    assets : pair of int, default (0, 1)
        The assets on the two axes. Any others stay at today's spots.
    columns : sequence of one or two, optional
        In place of ``assets``, columns of the model's state: by position, by label, or by a word
        that only one label has, such as "variance". The others stay as they are today. By default
        the first two prices, or if the state does not begin with prices, its first two columns.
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
    chosen = Columns.of_lattice(lattice, names, assets, columns)
    if time is not None:
        moment = checks.number("time", time, minimum=0, maximum=contract.maturity)
    elif isinstance(contract, Contract):
        moment = written.value_time(lattice, mode)
    else:
        moment = _default_time(contract, False, mode)
    n_points = _N_VALUE_POINTS if len(chosen) == 2 else 5 * _N_VALUE_POINTS
    section = Section(lattice, chosen, moment, n_points)
    values = np.reshape(lattice.value(section.states, moment, **mode), section.shape)
    ax = checked_axes(ax)
    ax.set_title(_title(f"Value at time {moment:.4g}{section.note}", contract, mode))
    if len(chosen) == 1:
        ax.plot(section.ticks[0], values, color=_INK, label="value")
        if isinstance(contract, Note):
            ax.axhline(contract.notional, linestyle="--", color=_EXERCISE, label="notional")
        elif isinstance(contract, Option):
            payoff = contract.amounts(section.prices, moment)
            ax.plot(section.ticks[0], payoff, "--", color=_EXERCISE, label="payoff")
        ax.set(xlabel=section.labels[0], ylabel="value")
        ax.legend()
        return ax
    bands = ax.contourf(*section.ticks, values, levels=14, cmap="YlGnBu")
    ax.figure.colorbar(bands, ax=ax, label="value")
    ax.legend(handles=[_mark_plane(ax, section)])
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
    ax.update_datalim([(across.min(), up.min()), (across.max(), up.max())])
    ax.margins(0)
    if advantage.max() <= 0:
        remark = f"no {words.noun} in this range"
        ax.text(0.5, 0.25, remark, transform=ax.transAxes, ha="center", color=_INK)


def _bar(ax: "Axes", date: float, prices: Array, color: str) -> None:
    ax.plot(np.full_like(prices, date), prices, color=color, lw=4, solid_capstyle="butt")


def _region_over_time(
    lattice: Lattice, contract: OptionOrNote, chosen: Columns, mode: ModeWords, ax: "Axes | None"
) -> tuple["Axes", Array]:
    """The axes, and where the contract has ended."""
    times = np.array(decisions.reachable(contract, decisions.choice_times(contract), mode))
    dense = decisions.is_window(contract) and len(times) > 1
    if dense:
        times = np.linspace(times[0], times[-1], _N_MOMENTS)
    sections = [Section(lattice, chosen, t, 2 * _N_REGION_POINTS) for t in times.tolist()]
    ticks = np.array([x.ticks[0] for x in sections])
    advantage = np.array(
        [decisions.advantage(lattice, x.states, x.prices, x.time, mode) for x in sections]
    )
    ended = np.array([decisions.has_ended(contract, x.prices, x.time) for x in sections])
    ax = checked_axes(ax)
    if dense:
        # A barrier is watched on dates alone, so it covers no area here.
        ended = np.full_like(ended, -1)
        dates = np.broadcast_to(times, ticks.T.shape)
        _shade_regions(ax, dates, ticks.T, advantage.T, ended.T, decisions.wording(contract))
    else:
        for date, prices, acts, ends in zip(times, ticks, advantage > 0, ended >= 0, strict=True):
            _bar(ax, date, np.where(acts, prices, np.nan), _EXERCISE)
            if ends.any():
                with_neighbors = np.convolve(ends, np.ones(3), "same") > 0  # meets the other bar
                _bar(ax, date, np.where(with_neighbors, prices, np.nan), _ENDED)
    _mark_over_time(ax, sections, contract.maturity, has_bars=not dense)
    ax.set_title(_title(decisions.wording(contract).title + sections[0].note, contract, mode))
    return ax, ended


def _color_by_option(ax: "Axes", marks: "Collection", best: Array) -> None:
    """Give each option that is ever best a colour of its own, however unevenly they are spaced."""
    options, ranks = np.unique(best.ravel(), return_inverse=True)
    colors = require("matplotlib", "plot", "plotting").colormaps["cividis"]
    marks.set(array=ranks, cmap=colors.resampled(len(options)), clim=(-0.5, len(options) - 0.5))
    ticks = range(0, len(options), 1 + (len(options) - 1) // _MOST_TICKS)
    key = ax.figure.colorbar(marks, ax=ax, label="best choice")
    key.set_ticks(ticks, labels=[f"{options[i]:g}" for i in ticks])


def _best_choice_time(lattice: Lattice, n_columns: int, mode: ModeWords, time: object) -> float:
    times = written.choice_times(lattice)
    if time is not None:
        return named_date(times, checks.number("time", time), "the date of a choice")
    usual = times[-1] if n_columns == 1 else times[(len(times) - 1) // 2]
    if written.remembers_choice(lattice, times[0]):  # no later date can be drawn without a past
        usual = times[0]
    return written.first_after(times, mode, usual)


def _plot_best_choice(
    lattice: Lattice, chosen: Columns, mode: ModeWords, time: object, ax: "Axes | None"
) -> "Axes":
    """A written contract's choice may have any options, so it has a colour for each."""
    contract = lattice.option
    moment = _best_choice_time(lattice, len(chosen), mode, time)
    is_plane = len(chosen) == 2
    times = [moment] if is_plane else [t for t in written.choice_times(lattice) if t <= moment]
    sections = [Section(lattice, chosen, t, _N_REGION_POINTS * (2 - is_plane)) for t in times]
    best = written.best_choices(lattice, [x.states for x in sections], times, mode)
    ax, section = checked_axes(ax), sections[-1]
    if is_plane:
        best = best.reshape(section.shape)
        _color_by_option(ax, ax.pcolormesh(*section.ticks, best, shading="nearest"), best)
        ax.legend(handles=[_mark_plane(ax, section)])
    elif len(times) == 1:
        ax.step(section.ticks[0], best[0], where="mid", color=_INK)
        ax.axvline(section.today[0], linestyle="--", color=_EXERCISE, label="today")
        ax.set(xlabel=section.labels[0], ylabel="best choice", yticks=np.unique(best))
        ax.legend()
    else:
        ticks = np.array([x.ticks[0] for x in sections])
        dates = np.broadcast_to(np.array(times)[:, None], ticks.shape)
        _color_by_option(ax, ax.scatter(dates, ticks, marker="s", s=16, linewidths=0), best)
        _mark_over_time(ax, sections, contract.maturity, has_bars=True)
    heading = f"Best choice {'at' if len(times) == 1 else 'up to'} time {moment:.4g}{section.note}"
    ax.set_title(_title(heading, contract, mode))
    return ax


def plot_exercise_region(
    lattice: Lattice,
    *,
    time: float | None = None,
    assets: Sequence[int] | None = None,
    columns: Sequence[int | str] | None = None,
    names: Sequence[str] | None = None,
    ax: "Axes | None" = None,
    knocked_in: bool | None = None,
    missed_coupons: int | None = None,
    n_rights: int | None = None,
    fixings: Mapping[float, Number | Vector] | None = None,
    choices: Mapping[float, Number | Vector] | None = None,
) -> "Axes":
    """Draw where the holder should exercise, or a note's issuer call, over columns of the state.

    For a `Contract` it draws `Lattice.best_choice`, with a colour for each option.

    Parameters
    ----------
    lattice, assets, columns, names, ax, knocked_in, missed_coupons, n_rights, fixings, choices
        As in `plot_value`.
    time : float, optional
        A moment at which exercise or a call is allowed, in years; by default the middle one. One
        column is drawn against time instead, so it takes none.

        For a `Contract` it is the date of a choice, by default the first after any ``fixings`` and
        ``choices``, or the very first if later ones depend on it. One column is drawn on each such
        date up to this one, or else up to the last, after the part of the past that comes before.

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
    chosen = Columns.of_lattice(lattice, names, assets, columns)
    if isinstance(contract, Contract):
        return _plot_best_choice(lattice, chosen, mode, time, ax)
    moment = checked_time(contract, len(chosen), True, mode, time)
    words = decisions.wording(contract)
    markers = []
    if moment is None:
        ax, ended = _region_over_time(lattice, contract, chosen, mode, ax)
    else:
        section = Section(lattice, chosen, moment, _N_REGION_POINTS)
        advantage = decisions.advantage(lattice, section.states, section.prices, moment, mode)
        advantage = advantage.reshape(section.shape)
        ended = decisions.has_ended(contract, section.prices, moment).reshape(section.shape)
        ax = checked_axes(ax)
        _shade_regions(ax, section.ticks[0], section.ticks[1], advantage, ended, words)
        ax.set_title(_title(f"{words.title} at time {moment:.4g}{section.note}", contract, mode))
        markers.append(_mark_plane(ax, section))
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
