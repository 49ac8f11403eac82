"""Greeks and outcomes from the dense grid, which are too slow to work out in every test run.

`python tests/dense_answers.py` writes them again.
"""

import json
from pathlib import Path

import numpy as np

import cases
import dense_modes

_PATH = Path(__file__).parent / "data" / "dense-answers.json"
_KEYS = "phoenix-note-2", "seasoned-note-2", "down-and-in-min-put-2", "swing-max-call-2"

CASES = {key: cases.CASES[key] for key in _KEYS} | {
    "2% above a weekly knock-in": cases.CASES["seasoned-note-2"] | {"spot": [66.3, 241]},
    "2% above a daily knock-in": cases.CASES["callable-note-2"] | {"spot": [71.4, 100]},
}
CASES["2% above a daily knock-in"]["note"] = cases.CASES["callable-note-2"]["note"] | {
    "initial": [100, 100]
}


def lookup(key, kind):
    """The "greeks" or the "outcomes" of one of `CASES`, as arrays by name."""
    answers = json.loads(_PATH.read_text(encoding="utf-8"))[key][kind]
    return {name: np.array(value) for name, value in answers.items()}


def _plain(answers):
    return {name: np.round(value, 6).tolist() for name, value in answers._asdict().items()}


if __name__ == "__main__":
    lines = []
    for key, case in CASES.items():
        found = {"greeks": _plain(dense_modes.greeks(case))}
        if key in _KEYS[:2]:
            found["outcomes"] = _plain(dense_modes.outcomes(case))
        lines.append(f"{json.dumps(key)}: {json.dumps(found)}")
    _PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
