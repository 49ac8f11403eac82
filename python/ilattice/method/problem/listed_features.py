"""The features of a call or a put that the kernels know, and its payoff with them."""

import math
from collections.abc import Sequence

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Indices, Single
from ilattice.method.memo import remembered
from ilattice.method.problem.dates import Date
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.feature_spec import FeatureSpec
from ilattice.method.problem.features import Features, FeatureValues
from ilattice.method.problem.modes.modes import Modes
from ilattice.method.problem.payoffs.listed import ListedPayoff
from ilattice.method.problem.payoffs.payoff import Payoff
from ilcore import mixture as kernels
from ilcore.descendants import Value
from ilcore.modes import Rules

# The hinge's width at maturity, which must not be 0.
_LEAST_WIDTH = 1e-6
# The hinge that follows the vols is this many times as wide as the other: about a European's.
_WIDER_HINGE = 1.5
_LEAST_VARIANCE = 1e-6
# A holder picks the better side of the band unless its payoff slopes as the value does. Against
# trees, this lean towards the calmer asset leaves the least to pick.
_RIDGE_LEAN = 0.9
# A path is caught on a ridge 0.166 of a step late, the mean square of the band, and not a quarter.
# A holder who can pass the band by gains some of that back, so against trees 0.12 does best.
_EXCESS_LEAD = 1 - 0.12 / 0.25
# Numbers in the ridges that are kept, each of which has its own copy of the correlations.
_MOST_KEPT = 2**21


