"""Each asset's own law over a step of any length under local vol, as a table of quantiles.

A level of refinement has 2**0.5 times the nodes of the one before, in price, shock and time.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ilattice.checks import Array
from ilattice.compile.arrays import Indices, Single
from ilattice.compile.memo import remembered
from ilattice.models import LocalVol
from ilcore import quantiles

# The shocks of a table reach this far. Beyond that lies less than 1e-11 of the law.
REACH = 7.0
# At the first level: the starting prices, and the cells in which the vol is read.
_N_STARTS, _N_CELLS = 79, 1024
# The runs of four shocks, and the pairs of time steps, in a step as long as the contract. A shorter
# one sees less of the smile, and has fewer by the root of its length, down to so many runs.
_N_RUNS, _N_PAIRS, _LEAST_RUNS = 28, 6, 7
# Lines between nodes are right only on average over the starts, and today there is one start.
_LEAST_FIRST_RUNS = 21
# The vol is read in periods: about this many, which crowd towards today, and at least two between
# any of its jumps.
_N_PERIODS, _LEAST_PERIODS = 10, 2
# Half of the nodes lie within this many standard deviations of the forward, at the money's vol.
_DENSE_DEVIATIONS = 2.0
# Grids start wider than the paths, as if this share of the life had passed.
_HEAD_START = 0.1
# A vol at the money may say little about the others, so it counts as at least this.
_LEAST_USUAL_VOL = 0.02
# The equation divides by the variance. Past the higher vol a price is gone in a moment anyway.
_LEAST_VOL, _MOST_VOL = 1e-4, 10.0
# Logs beyond this are past the prices at which the model asks for vols.
_FURTHEST = 30.0
# Where neighbouring cells differ by this share, a jump may lie in either. So many such pairs are
# read again, each cell at so many prices.
_STEEP, _N_STEEP, _N_INSIDE = 0.05, 4, 128
# A change by this share is a jump, where quantiles have a corner and need so many times the shocks.
_JUMP, _MORE_AT_JUMP = 0.3, 3
# The two Gauss points of a period, which are exact for a variance that is cubic in time.
_GAUSS = 0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12)
# Steps whose lengths and carry agree to these decimals share a table.
_DECIMALS = 12
# Numbers in the tables that are kept for the next pass over the dates.
MOST_KEPT = 2**25


class Frame(NamedTuple):
    """Nodes are evenly spaced in x / (scale + |x|), with x the log price less the origin; (d,)."""

    origins: Array
    scales: Array

    def logs(self, places: Array) -> Array:
        """The logs (d, n) of the prices over today's, at places (n,) from -1 to 1."""
        moves = self.scales[:, None] * (places / np.maximum(1 - np.abs(places), 1e-9))
        return self.origins[:, None] + moves.clip(-_FURTHEST, _FURTHEST)


class QuantileTable(NamedTuple):
    """See `ilcore.transitions.TabulatedTransition`, which reads it in the same way."""

    frame: Frame
    returns: Single  # (d, n_starts, n_shocks)

    def growth(self, logs: Array, shocks: Array) -> Array:
        """Factors (d, n), for logs of prices over today's and correlated shocks of that shape."""
        d, n_starts, n_shocks = self.returns.shape
        moves = logs - self.frame.origins[:, None]
        places = moves / (self.frame.scales[:, None] + np.abs(moves))
        rows, across = _locate(places, n_starts)
        columns, along = _locate(shocks / REACH, n_shocks)
        nodes = (rows + n_starts * np.arange(d)[:, None]) * n_shocks + columns
        flat = self.returns.ravel()
        low, high = (
            flat[first] + along * (flat[first + 1] - flat[first])
            for first in (nodes, nodes + n_shocks)
        )
        return np.maximum(1 + low + across * (high - low), 0.0)


def _locate(places: Array, n: int) -> tuple[Indices, Array]:
    positions = (places + 1) * ((n - 1) / 2)
    nodes = positions.clip(0, n - 2).astype(np.intp)
    return nodes, positions - nodes


