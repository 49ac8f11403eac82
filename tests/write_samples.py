"""Writes the samples of today's formats in data/, with the answers that they give today.

Run `python tests/write_samples.py` on the code of a release. Once that is out, its samples stand
for users' files: leave them as they are, and add those of any new version beside them.
"""

import json
from pathlib import Path

import numpy as np

import ilattice as il
import saved_contracts
from ilattice.frontends.cli import main

DATA = Path(__file__).parent / "data"
ANSWERS = DATA / "v2-answers.json"
BOOK = ("book", DATA / "v2-book.csv", "--market", DATA / "v1-market.toml", "--rtol", 0.05)


def _answers(lattice, saved):
    values = lattice.value(saved_contracts.spots_near(saved.model), 0.1)
    later = lattice.value(saved_contracts.spots_near(saved.model), 0.3, **saved.mode or {})
    return {
        "interval": np.round(lattice.bounds(rtol=saved.rtol, refine=False).interval, 6).tolist(),
        "n_terms": [date.n_terms for date in lattice.diagnostics],
        "values": values.round(6).tolist(),
        "later_values": later.round(6).tolist(),
    }


def write():
    lines = [f'"release": "{il.__version__}"']
    for name, saved in saved_contracts.SAVED_V2.items():
        lattice = il.fit(saved.option, saved.model, rtol=saved.rtol, spot_range=saved.spot_range)
        lattice.save(DATA / f"v2-{name}.ilattice")
        lines.append(f'"{name}": {json.dumps(_answers(lattice, saved))}')
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    outputs = ("-o", DATA / "v2-prices.csv", "--totals", DATA / "v2-totals.csv", "--overwrite")
    # One row of the book names no asset, so that the results have a failure too.
    assert main(list(map(str, (*BOOK, "--greeks", *outputs)))) == 4


if __name__ == "__main__":
    write()
