"""The coupon at which a trade file's note is worth a given price."""

from typing import NamedTuple

import numpy as np

from ilattice.checks import show
from ilattice.contracts import AnyContract, Note
from ilattice.frontends.files import fields
from ilattice.frontends.files.trades import Trade
from ilattice.frontends.request import Request
from ilattice.models import Model
from ilattice.pricing.solving import Root, solve

FLAG = "--fair-coupon"
# The search ends at this much a year, or at this much on one date.
_MOST_A_YEAR = 1.0
_MOST_A_DATE = 0.9
# A running note's last period may be nearly over, so none is taken to be shorter than a month.
_SHORTEST = 1 / 12


class FairCoupon(NamedTuple):
    """The key that is solved for, which is the one that the file has, and the target."""

    trade: Trade
    key: str
    target: float
    highest: float

    @classmethod
    def of(cls, trade: Trade, price: str) -> "FairCoupon":
        """For a price that is an amount, or with % a share of the notional."""
        note = trade.contract
        if not isinstance(note, Note):
            raise ValueError(f"{FLAG} is for a note; for any other contract, use solve in Python")
        if isinstance(trade.keys.get("coupon"), list):
            raise ValueError(
                f"{FLAG} finds one coupon for all dates, but coupon is "
                f"{show(trade.keys['coupon'])}; give one number, or use solve in Python"
            )
        if price.strip().endswith("%"):
            target = note.notional * fields.fraction(FLAG, price)
        else:
            target = fields.large_amount(FLAG, price)
        longest = max(float(np.diff([0, *note.times]).max()), _SHORTEST)
        highest = min(_MOST_A_YEAR * longest, _MOST_A_DATE)
        if "coupon_rate" in trade.keys:
            return cls(trade, "coupon_rate", target, highest / longest)
        return cls(trade, "coupon", target, highest)

    def find(self, request: Request) -> Root:
        """The coupon, as a share of the notional."""

        def build(coupon: float) -> tuple[AnyContract, Model]:
            return self.trade.with_key(self.key, f"{100 * coupon:.12f}%"), self.trade.market.model

        try:
            return solve(build, self.target, (0, self.highest), **request.keywords())
        except ValueError as error:
            raise ValueError(f"{FLAG} finds no {self.key}: {error}") from None