class _Vols(NamedTuple):
    """Those of half a period, as `ilcore.quantiles.log_returns` takes them."""

    lines: Array
    frame: Frame
    paces: Array
    has_jump: bool


class _Piece(NamedTuple):
    """The part of a step that lies in one half of a period."""

    half: int
    length: float
    carry: tuple[float, ...]  # a year
    fx_loadings: tuple[float, ...]


class QuantileTables:
    """Those of one model up to one maturity. ``breaks`` are the times at which the vol jumps.

    With a ``base``, the model differs from that one's in the vol of one ``asset`` alone. Only that
    asset's tables are then solved for, and on the same nodes.
    """

    def __init__(
        self,
        model: LocalVol,
        maturity: float,
        breaks: Sequence[float],
        base: "QuantileTables | None" = None,
        asset: int = 0,
    ) -> None:
        self.n_threads = 1  # which changes no bit
        self._model = model
        self._maturity = maturity
        self._base = base
        self._own = slice(None) if base is None else slice(asset, asset + 1)
        self._breaks = np.union1d([0, maturity], [time for time in breaks if 0 < time < maturity])
        self._halves = remembered(self._halves_at)
        self._times = np.array(self._halves(0)[::2])
        self._variances: Array = self._usual_variances() if base is None else base._variances
        d = model.n_assets
        self.over = remembered(self._over, max(MOST_KEPT // (d * _N_STARTS * 4 * _LEAST_RUNS), 2))
        self._tables = remembered(self._table, max(MOST_KEPT // (d * _N_STARTS * 4 * _N_RUNS), 2))
        self._periods = remembered(self._period, max(MOST_KEPT // (d * 32 * _N_CELLS), 2))

    def with_vol(self, model: LocalVol, asset: int) -> "QuantileTables":
        return QuantileTables(model, self._maturity, self._breaks.tolist(), self, asset)

    def _usual_variances(self) -> Array:
        """At the money, up to the end of each period."""
        model, middles = self._model, (self._times[1:] + self._times[:-1]) / 2
        usual = [model.vols(self._forwards(time)[None], time)[0] for time in middles.tolist()]
        variances = np.diff(self._times)[:, None] * np.maximum(usual, _LEAST_USUAL_VOL) ** 2
        return np.vstack([np.zeros(model.n_assets), variances.cumsum(axis=0)])

    @property
    def usual_variance(self) -> float:
        """The highest variance a year at the money, over the assets and the periods."""
        return float(np.max(np.diff(self._variances, axis=0) / np.diff(self._times)[:, None]))

    @property
    def has_jump(self) -> bool:
        """Whether a vol jumps at some price."""
        return any(self._periods(k, 0)[0].has_jump for k in range(len(self._times) - 1))

    def _forwards(self, time: float) -> Array:
        """With the fractions that dividends take, and amounts as fractions of today's prices."""
        model = self._model
        paid = model.cash_value(0.0, time) / model.spot
        return model.spot * model.kept(0.0, time) * np.exp(model.carry(0.0, time) - paid)

    def frame(self, time: float) -> Frame:
        """About where the prices are then."""
        variances = np.array([np.interp(time, self._times, own) for own in self._variances.T])
        scales = _DENSE_DEVIATIONS * np.sqrt(variances + _HEAD_START * self._variances[-1])
        return Frame(np.log(self._forwards(time) / self._model.spot) - variances / 2, scales)

    def _halves_at(self, level: int) -> list[float]:
        """The times at which the halves of the periods end, from 0."""
        roots = np.sqrt(self._breaks / self._maturity)
        counts = np.maximum(_N_PERIODS * np.diff(roots), _LEAST_PERIODS) * _fineness(level)
        inner = [
            self._maturity * np.linspace(first, last, round(count) + 1)[1:-1] ** 2
            for (first, last), count in zip(pairwise(roots), counts.tolist(), strict=True)
        ]
        ends = np.union1d(self._breaks, np.concatenate(inner))
        return np.sort(np.append(ends, (ends[1:] + ends[:-1]) / 2)).tolist()

    def _over(self, start: float, end: float, level: int, is_first: bool) -> QuantileTable:
        ends = self._halves(level)
        first = min(bisect_right(ends, start), len(ends) - 1)
        last = min(max(bisect_left(ends, end), first), len(ends) - 1)
        pieces = []
        for half, (before, after) in enumerate(
            pairwise([start, *ends[first:last], end]), first - 1
        ):
            carry = (self._model.carry(before, after) / (after - before or 1.0)).round(_DECIMALS)
            loadings = self._model._mean_fx_loadings(before, after).round(_DECIMALS)
            length = round(after - before, _DECIMALS)
            pieces.append(_Piece(half, length, tuple(carry.tolist()), tuple(loadings.tolist())))
        return self._tables(tuple(pieces), level, is_first)

    def _halves_of(self, parts: tuple[_Piece, ...], level: int) -> list[_Vols]:
        return [self._periods(part.half // 2, level)[part.half % 2] for part in parts]

    def _sizes(self, parts: tuple[_Piece, ...], level: int, is_first: bool) -> tuple[int, Indices]:
        """The shocks of a table, and the pairs of time steps in each of its pieces."""
        vols, lengths = self._halves_of(parts, level), np.array([x.length for x in parts])
        share = math.sqrt(lengths.sum() / self._maturity)
        n_runs = max(_N_RUNS * share, _LEAST_RUNS)
        if any(x.has_jump for x in vols):
            n_runs *= _MORE_AT_JUMP
        n_runs = max(n_runs, _LEAST_FIRST_RUNS * is_first) * _fineness(level)
        roots = np.sqrt(np.append(0.0, np.cumsum(lengths * [x.paces.mean() for x in vols])))
        n_pairs = max(_N_PAIRS * share, 1.0) * _fineness(level)
        n_steps = np.ceil(n_pairs * np.diff(roots) / (roots[-1] or 1.0)).astype(np.intp).clip(1)
        return 4 * round(n_runs) + 1, n_steps

    def _table(self, parts: tuple[_Piece, ...], level: int, is_first: bool) -> QuantileTable:
        vols = self._halves_of(parts, level)
        lines, paces = np.array([x.lines for x in vols]), np.array([x.paces for x in vols])
        frames = np.array([np.column_stack(x.frame) for x in vols])
        lengths = np.array([x.length for x in parts])
        carry = np.array([x.carry[self._own] for x in parts])
        n_shocks, n_steps = (self._base or self)._sizes(parts, level, is_first)
        frame = vols[0].frame
        starts = frame.logs(np.linspace(-1, 1, 2 * round(_N_STARTS // 2 * _fineness(level)) + 1))

        def solved(n: int, steps: Indices, loadings: Array | None) -> Array:
            pieces = lines, frames, lengths, carry, paces, steps
            logs = quantiles.log_returns(starts, n, REACH, *pieces, self.n_threads, loadings)
            return np.exp(logs.clip(None, _FURTHEST))

        def extrapolated(loadings: Array | None) -> Array:
            """Richardson's extrapolation, from half the shocks and the steps.

            It is not in logs, which part where a price nears 0.
            """
            fine = solved(n_shocks, 2 * n_steps, loadings)
            coarse = solved(n_shocks // 2 + 1, n_steps, loadings)
            rest = np.empty(fine.shape)
            rest[..., ::2] = (fine[..., ::2] - coarse) / 3
            rest[..., 1::2] = (rest[..., 2::2] + rest[..., :-2:2]) / 2
            return _for_lines(_for_lines(fine + rest.clip(-fine / 2, fine / 2), 2), 1)

        growth = extrapolated(None)
        to_forward = np.exp(lengths @ carry)[:, None] / (growth @ _line_weights(n_shocks))
        # A quanto's forward is not known, but its table errs as that of its own currency does.
        if (loadings := np.array([x.fx_loadings[self._own] for x in parts])).any():
            growth = extrapolated(loadings)
        growth *= to_forward[..., None]
        if self._base is None:
            return QuantileTable(frame, (growth - 1).astype(np.float32, order="C"))
        frame, returns = self._base._tables(parts, level, is_first)
        returns = returns.copy()
        returns[self._own] = growth - 1
        return QuantileTable(frame, returns)

    def _vols(self, logs: Array, time: float) -> Array:
        """Those (n_own, n) at the logs of prices over today's."""
        prices = self._model.spot[self._own, None] * np.exp(logs)
        if self._base is None:
            return self._model.vols(prices.T, time).T
        return self._model._vols_of(self._own.start, prices[0], time)[None]

    def _period(self, number: int, level: int) -> tuple[_Vols, _Vols]:
        start, middle, end = self._halves(level)[2 * number : 2 * number + 3]
        times = [start + share * (end - start) for share in _GAUSS]

        def slopes_at(logs: Array) -> Array:
            """1 / vol**2 in each half. Taken in turn, these mixes are of fourth order in time."""
            early, late = (self._vols(logs, time) ** 2 for time in times)
            mean = (early + late) / 2
            trend = ((late - early) / math.sqrt(3)).clip(-mean, mean)
            return 1 / np.array([mean - trend, mean + trend]).clip(_LEAST_VOL**2, _MOST_VOL**2)

        frame = Frame(*(each[self._own] for each in self.frame(middle)))
        n_cells = 2 * round(_N_CELLS / 2 * _fineness(level))
        logs = frame.logs(np.linspace(-1, 1, 2 * n_cells + 1))
        edges, widths = logs[:, ::2], np.diff(logs[:, ::2])
        slopes = slopes_at(logs[:, 1::2])

        # A jump that is misplaced by half a cell moves a price by more than the usual tolerance.
        n_far = n_cells // 16
        changes = np.abs(np.diff(np.log(slopes[..., n_far:-n_far]))).max(axis=0)
        if changes.max() > _STEEP:
            before = np.argpartition(-changes, _N_STEEP)[:, :_N_STEEP] + n_far
            assets, cells = np.arange(len(edges))[:, None], np.hstack([before, before + 1])
            shares = (np.arange(_N_INSIDE) + 0.5) / _N_INSIDE
            inside = edges[assets, cells, None] + widths[assets, cells, None] * shares
            found = slopes_at(inside.reshape(len(edges), -1))
            slopes[:, assets, cells] = found.reshape(2, *inside.shape).mean(axis=-1)

        integrals = np.cumsum(slopes * widths, axis=-1)  # up to each cell's right edge
        integrals -= integrals[..., [n_cells // 2]]
        lines = np.stack([integrals - slopes * edges[:, 1:], slopes], axis=-1)
        paces = np.maximum(1 / slopes[..., n_cells // 2], _LEAST_USUAL_VOL**2)
        has_jump = bool(changes.max() > _JUMP)
        early, late = (_Vols(lines[k], frame, paces[k], has_jump) for k in range(2))
        return early, late


def _fineness(level: int) -> float:
    return 2 ** (level / 2)


def _for_lines(values: Array, axis: int) -> Array:
    """Positive values at nodes, moved so that lines between them are right on average."""
    moved = np.moveaxis(values, axis, 0)
    inner = moved[1:-1]
    inner -= ((moved[2:] + moved[:-2] - 2 * inner) / 12).clip(None, inner / 2)
    return values


@lru_cache(maxsize=64)
def _line_weights(n_shocks: int) -> Array:
    """Those that give the mean of a normal shock's function, if it is linear between the nodes."""
    spacing = 2 * REACH / (n_shocks - 1)
    shocks = -np.abs(np.linspace(-REACH, REACH, n_shocks)) + np.array([[-spacing], [0], [spacing]])
    below, at, above = shocks * ndtr(shocks) + np.exp(-(shocks**2) / 2) / math.sqrt(2 * math.pi)
    return (below - 2 * at + above) / spacing
