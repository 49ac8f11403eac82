"""What a call or a put is written on: one number made from the prices of all the assets."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.contracts.symbols import Symbol
from ilattice.limits import MAX_ASSETS
from ilattice.value import Value


class Form(NamedTuple):
    """An underlying, spelled out for a given number of assets.

    Attributes
    ----------
    kind : {"rank", "sum", "product"}
        An order statistic of ``weights * prices``, their sum, or the product of
        ``prices ** weights``.
    weights : ndarray, shape (d,)
    rank : int
        Which order statistic, 1 being the highest; 0 for the other kinds.
    """

    kind: Literal["rank", "sum", "product"]
    weights: Array
    rank: int

    def level(self, prices: Array) -> Array:
        """The underlying, shape (n,), for prices of shape (n, d)."""
        if self.kind == "sum":
            return prices @ self.weights
        if self.kind == "product":
            # A dividend can leave a price at 0, and 0 * log(0) must not arise from it.
            used = self.weights != 0
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.exp(
                    np.log(prices if used.all() else prices[:, used]) @ self.weights[used]
                )
        weighted = prices * self.weights
        if self.rank == 1:
            return weighted.max(axis=1)
        if self.rank == len(self.weights):
            return weighted.min(axis=1)
        weighted.partition(-self.rank, axis=1)
        return weighted[:, -self.rank].copy()

    def written(self, prices: Symbol) -> Symbol:
        """The same in a contract's program."""
        if self.kind == "sum":
            return (prices * self.weights).sum()
        if self.kind == "product":
            return (prices**self.weights).prod()
        weighted = prices if set(self.weights.tolist()) == {1} else prices * self.weights
        return weighted.sorted()[-self.rank]


def as_prices(prices: object) -> Array:
    """Prices as a float64 array of shape (n, d), without a copy where none is needed."""
    if not (type(prices) is np.ndarray and prices.dtype == np.float64):
        prices = checks.array("prices", prices)
    if prices.ndim != 2 or prices.shape[1] == 0:
        raise ValueError(
            f"prices has shape {prices.shape}; pass one row per point and one column per asset"
        )
    return prices


class Underlying:
    """One number made from the prices of all the assets, for `Call` and `Put` to be written on.

    To add one, subclass this and define `level`. The subclass may be a plain class or a dataclass.

    Examples
    --------
    >>> class Range(Underlying):
    ...     def level(self, prices):
    ...         return prices.max(axis=1) - prices.min(axis=1)
    """

    def level(self, prices: Array) -> Array:
        """The underlying, shape (n,), for read-only prices of shape (n, d). It must be finite."""
        prices = as_prices(prices)
        form = self.form(prices.shape[1])
        if form is None:
            raise _no_level(self)
        return form.level(prices)

    def form(self, n_assets: int) -> Form | None:
        """The structure that the kernels know this underlying by, or None if it has none.

        A ValueError if the underlying does not fit ``n_assets`` assets.
        """
        return None


def _no_level(on: Underlying) -> TypeError:
    return TypeError(
        f"the underlying {type(on).__name__} has no level; define level(self, prices) in a "
        "subclass of Underlying, to map prices of shape (n, d) to shape (n,)"
    )


def check_underlying(on: object) -> None:
    """Refuse what is not an underlying, or is one that cannot be evaluated."""
    if not isinstance(on, Underlying):
        raise TypeError(
            f"on must be an underlying, got {checks.show(on)}; pass Max(), Min(), Rank(k), "
            "Basket(), Geometric() or your own Underlying, with the parentheses"
        )
    if type(on).level is Underlying.level and type(on).form is Underlying.form:
        raise _no_level(on)


def form_of(on: Underlying, n_assets: int) -> Form | None:
    """The underlying's form, unless it is inherited by a class that has redefined the level."""
    form = on.form(n_assets)
    for cls in type(on).__mro__:
        if "form" in vars(cls):
            break
        if "level" in vars(cls):
            return None
    return form


