"""Writes the samples of today's formats in data/, with the answers that they give today.

Run `python tests/write_samples.py` on the code of a release. Once that is out, its samples stand
for users' files: leave them as they are, and add those of any new version beside them.
"""

import json
from pathlib import Path

import numpy as np

import ilattice as il
import saved_contracts

DATA = Path(__file__).parent / "data"
ANSWERS = DATA / "v4-answers.json"


def _answers(lattice, saved):
    answers = {
        "interval": np.round(lattice.bounds(rtol=saved.rtol, refine=False).interval, 6).tolist(),
        "n_terms": [date.n_terms for date in lattice.diagnostics],
    }
    if isinstance(saved.model, il.Heston):  # which has no surface
        return answers
    values = lattice.value(saved_contracts.spots_near(saved.model), 0.1, **saved.first_mode or {})
    later = lattice.value(saved_contracts.spots_near(saved.model), 0.3, **saved.mode or {})
    return answers | {"values": values.round(6).tolist(), "later_values": later.round(6).tolist()}


def write():
    lines = [f'"release": "{il.__version__}"']
    for name, saved in saved_contracts.SAVED_V4.items():
        lattice = il.fit(saved.option, saved.model, rtol=saved.rtol, spot_range=saved.spot_range)
        lattice.save(DATA / f"v4-{name}.ilattice")
        lines.append(f'"{name}": {json.dumps(_answers(lattice, saved))}')
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    write()
