"""True values of a few term sheets, some of which are too slow to work out in every test run.

`python tests/note_values.py` writes them again.
"""

import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "bench"))

import note_truths
import term_sheets

_PATH = Path(__file__).parent / "data" / "note-values.json"
_SEED = 0
# Between them they have every model, kind of note, kind of knock-in and yardstick.
INDICES = 6, 7, 9, 35, 45, 51


def lookup(index):
    """The note, the model and the stored `Truth` of one of `INDICES`."""
    stored = json.loads(_PATH.read_text(encoding="utf-8"))[str(index)]
    words, note, model = term_sheets.contract(_SEED, index)
    if stored.pop("sheet") != words:
        raise ValueError("the population has changed; run tests/note_values.py")
    return note, model, note_truths.Truth(**stored)


if __name__ == "__main__":
    lines = []
    for index in INDICES:
        words, note, model = term_sheets.contract(_SEED, index)
        value, accuracy, method = note_truths.solve(note, model)
        found = {"method": method, "value": round(value, 4), "accuracy": round(accuracy, 4)}
        lines.append(f'"{index}": {json.dumps({"sheet": words} | found)}')
    _PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
