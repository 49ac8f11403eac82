"""A model's moves between any two dates, driven by normal shocks."""

import copy
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.arrays import Mask, Shocks
from ilattice.compile.code import Quote
from ilattice.compile.dynamics.meshes import bridged, nearest_of, subdivide, thinned
from ilattice.compile.memo import remembered
from ilattice.compile.program import Observed
from ilattice.compile.watches import Bridge, Watch
from ilattice.models import Model
from ilattice.models.market import Market
from ilcore import watches
from ilcore.transitions import CalledTransition, Transition

# Where a continuous watch is not exact, it starts from at least so many steps, of at most so long.
_LEAST_WATCHED_STEPS, _LONGEST_WATCHED_STEP = 4, 0.25


class Moves:
    """Any `Model`. A move is cut into steps at its events, the ``observed`` times and the mesh.

    It stops where a step ends or the prices are observed, and each stop takes n_shocks shocks, and
    those of a continuous ``watch``. The first n_shocks of all are the sums over the move, scaled to
    variance 1: they matter most, and so get the best Sobol coordinates.
    """

    # Whether Python takes the steps.
    calls_python = True
    # The columns that `quoting` adds.
    n_quotes = 0
    # Operations that the kernel spends on one step of one asset, beyond drawing its shocks.
    kernel_cost = 0.0
    # A step of up to so many years may stop inside, where the kernel interpolates the prices.
    longest_with_stops = 0.0
    # The kinds of `Watch` whose one part is just a Brownian bridge within a step.
    exact_watches: tuple[str, ...] = ()
    watch: Watch | None = None
    # Whether a date may have a band, which reads the vols where two prices cross.
    may_have_bands = True
    # A copy's remembered methods are still those of its source, which it therefore keeps alive.
    _copied_from: "Moves | None" = None

    def __init__(self, model: Model, observed: Sequence[float] = ()) -> None:
        self.model = model
        # The kernels need a price, so a model that has none is given one that stays at 1.
        self.n_assets = model.n_assets or 1
        self.n_shocks = model.n_shocks
        self.start = np.array(model.initial_state(), dtype=float)
        self.n_factors = len(self.start)  # the columns of the model's own state
        self.events = np.array(getattr(model, "event_times", ()), dtype=float)
        self.max_step = float(getattr(model, "max_step", math.inf))
        self.discount = remembered(self._discount)
        self._observed = observed
        self._mesh: list[float] = np.union1d(self.events, observed).tolist()

    @property
    def market(self) -> Market | None:
        """The model, if it is built in. Unless additive, its prices are never negative."""
        return None

    def curve_knots(self) -> list[float] | None:
        """The times at which a rate, a yield or a vol changes; None if the model does not tell."""
        return None if self.market is None else self.market.knots()

    def add_watch(self, watch: Watch, maturity: float) -> None:
        """Before any move. Each stop then ends a step, and an exact one has flat curves."""
        self.watch, self.longest_with_stops = watch, 0.0
        self.calls_python |= watch.kind is None
        if self.exact_watches:
            self._observed = sorted({*self._observed, *(self.curve_knots() or ())})
            self._mesh = sorted({*self._mesh, *self._observed})
        if watch.n_parts > 1 or watch.kind not in self.exact_watches:
            longest = min(_LONGEST_WATCHED_STEP, maturity / _LEAST_WATCHED_STEPS)
            self.max_step = min(self.max_step, longest or math.inf)

    @property
    def n_watched(self) -> int:
        return 0 if self.watch is None else self.watch.n_columns

    def with_steps(self, times: Sequence[float], longest: float, n_halvings: int = 0) -> Self:
        """The same model, stepping to each of the times and never further than ``longest``."""
        if math.isinf(longest):
            return self
        ends = np.union1d(times, self.events[(self.events > 0) & (self.events < times[-1])])
        stops = np.union1d(ends, self.observed_in(0.0, times[-1]))
        ends = thinned(stops, ends, min(self.longest_with_stops, longest))
        stepped = self.with_mesh(subdivide(ends, longest))
        for _ in range(n_halvings):
            stepped = stepped.halved()
        return stepped

    def halved(self) -> Self:
        """The next level of refinement, whose shocks begin with those of this one."""
        middles, _ = self._middles()
        return self.with_mesh(np.append(self._mesh, middles))

    def _middles(self) -> tuple[Array, Mask]:
        """Where to halve each step, and whether that is at a stop inside it."""
        ends = np.union1d([0.0], self._mesh)
        middles = (ends[1:] + ends[:-1]) / 2
        nearest = nearest_of(np.union1d(ends, self._observed), middles)
        is_stop = (ends[:-1] < nearest) & (nearest < ends[1:])
        return np.where(is_stop, nearest, middles), is_stop

    @property
    def setup_cost(self) -> float:
        """Operations that come before the first move at this level."""
        return 0.0

    def reuse(self, other: "Moves") -> None:
        """Take what has been worked out for the model that this one is a bump of."""

    def use_threads(self, n_threads: int) -> None:
        """For what is yet to be worked out."""

    def with_mesh(self, mesh: Sequence[float] | Array) -> Self:
        stepped = copy.copy(self)  # and so shares what has been worked out
        stepped._copied_from = self
        fixed = self.events if self.longest_with_stops else np.append(self.events, self._observed)
        stepped._mesh = np.union1d(fixed, mesh).tolist()
        return stepped

    def step_ends(self, start: float, end: float) -> list[float]:
        """The ends of the steps of one move, ``start`` included."""
        mesh = self._mesh
        return [start, *mesh[bisect_right(mesh, start) : bisect_left(mesh, end)], end]

    def stops(self, start: float, end: float) -> list[float]:
        """Those ends, and the observed times inside the steps."""
        ends = self.step_ends(start, end)
        inside = self.observed_in(start, end) if self.longest_with_stops else ()
        return sorted({*ends, *inside}) if inside else ends

    def observed_in(self, start: float, end: float) -> Sequence[float]:
        """The times strictly inside a move at which the contract looks at the prices."""
        observed = self._observed
        return observed[bisect_right(observed, start) : bisect_left(observed, end)]

    def is_watched(self, start: float, end: float) -> bool:
        return bool(self.observed_in(start, end))

    def n_dims(self, start: float, end: float) -> int:
        """The shocks in one move."""
        return (self.n_shocks + self.n_watched) * (len(self.stops(start, end)) - 1)

    def cost(self, start: float, end: float) -> float:
        """Operations per move, as `Budget.spend` counts them."""
        return 1200.0 * (self.n_dims(start, end) + 1)

    def today(self, n: int) -> Array:
        """``n`` copies of today's state."""
        return np.asfortranarray(np.broadcast_to(self.start, (n, len(self.start))))

    def step(self, states: Array, start: float, end: float, shocks: Shocks) -> Array:
        """One step of the model, for states (n, k) and shocks (n_shocks, n)."""
        by_row = checks.read_only(np.asarray(shocks, dtype=float).T)
        moved = self.model.step(checks.read_only(states), start, end, by_row)
        return self._checked("step", moved, states.shape)

    def transition(
        self, start: float, times: Sequence[float], hidden: Sequence[int]
    ) -> tuple[Transition, list[int]]:
        """To the last of the times, from `after_dividends`; and the stops that are at them."""
        ends = self.stops(start, times[-1])
        move = None if self.calls_python else self.kernel_move(start, times, hidden)
        if move is None:
            walk = partial(self._walk, ends=ends, times=set(times), hidden=hidden)
            n_columns = self.still(self.today(1), times[-1], hidden).shape[1]
            move = CalledTransition(walk, self.n_assets, n_columns, self.n_dims(start, times[-1]))
        return move, [bisect_left(ends, time) - 1 for time in times[:-1]] + [move.n_stops - 1]

    def kernel_move(
        self, start: float, times: Sequence[float], hidden: Sequence[int]
    ) -> Transition | None:
        """One that gives the `columns` at each of the times."""
        return self.kernel_transition(start, times[-1])

    def kernel_transition(self, start: float, end: float) -> Transition | None:
        """For a model that the kernels know."""
        return None

    def kernel_watch(self, start: float, end: float) -> watches.Watch | None:
        """For a move that the kernels take."""
        if self.watch is None or self.calls_python or self.market is None:
            return None
        interest = self._interest(self.stops(start, end))
        return self.watch.kernel(self.market.correlation_matrix, interest)

    def _interest(self, times: Sequence[float]) -> Array:
        """The log of what 1 grows to from each of the times to the last."""
        return np.log([self.discount(time) / self.discount(times[-1]) for time in times])

    def along(
        self,
        path: Callable[[float], Array],
        states: Array,
        start: float,
        times: Sequence[float],
        hidden: Sequence[int],
        rng: np.random.Generator,
    ) -> Array:
        """What a plan sees (n_times, n_columns, n) of a move whose states a ``path`` gives."""
        ends = [start, *times] if self.watch is None else self.stops(start, times[-1])
        n_dims = (self.n_shocks + self.n_watched) * (len(ends) - 1)
        shocks = rng.standard_normal((n_dims, 1 if self.watch is None else len(states)))
        return self._walk(states, shocks, ends, set(times), hidden, path)[0]

    def _walk(
        self,
        states: Array,
        shocks: Shocks,
        ends: list[float],
        times: set[float],
        hidden: Sequence[int],
        path: Callable[[float], Array] | None = None,
    ) -> tuple[Array, Array]:
        by_step = shocks.reshape(len(ends) - 1, self.n_shocks + self.n_watched, -1)
        if len(by_step) > 1:
            by_step = bridged(by_step, tuple(ends))
        seen, bridges, watch = [], [], self.watch
        accounts = [self.accounts(states)]
        for (before, after), own in zip(pairwise(ends), by_step, strict=True):
            moved = path(after) if path else self.step(states, before, after, own[: self.n_shocks])
            if watch is not None:
                bridges.append(self._bridge(watch, states, moved, before, after, own))
                accounts.append(self.accounts(moved))
            states = moved
            if after not in times:
                continue
            seen.append(self.still(states, after, hidden).T)
            if watch is not None and (after == ends[-1] or not watch.is_of_touch):
                interest = self._interest(ends[: len(accounts)])[:, None]
                interest = interest + np.log(accounts) - np.log(accounts[-1])
                seen[-1][-watch.n_columns :] = watch.columns(bridges, interest).T
                bridges = []
        return np.array(seen), states

    def _bridge(
        self, watch: Watch, states: Array, moved: Array, start: float, end: float, shocks: Shocks
    ) -> Bridge:
        def reached(own: Array) -> Array:
            return self.prices(self.step(states, start, end, own))

        first = self.prices(self.after_dividends(states, start))
        return watch.bridge(first, self.prices(moved), reached, shocks)

    def still(self, states: Array, time: float, hidden: Sequence[int]) -> Array:
        """The `columns` and then the watch's, had these been the states all the way."""
        columns = self.columns(states, time, hidden)
        if self.watch is None:
            return columns
        return np.hstack([columns, self.watch.still(self.prices(states))])

    def columns(self, states: Array, time: float, hidden: Sequence[int]) -> Array:
        """What a plan sees of states: the prices, and then the hidden columns."""
        prices = self.prices(states)
        return np.hstack([prices, states[:, list(hidden)]]) if hidden else prices

    def quoting(self, quotes: Mapping[float, Collection[Quote]]) -> Self:
        """With those of each time after its other `columns`, if they are random."""
        return self

    def frame(self, origins: Array, sizes: Array, hidden: Sequence[int]) -> Array:
        """That of a `Leg`, with no dividend."""
        n_more = self.columns(self.today(1), 0.0, hidden).shape[1] - self.n_assets
        frame = np.array([[1.0], [0.0], [0.0], [1.0]]).repeat(self.n_assets + n_more, axis=1)
        frame[2:, : self.n_assets] = origins, 1 / sizes
        if self.watch is None:
            return frame
        own = np.vstack([np.ones(self.n_watched), np.zeros(self.n_watched), self.watch.frame()])
        return np.hstack([frame, own])

    def with_dividends(self, frame: Array, time: float) -> Array:
        """With those of that time, which a kernel's move leaves out."""
        market = self.market
        if market is None or self.calls_python or time not in market.event_times:
            return frame
        frame = frame.copy()
        frame[:2, : self.n_assets] = market.drop(time)
        return frame

    def after_dividends(self, states: Array, time: float) -> Array:
        """The states once the dividends of ``time`` are paid, which a kernel's move leaves out."""
        return states

    def leap(self, states: Array, time: float, shocks: Shocks) -> Array | None:
        """About the states at ``time`` from those today, if one set of shocks can tell."""
        return None

    def scatter(self, states: Array, time: float, shocks: Array) -> Array:
        """States like these, but spread about as far as ``time`` would take them."""
        if 0 in self.events:  # a step from an event would apply it, and the walk would again
            return states
        return self.step(states, 0.0, self.step_ends(0.0, time)[1], shocks)

    def prices(self, states: Array) -> Array:
        """Prices (n, d)."""
        if not self.model.n_assets:
            return np.ones((len(states), 1))
        prices = self.model.prices(states)
        if prices is states and states.shape[1] == self.n_assets:
            return states
        return self._checked("prices", prices, (len(states), self.n_assets))

    def bond(self, states: Array, time: float, maturity: float) -> Array:
        """The price (n,) at ``time`` of 1 paid at ``maturity``."""
        return np.full(len(states), self.discount(maturity) / self.discount(time))

    def accounts(self, states: Array) -> Array:
        """Each path's discount factor over the mean one: shape (n,), or (1,) if they are all 1."""
        return np.ones(1)

    def observed(self, states: Array, time: float) -> Observed:
        bonds = partial(self.bond, states, time)
        return Observed(self.prices(states), bonds, self.accounts(states))

    def _discount(self, time: float) -> float:
        return checks.number(f"the model's discount({time:g})", self.model.discount(time), above=0)

    def _checked(self, method: str, result: object, shape: tuple[int, ...]) -> Array:
        name = f"{type(self.model).__name__}.{method}"
        values = checks.returned(name, result)
        if values.shape != shape:
            raise ValueError(f"{name} returned shape {values.shape}; it must return {shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} returned NaN or infinity; it must be finite for all shocks")
        return values


def step_tables(market: Market, ends: Sequence[float]) -> tuple[Array, Array]:
    """The ``carry`` and the ``dividends`` of a kernel's move in steps."""
    carry = np.array([market.carry(start, end) for start, end in pairwise(ends)])
    drops = np.array([market.drop(time) for time in ends[1:-1]])
    return carry, drops.reshape(len(ends) - 2, 2, market.n_assets).transpose(1, 0, 2)
