"""An option under a model, as the method sees it: states in, features and scaled values out."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.contracts import Option
from ilattice.limits import MAX_DATES
from ilattice.method.arbitrage import product_growth
from ilattice.method.breaks import breaks_of
from ilattice.method.dynamics import Dynamics, Lognormal
from ilattice.method.layout import Layout, Pilot, choose_layout, run_pilot
from ilattice.method.mixture import Mixture
from ilattice.method.points import Single
from ilattice.models import BlackScholes, Model
from ilcore import mixture as kernels


@dataclass(frozen=True)
class DateFit:
    """How the fit went at one date. Errors are root mean squares, in today's currency.

    Attributes
    ----------
    time : float
    n_points, n_descendants, n_terms : int
    validation_error : float
        On grid points that the fit did not see.
    noise_floor : float
        The part of that error which is the descendants' own noise.
    history : tuple of (int, float)
        The validation error against the number of terms, as the search went.
    """

    time: float
    n_points: int
    n_descendants: int
    n_terms: int
    validation_error: float
    noise_floor: float
    history: tuple[tuple[int, float], ...]


@dataclass(frozen=True, eq=False)
class Stage:
    """One date of a lattice. At maturity there is no ``continuation``."""

    time: float
    exercisable: bool
    continuation: Mixture | None = None
    value: Mixture | None = None  # only with analytic propagation
    extent: Array | None = None  # (2, F): the range of each feature that the grid covered
    report: DateFit | None = None
    limits: tuple[float, float] = (-math.inf, math.inf)  # the continuation's mixture is clipped
    lead: float = 0.0  # exercise pays as if it came this much sooner, along the forwards


class View(NamedTuple):
    features: Single  # (F, n)
    envelope: Single  # the mixture fits the continuation value divided by this
    payoff: Array  # minus infinity where there is no right to exercise


class Claim:
    """Everything that follows from the option and the model alone.

    ``layout`` is chosen from a pilot, unless it comes with a saved lattice.
    """

    def __init__(
        self, option: Option, model: Model, analytic: bool = False, layout: Layout | None = None
    ) -> None:
        self.option, self.analytic = option, analytic
        self.form = option.payoff.form(model.n_assets)
        self.never_negative = self.form is not None
        self.dynamics = Dynamics(model)
        if type(model) is BlackScholes:  # a subclass may step in its own way
            self.dynamics = Lognormal(model, self.form, option.maturity)
        self.step_limit = float(getattr(model, "max_step", math.inf))
        self.layout = layout or choose_layout(option, self.dynamics, self.pilot, analytic)
        self.scale = self.layout.scale
        self.recipe = kernels.Recipe(**self.layout.recipe)
        self.nothing = Mixture.constant(0.0, self.recipe.n_features)
        self.payoff_line = lru_cache(maxsize=MAX_DATES)(self._payoff_line)
        self.is_fused = self.layout.in_kernel and self.dynamics.is_lognormal

    def __reduce__(self) -> tuple[Any, ...]:
        return Claim, (self.option, self.dynamics.model, self.analytic, self.layout)

    @cached_property
    def pilot(self) -> Pilot:
        return run_pilot(self.option, self.dynamics, self.step_limit)

    @cached_property
    def stops(self) -> Array:
        """The times before maturity at which every lattice needs a date."""
        events = self.dynamics.events
        times = events[(events > 0) & (events < self.option.maturity)]
        for time in breaks_of(self.option, self.dynamics, self.pilot):
            # One that was found by bisection may be a last bit away from a date that is known.
            known = np.append(times, self.option.exercise.times)
            if np.abs(known - time).min() > 1e-9 * self.option.maturity:
                times = np.append(times, time)
        return np.sort(times)

    @property
    def is_deterministic(self) -> bool:
        dynamics, maturity = self.dynamics, self.option.maturity
        return maturity == 0 or (
            isinstance(dynamics, Lognormal) and dynamics.law(0.0, maturity).size == 0
        )

    @property
    def has_lead(self) -> bool:
        """Whether the first shock carries most of the underlying's move."""
        return self.dynamics.is_lognormal and self.form is not None and self.form.kind != "rank"

    @property
    def depends_on_one_shock(self) -> bool:
        """True of a product of lognormal prices, which only the first shock moves."""
        is_product = self.form is not None and self.form.kind == "product"
        has_events = self.dynamics.has_event_before(self.option.maturity)
        return is_product and self.dynamics.is_lognormal and not has_events

    @property
    def has_one_shock(self) -> bool:
        return self.dynamics.n_shocks == 1 or self.depends_on_one_shock

    @property
    def is_convex(self) -> bool:
        """Whether the payoff is known to have no concave kink."""
        if self.form is None:
            return False
        payoff: Any = self.option.payoff
        return self.form.kind != "rank" or self.form.rank == (
            1 if payoff.sign > 0 else self.dynamics.n_assets
        )

    @cached_property
    def n_features(self) -> int:
        return len(self.view(self.dynamics.today(1), self.option.maturity, True, 1).features)

    @property
    def cost(self) -> float:
        """Operations to make the features of one point."""
        return 12.0 * self.dynamics.n_assets + 12 * self.recipe.n_features + 20

    def _payoff_line(self, time: float, lead: float = 0.0) -> tuple[float, float]:
        """Slope and strike, scaled, of a call or a put."""
        payoff: Any = self.option.payoff
        discount = self.dynamics.discount
        strike = self.option.strike_at(time) * (discount(time - lead) / discount(time))
        return payoff.sign * discount(time), strike / self.scale

    def led(self, prices: Array, time: float, lead: float) -> Array:
        """The prices with the carry of the last ``lead`` years put back."""
        if not lead:
            return prices
        model, form = self.dynamics.model, self.form
        assert isinstance(model, BlackScholes) and form is not None
        if form.kind != "product":
            return prices * np.exp(model.yield_integral(time - lead, time))
        growth = product_growth(model, form.weights, time - lead, time)
        return prices * np.exp(-growth * form.weights / (form.weights @ form.weights))

    def hinge(self, time: float) -> tuple[float, float, float] | None:
        """The payoff's sign and strike, and how far the time left has rounded its corner."""
        if not self.layout.in_kernel:
            return None
        slope, strike = self.payoff_line(time)
        left = 1 - time / self.option.maturity if time < self.option.maturity else 0.0
        return math.copysign(1, slope), strike, self.layout.rounding * math.sqrt(left) + 1e-6

    def payoff(self, states: Array, time: float) -> Array:
        """What exercise pays, in double precision."""
        amounts = self.option.amounts(self.dynamics.prices(states), time)
        return amounts * (self.dynamics.discount(time) / self.scale)

    def view(
        self, states: Array, time: float, exercisable: bool, n_threads: int, lead: float = 0.0
    ) -> View:
        prices = self.led(self.dynamics.prices(states), time, lead)
        features, level, envelope = kernels.features(
            self.recipe, self.hinge(time), prices, n_threads
        )
        extra = self._hidden(states, prices, level)
        if self.layout.in_kernel:
            slope, strike = self.payoff_line(time, lead)
            payoff = np.maximum(slope * (level.astype(float) - np.float32(strike)), 0.0)
        else:
            # A custom payoff need only be defined on its own dates.
            dates = self.option.exercise.times
            due = time if exercisable else dates[int(np.searchsorted(dates, time))]
            payoff = self.payoff(states, due)
            if self.layout.growth:
                mean = prices @ self.layout.recipe["units"] / prices.shape[1]
                envelope = (((1 + mean) / 2) ** self.layout.growth).astype(np.float32)
            if not self.analytic:
                extra += [payoff / envelope, *self._summaries(prices, due)]
        if extra:
            features = np.concatenate([features, extra], dtype=np.float32)
        return View(features, envelope, payoff if exercisable else np.full(len(payoff), -np.inf))

    def _hidden(self, states: Array, prices: Array, level: Single) -> list[Any]:
        """Features from the rest of the state.

        Where it has a column per asset, such as a variance, what counts is that of the assets which
        now set the level, so each run of d columns is averaged under their influence.
        """
        layout = self.layout
        if not layout.influence:
            return [states[:, i] for i in layout.hidden]
        assert self.form is not None
        shares = np.multiply(prices.T, layout.recipe["units"][:, None], dtype=np.float32)
        if self.form.kind == "rank":
            shares = np.minimum(shares, level) / (np.maximum(shares, level) + np.float32(1e-30))
            for _ in range(round(math.log2(layout.influence))):
                shares *= shares
        elif self.form.kind == "product":
            shares[:] = np.abs(self.form.weights)[:, None]
        features = []
        columns = np.array([states[:, i] for i in layout.hidden], np.float32).reshape(
            -1, *shares.shape
        )
        for weights in (shares, shares * shares * shares):
            features += list(
                np.einsum("kin,in->kn", columns, weights) / (weights.sum(axis=0) + 1e-30)
            )
        return features

    def _summaries(self, prices: Array, time: float) -> list[Array]:
        """Features for a payoff of unknown structure: the user's, and the usual aggregates."""
        payoff: Any = self.option.payoff
        columns = list(payoff.extra_features(prices, time).T) if self.form is None else []
        if self.layout.aggregates:
            scaled = prices * self.layout.recipe["units"]
            sizes = [scaled.mean(axis=1), scaled.min(axis=1)]
            if self.layout.growth:
                sizes = [np.log(np.abs(size) + 1e-5) for size in sizes]
            columns += [*sizes, np.log(np.abs(scaled) + 1e-5).mean(axis=1)]
        return columns

    def limits(self, stage: Stage) -> tuple[float, float]:
        return max(stage.limits[0], self.layout.floor), min(stage.limits[1], self.layout.cap)

    def continuation(self, stage: Stage, view: View, n_threads: int) -> Array:
        assert stage.continuation is not None
        fitted = stage.continuation(view.features, n_threads).clip(*self.limits(stage))
        fitted *= view.envelope
        return fitted.astype(float)

    def assess(self, stage: Stage, states: Array, n_threads: int) -> tuple[Array, Array]:
        """The payoff and the fitted continuation value; minus infinity where there is none."""
        if stage.continuation is None:
            return self.payoff(states, stage.time), np.full(len(states), -np.inf)
        view = self.view(states, stage.time, stage.exercisable, n_threads, stage.lead)
        return view.payoff, self.continuation(stage, view, n_threads)

    def value(self, stage: Stage, states: Array, n_threads: int) -> Array:
        return np.maximum(*self.assess(stage, states, n_threads))
