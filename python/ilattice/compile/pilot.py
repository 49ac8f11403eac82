"""A few plain paths, from which the scale, the features and the importance weights are chosen."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, NoReturn

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Single
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.graph import MAY_FAIL, Term
from ilattice.compile.program import Observed, Program, Values
from ilcore.features import FeatureMap, Features
from ilcore.legs import Leg
from ilcore.plans import Plan

_N_PATHS = 512
# Paths that are enough to tell whether a column of the state is a price.
_N_COMPARED = 16
# A NaN that only the kernels have met is looked for on so many paths, drawn so many times wider.
_N_SEARCHING, _SEARCHING_WIDTHS = 4096, (1.0, 2.0, 4.0)

Shocks = Callable[[float, float], np.ndarray]


class Pilot(NamedTuple):
    times: list[float]  # a few dates of choices, maturity last
    payoffs: Array  # (times, paths): what acting first then pays in all, in today's currency
    states: Array  # the model's own, at maturity
    prices: Array
    is_positive: bool  # no price went below 0, nor is the model known to take any there

    @property
    def begins_with_prices(self) -> bool:
        """Whether the state does."""
        return np.array_equal(self.prices, self.states[:, : self.prices.shape[1]])

    def hidden_columns(self) -> tuple[int, ...]:
        """The columns of the state that are neither a price nor its log, such as variances."""
        known = np.hstack([self.prices, np.log(np.maximum(self.prices, 1e-300))])[:_N_COMPARED]
        same = np.isclose(self.states[:_N_COMPARED, :, None], known[:, None, :], 1e-9, 0)
        return tuple(np.flatnonzero(~same.all(axis=0).any(axis=1)).tolist())


def states_at(
    dynamics: Dynamics, times: Sequence[float], n: int, shocks: Shocks
) -> Iterator[Array]:
    """Paths from today, by the ``shocks`` (n_shocks, n) of each step."""
    states, now = dynamics.today(n), 0.0
    for time in times:
        for step_end in dynamics.step_ends(now, time)[1:] if time > now else ():
            states = dynamics.step(states, now, step_end, shocks(now, step_end))
            now = step_end
        yield states


def _by_kernel(
    dynamics: Dynamics, times: Sequence[float], n: int, draw: Callable[[int], Single]
) -> Iterator[Array]:
    """The same a step at a time, for a model whose steps stop inside."""
    d, states, wanted = dynamics.n_assets, dynamics.today(n), set(times)
    features = Features(FeatureMap(n_assets=d, kind="rank"), np.ones(d), np.zeros(d), (0, 0, 1))
    frame = dynamics.frame(np.zeros(d), dynamics.spot, ())
    if 0 in wanted:
        yield states
    unobserved = wanted.difference(dynamics.observed_in(0.0, times[-1]))
    for start, end in pairwise(sorted({*dynamics.step_ends(0.0, times[-1]), *unobserved})):
        stops = dynamics.stops(start, end)[1:]
        move, ends = dynamics.transition(start, stops, ())
        plan = Plan(features, [], n_observations=len(stops))
        leg = Leg(move, plan, ends, dynamics.with_dividends(frame, start))
        rows, states = leg.walk(states, draw(leg.n_dims), 1)
        for time, own in zip(stops, rows, strict=True):
            if time in wanted:
                yield own[:, :n].T / frame[3]


def walked(
    dynamics: Dynamics,
    dates: Sequence[float],
    times: Sequence[float],
    n: int,
    draw: Callable[[int], Single],
) -> Iterator[Array]:
    """Paths at the times, by the model's own steps. Those end at the ``dates``, if not at all."""
    if dynamics.longest_with_stops and dynamics.is_watched(0.0, times[-1]):
        return _by_kernel(dynamics.with_steps(dates, dynamics.max_step), times, n, draw)
    if math.isfinite(dynamics.max_step):
        dynamics = dynamics.with_mesh(np.arange(0, times[-1], dynamics.max_step))
    return states_at(dynamics, times, n, lambda *_: draw(dynamics.n_shocks))


