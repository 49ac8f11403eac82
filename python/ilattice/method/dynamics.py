"""A model as the method uses it: moves between any two dates, driven by normal shocks."""

import math
from bisect import bisect_left, bisect_right
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import idct

from ilattice import checks
from ilattice.checks import Array
from ilattice.contracts import Form
from ilattice.limits import MAX_DATES
from ilattice.method.points import Single
from ilattice.models import BlackScholes, Model, factorize


class Dynamics:
    """Any `Model`. A move is split at the model's events and at the ``mesh``.

    A move of s steps takes s * n_shocks shocks. The first n_shocks of them are the sums over the
    steps, scaled to variance 1: they matter most, and so get the best Sobol coordinates.
    """

    is_lognormal = False

    def __init__(self, model: Model, mesh: Any = ()) -> None:
        self.model = model
        self.n_assets, self.n_shocks = model.n_assets, model.n_shocks
        self.start = np.array(model.initial_state(), dtype=float)
        self.events = np.array(getattr(model, "event_times", ()), dtype=float)
        self._mesh: list[float] = np.union1d(self.events, mesh).tolist()
        self.discount = lru_cache(maxsize=MAX_DATES)(self._discount)

    def knots(self, start: float, end: float) -> list[float]:
        """The ends of the steps of one move, ``start`` included."""
        mesh = self._mesh
        return [start, *mesh[bisect_right(mesh, start) : bisect_left(mesh, end)], end]

    def has_event_before(self, time: float) -> bool:
        return bool(np.any(self.events < time))

    def n_dims(self, start: float, end: float) -> int:
        """The shocks in one move."""
        return self.n_shocks * (len(self.knots(start, end)) - 1)

    def cost(self, start: float, end: float) -> float:
        """Operations per move, as `Run.spend` counts them."""
        return 1200.0 * (self.n_dims(start, end) + 1)

    def today(self, n: int) -> Array:
        """``n`` copies of today's state."""
        return np.asfortranarray(np.broadcast_to(self.start, (n, len(self.start))))

    def move(self, states: Array, start: float, end: float, shocks: Any) -> Array:
        """States (n, k) at ``end`` from those at ``start``, for shocks (n_dims, n)."""
        knots = self.knots(start, end)
        n_steps = len(knots) - 1
        if n_steps > 1:
            cosines = idct(np.eye(n_steps), axis=0, norm="ortho")
            shocks = cosines @ shocks.reshape(n_steps, -1)
        shocks = shocks.reshape(n_steps, self.n_shocks, -1)
        for (before, after), shock in zip(pairwise(knots), shocks, strict=True):
            states = self.step(states, before, after, shock)
        return states

    def step(self, states: Array, start: float, end: float, shocks: Any) -> Array:
        """One step of the model, for shocks (n_shocks, n)."""
        shocks = checks.read_only(np.asarray(shocks, dtype=float).T)
        moved = self.model.step(checks.read_only(states), start, end, shocks)
        return self._checked("step", moved, states.shape)

    def scatter(self, states: Array, time: float, shocks: Array) -> Array:
        """States like these, but spread about as far as ``time`` would take them."""
        # A step from an event would apply it, and the walk would then apply it again.
        return (
            states if 0 in self.events else self.step(states, 0.0, self.knots(0.0, time)[1], shocks)
        )

    def prices(self, states: Array) -> Array:
        """Prices (n, d)."""
        prices = self.model.prices(states)
        if prices is states and states.shape[1] == self.n_assets:
            return states
        return self._checked("prices", prices, (len(states), self.n_assets))

    def _discount(self, time: float) -> float:
        return checks.number(f"the model's discount({time:g})", self.model.discount(time), above=0)

    def _checked(self, method: str, result: Any, shape: tuple[int, ...]) -> Array:
        name = f"{type(self.model).__name__}.{method}"
        values = checks.returned(name, result)
        if values.shape != shape:
            raise ValueError(f"{name} returned shape {values.shape}; it must return {shape}")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} returned NaN or infinity; it must be finite for all shocks")
        return values


