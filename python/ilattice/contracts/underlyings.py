"""What a call or a put is written on: one number made from the prices of all the assets."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Matrix, Number, Vector
from ilattice.contracts.value import Value
from ilattice.limits import MAX_ASSETS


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
            with np.errstate(divide="ignore"):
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


def as_prices(prices: object) -> Array:
    """Prices as a float64 array of shape (n, d), without a copy where none is needed."""
    if not (type(prices) is np.ndarray and prices.dtype == np.float64):
        prices = checks.array("prices", prices)
    if prices.ndim != 2 or prices.shape[1] == 0:
        raise ValueError(
            f"prices has shape {prices.shape}; pass one row per point and one column per asset"
        )
    return prices


class Underlying(Value, ABC):
    """The base of `Max`, `Min`, `Rank`, `Basket` and `Geometric`."""

    weights: float | Array | None

    @abstractmethod
    def form(self, n_assets: int) -> Form:
        """The underlying on ``n_assets`` assets; a ValueError if it does not fit that number."""

    def level(self, prices: Matrix) -> Array:
        """The underlying, shape (n,), for prices of shape (n, d)."""
        prices = as_prices(prices)
        return self.form(prices.shape[1]).level(prices)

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
class Max(Underlying):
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
class Min(Underlying):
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
class Rank(Underlying):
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
class Basket(Underlying):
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
class Geometric(Underlying):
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
