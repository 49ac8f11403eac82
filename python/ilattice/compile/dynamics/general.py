"""Any `Model`, from its own NumPy code: traced for the kernels, or else called back."""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Self, cast

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.arrays import Indices, Mask, Shocks
from ilattice.compile.code import Quote
from ilattice.compile.dynamics import calm_paths, trace_checks
from ilattice.compile.dynamics.base import Dynamics, LogReturns
from ilattice.compile.dynamics.step_code import TracedStep
from ilattice.compile.dynamics.tracing import Traced
from ilattice.compile.memo import remembered
from ilattice.compile.watches import Watch
from ilattice.models import Model
from ilattice.models.market import Market
from ilattice.models.protocol import is_built_in
from ilcore.plans import Plan
from ilcore.transitions import TracedTransition, Transition

# A trace is checked on so many paths, over a step of at most this share of the maturity.
_N_CHECKED, _CHECKED_SHARE = 16, 1 / 16
# Operations for one of a step's instructions.
_INSTRUCTION_COST = 10.0
# A shock is a jump's trigger if it does nothing at the first of these sizes, but acts at the
# second. Its edge is then searched for twice among so many sizes. A smaller change is rounding.
_USUAL_SHOCK, _RARE_SHOCK, _N_SIZES, _STILL = 1.0, 5.5, 64, 1e-13
# On so many paths, quantiles that differ by under this share of their distance are the same.
_N_COMPARED, _SAME_SPREAD = 1024, 0.15
# Assets are alike if swapping them changes a step's moments by less than this share.
_ALIKE = 1e-6


