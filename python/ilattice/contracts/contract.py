"""Any contract, written as a function of a few verbs."""

from collections.abc import Callable, Mapping

import numpy as np

from ilattice import checks
from ilattice.checks import Array, Number, Vector
from ilattice.contracts.symbols import hidden_refusal
from ilattice.contracts.tape import Data, Tape
from ilattice.contracts.timetable import timetable
from ilattice.contracts.writer import Writer
from ilattice.limits import MAX_ASSETS
from ilattice.models.curves import Curve, number_or_curve, warn_of_percentages


class Contract:
    """A contract that is written as a function. ``print`` shows its timetable.

    Parameters
    ----------
    terms : callable
        ``terms(c)`` is called once, on symbols, and what it does with the verbs of the `Writer`
        ``c`` is kept. The function itself is not.
    funding_spread : float or Curve
        Added to the rate that discounts the payments. It moves no forward.
    fixings : mapping, optional
        The prices at each time before today that ``terms`` observes.
    n_assets : int, optional
        Needed only to take ``len`` of the prices, or to loop over them.

    Examples
    --------
    >>> def asian(c):
    ...     total = 0
    ...     for k in range(1, 13):
    ...         total = total + c.observe(k / 12)[0]
    ...         c.end(c.choose(), pay=np.maximum(total / k - 100, 0))
    >>> Contract(asian).maturity
    1.0
    """

    __slots__ = "_funding_spread", "_n_assets", "_name", "_tape"

    def __init__(
        self,
        terms: Callable[[Writer], object],
        funding_spread: Number | Curve = 0,
        fixings: Mapping[float, Number | Vector] | None = None,
        *,
        n_assets: int | None = None,
    ) -> None:
        checks.function("terms", terms, "terms(c)")
        self._funding_spread = number_or_curve("funding_spread", funding_spread)
        warn_of_percentages("funding_spread", self._funding_spread)
        if n_assets is not None:
            n_assets = checks.integer("n_assets", n_assets, minimum=1, maximum=MAX_ASSETS)
        known = checked_fixings(fixings, n_assets, before=0.0)
        self._n_assets = next(map(len, known.values()), n_assets)
        self._name = getattr(getattr(terms, "func", terms), "__name__", type(terms).__name__)
        writer = Writer(self._n_assets, known)
        try:
            returned = terms(writer)
        except (TypeError, ValueError) as error:
            if refusal := hidden_refusal(error):
                raise TypeError(*refusal.args).with_traceback(error.__traceback__) from None
            raise
        finally:
            self._tape = writer.finished()
        if returned is not None:
            raise TypeError(
                f"terms returned {checks.show(returned)}, which nobody would be paid; "
                "write c.pay(amount), and return nothing"
            )
        if not any(entry.operation in ("pay", "end") for entry in self._tape):
            raise ValueError(f"terms={self._name} pays nothing; write c.pay or c.end in it")
        if unread := sorted(known.keys() - writer.fixed_times):
            checks.warn_of_argument(
                f"fixings has the times {checks.show(unread)}, which the contract never observes; "
                "check them against its dates, or leave them out"
            )

    @classmethod
    def _of(
        cls, name: str, tape: Tape, funding_spread: float | Curve, n_assets: int | None
    ) -> "Contract":
        """From what a pickle or a file holds."""
        contract = object.__new__(cls)
        contract._name, contract._tape = name, tape
        contract._funding_spread, contract._n_assets = funding_spread, n_assets
        return contract

    def __reduce__(self) -> tuple[object, ...]:
        return self._of, (self._name, self._tape, self._funding_spread, self._n_assets)

    @property
    def funding_spread(self) -> float | Curve:
        return self._funding_spread

    @property
    def maturity(self) -> float:
        """The last time that it observes, in years; 0 if that is past."""
        observed = (entry.data for entry in reversed(self._tape) if entry.operation == "observe")
        return next((time for time in observed if isinstance(time, float)), 0.0)

    def timetable(self) -> str:
        """What is chosen, paid and required on each date, to check against the term sheet."""
        return timetable(self._tape)

    def _written(self, spot: Array) -> Tape:
        if self._n_assets not in (None, len(spot)):
            raise ValueError(
                f"{self!r} is on {self._n_assets} asset(s), by its fixings or n_assets, and the "
                f"model has {len(spot)}; give one price per asset of the model"
            )
        return self._tape

    def _key(self) -> tuple[object, ...]:
        entries = tuple((x.operation, x.arguments, _comparable(x.data)) for x in self._tape)
        return entries, self._funding_spread

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Contract) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        spread = f", funding_spread={self._funding_spread!r}" if self._funding_spread else ""
        return f"Contract({self._name}{spread})"

    def __str__(self) -> str:
        return f"{self!r}\n{self.timetable()}"


def _comparable(data: Data) -> object:
    if isinstance(data, np.ndarray):
        return data.shape, (data + 0.0).tobytes()
    return tuple(map(_comparable, data)) if isinstance(data, tuple) else data


def checked_fixings(fixings: object, n_assets: int | None, before: float) -> dict[float, Array]:
    """Prices (d,) by time."""
    if fixings is None:
        return {}
    if not isinstance(fixings, Mapping):
        raise TypeError(
            f"fixings must map times to prices, got {checks.show(fixings)}; write {{time: prices}}"
        )
    known = {}
    for key, value in fixings.items():
        time = checks.number("a time in fixings", key)
        if time >= before:
            raise ValueError(
                f"fixings has the time {time:g}, which is not before {before:g}; leave it out, "
                "as the prices from then on are the spots' and the model's"
            )
        known[time] = np.atleast_1d(checks.number_or_vector(f"fixings[{key!r}]", value, "asset"))
        n_assets = n_assets or len(known[time])
        if len(known[time]) != n_assets:
            raise ValueError(
                f"fixings[{key!r}] has {len(known[time])} prices, for {n_assets} asset(s); "
                "give one per asset"
            )
    return known
