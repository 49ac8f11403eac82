"""What the pricer needs from a model."""

from typing import Protocol, runtime_checkable

from ilattice.checks import Array


@runtime_checkable
class Model(Protocol):
    """A Markov state under the pricing measure, moved by independent standard normal shocks.

    Any object with these members is a model; it need not inherit from this class. Arrays arrive
    as float64 in Fortran order, and results in that order are the quickest. Times are in years.

    The code is traced and run in the kernels, in single precision, where it keeps to NumPy's
    arithmetic and array handling. Any other is called back, with a `PerformanceWarning`.

    More members are read if they are present:

    ``max_step`` : float
        The longest step to take, for a model whose step is an approximation. Steps are halved
        from there until their bias is well known. Absent or infinite, every step is exact.
    ``event_times`` : sequence of float
        Times at which a step must end, such as those of dividends.
    ``knots()`` : sequence of float
        Times at which the forwards turn or a vol changes. An American gets dates at those that
        matter, as it might miss a peak there.
    ``step_discount(state, start, end, shocks)`` : ndarray, shape (n,)
        For random rates: each path's discount factor over the step that `step` takes with the same
        arguments. `discount` is then the mean of their product.
    ``bond(state, time, maturity)`` : ndarray, shape (n,)
        With that, the price at ``time`` of 1 paid at ``maturity``. Such a model may have no prices.
    ``parameters`` : sequence of str
        Fields of a dataclass, for which `Result.greeks` gives sensitivities.
    """

    @property
    def n_assets(self) -> int:
        """The number of prices, d."""

    @property
    def n_shocks(self) -> int:
        """The number of standard normal shocks that one step takes."""

    def initial_state(self) -> Array:
        """Today's state, shape (k,)."""

    def step(self, state: Array, start: float, end: float, shocks: Array) -> Array:
        """The states at ``end``, shape (n, k), from those at ``start``.

        ``shocks`` has shape (n, n_shocks). Neither array may be modified.
        """

    def prices(self, state: Array) -> Array:
        """The asset prices, shape (n, d), in states of shape (n, k)."""

    def discount(self, time: float) -> float:
        """Today's value of 1 paid at ``time``."""


def is_built_in(model: Model) -> bool:
    """A user's subclass is not, as it may step in its own way.

    A built-in model may also have ``_scaled(factors)``, where a shock of the spots moves more than
    its state; ``_aged(years_left)``, where it has dates; and ``_second_column``, the name of what
    each asset has in the state after all the prices.
    """
    return type(model).__module__.startswith(f"{__package__}.")
