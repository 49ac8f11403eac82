"""A model as the method uses it: its moves, what is known about it, and its bumps."""

import math
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.compile.arrays import Mask
from ilattice.compile.dynamics.moves import Moves
from ilattice.models import Model

# A jump is rare enough to be told from a diffusion in this share of the maturity.
_JUMP_STEP = 1 / 256
# The vol to assume of a model that does not tell, where only its rough size matters.
_TYPICAL_VOL = 0.2
# Newton's method finds the state that has given prices, from slopes over this share of the state.
_NUDGE, _SAME_PRICES, _MOST_NEWTON_STEPS = 1e-6, 1e-11, 12


class LogReturns(NamedTuple):
    """How the log prices move over the life of the option, exactly or as a pilot saw them."""

    mean: Array
    covariance: Array
    is_lognormal: bool  # which cash dividends rule out
    is_symmetric: bool  # any two assets can be swapped


class Dynamics(Moves):
    """A subclass knows more about one model, and so can answer the same questions better."""

    # Whether the first shock is turned to move the payoff's underlying most.
    has_leading_shock = False
    # Whether every shock moves the prices smoothly and about as much as any other.
    has_even_shocks = False
    # Whether each shock moves one asset. Otherwise they are mixed, at a quadratic cost.
    is_diagonal = False
    # Whether a move costs little more for passing events, so that those need no dates.
    passes_events = False
    # Whether `leap` can tell, so that a grid is not stepped to its date.
    can_leap = False
    # Whether shocks add to the prices, so that these take any sign and have no logs.
    is_additive = False
    # Whether each path has a discount factor of its own.
    has_random_discount = False
    # Whether only the model's code is known, so that paths must tell its range.
    is_general = False
    # Why the kernels cannot take the steps of a user's model.
    slowness = ""
    # What a vol of 100% is (d,), in the model's own terms.
    vol_units: Array | float = 1.0

    @property
    def may_couple_prices(self) -> bool:
        """Whether one price may move another's law, as it can in any step that Python takes."""
        return self.calls_python

    @property
    def has_smooth_law(self) -> bool:
        """Whether, after the first step, the prices' density and the steps' error in it are."""
        return False

    @property
    def spot(self) -> Array:
        """Today's prices (d,)."""
        return self.prices(self.today(1))[0]

    def sizes(self, prices: Array) -> Array:
        """The positive amounts that changes in these prices are judged against, in their shape."""
        return np.where(prices == 0, 1.0, np.abs(prices))

    def multiples(self, factors: Array) -> Array:
        """The states that a ``spot_range`` means by these multiples (n, d) of today's prices."""
        rest = np.tile(self.start[self.n_assets :], (len(factors), 1))
        return np.hstack([self.start[: self.n_assets] * factors, rest])

    @property
    def has_known_forwards(self) -> bool:
        """Whether the market's curves are all of the drift, as they are not for a quanto smile."""
        return self.market is not None

    def yields(self, start: float, end: float) -> Array:
        """The log (d,) of what the forwards lose to the rate in the period, at least roughly."""
        return np.zeros(1) if self.market is None else self.market.yield_integral(start, end)

    def mean_reversion(self) -> float:
        """The rate a year at which a price forgets a shock."""
        return 0.0

    def jump_times(self, prices: Array, maturity: float) -> list[float]:
        """The times at which a vol function jumps, as seen at these prices."""
        return []

    def variances(self, states: Array, time: float) -> Array | None:
        """Each asset's variance a year (n, d), just before ``time``, if the model tells.

        It is that of the log price, or under an additive model of the price.
        """
        return None

    def mean_variances(self, horizon: float) -> Array | None:
        """Rows (2, d) of a and b, if the state has variances v whose mean over it is a + b v."""
        return None

    def log_moment(self, powers: Array, time: float) -> float:
        """The log of the largest mean of a price over its forward, to its entry in ``powers``.

        It is 0 unless the model is known to have tails that no constant drift of the shocks finds.
        """
        return 0.0

    def is_certain(self, maturity: float) -> bool:
        """Whether nothing is random until then."""
        return maturity == 0

    def is_lognormal_until(self, time: float) -> bool:
        """Whether prices are lognormal up to then, and so one step away from today."""
        return False

    def product_growth(self, powers: Array, start: float, end: float) -> float | None:
        """The log of the mean growth of a discounted product of prices, cash dividends apart."""
        return None

    def log_returns(self, maturity: float, growth: Array) -> LogReturns:
        """``growth`` (n, d) is the pilot's prices at maturity over today's."""
        logs = np.log(np.maximum(growth, 1e-5))
        return LogReturns(logs.mean(axis=0), np.atleast_2d(np.cov(logs.T)), False, False)

    def typical_moves(self, start: float, end: float) -> Array:
        """The standard deviation (d,) of each price's move, roughly, as a share of its size."""
        return np.full(self.n_assets, _TYPICAL_VOL * math.sqrt(end - start))

    def jump_edges(self, start: float, end: float) -> Array:
        """For each shock of a move, the size under which it does nothing, as a jump's trigger does.

        It is 0 for one that acts at usual sizes, or never.
        """
        return np.zeros(self.n_shocks)

    def has_jumps(self, maturity: float) -> bool:
        return bool(self.jump_edges(0.0, maturity * _JUMP_STEP).any())

    def is_out_of_reach(self, spots: Array, time: float, spread_for: float, bump: float) -> Mask:
        """Which spots (n, d) lie in a direction that the prices hardly move in."""
        return np.zeros(len(spots), dtype=bool)

    def check_range(self, maturity: float, is_bounded: bool) -> None:
        """Refuse a model that is known to take prices out of single precision.

        Unless what is paid ``is_bounded``, its value may lie far out in the upper tail.
        """

    # Bumps, for Greeks

    def lowest_vols(self) -> Array | None:
        """The least (d,) of what `with_vol` shifts; None if the model has no vols to shift."""
        return None

    def with_vol(self, asset: int, shift: float) -> tuple[Model, Array]:
        """The model and today's state, once one asset's vol is shifted."""
        raise NotImplementedError

    def state_with(self, prices: Array) -> Array | None:
        """The nearest state to today's that has these prices (d,), if one is found."""
        if self.market is not None:  # a built-in model's state starts with its prices
            return np.append(prices, self.start[self.n_assets :])
        if not self.model.n_assets:
            return None
        state = self.start
        nudges = _NUDGE * np.diag(np.where(state == 0, 1.0, np.abs(state)))
        for _ in range(_MOST_NEWTON_STEPS):
            here, *nudged = self.prices(np.vstack([state, state + nudges]))
            if np.abs(prices - here).max() <= _SAME_PRICES * np.abs(prices).max():
                return state
            slopes = np.transpose(nudged - here)
            state = state + np.linalg.lstsq(slopes, prices - here, rcond=None)[0] @ nudges
        return None


def are_alike(covariance: Array, *traits: Array) -> bool:
    """Whether the assets all have one variance, one covariance, and one value of each trait."""
    pairs = covariance[~np.eye(len(covariance), dtype=bool)]
    return all(x.size == 0 or np.ptp(x) < 1e-12 for x in (covariance.diagonal(), pairs, *traits))


def turned(loadings: Array, exposure: Array) -> Array:
    """Loadings with the same covariance, in which only the first shock moves the exposure."""
    mirror = exposure @ loadings
    length = np.linalg.norm(mirror)
    if length == 0:
        return loadings
    mirror[0] += math.copysign(length, mirror[0])  # Householder's reflection onto axis 0
    return loadings - np.outer(loadings @ mirror, mirror * (2 / (mirror @ mirror)))
