"""One traced step of a model, as the kernels run it."""

from collections.abc import Callable, Sequence

import numpy as np

from ilattice.checks import Array
from ilattice.compile.code import Code
from ilattice.compile.dynamics.tracing import StepGraph, Traced, scalar_of
from ilattice.compile.graph import FUNCTIONS, Scalar, Term
from ilattice.compile.program import Values, value_of
from ilcore.features import FeatureMap, Features
from ilcore.plans import Plan

# What the shocks alone decide is known first, so parents that share them share that work.
_OF_SHOCKS, _OF_STATE = 0.0, 1.0
_UNUSED = Features(FeatureMap(n_assets=1, kind="rank"), np.ones(1), np.zeros(1), (0, 0, 1))


class TracedStep:
    """``step(states, shocks)`` gives the next states, and ``seen(states)`` what a contract sees.

    Both are called once, on one path. ``outputs`` has the entries of the first and then the second.
    ``sizes`` are about those of the state's columns.
    """

    def __init__(
        self,
        step: Callable[[Array, Array], Array],
        seen: Callable[[Array], Array] | None,
        sizes: Array,
        n_shocks: int,
    ) -> None:
        graph = self._graph = StepGraph(sizes)
        n_state = len(sizes)
        self._state = [graph.leaf("input", _OF_STATE, k) for k in range(n_state)]
        self._shocks = [graph.leaf("supplied", _OF_SHOCKS, k) for k in range(n_shocks)]
        with np.errstate(all="ignore"):
            moved = step(Traced.of(graph, self._state), Traced.of(graph, self._shocks))
            moved = np.asarray(moved, object).view(Traced)
            self.outputs = [scalar_of(entry) for entry in moved.reshape(n_state)]
            if seen is not None:
                self.outputs += map(scalar_of, np.ravel(seen(moved)))

    def _needed(self, outputs: Sequence[Scalar]) -> list[int]:
        """The nodes that those are made from, in order."""
        needed = {x.node for x in outputs if isinstance(x, Term)}
        for node in reversed(range(len(self._graph.nodes))):
            if node in needed:
                operands = self._graph.nodes[node].operands
                needed.update(x.node for x in operands if isinstance(x, Term))
        return sorted(needed)

    def columns_behind(self, output: Scalar) -> set[int]:
        """Those of the state that it depends on."""
        return {node for node in self._needed([output]) if node < len(self._state)}

    def evaluate(self, states: Array, shocks: Array) -> Array:
        """The outputs (n, m), in the precision of the arguments."""
        values: Values = dict(enumerate([*states.T, *shocks.T]))
        with np.errstate(all="ignore"):
            for node in self._needed(self.outputs):
                operation, operands, _, _ = self._graph.nodes[node]
                if operands:
                    found = FUNCTIONS[operation](*[value_of(x, values) for x in operands])
                    values[node] = found.astype(states.dtype)
        return np.column_stack([value_of(x, values) + 0 * states[:, 0] for x in self.outputs])

    def plan(self) -> Plan:
        code = Code(self._graph, [_OF_SHOCKS, _OF_STATE], None, False)
        for node in self._needed(self.outputs):
            code.add(node)
        n_state = len(self._state)
        rows = [self._carried(code, x) for x in self.outputs[:n_state]]
        rows += map(code.row, self.outputs[n_state:])
        return Plan(
            _UNUSED,
            code.entries,
            n_observations=2,
            n_inputs=n_state,
            n_supplied=len(self._shocks),
            outputs=rows,
            is_date_rerun=True,
        )

    def _carried(self, code: Code, x: Scalar) -> int:
        """An entry of the state, rounded so that no error comes with one sign at every step.

        A constant that is added to a large number always rounds alike, so it joins the smaller part
        of a sum first. A factor near 1 is applied with what single precision leaves of it.
        """
        if isinstance(x, float):
            return code.row(x)
        operation, operands, _, _ = self._graph.nodes[x.node]
        large, rest = Term(x.node, x.slope), code.constant(x.offset)
        if operation == "add":
            parts = [Term(y.node, y.slope * x.slope) for y in operands if isinstance(y, Term)]
            small, large = sorted(parts, key=self._is_carried)
            rest = code.row(small._replace(offset=x.offset))
        elif x == Term(x.node):
            return code.row(x)
        entry, rounded = code.row(Term(large.node)), float(np.float32(large.slope))
        if rounded != large.slope:
            rest = code.emit("add", rest, entry, k2=large.slope - rounded)
        return code.emit("add", rest, entry, k2=rounded)

    def _is_carried(self, x: Term) -> bool:
        """Whether it is a column of the state, or a sum with one in it."""
        operation, operands, _, _ = self._graph.nodes[x.node]
        if operation != "add":
            return operation == "input"
        return any(isinstance(y, Term) and self._is_carried(y) for y in operands)
