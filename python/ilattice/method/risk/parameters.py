"""The parameters that a model names, and the same model with one entry of them moved."""

import dataclasses
import warnings
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.models import Curve, Model
from ilattice.models.curves import shifted
from ilattice.models.protocol import is_built_in
from ilattice.value import changed

# Before its name, among the other Greeks.
PREFIX = "parameter "


class Parameter(NamedTuple):
    """``entries`` are objects: numbers, or curves, which move in parallel."""

    model: Model
    name: str
    entries: np.ndarray

    @property
    def key(self) -> str:
        return PREFIX + self.name

    @property
    def is_symmetric(self) -> bool:
        return self.name == "correlation" and self.entries.ndim == 2

    def places(self) -> Iterator[tuple[int, ...]]:
        shape = self.entries.shape
        return combinations(range(shape[0]), 2) if self.is_symmetric else np.ndindex(shape)

    def size(self, place: tuple[int, ...]) -> float:
        """That which its entry's bump is a share of."""
        entry = self.entries[place]
        if self.name == "correlation":
            return 1.0
        return float(np.abs(entry.values if isinstance(entry, Curve) else entry).mean())

    def moved(self, place: tuple[int, ...], shift: float) -> Model | None:
        """None if the model refuses that value."""
        entries = self.entries.copy()
        for each in {place, place[::-1]} if self.is_symmetric else [place]:
            entries[each] = shifted(entries[each], shift)
        try:
            return changed(self.model, **{self.name: as_argument(entries)})
        except ValueError:
            return None


def as_argument(entries: np.ndarray) -> object:
    """Numbers and curves, as a model's constructor takes them."""
    is_plain = entries.ndim and not any(isinstance(entry, Curve) for entry in entries.flat)
    return entries.astype(float) if is_plain else entries.tolist()


def parameters_of(model: Model) -> list[Parameter]:
    """An attribute ``parameters`` that is no list of names is the model's own affair."""
    names = getattr(model, "parameters", ())
    if not isinstance(names, tuple | list) or not all(isinstance(x, str) for x in names):
        return []
    fields: set[str] = set()
    if dataclasses.is_dataclass(model):
        fields = {field.name for field in dataclasses.fields(model) if field.init}
    found = []
    for name in dict.fromkeys(names):
        entries = _entries(model, name) if name in fields else None
        if entries is not None:
            found.append(Parameter(model, name, entries))
            continue
        warnings.warn(
            f"{type(model).__name__}.parameters has {name!r}, which gets no sensitivity; make the "
            "model a dataclass with that field, holding a number, an array or a Curve",
            stacklevel=4,
        )
    return found


def _entries(model: Model, name: str) -> np.ndarray | None:
    value = getattr(model, name)
    if is_built_in(model) and name == "correlation":
        value = getattr(model, "correlation_matrix", value)
    elif is_built_in(model) and name != "rate" and not checks.is_sequence(value):
        value = [value] * (model.n_assets or model.n_shocks)  # one number stands for each
    entries = np.array(value, object)
    is_valid = all(isinstance(x, Curve | float | int | np.number) for x in entries.flat)
    return entries if is_valid else None


def zeros_for(parameters: list[Parameter]) -> dict[str, Array]:
    return {each.key: np.zeros(each.entries.shape) for each in parameters}
