"""The conventions by which a desk takes its Greeks."""

from typing import NamedTuple

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.arrays import Mask
from ilattice.method.risk import markets
from ilattice.models import Model

BY_EXPIRY = "vega_by_expiry"


class Conventions(NamedTuple):
    """``expiries`` end the buckets of vega, and the last of them reaches maturity."""

    sticky: markets.Sticky
    fixed_forwards: Mask
    expiries: Array

    @classmethod
    def of(
        cls, model: Model, maturity: float, sticky: object, fixed_forwards: object, expiries: object
    ) -> "Conventions":
        ends = np.zeros(0)
        if expiries is not None and expiries is not False:
            ends = np.array(markets.own_expiries(model))
            if expiries is not True:
                ends = checks.increasing_times("expiries", expiries, above=0)
            # The first that reaches maturity stands for all those after it.
            ends = np.append(ends[ends < maturity], next(iter(ends[ends >= maturity]), maturity))
        flags = markets.fixed_forwards_of(model, fixed_forwards)
        return cls(markets.checked_sticky(sticky, model), flags, ends)

    def zeros(self) -> dict[str, Array]:
        """Of the Greeks that it adds."""
        shape = len(self.fixed_forwards), len(self.expiries)
        return {BY_EXPIRY: np.zeros(shape)} if len(self.expiries) else {}
