"""`Heston` and `LocalVol`, whose inexact steps the kernels can take."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.method.arrays import Indices
from ilattice.method.memo import remembered
from ilattice.method.problem.dynamics import Dynamics, step_tables, turned
from ilattice.method.problem.jumps import find_jumps
from ilattice.models import Heston, ImpliedVols, LocalVol, factorize
from ilattice.models.local_vol import VolFunction
from ilattice.models.market import Market
from ilcore.moves import Move, SquareRootMove, TabulatedMove

# Numbers in the moves that are kept for the next pass over the dates.
_MOST_KEPT = 2**24


class Diffusion(Dynamics, ABC):
    """``exposure`` (d,) is the underlying's slope in the log prices, or None if it has no one."""

    model: Heston | LocalVol
    passes_events = True
    # Numbers that a move keeps for each asset.
    _MOVE_SIZE = 64

    def __init__(
        self, model: Heston | LocalVol, observed: Sequence[float], exposure: Array | None
    ) -> None:
        super().__init__(model, observed)
        self.has_leading_shock = exposure is not None
        self.has_even_shocks = exposure is None and model.n_shocks == model.n_assets
        self._exposure = np.zeros(self.n_assets)  # which turns nothing
        if exposure is not None:
            self._exposure = exposure * np.sqrt(self.variances(self.today(1), 0.0)[0])
        move_size = self.n_assets * (self._MOVE_SIZE + self.n_assets)
        self._moves = remembered(self._move, max(_MOST_KEPT // move_size, 2))

    @property
    def market(self) -> Market:
        return self.model

    @abstractmethod
    def variances(self, states: Array, time: float) -> Array:
        """As in the base class, but always known."""

    def kernel_move(self, start: float, end: float) -> Move | None:
        return self._moves(tuple(self.step_ends(start, end)))

    @abstractmethod
    def _move(self, ends: tuple[float, ...]) -> Move | None:
        """Over the steps between these times."""

    def after_dividends(self, states: Array, time: float) -> Array:
        if time not in self.model.event_times:
            return states
        prices, rest = np.hsplit(states, [self.n_assets])
        return np.hstack([self.model.after_dividends(prices, time), rest])

    def lowest_vols(self) -> Array:
        return np.sqrt(self.variances(self.today(1), 0.0)[0])

    def typical_moves(self, start: float, end: float) -> Array:
        variances = self.variances(self.today(1), (start + end) / 2)[0]
        if (terms := self.mean_variances(end)) is not None:
            variances = terms[0] + terms[1] * variances
        return np.sqrt(variances * (end - start))

    def jump_shocks(self, maturity: float) -> Indices:
        return np.zeros(0, np.intp)


class SquareRootVariance(Diffusion):
    model: Heston
    kernel_cost = 130.0

    def variances(self, states: Array, time: float) -> Array:
        return states[:, self.n_assets :]

    def mean_variances(self, horizon: float) -> Array:
        decays = np.full(self.n_assets, self.model.mean_reversion * horizon).clip(1e-9, None)
        kept = -np.expm1(-decays) / decays
        return np.array([self.model.long_variance * (1 - kept), kept])

    def with_vol(self, asset: int, shift: float) -> tuple[Heston, Array]:
        """Only today's vol is shifted, and not the one that it reverts to."""
        state = self.start.copy()
        column = self.n_assets + asset
        state[column] = (math.sqrt(state[column]) + shift) ** 2
        return self.model, state

    def cost(self, start: float, end: float) -> float:
        return 500.0 * (self.n_dims(start, end) + 1)

    def _move(self, ends: tuple[float, ...]) -> Move:
        coefficients = [self.model.coefficients(end - start) for start, end in pairwise(ends)]
        carry, dividends = step_tables(self.model, ends)
        factors = (self.model.step_factor(start, end) for start, end in pairwise(ends))
        loadings = [turned(factor.astype(float), self._exposure) for factor in factors]
        return SquareRootMove(np.diff(ends), loadings, carry, coefficients, dividends)


def _raised(vol: VolFunction, shift: Array | float) -> VolFunction:
    return lambda prices, time: np.maximum(np.asarray(vol(prices, time)) + shift, 0.0)


class TabulatedVol(Diffusion):
    """The kernel reads each step's vols from a table, if that is true to the function."""

    model: LocalVol
    kernel_cost = 110.0
    _N_NODES = 1025
    _MOVE_SIZE = 2 * _N_NODES
    # Half of the nodes lie within this many standard deviations of the spot, in logs.
    _DENSE_DEVIATIONS = 4.0
    # Today's vol may say little about the others, so that distance stays between these.
    _LEAST_SCALE, _MOST_SCALE = 0.02, 1.0
    # The table is checked over this share of the nodes, which reaches four times as far.
    _CHECKED = 0.8
    # The mean error allowed, as a share of the vol. A jump in the price fails it, and takes NumPy.
    _MOST_ERROR = 5e-6
    # A smile is as steep, for its standard deviation, at a short maturity as at a long one. On
    # fewer steps than this, what one halving changes is a poor guide to the bias.
    _LEAST_SMILE_STEPS = 24

    def __init__(
        self, model: LocalVol, observed: Sequence[float], exposure: Array | None, maturity: float
    ) -> None:
        super().__init__(model, observed, exposure)
        self._loadings = turned(factorize(model.correlation_matrix), self._exposure)
        if model.smiles and maturity > 0:
            self.max_step = min(self.max_step, maturity / self._LEAST_SMILE_STEPS)
        vol = math.sqrt(self.variances(self.today(1), maturity / 2).max())
        scale = self._DENSE_DEVIATIONS * vol * math.sqrt(maturity)
        self._scale = min(max(scale, self._LEAST_SCALE), self._MOST_SCALE)
        places = np.linspace(-1, 1, self._N_NODES)
        logs = self._scale * places / np.maximum(1 - np.abs(places), 1e-2 * self._scale)
        self._is_checked = np.abs(places[1::2]) <= self._CHECKED
        # Each asset meets its odd nodes in another order, so a vol that depends on other assets'
        # prices fails the check too.
        self._order = np.tile(np.arange(self._N_NODES)[:, None], self.n_assets)
        for i in range(self.n_assets):
            self._order[1::2, i] = np.roll(self._order[1::2, i], 37 * i)
        self._prices = np.asfortranarray(model.spot * np.exp(logs[self._order]))

    def variances(self, states: Array, time: float) -> Array:
        return self.model.vols(states, time) ** 2

    def with_vol(self, asset: int, shift: float) -> tuple[LocalVol, Array]:
        """The quotes of a smile, or else the function."""
        model = self.model
        own = model.vol[asset] if isinstance(model.vol, tuple) else model.vol
        if isinstance(own, ImpliedVols):
            return model.with_shifted_quotes(asset, shift), self.start
        if isinstance(model.vol, tuple):
            vols = (*model.vol[:asset], _raised(own, shift), *model.vol[asset + 1 :])
            return replace(model, vol=vols), self.start
        shifts = shift * (np.arange(self.n_assets) == asset)
        return replace(model, vol=_raised(model.vols, shifts)), self.start

    def jump_times(self, prices: Array, maturity: float) -> list[float]:
        smiles = self.model.smiles.values()
        times = {time for smile in smiles for time in smile.jump_times if time < maturity}
        told = sorted(times.difference(self.model.event_times))  # steps end at those anyway
        if maturity == 0 or len(smiles) == self.n_assets:
            return told
        vol = self.model.vol_functions
        seen = checks.read_only(prices)

        def vols(time: float) -> Array:
            """Unchecked, as checks would be most of the scan's time; the steps make them later."""
            if isinstance(vol, tuple):
                return self.model.vols(prices, time)
            return np.array(vol(seen, time), dtype=float)

        return told + find_jumps(vols, 0.0, maturity)

    def _move(self, ends: tuple[float, ...]) -> Move | None:
        times = [(start + end) / 2 for start, end in pairwise(ends)]
        tables = [self._table(time) for time in (*times, ends[-1])]
        if any(table is None for table in tables):
            return None
        carry, dividends = step_tables(self.model, ends)
        return TabulatedMove(
            np.diff(ends),
            self._loadings,
            carry,
            np.array(tables),
            self.model.spot,
            self._scale,
            dividends,
        )

    def _table(self, time: float) -> Array | None:
        """The vols (d, n_nodes); None if lines between them would not do."""
        try:
            with np.errstate(all="ignore"):
                vols = self.model.vols(self._prices, time)
        except Exception:  # the function need not be defined where no price will go
            return None
        table = np.empty(vols.shape)
        np.put_along_axis(table, self._order, vols, axis=0)
        # With half the nodes, the error would be four times as large.
        misses = np.abs(table[1::2] - (table[:-1:2] + table[2::2]) / 2)[self._is_checked] / 4
        allowed = self._MOST_ERROR * table[1::2][self._is_checked].mean(axis=0)
        # A smile has no jump in the price. It bends sharply only early on, for too short to matter.
        allowed[list(self.model.smiles)] = np.inf
        is_true = (misses.mean(axis=0) <= allowed).all() and table.max() < 1e18
        return table.T if is_true else None
