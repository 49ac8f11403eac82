"""Unbiased means of the next date's value over randomised sets of descendants."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.claim import Claim, Stage
from ilattice.method.dynamics import Dynamics, Lognormal
from ilattice.method.rules import Rule, Rules
from ilattice.method.run import Run
from ilcore.descendants import lognormal_means

# Work between looks at the clock and at Ctrl-C, and numbers in a block of stored descendants.
_SLAB = 2e9
_BLOCK = 2**19


def spawn(
    dynamics: Dynamics, parents: Array, start: float, end: float, shocks: points.Single
) -> Array:
    """Descendants (n * size, k), parent by parent, for shocks (n_dims, n or 1, size)."""
    n_dims, n_sets, size = shocks.shape
    if isinstance(dynamics, Lognormal) and n_dims == dynamics.n_shocks:
        growth = dynamics.law(start, end)(shocks.reshape(n_dims, -1)).reshape(shocks.shape)
        paid = dynamics.after_dividends(parents, start)
        out = np.multiply(paid.T[:, :, None], growth, out=growth if n_sets == len(paid) else None)
        return out.reshape(n_dims, -1).T
    shocks = np.broadcast_to(shocks, (n_dims, len(parents), size)).reshape(n_dims, -1)
    return dynamics.move(np.repeat(parents.T, size, axis=1).T, start, end, shocks)


def n_sharing_for(claim: Claim) -> int:
    """Parents that use one set. More with more assets, so that mixing shocks stays linear."""
    dynamics, d = claim.dynamics, claim.dynamics.n_assets
    if not (claim.is_fused and isinstance(dynamics, Lognormal)):
        return 1
    least = 4 if d <= 8 else 8
    return least if dynamics.is_diagonal else max(least, 2 ** (d // 16).bit_length())


@dataclass(frozen=True, eq=False)
class Descendants:
    claim: Claim
    dynamics: Dynamics
    rules: Rules
    n_sharing: int
    fused: bool  # the whole mean runs in one kernel
    run: Run

    @classmethod
    def of(cls, claim: Claim, dynamics: Dynamics, run: Run) -> "Descendants":
        return cls(claim, dynamics, Rules(claim), n_sharing_for(claim), claim.is_fused, run)

    def cost(self, start: float, stage: Stage) -> float:
        """Operations per descendant."""
        valuing = self.claim.cost + (stage.continuation.cost if stage.continuation else 0)
        if self.fused:
            return (
                valuing
                + (40 + self.dynamics.n_assets / 2) * self.dynamics.n_assets / self.n_sharing
            )
        return valuing + self.dynamics.cost(start, stage.time) + 1000

    def means(
        self,
        parents: Array,
        start: float,
        stage: Stage,
        size: int,
        source: np.random.Generator | points.Bits,
        center: Array | None = None,
        sets: Any = None,
    ) -> Array:
        """Estimates (n,) of the mean value at ``stage``, from ``size`` descendants of each parent.

        ``source`` randomises each set, or is their shifts: one row each, or one for all. ``sets``
        numbers each parent's set, in rising order; by default runs of ``n_sharing`` share one.
        """
        n, n_dims = len(parents), self.dynamics.n_dims(start, stage.time)
        rule = self.rules(n_dims, size)
        if sets is None:
            edges = np.minimum(np.arange(0, n + self.n_sharing, self.n_sharing), n)
        else:
            edges = np.concatenate([[0], np.flatnonzero(sets[1:] != sets[:-1]) + 1, [n]])
        if isinstance(source, np.ndarray):
            shifts = np.broadcast_to(source, (len(edges) - 1, n_dims)).copy()
        else:
            shifts = points.shifts(source, len(edges) - 1, n_dims)
        cost = self.cost(start, stage) * size
        if self.fused:
            n_block = max(int(_SLAB / (cost * self.n_sharing)), 4)
        else:
            n_block = max(_BLOCK // (size * (n_dims + 2) * self.n_sharing), 1)
        mean_of = self._fused if self.fused else self._stepwise
        means, mass = np.empty((2, n))
        for first in range(0, len(shifts), n_block):
            part, own = edges[first : first + n_block + 1], shifts[first : first + n_block]
            block = slice(part[0], part[-1])
            means[block], mass[block] = mean_of(
                parents[block], start, stage, rule, own, part - part[0]
            )
            self.run.spend(cost * int(part[-1] - part[0]))
        if n and rule.widths.max() > 1:
            # The weights have mean 1, so any number near the answer takes their noise out.
            means -= (mass - 1) * (self.center(parents, start, stage) if center is None else center)
        return means

    def center(self, parents: Array, start: float, stage: Stage) -> Array:
        """The value at ``stage`` after a move with no shock."""
        calm = np.zeros((self.dynamics.n_dims(start, stage.time), 1, 1), np.float32)
        states = spawn(self.dynamics, parents, start, stage.time, calm)
        return self.claim.value(stage, states, self.run.n_threads)

    def _fused(
        self,
        parents: Array,
        start: float,
        stage: Stage,
        rule: Rule,
        shifts: points.Bits,
        edges: Any,
    ) -> tuple[Array, Array]:
        claim, dynamics = self.claim, self.dynamics
        assert isinstance(dynamics, Lognormal)
        return lognormal_means(
            claim.recipe,
            (stage.continuation or claim.nothing).terms,
            claim.hinge(stage.time),
            claim.payoff_line(stage.time, stage.lead) if stage.exercisable else (0.0, 0.0),
            claim.limits(stage),
            claim.led(dynamics.after_dividends(parents, start), stage.time, stage.lead),
            *dynamics.law(start, stage.time).single(),
            rule.widths.astype(np.float32),
            rule.half.fractions,
            shifts,
            rule.half.additive,
            edges,
            self.run.n_threads,
        )

    def _stepwise(
        self,
        parents: Array,
        start: float,
        stage: Stage,
        rule: Rule,
        shifts: points.Bits,
        edges: Any,
    ) -> tuple[Array, Array]:
        shocks, weights = rule.shocks(shifts, 1)
        if 1 < len(shifts) < len(parents):
            shocks, weights = shocks.repeat(np.diff(edges), 1), weights.repeat(np.diff(edges), 0)
        states = spawn(self.dynamics, parents, start, stage.time, shocks)
        # Between stretches of NumPy, waking the other threads costs all that they would save.
        values = self.claim.value(stage, states, 1).reshape(len(parents), -1)
        return (values * weights).mean(axis=1), weights.mean(axis=1)
