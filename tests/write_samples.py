"""Writes the samples of today's formats in data/, with the answers that they give today.

Run `python tests/write_samples.py` on the code of a release, with names to write only those. Once
it is out, its samples stand for users' files: leave them as they are, and add new ones beside them.
"""

import json
import sys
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
    if isinstance(saved.model, il.Heston):  # whose state is more than the spots
        return answers
    values = lattice.value(saved_contracts.spots_near(saved.model), 0.1, **saved.first_mode or {})
    later = lattice.value(saved_contracts.spots_near(saved.model), 0.3, **saved.mode or {})
    return answers | {"values": values.round(6).tolist(), "later_values": later.round(6).tolist()}


def write(names):
    answers = json.loads(ANSWERS.read_text()) if names else {"release": il.__version__}
    for name in names or saved_contracts.SAVED_V4:
        saved = saved_contracts.SAVED_V4[name]
        lattice = il.fit(saved.option, saved.model, rtol=saved.rtol, spot_range=saved.spot_range)
        lattice.save(DATA / f"v4-{name}.ilattice")
        answers[name] = _answers(lattice, saved)
    lines = [f'"{name}": {json.dumps(each)}' for name, each in answers.items()]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    write(sys.argv[1:])
