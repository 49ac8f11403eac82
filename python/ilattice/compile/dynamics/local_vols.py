"""`LocalVol`: by each asset's exact law where that can be tabulated, or else by its own step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.arrays import Shocks
from ilattice.compile.dynamics.base import turned
from ilattice.compile.dynamics.diffusions import LONGEST_WITH_STOPS, Diffusion
from ilattice.compile.dynamics.moves import Moves, step_tables
from ilattice.compile.dynamics.quantile_tables import REACH, QuantileTables
from ilattice.compile.jumps import find_jumps
from ilattice.compile.memo import remembered
from ilattice.models import ImpliedVols, LocalVol, factorize
from ilattice.models.local_vol import VolFunction
from ilcore.transitions import TabulatedTransition, Transition

# The logs of the prices, over today's, at which a function is tried: close together near the spot.
_TRIED = np.sinh(np.linspace(-1, 1, 33) * 7.1) / 20
# Shocks are correlated as if the vols stood still in a step, which holds for about so many years.
_CORRELATED_STEP = 0.25
# A step has at most this variance or carry, so that a table's shocks cover all that matters.
_MOST_PER_STEP = 0.25
# The prices at which the kernel knows the vols that it needs where two prices cross.
_N_CROSSING_NODES = 1025
# Operations for one asset's tables at the first level.
_TABLES_COST = 5e8


def can_tabulate(model: LocalVol, maturity: float) -> bool:
    """Whether each vol depends on its own asset's price alone, and is defined at any."""
    prices = model.spot * np.exp(_TRIED)[:, None]
    rows = (np.arange(len(prices))[:, None] + np.arange(model.n_assets)) % len(prices)
    try:
        with np.errstate(all="ignore"):
            for time in (maturity / 3, maturity):
                moved = model.vols(np.take_along_axis(prices, rows, axis=0), time)
                if not np.allclose(moved, np.take_along_axis(model.vols(prices, time), rows, 0)):
                    return False
    except Exception:  # the function need not be defined where no price will go
        return False
    return maturity > 0


@dataclass(frozen=True, eq=False)
class _Raised:
    vol: VolFunction
    shift: Array | float

    def __call__(self, prices: Array, time: float) -> Array:
        return np.maximum(np.asarray(self.vol(prices, time)) + self.shift, 0.0)

    @property
    def fx_loading(self) -> object:
        return getattr(self.vol, "fx_loading", 0.0)


class SteppedVol(Diffusion):
    """By `LocalVol.step`, through NumPy."""

    model: LocalVol

    def __init__(
        self, model: LocalVol, observed: Sequence[float], exposure: Array | None, maturity: float
    ) -> None:
        super().__init__(model, observed, exposure)
        self._maturity = maturity

    @property
    def has_known_forwards(self) -> bool:
        return not self.model._fx_loadings

    def variances(self, states: Array, time: float) -> Array:
        return self.model.vols(states, time) ** 2

    def columns(self, states: Array, time: float, hidden: Sequence[int]) -> Array:
        """With the variances, where prices may cross and the kernels have no table of them."""
        if self.has_leading_shock or not self.calls_python:
            return states
        return np.hstack([states, self.variances(states, time)])

    def with_vol(self, asset: int, shift: float) -> tuple[LocalVol, Array]:
        """The quotes of a smile, or else the function."""
        model = self.model
        own = model.vol[asset] if isinstance(model.vol, tuple) else model.vol
        if isinstance(own, ImpliedVols):
            return model.with_shifted_quotes(asset, shift), self.start
        if isinstance(model.vol, tuple):
            vols = (*model.vol[:asset], _Raised(own, shift), *model.vol[asset + 1 :])
            return replace(model, vol=vols), self.start
        shifts = shift * (np.arange(self.n_assets) == asset)
        return replace(model, vol=_Raised(own if model.smiles else model.vols, shifts)), self.start

    def jump_times(self, prices: Array, maturity: float) -> list[float]:
        smiles = self.model.smiles.values()
        told = sorted({time for smile in smiles for time in smile.jump_times if time < maturity})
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