class ListedFeatures(Features):
    """Those that suit a listed payoff, which the kernel computes with them."""

    def __init__(self, spec: FeatureSpec, payoff: Payoff, modes: Modes, dynamics: Dynamics) -> None:
        super().__init__(spec, payoff, modes, dynamics)
        if not isinstance(payoff, ListedPayoff):
            raise TypeError("its features are for a call or a put on a built-in underlying")
        self._payoff = payoff
        # The kernel's levels are less this.
        self._origin = 0.0 if spec.origins is None else payoff.form.level(spec.origins[None])[0]
        self.payoff_line = remembered(self._payoff_line)
        self.lead_factors = remembered(self._lead_factors)
        self._vols = remembered(self._vol_terms)
        self.n_kept = max(_MOST_KEPT // dynamics.n_assets**2, 2)
        self._ridges = remembered(self._ridge, self.n_kept)
        self.kernel_rules = remembered(self._kernel_rules)
        self.has_leads = dynamics.market is not None
        self.has_ridge = self.has_leads and payoff.ridge_side != 0

    def _payoff_line(self, time: float, lead: float) -> tuple[float, float]:
        """The slope and the strike, scaled."""
        discount = self._dynamics.discount
        strike = self._option.strike_at(time) - self._origin
        strike *= discount(time - lead) / discount(time)
        return self._payoff.sign * discount(time), strike / self.spec.scale

    def hinge(self, time: float) -> tuple[float, float, float]:
        """The payoff's sign and strike, and how far the time left has rounded its corner."""
        maturity = self._option.maturity
        share_left = 1 - time / maturity if time < maturity else 0.0
        width = self.spec.hinge_width * math.sqrt(share_left) + _LEAST_WIDTH
        return self._payoff.sign, self.payoff_line(time, 0.0)[1], width

    def _lead_factors(self, time: float, lead: float) -> Array:
        """Factors (d,) on the prices that put back the carry of the last ``lead`` years."""
        if not lead:
            return np.ones(self._dynamics.n_assets)
        return self._payoff.lead_factors(self._dynamics, time - lead, time)

    def _vol_terms(self, time: float) -> Array:
        """Rows (2, d) that turn variances into the square of a vol from then to maturity.

        Each is relative to the vol that the hinge's own width stands for.
        """
        over_life = self._dynamics.mean_variances(self._option.maturity)
        from_now = self._dynamics.mean_variances(self._option.maturity - time)
        assert over_life is not None and from_now is not None
        usual = np.mean(over_life[0] + over_life[1] * self._dynamics.start[list(self.spec.hidden)])
        return from_now * (_WIDER_HINGE**2 / max(usual, _LEAST_VARIANCE))

    def _ridge(self, time: float, lead: float, width: float) -> kernels.Ridge:
        """Paths wait less for a band than for a boundary, so part of the lead is taken back."""
        market = self._dynamics.market
        assert market is not None
        factors = self.lead_factors(time, lead) ** -_EXCESS_LEAD
        strike_rise = self.payoff_line(time, lead)[1] - self.payoff_line(time, 0.0)[1]
        return kernels.Ridge(
            self._payoff.ridge_side,
            market.correlation_matrix,
            width,
            _RIDGE_LEAN,
            factors,
            _EXCESS_LEAD * strike_rise,
        )

    def _kernel_rules(self, ends: tuple[float, ...]) -> Rules | None:
        """Those of the steps that end at these times; None if nothing is observed."""
        numbers: dict[tuple[int, float], int] = {}  # equal observations share their tables
        observations = []
        tables: list[tuple[Array, Array, Indices]] = []
        for time in ends:
            seen = self.modes.observation(time)
            if seen is None:
                observations.append(-1)
                continue
            unit = self.unit(time) if seen.cash.any() else 0.0
            if (id(seen), unit) not in numbers:
                numbers[id(seen), unit] = len(tables)
                thresholds = (seen.thresholds - self._origin) / self.spec.scale
                tables.append((thresholds, seen.cash * unit, seen.statuses))
            observations.append(numbers[id(seen), unit])
        return Rules(observations, *zip(*tables, strict=True)) if tables else None

    def kernel_value(
        self, date: Date, fits: Sequence[Sequence[tuple[kernels.Terms, float, float]]]
    ) -> Value:
        """The date's value as the fused kernel computes it, where any hidden state is variances."""
        spec = self.spec
        fixed, share = self.modes.offers(date.time)
        fixed = fixed * self.unit(date.time) if date.exercisable else np.full(len(fixed), -np.inf)
        return Value(
            self.kernel_map,
            fits,
            self.hinge(date.time),
            self.payoff_line(date.time, date.lead),
            self.modes.blend(date.time)[:, : len(fits)],
            np.column_stack([fixed, share]),
            self.modes.n_rights,
            self._ridges(date.time, date.lead, date.ridge) if date.ridge else None,
            own_variances=bool(spec.hidden) and (spec.own_hidden or not spec.influence),
            n_squarings=round(math.log2(spec.influence)) if spec.influence else -1,
            vols=self._vols(date.time) if spec.hidden_vols else None,
        )

    def _compute(self, states: Array, date: Date, n_threads: int) -> FeatureValues:
        prices = self.from_origins(self._dynamics.prices(states))
        if date.lead:
            prices = prices * self.lead_factors(date.time, date.lead)
        hinge = self.hinge(date.time)
        features, level, envelope = kernels.features(self.kernel_map, hinge, prices, n_threads)
        if self.spec.hidden:
            hidden = self._hidden(states, prices, level, date.time)
            if self.spec.hidden_vols:
                mean = hidden[-2 if self.spec.influence else 0]
                hidden = np.vstack([hidden, _rounded_hinge(hinge, level, mean) / envelope])
            features = np.concatenate([features, hidden], dtype=np.float32)
        payoff = self._pay(states, prices, level, date)
        return FeatureValues(features, envelope, payoff)

    def _pay(self, states: Array, prices: Array, level: Single, date: Date) -> Array:
        """The payoff (n,) on the level of the led prices, or on the ridge if that is near."""
        if date.ridge:
            variances = self._dynamics.variances(states, date.time)
            assert variances is not None
            if self._dynamics.is_additive:  # they are then of the prices, which have been led
                variances = variances * self.lead_factors(date.time, date.lead) ** 2
            ridge = self._ridges(date.time, date.lead, date.ridge)
            level = kernels.ridge_levels(self.kernel_map, ridge, prices, variances, level)
        slope, strike = self.payoff_line(date.time, date.lead)
        return np.maximum(slope * (level.astype(float) - np.float32(strike)), 0.0)

    def _hidden(self, states: Array, prices: Array, level: Single, time: float) -> Single:
        """Features from the rest of the state.

        Where it has a column per asset, such as a variance, what counts is that of the assets which
        now set the level. So each run of d columns is averaged under their influence, and again
        under its cube.
        """
        columns = np.array([states[:, i] for i in self.spec.hidden], np.float32)
        if self.spec.hidden_vols:
            base, slope = self._vols(time).astype(np.float32)[:, :, None]
            columns = np.sqrt(base + slope * columns)
        if not self.spec.influence:
            return columns
        scaled = np.multiply(prices.T, self.spec.kernel["units"][:, None], dtype=np.float32)
        influences = self._payoff.influences(scaled, level, self.spec.influence)
        runs = columns.reshape(-1, *scaled.shape)
        means = [
            np.einsum("kin,in->kn", runs, weights) / (weights.sum(axis=0) + 1e-30)
            for weights in (influences, influences * influences * influences)
        ]
        return np.concatenate([columns, *means] if self.spec.own_hidden else means)


def _rounded_hinge(hinge: tuple[float, float, float], level: Single, stretch: Single) -> Single:
    """The kernel's own, with its width multiplied by ``stretch``."""
    sign, strike, width = np.array(hinge, np.float32)
    widths = width * stretch + np.float32(1e-6)
    gains = sign * (level - strike)
    a = np.minimum(np.abs(gains) / widths, 15)  # beyond which the exponential is lost anyway
    return np.maximum(gains, 0) + 0.4 * widths * np.exp(a * (-1.25 - 0.3 * a))
