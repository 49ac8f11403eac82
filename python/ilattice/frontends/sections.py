"""The part of a model's state that a picture is drawn over: its columns, and their ranges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.pilot import states_at
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.assets import factor_labels
from ilattice.method.sampling.grids import HEAD_START
from ilattice.models import Model
from ilattice.pricing import Lattice

# A range leaves out this share of so many paths on each side, which keeps it inside the fit.
_TAIL, _N_PATHS = 0.025, 1024
# Columns that move as one still need a box to be drawn in.
_LEAST_SHARE = 0.1


def _labels(model: Model, n_prices: int, names: object) -> list[str]:
    """One for each column of the state, which begins with so many prices."""
    n_columns = np.size(model.initial_state())
    if names is None:
        names = [f"asset {i}" for i in range(model.n_assets)]
    if not checks.is_sequence(names) or len(names) != model.n_assets:
        raise ValueError(f"names={checks.show(names)}; pass {model.n_assets}, one per asset")
    if not model.n_assets:
        return list(factor_labels(n_columns))
    labels = [f"price of {name}" for name in list(names)[:n_prices]]
    if noun := getattr(model, "_second_column", ""):
        labels += [f"{noun} of {name}" for name in names]
    return [*labels, *(f"column {i} of the state" for i in range(len(labels), n_columns))][
        :n_columns
    ]


def _checked_assets(assets: object, n_prices: int) -> list[int]:
    if n_prices < 2:
        fault = "there is one asset" if n_prices else "the model's state does not begin with prices"
        raise ValueError(f"assets={checks.show(assets)}, but {fault}; leave it out, or use columns")
    if not checks.is_sequence(assets) or len(assets) != 2:
        raise ValueError(f"assets={checks.show(assets)}; pass two positions, such as (0, 1)")
    chosen = [checks.integer("assets", i, minimum=0, maximum=n_prices - 1) for i in assets]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"assets={chosen} has one asset twice; choose two different ones")
    return chosen


def _position(column: object, labels: Sequence[str]) -> int:
    if isinstance(column, str):
        words, folded = fields.fold(column), [fields.fold(label) for label in labels]
        found = [i for i, label in enumerate(folded) if words == label]
        found = found or [i for i, label in enumerate(folded) if f" {words} " in f" {label} "]
    else:
        position = checks.integer("columns", column)
        found = [position] if 0 <= position < len(labels) else []
    if len(found) != 1:
        raise ValueError(
            f"columns has {checks.show(column)}, which names {len(found) or 'no'} columns of the "
            f"state; give a position from 0, or a label among {checks.show(labels)}"
        )
    return found[0]


def _checked_columns(columns: object, labels: Sequence[str]) -> list[int]:
    if isinstance(columns, str) or not checks.is_sequence(columns) or len(columns) not in (1, 2):
        raise ValueError(f"columns={checks.show(columns)}; pass a list of one or two, as in [0, 1]")
    chosen = [_position(column, labels) for column in columns]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"columns={checks.show(columns)} has one twice; choose two different ones")
    return chosen


@dataclass(frozen=True)
class Columns:
    """The ``positions`` of those to draw, in a state that has these ``labels``."""

    positions: list[int]
    labels: list[str]
    n_prices: int

    @classmethod
    def of(
        cls, model: Model, n_prices: int, names: object, assets: object, columns: object
    ) -> "Columns":
        """From a plot's arguments, for a state that begins with so many prices."""
        labels = _labels(model, n_prices, names)
        if assets is not None and columns is not None:
            raise ValueError("assets and columns each choose the axes; keep one")
        if assets is not None:
            positions = _checked_assets(assets, n_prices)
        elif columns is not None:
            positions = _checked_columns(columns, labels)
        else:
            positions = [0, 1][: n_prices or len(labels)]
        return cls(positions, labels, n_prices)

    @classmethod
    def of_lattice(
        cls, lattice: Lattice, names: object, assets: object, columns: object
    ) -> "Columns":
        """Likewise. Only paths can tell whether a user's state begins with its prices."""
        n_prices = lattice.model.n_assets * lattice._setup.problem.pilot.begins_with_prices
        return cls.of(lattice.model, n_prices, names, assets, columns)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def note(self) -> str:
        """What a title adds, of the columns that are not drawn."""
        if len(self) == len(self.labels):
            return ""
        if self.n_prices == len(self.labels):
            return ", other assets at today's spots"
        return ", the rest of the state as today"


def _reach(lattice: Lattice, time: float, columns: list[int]) -> Array:
    """Ends (m, 2) between which most paths are on the next date, whose fit gives the values."""
    problem, solution = lattice._setup.problem, lattice._solution
    maturity = problem.schedule.maturity
    dates = [date.time for date in solution.finest] if solution.bermudans else []
    end = next((date for date in dates if date > time and date >= HEAD_START * maturity), maturity)
    dynamics, rng = solution.stepped(problem.dynamics), np.random.default_rng(0)
    shape = dynamics.n_shocks, _N_PATHS
    [states] = states_at(dynamics, [end], _N_PATHS, lambda *_: rng.standard_normal(shape))
    drawn = states[:, columns]
    ends, middle = np.quantile(drawn, [_TAIL, 1 - _TAIL], axis=0), np.median(drawn, axis=0)
    if len(columns) == 2 and (ends[0] < ends[1]).all():
        # Paths that move together never come near two corners of the whole box.
        share = max(math.sqrt(1 - abs(np.ravel(np.corrcoef(drawn.T))[1])), _LEAST_SHARE)
        ends = middle + share * (ends - middle)
    return ends.T


class Section:
    """A grid over one or two columns of the state at one time, with the others as today."""

    def __init__(self, lattice: Lattice, columns: Columns, time: float, n_points: int) -> None:
        today, drawn = np.asarray(lattice.model.initial_state(), dtype=float), columns.positions
        self.time = time
        # Between two dollar signs, matplotlib would see mathematics.
        self.labels = [columns.labels[i].replace("$", r"\$") for i in drawn]
        self.note = columns.note
        self.today: Array = today[drawn]
        self.ticks = [np.linspace(*ends, n_points) for ends in self._ranges(lattice, columns)]
        self.shape = (n_points,) * len(drawn)
        self.states = np.asfortranarray(np.tile(today, (n_points ** len(drawn), 1)))
        for i, mesh in zip(drawn, np.meshgrid(*self.ticks), strict=True):
            self.states[:, i] = mesh.ravel()
        self.prices: Array = lattice.model.prices(self.states)

    def _ranges(self, lattice: Lattice, columns: Columns) -> list[tuple[float, float]]:
        box, ranges = lattice.spot_box, []
        ends = {} if box is None else dict(enumerate(box.T))
        if others := [i for i in columns.positions if i not in ends]:
            ends |= zip(others, _reach(lattice, self.time, others), strict=True)
        for i, today in zip(columns.positions, self.today, strict=True):
            (low, high), is_price = ends[i], i < columns.n_prices
            if low == high:
                remedy = "fit with spot_range=(0.7, 1.3)" if is_price else "choose other columns"
                raise ValueError(
                    f"{columns.labels[i]} is the same on nearly all paths, so it has no range to "
                    f"draw over; {remedy}"
                )
            ranges.append((min(low, today), max(high, today)) if self.time == 0 else (low, high))
        return ranges
