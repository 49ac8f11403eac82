"""A trade's change in value since an earlier market, split by its causes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import pairwise

from ilattice.contracts import AnyContract
from ilattice.frontends.files.market.models import BuiltIn
from ilattice.frontends.files.times.dates import SAME_TIME, Clock
from ilattice.frontends.request import Request
from ilattice.frontends.risk import Change, TradeRisk
from ilattice.models.curves import by_asset
from ilattice.models.market import Market
from ilattice.pricing import Result
from ilattice.value import changed

# The models' arguments that each part takes from today's market, in this order.
_ARGUMENTS = {
    "spot": ("spot", "times", "forwards"),
    "vol": ("vol", "long_vol", "variance", "long_variance"),
    "rate": ("rate",),
    "correlation": ("correlation",),
}
PARTS = ("time", *_ARGUMENTS, "rest", "total")


def _gone_ex(model: BuiltIn, today: BuiltIn) -> BuiltIn:
    """A dividend of today has been paid if today's market no longer lists it."""
    if not (isinstance(model, Market) and isinstance(today, Market)):
        return model
    to_come = {x.asset for x in today.cash_dividends if x.time == 0}
    kept = [x for x in model.cash_dividends if x.time > 0 or x.asset in to_come]
    if len(kept) == len(model.cash_dividends):
        return model
    spot = model.after_dividends(model.spot, 0.0).copy()
    spot[list(to_come)] = model.spot[list(to_come)]
    return changed(model, spot=spot, cash_dividends=kept)


@dataclass(frozen=True)
class Earlier:
    """A trade in the earlier market. It has no ``contract`` if time alone gains it nothing."""

    contract: AnyContract | None
    model: BuiltIn
    clock: Clock
    today: Clock
    fixed_forwards: tuple[bool, ...] | None

    def _aged(self) -> BuiltIn:
        """Its market today, had nothing moved. Dividends and forwards keep their dates."""
        model, elapsed = self.model, self.today.on(self.clock, 0.0)

        def years_left(time: float) -> float:
            if time > elapsed + SAME_TIME:
                return self.clock.on(self.today, time)
            return 0.0 if time >= elapsed - SAME_TIME else time - elapsed

        return model._aged(years_left) if elapsed and hasattr(model, "_aged") else model

    def _markets(self, today: BuiltIn) -> Iterator[BuiltIn]:
        """The aged market, and then with one part after another as it is today."""
        yield (model := _gone_ex(self._aged(), today))
        own = {each.name for each in fields(model)}
        for part, names in _ARGUMENTS.items():
            taken = {name: getattr(today, name) for name in names if name in own}
            if part == "rate" and self.fixed_forwards:
                assert isinstance(model, Market) and isinstance(today, Market)
                old, new = (by_asset(x.dividend_yield, x.n_assets) for x in (model, today))
                taken["dividend_yield"] = [
                    pair[flag] for *pair, flag in zip(old, new, self.fixed_forwards, strict=True)
                ]
            yield (model := changed(model, **taken))

    def split(self, result: Result, request: Request) -> tuple[dict[str, Change], str]:
        """Each of `PARTS`, and the advice if the earlier price has not converged."""
        model = result.lattice.model
        assert isinstance(model, BuiltIn)
        markets = [*self._markets(model), model]
        distinct = list(dict.fromkeys(markets))
        found = TradeRisk().changes(result, distinct, request.time_limit)
        for change in (change for change in found if change.error):
            raise ValueError(change.error)
        steps = [found[distinct.index(market)] for market in markets]
        parts = [
            Change(new.value - old.value, math.hypot(old.stderr, new.stderr) * (new is not old))
            for old, new in pairwise(steps)
        ]
        aged = steps[0]
        time, total, advice = Change(0.0, 0.0), Change(-aged.value, aged.stderr), ""
        if self.contract is not None:
            then = request.price(self.contract, self.model, seeded_as=result.lattice.option)
            total = Change(result.price - then.price, math.hypot(result._error, then._error))
            time = Change(total.value + aged.value, math.hypot(total.stderr, aged.stderr))
            advice = then.advice and f"in the previous market, {then.advice}"
        return dict(zip(PARTS, [time, *parts, total], strict=True)), advice