class Step(NamedTuple):
    """Log returns ``mean + size * loadings @ shocks``; one row of loadings is a diagonal."""

    mean: Array
    size: float
    loadings: Array

    def __call__(self, shocks: Any) -> Array:
        """Growth factors (d, n) for shocks (d, n)."""
        if len(self.loadings) == 1:
            returns = (self.size * self.loadings.T) * shocks
        else:
            returns = self.loadings @ (shocks * np.float64(self.size))
        returns += self.mean[:, None]
        return np.exp(returns, out=returns)

    def single(self) -> tuple[Single, Single]:
        """The mean and the loadings as the kernel takes them."""
        return self.mean.astype(np.float32), (self.size * self.loadings).astype(np.float32)


class Lognormal(Dynamics):
    """`BlackScholes`, with the shocks turned so that the first one moves the underlying most."""

    is_lognormal = True
    model: BlackScholes

    def __init__(self, model: BlackScholes, form: Form | None, maturity: float) -> None:
        super().__init__(model)
        self._form, self._maturity = form, maturity
        self._steps: dict[tuple[float, float], Step] = {}
        self._n_stored = 0

    def cost(self, start: float, end: float) -> float:
        return self.n_assets * (600.0 + (0 if self.is_diagonal else 3 * self.n_assets))

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether each shock moves one asset. Otherwise they are mixed, at a quadratic cost."""
        independent = np.count_nonzero(self.model.correlation_matrix) == self.n_assets
        aggregate = self._form is not None and self._form.kind != "rank"
        return self.n_assets == 1 or (independent and not aggregate)

    def law(self, start: float, end: float) -> Step:
        """The log returns between two times, cash dividends apart."""
        step = self._steps.get((start, end))
        if step is None:
            mean, size, shape = self._moments(start, end)
            usual, factor = self._usual
            if np.abs(shape - usual).max() > 1e-14:
                factor = self._factor(shape)
                self._n_stored += factor.size
                if self._n_stored > 2**24:
                    self._steps, self._n_stored = {}, 0
            step = self._steps[start, end] = Step(mean, size, factor)
        return step

    def _moments(self, start: float, end: float) -> tuple[Array, float, Array]:
        mean, covariance = self.model.log_step(start, end)
        variance = float(covariance.trace())
        return mean, math.sqrt(variance), covariance / (variance or 1.0)

    @cached_property
    def _usual(self) -> tuple[Array, Array]:
        """Flat vols give every step's covariance the same shape, which is factored once."""
        shape = self._moments(0.0, self._maturity)[2]
        return shape, self._factor(shape)

    def _factor(self, covariance: Array) -> Array:
        if self.is_diagonal:
            return np.sqrt(covariance.diagonal())[None, :]
        factor, form = np.ascontiguousarray(factorize(covariance)), self._form
        if form is None or form.kind == "rank":
            exposure = np.ones(self.n_assets)
        else:
            exposure = form.weights * (self.start if form.kind == "sum" else 1.0)
        mirror = exposure @ factor
        length = np.linalg.norm(mirror)
        if length == 0:
            return factor
        mirror[0] += math.copysign(length, mirror[0])  # Householder's reflection onto axis 0
        return factor - np.outer(factor @ mirror, mirror * (2 / (mirror @ mirror)))

    def scatter(self, states: Array, time: float, shocks: Array) -> Array:
        return states * self.law(0.0, time)._replace(mean=np.zeros(self.n_assets))(shocks).T

    def after_dividends(self, states: Array, time: float) -> Array:
        """The prices once the cash due at ``time`` is paid."""
        if len(self.events) and time in self.events:
            return np.maximum(states - self.model.cash_drop(time), 0.0)
        return states

    def step(self, states: Array, start: float, end: float, shocks: Any) -> Array:
        growth = self.law(start, end)(shocks).T
        growth *= self.after_dividends(states, start)
        return growth


def subdivide(times: Any, longest: float) -> Array:
    """``times``, from 0, with each gap cut into equal steps of at most ``longest``."""
    cuts = [
        np.linspace(start, end, math.ceil((end - start) / longest + 1 - 1e-9))[1:-1]
        for start, end in pairwise([0.0, *times])
    ]
    return np.union1d(times, np.concatenate(cuts))
