"""The true value of a term sheet, from the yardstick that suits it, and a cache of such values."""

import hashlib
import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ilattice as il
import note_grid
import note_inputs
import note_paths

METHODS = {
    "finite differences": note_grid.price,
    "dense grid": note_grid.price,
    "paths": note_paths.price,
}
# Raise this when a solver's answers change, so that older ones are not read from a cache.
_EDITION = 1
# A stored value is stale once a smile's calibration has moved a local vol by this much, which
# could move the value by its own accuracy.
_VOL_SHIFT = 2e-4


class Truth(NamedTuple):
    value: float
    accuracy: float
    method: str


def method_for(note, model):
    """One of `METHODS`, or None if the issuer chooses on more than two factors."""
    if note_grid.applies(model):
        return "finite differences" if model.n_assets == 1 else "dense grid"
    return None if note.issuer_call else "paths"


def solve(note, model):
    """Its `Truth`."""
    method = method_for(note, model)
    if method is None:
        raise ValueError("no yardstick chooses on more than two factors")
    return Truth(*METHODS[method](note, model), method)


def _digest(note, model):
    numbers = [note.initial, note.notional, note.coupon, note.strike, note.memory, note.knocked_in]
    numbers += [[event._replace(date=event.date is None) for event in note_inputs.events(note)]]
    numbers += [model.spot, model.rate, model.dividend_yield, model.correlation_matrix]
    if isinstance(model, il.Heston):
        numbers += [note_inputs.heston_parameters(model)]
    # In single precision, so that another machine's last bits give the same name.
    data = np.concatenate([np.ravel(each) for each in [_EDITION, *numbers]]).astype(np.float32)
    return hashlib.sha256(data.tobytes()).hexdigest()[:24]


def _some_vols(note, model):
    if isinstance(model, il.Heston):
        return np.empty(0)
    moves = np.outer([-0.4, -0.2, 0, 0.1], np.ones(model.n_assets))
    return np.ravel([note_inputs.vols(model, moves, share * note.maturity) for share in (0.3, 0.9)])


def cached(note, model, folder):
    """What `solve` gives, kept in the folder under a hash of the sheet's numbers."""
    path, vols = Path(folder) / f"note-{_digest(note, model)}.json", _some_vols(note, model)
    if path.exists():
        stored = json.loads(path.read_text(encoding="utf-8"))
        if np.allclose(stored.pop("vols"), vols, rtol=0, atol=_VOL_SHIFT):
            return Truth(**stored)
    truth = solve(note, model)
    path.parent.mkdir(parents=True, exist_ok=True)
    # Another study may be reading the same folder.
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_text(json.dumps(truth._asdict() | {"vols": vols.tolist()}), encoding="utf-8")
    draft.replace(path)
    return truth