class _Weighted(Underlying, Value):
    """The base of the built-in underlyings, which declare ``weights`` as a field."""

    weights: float | Array | None

    if TYPE_CHECKING:

        def level(self, prices: Matrix) -> Array: ...

    def _check_weights(self, **bounds: float) -> None:
        if self.weights is None:
            return
        weights = checks.number_or_vector("weights", self.weights, "asset", **bounds)
        if not np.any(weights):
            raise ValueError(
                f"weights are all zero: {checks.show(weights)}; give some asset a weight"
            )
        self._store(weights=weights)

    def _spread_weights(self, n_assets: int, *, average: bool = False) -> Array:
        n_assets = checks.integer("n_assets", n_assets, minimum=1, maximum=MAX_ASSETS)
        if self.weights is None:
            return np.full(n_assets, 1 / n_assets if average else 1.0)
        if isinstance(self.weights, np.ndarray) and len(self.weights) != n_assets:
            raise ValueError(
                f"{self!r} has {len(self.weights)} weights for {n_assets} asset(s); "
                "give one weight per asset of the model"
            )
        return np.full(n_assets, self.weights)


@dataclass(frozen=True, eq=False, repr=False)
class Max(_Weighted):
    """The highest of ``weights * prices``.

    Parameters
    ----------
    weights : float or array_like of shape (d,), optional
        Positive; 1 by default. ``1 / spot`` gives the best performance.
    """

    weights: float | Array | None = None

    if TYPE_CHECKING:

        def __init__(self, weights: Number | Vector | None = None) -> None: ...

    def __post_init__(self) -> None:
        self._check_weights(above=0)

    def form(self, n_assets: int) -> Form:
        return Form("rank", self._spread_weights(n_assets), 1)


@dataclass(frozen=True, eq=False, repr=False)
class Min(_Weighted):
    """The lowest of ``weights * prices``.

    Parameters
    ----------
    weights : float or array_like of shape (d,), optional
        Positive; 1 by default. ``1 / spot`` gives the worst performance.
    """

    weights: float | Array | None = None

    if TYPE_CHECKING:

        def __init__(self, weights: Number | Vector | None = None) -> None: ...

    def __post_init__(self) -> None:
        self._check_weights(above=0)

    def form(self, n_assets: int) -> Form:
        weights = self._spread_weights(n_assets)
        return Form("rank", weights, len(weights))


@dataclass(frozen=True, eq=False, repr=False)
class Rank(_Weighted):
    """The k-th highest of ``weights * prices``.

    Parameters
    ----------
    k : int
        From 1, the highest, to the number of assets.
    weights : float or array_like of shape (d,), optional
        Positive; 1 by default.
    """

    k: int
    weights: float | Array | None = None

    if TYPE_CHECKING:

        def __init__(self, k: int, weights: Number | Vector | None = None) -> None: ...

    def __post_init__(self) -> None:
        self._store(k=checks.integer("rank k", self.k, minimum=1, maximum=MAX_ASSETS))
        self._check_weights(above=0)
        if isinstance(self.weights, np.ndarray):
            self.form(len(self.weights))

    def form(self, n_assets: int) -> Form:
        weights = self._spread_weights(n_assets)
        if self.k > n_assets:
            raise ValueError(
                f"rank k={self.k} is above the number of assets, {n_assets}; "
                f"use k from 1 (the highest) to {n_assets} (the lowest)"
            )
        return Form("rank", weights, self.k)


@dataclass(frozen=True, eq=False, repr=False)
class Basket(_Weighted):
    """The sum of ``weights * prices``.

    Parameters
    ----------
    weights : float or array_like of shape (d,), optional
        Of any sign, so ``[1, -1]`` is a spread; 1/d by default. They are not normalised.
    """

    weights: float | Array | None = None

    if TYPE_CHECKING:

        def __init__(self, weights: Number | Vector | None = None) -> None: ...

    def __post_init__(self) -> None:
        self._check_weights()

    def form(self, n_assets: int) -> Form:
        return Form("sum", self._spread_weights(n_assets, average=True), 0)


@dataclass(frozen=True, eq=False, repr=False)
class Geometric(_Weighted):
    """The product of ``prices ** weights``.

    Parameters
    ----------
    weights : float or array_like of shape (d,), optional
        Of any sign, so ``[1, -1]`` is a ratio; 1/d by default. They are not normalised.
    """

    weights: float | Array | None = None

    if TYPE_CHECKING:

        def __init__(self, weights: Number | Vector | None = None) -> None: ...

    def __post_init__(self) -> None:
        self._check_weights()

    def form(self, n_assets: int) -> Form:
        return Form("product", self._spread_weights(n_assets, average=True), 0)