class General(Dynamics):
    """Under a random discount the state has one more column, the *account*.

    That is the path's discount factor over the model's own `discount`, so its mean is 1.
    """

    is_general = True

    def __init__(self, model: Model, observed: Sequence[float], maturity: float) -> None:
        super().__init__(model, observed)
        self._maturity = maturity
        self.has_random_discount = hasattr(model, "step_discount")
        self.start = np.append(self.start, np.ones(int(self.has_random_discount)))
        self.has_even_shocks = self.n_shocks == self.n_assets
        self._quotes: Mapping[float, Collection[Quote]] = {}
        self._plans, self._edges = remembered(self._plan), remembered(self._find_edges)
        self._is_coupled, self._column_sizes = True, np.abs(self.start)
        self._calm_path: tuple[Array, Array] | None = None
        if maturity:
            self._try_trace(self._short_step(0.0, _CHECKED_SHARE * maturity))
            is_exact = math.isinf(self.max_step) and not len(self.events)
            self.can_leap = is_exact and not self.has_jumps(maturity) and self._composes()

    def _short_step(self, start: float, length: float) -> float:
        """The end of a step that the model can take."""
        later = self.events[self.events > start]
        return float(later.min(initial=start + min(length, self.max_step)))

    # The model's code, on numbers or on `Traced` arrays

    def _called(self, method: str, shape: tuple[int, ...], *arguments: object) -> Array:
        result = getattr(self.model, method)(*arguments)
        if isinstance(arguments[0], Traced):
            return cast(Array, np.asarray(result, object).reshape(shape).view(Traced))
        return self._checked(method, result, shape)

    def _own(self, states: Array) -> Array:
        return checks.read_only(states[:, : self.n_factors])

    def _moved(self, states: Array, shocks: Array, start: float, end: float) -> Array:
        own = self._own(states)
        moved = self._called("step", own.shape, own, start, end, shocks)
        if not self.has_random_discount:
            return moved
        factors = self._called("step_discount", own.shape[:1], own, start, end, shocks)
        if not isinstance(factors, Traced) and factors.min() <= 0:
            raise ValueError(
                f"{type(self.model).__name__}.step_discount returned {factors.min():g}; "
                "it must return discount factors, which are above 0"
            )
        account = states[:, -1] * factors * (self.discount(start) / self.discount(end))
        return np.column_stack([moved, account])

    def step(self, states: Array, start: float, end: float, shocks: Shocks) -> Array:
        return self._moved(states, checks.read_only(np.asarray(shocks, float).T), start, end)

    def prices(self, states: Array) -> Array:
        if not self.model.n_assets or not (self.has_random_discount or isinstance(states, Traced)):
            return super().prices(states)
        return self._called("prices", (len(states), self.n_assets), self._own(states))

    def bond(self, states: Array, time: float, maturity: float) -> Array:
        if maturity == time or not self.has_random_discount:
            return super().bond(states, time, maturity)
        if not hasattr(self.model, "bond"):
            raise ValueError(
                f"at time {time:g} the contract needs the price of 1 paid at {maturity:g}, and "
                f"{type(self.model).__name__} has random rates but no bond(state, time, maturity); "
                "give it one, or observe that time and pay then"
            )
        return self._called("bond", (len(states),), self._own(states), time, maturity)

    def accounts(self, states: Array) -> Array:
        return states[:, -1] if self.has_random_discount else super().accounts(states)

    def quoting(self, quotes: Mapping[float, Collection[Quote]]) -> Self:
        if not self.has_random_discount:
            return self
        own = copy.copy(self)
        own._copied_from, own._quotes = self, quotes
        own.n_quotes = max(map(len, quotes.values()), default=0)
        return own

    def columns(self, states: Array, time: float, hidden: Sequence[int]) -> Array:
        seen = self._seen(states, time, hidden, self._quotes_at(time))
        n_unused = self.n_quotes - len(self._quotes_at(time))
        return np.hstack([seen, np.ones((len(states), n_unused))]) if n_unused else seen

    def _seen(
        self, states: Array, time: float, hidden: Sequence[int], quotes: Collection[Quote]
    ) -> Array:
        columns = [super().columns(states, time, hidden)]
        for is_discount, maturity in quotes:
            bond = self.bond(states, time, maturity)
            if is_discount:
                bond = states[:, -1] * bond * (self.discount(time) / self.discount(maturity))
            columns.append(bond)
        return np.column_stack(columns) if quotes else columns[0]

    # In the kernels

    def _traced(
        self, start: float, end: float, seen: Callable[[Array], Array] | None
    ) -> TracedStep:
        step = partial(self._moved, start=start, end=end)
        return TracedStep(step, seen, self._column_sizes, self.n_shocks)

    def _try_trace(self, first_end: float) -> None:
        """On the second step, whose states differ."""
        rng = np.random.default_rng(0)
        first, shocks = rng.standard_normal((2, _N_CHECKED, self.n_shocks))
        states = self.step(self.today(_N_CHECKED), 0.0, first_end, first.T)
        self._column_sizes = np.abs(states).max(axis=0)
        start, end = first_end, self._short_step(first_end, first_end)
        has_bonds = self.has_random_discount and hasattr(self.model, "bond")
        quotes = [Quote(False, max(self._maturity, end))] * has_bonds
        seen = partial(self._seen, time=end, hidden=(), quotes=quotes)

        def outputs(states: Array, shocks: Array) -> Array:
            moved = self.step(states, start, end, shocks.T)
            return np.hstack([moved, seen(moved)])

        def longest(states: Array, shocks: Array) -> Array:
            return self.step(states, 0.0, self._short_step(0.0, self._maturity), shocks.T)

        expected = outputs(states, shocks)
        try:
            traced = self._traced(start, end, seen)
            if not is_built_in(self.model):
                trace_checks.check_no_draws(longest, self.start, shocks[0])
                trace_checks.check_far_paths(traced, outputs, states, self.n_shocks)
            trace_checks.check_usual_paths(traced, states, shocks, expected, self.n_factors)
        except Exception as error:  # on numbers it has just worked
            self.slowness = trace_checks.reason(error)
            return
        self.calls_python = False
        self.kernel_cost = _INSTRUCTION_COST * traced.plan().n_instructions[0] / self.n_assets / 2
        self._is_coupled = self._couples(traced)

    def _couples(self, traced: TracedStep) -> bool:
        """Whether a price's next step may depend on a column that another price is made from."""
        k = len(self.start)
        still = TracedStep(lambda states, _: states, self.prices, self._column_sizes, 1)
        own = [still.columns_behind(x) for x in still.outputs[k:]]
        priced = set().union(*own)
        behind = [traced.columns_behind(x) for x in traced.outputs[:k]]
        for columns in own:
            reached = set(columns)
            while more := set().union(*(behind[j] for j in reached)) - reached:
                reached |= more
            if (reached - columns) & priced:
                return True
        return False

    @property
    def may_couple_prices(self) -> bool:
        return self._is_coupled

    def add_watch(self, watch: Watch, maturity: float) -> None:
        super().add_watch(watch, maturity)
        self.calls_python = True  # a bridge's variance is found by stepping again

    def _plan(
        self, start: float, end: float, hidden: tuple[int, ...] | None, quotes: tuple[Quote, ...]
    ) -> Plan:
        """With no ``hidden``, the contract does not look at the end of the step."""
        if hidden is None:
            return self._traced(start, end, None).plan()
        seen = partial(self._seen, time=end, hidden=hidden, quotes=quotes)
        return self._traced(start, end, seen).plan()

    def kernel_move(
        self, start: float, times: Sequence[float], hidden: Sequence[int]
    ) -> Transition | None:
        ends, observed = self.step_ends(start, times[-1]), set(times)
        try:
            plans = [
                self._plans(a, b, tuple(hidden) if b in observed else None, self._quotes_at(b))
                for a, b in pairwise(ends)
            ]
        except Exception:  # these steps are of another kind, or else NumPy tells what is wrong
            return None
        n_columns = self.n_assets + len(hidden) + self.n_quotes
        return TracedTransition(np.diff(ends), plans, self.n_assets, n_columns)

    def _quotes_at(self, time: float) -> tuple[Quote, ...]:
        return tuple(self._quotes.get(time, ()))

    def cost(self, start: float, end: float) -> float:
        return super().cost(start, end) / (1 if self.calls_python else 2)

    # What can be told of the model

    @property
    def market(self) -> Market | None:
        return self.model if is_built_in(self.model) and isinstance(self.model, Market) else None

    def curve_knots(self) -> list[float] | None:
        knots = getattr(self.model, "knots", None)
        return [float(time) for time in knots()] if callable(knots) else None

    def yields(self, start: float, end: float) -> Array:
        """The path with no shocks stands for forwards that are not known."""
        if self.market is not None:
            return super().yields(start, end)
        if self._calm_path is None:
            self._calm_path = calm_paths.log_growths(self, self._maturity)
        times, logs = self._calm_path
        growths = np.diff([np.interp([start, end], times, own) for own in logs.T])[:, 0]
        return math.log(self.discount(start) / self.discount(end)) - growths

    def mean_reversion(self) -> float:
        starts = 0.0, self._maturity / math.e
        return max(calm_paths.mean_reversion(self, start, self._maturity) for start in starts)

    def log_moment(self, powers: Array, time: float) -> float:
        moments = getattr(self.market, "log_moments", None)
        return float(moments(powers, time).max()) if moments else 0.0

    def _composes(self) -> bool:
        """Whether one step to maturity spreads the state about as two do."""
        first, second = np.random.default_rng(0).standard_normal((2, self.n_shocks, _N_COMPARED))
        today, middle, end = self.today(_N_COMPARED), self._maturity / 2, self._maturity
        whole = self.step(today, 0.0, end, (first + second) / math.sqrt(2))
        halves = self.step(self.step(today, 0.0, middle, first), middle, end, second)
        one, two = (np.quantile(each, [0.1, 0.9], axis=0) for each in (whole, halves))
        return bool((np.abs(one - two) <= _SAME_SPREAD * (two[1] - two[0]) + 1e-9).all())

    def leap(self, states: Array, time: float, shocks: Shocks) -> Array | None:
        return self.step(states, 0.0, time, shocks) if self.can_leap else None

    def _responses(self, states: Array, start: float, end: float) -> tuple[Array, Array]:
        """The prices (m, d) after a step with no shock, and their slopes (m, n_shocks, d)."""
        shocks = np.hstack([np.zeros((self.n_shocks, 1)), np.kron(np.eye(self.n_shocks), [1, -1])])
        many = states.repeat(shocks.shape[1], axis=0)
        prices = self.prices(self.step(many, start, end, np.tile(shocks, len(states))))
        prices = prices.reshape(len(states), -1, self.n_assets)
        return prices[:, 0], (prices[:, 1::2] - prices[:, 2::2]) / 2

    def typical_moves(self, start: float, end: float) -> Array:
        """As today's state would move, at the pace of a short step."""
        stop = self._short_step(start, _CHECKED_SHARE * (end - start))
        if stop == start or not self.model.n_assets:  # two times may be a last bit apart
            return super().typical_moves(start, end)
        (middle,), (slopes,) = self._responses(self.today(1), start, stop)
        pace = np.linalg.norm(slopes, axis=0) / self.sizes(middle) / math.sqrt(stop - start)
        return pace * math.sqrt(end - start) if pace.any() else super().typical_moves(start, end)

    def jump_edges(self, start: float, end: float) -> Array:
        return self._edges(start, end)

    def _find_edges(self, start: float, end: float) -> Array:
        """From today's state. A move in several steps takes the sum of their shocks."""
        stop = self._short_step(start, end - start)
        edges = np.zeros(self.n_shocks)
        for shock in self._triggers(start, stop):
            low, high = _USUAL_SHOCK, _RARE_SHOCK
            for _ in range(2):
                sizes = np.linspace(low, high, _N_SIZES)
                first = int(self._acts(start, stop, np.full(_N_SIZES, shock), sizes).argmax())
                low, high = sizes[first - 1], sizes[first]
            edges[shock] = low * math.sqrt((stop - start) / (end - start))
        return edges

    def _triggers(self, start: float, end: float) -> Indices:
        shocks = np.arange(self.n_shocks).repeat(2)
        sizes = np.tile([_USUAL_SHOCK, _RARE_SHOCK], self.n_shocks)
        usual, rare = self._acts(start, end, shocks, sizes).reshape(-1, 2).T
        return np.flatnonzero(rare & ~usual)

    def _acts(self, start: float, end: float, shocks: Indices, sizes: Array) -> Mask:
        """Whether each of those shocks moves the state at its size, of either sign."""
        # The others are not 0, as they may give a jump its size.
        probes = np.full((self.n_shocks, len(shocks), 3), _USUAL_SHOCK)
        probes[shocks, np.arange(len(shocks))] = np.outer(sizes, [0, 1, -1])
        moved = self.step(self.today(probes[0].size), start, end, probes.reshape(self.n_shocks, -1))
        moved = moved.reshape(len(shocks), 3, -1)
        acts: Mask = np.asarray((np.abs(moved - moved[:, :1]) > _STILL * np.abs(moved)).any((1, 2)))
        return acts

    def log_returns(self, maturity: float, growth: Array) -> LogReturns:
        return super().log_returns(maturity, growth)._replace(is_symmetric=self._is_symmetric())

    def _is_symmetric(self) -> bool:
        """Whether a short step's moments follow the assets, as they are swapped or rotated.

        It only chooses the features. The state must be runs of one column for each asset.
        """
        d, k = self.n_assets, len(self.start)
        if d == 1 or k % d:
            return False
        shocks = np.random.default_rng(0).standard_normal((self.n_shocks, 1))
        end = self._short_step(0.0, _CHECKED_SHARE * self._maturity)
        state = self.step(self.today(1), 0.0, end, shocks).reshape(-1, d)
        orders = np.arange(d), np.roll(np.arange(d), 1), np.r_[1, 0, 2:d]
        states = np.array([state[:, order].ravel() for order in orders])
        for start in (0.0, self._maturity / math.e):
            stop = self._short_step(start, _ALIKE * self._maturity)
            middles, slopes = self._responses(states, start, stop)
            drifts, covariances = middles - self.prices(states), slopes.transpose(0, 2, 1) @ slopes
            size = np.abs(covariances[0]).max()
            for order, drift, covariance in zip(orders, drifts, covariances, strict=True):
                misses = (drift - drifts[0, order]) * middles.max(), covariance
                misses = misses[0], misses[1] - covariances[0][np.ix_(order, order)]
                if max(np.abs(each).max() for each in misses) > math.sqrt(_ALIKE) * size:
                    return False
        return True