def payoffs_along(
    program: Program,
    path: Iterator[tuple[float, Observed]],
    kept: Sequence[float],
    discount: Callable[[float], float],
    failed: Values | None = None,
) -> Array:
    """What is paid (len(kept), n) by each kept time, if the first option is taken until then.

    At that time it is the option that pays the most, of either sign. The values that are not finite
    are gathered in ``failed``, until one is paid.
    """
    values: Values = {}
    cash, is_alive = np.zeros(1), np.ones(1)
    payoffs = []
    for time, observed in path:
        outcome = program.run(time, values, observed)
        paid = np.zeros((1, len(observed.prices))) + 0 * outcome.is_alive
        for due, amount in outcome.payments:
            paid = paid + discount(due) * amount
        paid = np.where(is_alive == 0, 0.0, paid * observed.accounts)
        if failed is not None:
            failed |= {k: x for k, x in outcome.values.items() if not np.isfinite(x).all()}
            if not np.isfinite(paid).all():
                _tell_of_nan(program, time, failed)
        if time in kept:
            payoffs.append(cash + np.take_along_axis(paid, np.abs(paid).argmax(0)[None], 0)[0])
        cash, is_alive = cash + paid[0], is_alive * np.nan_to_num(outcome.is_alive[0])
        values = program.chosen(outcome, time, 0)
    return np.array(payoffs)


def _tell_of_nan(program: Program, time: float, failed: Values) -> NoReturn:
    terms = [x for each in program.statements_at[time] for x in (each.when, each.amount)]
    node = next((x.node for x in terms if isinstance(x, Term) and x.node in failed), min(failed))
    refuse_nan(program, program.origin_of_nan(node, failed))


def refuse_nan(program: Program, node: int) -> NoReturn:
    raise ValueError(
        program.graph.places[node].tell(
            f"this is NaN or infinite at some prices at time {program.graph.nodes[node].time:g}; "
            "it must be finite at all prices, so guard it with np.maximum or np.where"
        )
    )


def run_pilot(
    program: Program,
    dynamics: Dynamics,
    kept: list[float],
    visited: list[float],
    discount: Callable[[float], float],
    n_paths: int = _N_PATHS,
    width: float = 1.0,
    failed: Values | None = None,
) -> Pilot:
    """The same paths for every seed, so that a contract always has the same scale."""
    rng = np.random.default_rng(0)
    is_positive = not dynamics.is_additive and bool(dynamics.spot.min() > 0)
    states = prices = np.zeros(0)

    def draw(n_dims: int) -> Single:
        return np.float32(width) * rng.standard_normal((n_dims, n_paths), np.float32)

    walk = walked(dynamics, sorted({*program.choices_at, kept[-1]} - {0.0}), visited, n_paths, draw)

    def path() -> Iterator[tuple[float, Observed]]:
        nonlocal states, prices, is_positive
        for time, reached in zip(visited, walk, strict=True):
            observed = dynamics.observed(reached, time)
            states, prices = reached[:, : dynamics.n_factors], observed.prices
            is_positive &= bool(prices.min() >= 0)
            yield time, observed

    payoffs = payoffs_along(program, path(), kept, discount, failed)
    return Pilot(kept, payoffs, states, prices, is_positive)


def explain_nan(
    program: Program, dynamics: Dynamics, check: Callable[[Array], object] | None
) -> NoReturn:
    """Raises an error at the line that a NaN comes from. ``check`` may tell first, from prices."""
    for n_paths, width in [(_N_PATHS, 1.0), *((_N_SEARCHING, x) for x in _SEARCHING_WIDTHS)]:
        sizes = program.times[-1:], program.times, dynamics.discount, n_paths, width
        if check is not None:
            check(run_pilot(program, dynamics, *sizes).prices)
        run_pilot(program, dynamics, *sizes, failed={})
    for node in sorted(program.last_use):
        if program.graph.nodes[node].operation in MAY_FAIL:
            refuse_nan(program, node)
    raise ValueError(
        program.statements[-1].place.tell(
            "the contract's numbers are past the range of single precision; use smaller powers"
        )
    )