class TabulatedVol(SteppedVol):
    """Each asset's price is a quantile of its own law, at a shock that is correlated with others'.

    Only the dependence and the stops inside a step are approximate. So finer tables refine it, and
    shorter steps too where there is either of those, or a continuous watch.
    """

    kernel_cost = 60.0
    calls_python = False
    longest_with_stops = LONGEST_WITH_STOPS

    def __init__(
        self, model: LocalVol, observed: Sequence[float], exposure: Array | None, maturity: float
    ) -> None:
        super().__init__(model, observed, exposure, maturity)
        self._loadings = turned(factorize(model.correlation_matrix), self._exposure)
        self._is_correlated = np.count_nonzero(model.correlation_matrix) > self.n_assets
        self._level = 0
        near = model.spot * np.exp(_TRIED[np.abs(_TRIED) < 2])[:, None]
        self._tables = QuantileTables(model, maturity, super().jump_times(near, maturity))
        pace = max(self._tables.usual_variance, *np.abs(model.carry(0, maturity)) / maturity)
        longest = _CORRELATED_STEP if self._is_correlated else maturity
        self.max_step = min(float(_MOST_PER_STEP / pace), longest)
        self._moves = remembered(self._move, self._n_moves_kept)

    @property
    def has_smooth_law(self) -> bool:
        return not self._tables.has_jump

    def halved(self) -> Self:
        middles, is_stop = self._middles()
        is_halved = is_stop | self._is_correlated | (self.watch is not None)
        finer = self.with_mesh(np.append(self._mesh, middles[is_halved]))
        finer._level += 1
        return finer

    @property
    def setup_cost(self) -> float:
        return _TABLES_COST * self.n_assets * 2 ** (1.5 * self._level)

    def reuse(self, other: Moves) -> None:
        if not isinstance(other, TabulatedVol) or other._maturity != self._maturity:
            return
        mine, theirs = self.model, other.model
        if mine._differing(theirs) - {"vol", "correlation"}:
            return
        own, usual = mine.vol_functions, theirs.vol_functions
        if (own,) == (usual,):
            self._tables = other._tables
        elif isinstance(own, tuple) and isinstance(usual, tuple):
            changed = [i for i in range(self.n_assets) if (own[i],) != (usual[i],)]
            if len(changed) == 1:
                self._tables = other._tables.with_vol(mine, changed[0])

    def use_threads(self, n_threads: int) -> None:
        self._tables.n_threads = n_threads

    def jump_times(self, prices: Array, maturity: float) -> list[float]:
        return []  # a table takes them in

    def step(self, states: Array, start: float, end: float, shocks: Shocks) -> Array:
        prices = self.after_dividends(states, start).T
        logs = np.log(np.maximum(prices / self.model.spot[:, None], 1e-300))
        transition = self._tables.over(start, end, self._level, start == 0)
        return (prices * transition.growth(logs, self._loadings @ shocks)).T

    def kernel_transition(self, start: float, end: float) -> Transition:
        is_first = start < self.step_ends(0.0, end)[1]  # as it is for theta
        return self._moves(tuple(self.step_ends(start, end)), self._level, is_first)

    def _move(self, ends: tuple[float, ...], level: int, is_first: bool) -> Transition:
        steps = [
            self._tables.over(start, end, level, is_first and k == 0)
            for k, (start, end) in enumerate(pairwise(ends))
        ]
        frames = [step.frame for step in steps]
        vols = np.zeros((self.n_assets, 2))
        if self.has_leading_shock or not self.may_have_bands:  # then no crossing counts
            frames.append(frames[-1])
        else:
            frames.append(self._tables.frame(ends[-1]))
            logs = frames[-1].logs(np.linspace(-1, 1, _N_CROSSING_NODES))
            vols = self.model.vols(self.model.spot * np.exp(logs.T), ends[-1]).T
        logs, scales = np.transpose(frames, (1, 0, 2))
        returns = [step.returns for step in steps]
        origins = self.model.spot * np.exp(logs)
        dividends = step_tables(self.model, ends)[1]
        lengths, edges = self._between_stops(ends)
        return TabulatedTransition(
            lengths, self._loadings, returns, REACH, origins, scales, vols, dividends, edges
        )
