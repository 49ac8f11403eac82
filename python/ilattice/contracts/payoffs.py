"""What the holder receives on exercise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.contracts.symbols import Symbol
from ilattice.contracts.underlyings import Form, Underlying, as_prices, check_underlying, form_of
from ilattice.contracts.writer import BuiltInWriter
from ilattice.value import Value

PayoffFunction: TypeAlias = Callable[[Array, float], Vector]
FeaturesFunction: TypeAlias = Callable[[Array, float], Vector | Matrix]


def _finite_copy(name: str, values: Array, prices: Array, time: float) -> Array:
    finite = np.isfinite(values)
    if not finite.all():
        index = tuple(np.argwhere(~finite)[0])
        raise ValueError(
            f"{name} returned {values[index]} for prices {checks.show(prices[index[0]])} at time "
            f"{time:g}; it must be finite at all prices"
        )
    # The function may have returned a view of its argument, or a buffer that it reuses.
    return values.copy(order="K")


def _one_per_row(name: str, noun: str, result: object, prices: Array, time: float) -> Array:
    """A checked copy, shape (n,), of what a user's function returned for these prices."""
    values = checks.returned(name, result)
    if values.shape != (len(prices),):
        raise ValueError(
            f"{name} returned shape {values.shape} for prices of shape {prices.shape}; "
            f"it must return one {noun} per row, shape ({len(prices)},): reduce over axis=1"
        )
    return _finite_copy(name, values, prices, time)


@dataclass(frozen=True, eq=False, repr=False)
class StrikePayoff(Value):
    """The base of `Call` and `Put`: ``max(sign * (level - strike), 0)``."""

    strike: float | tuple[float, ...]
    on: Underlying | None = None
    sign: ClassVar[int]

    def __post_init__(self) -> None:
        strike = checks.number_or_vector("strike", self.strike, "date")
        self._store(strike=strike if isinstance(strike, float) else tuple(strike.tolist()))
        if self.on is not None:
            check_underlying(self.on)

    def form(self, n_assets: int) -> Form | None:
        """The underlying's form, if it has one; a ValueError if it does not fit ``n_assets``."""
        if self.on is not None:
            return form_of(self.on, n_assets)
        if n_assets != 1:
            raise ValueError(
                f"{self!r} has on=None, which suits one asset, but there are {n_assets}; "
                "pass on=Max(), Min(), Rank(k), Basket() or Geometric()"
            )
        return Form("sum", np.ones(1), 0)

    def level(self, prices: Matrix, time: float) -> Array:
        """The checked underlying, shape (n,), for prices of shape (n, d). Errors quote ``time``."""
        prices = as_prices(prices)
        form = self.form(prices.shape[1])
        if form is not None:
            return form.level(prices)
        assert self.on is not None  # a lone asset has a form
        result = self.on.level(checks.read_only(prices))
        return _one_per_row(f"{type(self.on).__name__}.level", "level", result, prices, time)

    def extra_features(self, prices: Matrix, time: float) -> Array:
        """The level, shape (n, 1), if no form tells the fit of it; otherwise shape (n, 0)."""
        prices = as_prices(prices)
        if self.form(prices.shape[1]) is not None:
            return np.empty((len(prices), 0))
        return self.level(prices, time)[:, None]

    def _level_in(self, c: BuiltInWriter, prices: Symbol, time: float, form: Form | None) -> Symbol:
        if form is not None:
            return form.written(prices)
        assert self.on is not None
        return c.call(self.on.level, partial(self.level, time=time), prices)


@dataclass(frozen=True, eq=False, repr=False)
class Call(StrikePayoff):
    """Pays ``max(underlying - strike, 0)``.

    Parameters
    ----------
    strike : float or sequence of float
        Of any sign. A sequence has one strike per exercise date.
    on : Underlying, optional
        Max, Min, Rank, Basket, Geometric or your own. May be left out for one asset.
    """

    sign: ClassVar[int] = 1

    if TYPE_CHECKING:

        def __init__(self, strike: Number | Vector, on: Underlying | None = None) -> None: ...


@dataclass(frozen=True, eq=False, repr=False)
class Put(StrikePayoff):
    """Pays ``max(strike - underlying, 0)``.

    Parameters
    ----------
    strike : float or sequence of float
        Of any sign. A sequence has one strike per exercise date.
    on : Underlying, optional
        Max, Min, Rank, Basket, Geometric or your own. May be left out for one asset.
    """

    sign: ClassVar[int] = -1

    if TYPE_CHECKING:

        def __init__(self, strike: Number | Vector, on: Underlying | None = None) -> None: ...


@dataclass(frozen=True, eq=False, repr=False)
class CustomPayoff(Value):
    """Pays any function of the prices and the time.

    If not exercised before, it is paid as it stands at maturity, even when negative.

    Parameters
    ----------
    function : callable
        ``function(prices, time)`` maps read-only prices of shape (n, d) and a time in years to
        undiscounted amounts of shape (n,).
    features : callable, optional
        ``features(prices, time)`` gives shape (n,) or (n, k): quantities that the option's value
        mostly depends on. They can narrow the interval and cannot make it wrong.
    """

    function: PayoffFunction
    features: FeaturesFunction | None = None

    def __post_init__(self) -> None:
        checks.function("function", self.function, "function(prices, time)")
        if self.features is not None:
            checks.function("features", self.features, "features(prices, time)")

    def form(self, n_assets: int) -> None:
        """None: a custom payoff has no known structure."""
        return None

    def amounts(self, prices: Matrix, time: float) -> Array:
        """The checked result of ``function``, shape (n,), for prices of shape (n, d)."""
        prices = as_prices(prices)
        result = self.function(checks.read_only(prices), time)
        return _one_per_row("the payoff function", "amount", result, prices, time)

    def _amount_in(self, c: BuiltInWriter, prices: Symbol, time: float) -> Symbol:
        function, features = self.function, self.features
        amount = c.call(lambda x: function(x, time), partial(self.amounts, time=time), prices)
        own = []
        if features is not None:
            checked = partial(self.extra_features, time=time)
            own = [c.call(lambda x: features(x, time), checked, prices, is_one_number=False)]
        c.suggest(amount, *own)
        return amount

    def extra_features(self, prices: Matrix, time: float) -> Array:
        """The checked result of ``features``, shape (n, k), with k = 0 if there are none."""
        name = "the features function"
        prices = as_prices(prices)
        n = len(prices)
        if self.features is None:
            return np.empty((n, 0))
        values = checks.returned(name, self.features(checks.read_only(prices), time))
        if values.ndim not in (1, 2) or len(values) != n:
            raise ValueError(
                f"{name} returned shape {values.shape} for prices of shape {prices.shape}; "
                f"it must return shape ({n},) or ({n}, k): join features with np.column_stack"
            )
        return _finite_copy(name, values[:, None] if values.ndim == 1 else values, prices, time)
