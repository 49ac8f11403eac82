"""The tables of one run: targets with their verdicts, then figures that have no target."""

import json
import os
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from ilcore import simd

TARGETS = "Targets"


class Target(NamedTuple):
    """A figure and its limit. A ``fault`` in the price is a miss however quick it was."""

    work: str
    goal: str
    figure: float
    unit: str
    at_most: float = float("inf")
    at_least: float = float("-inf")
    detail: str = ""
    fault: str = ""

    def verdict(self, is_judged):
        """Figures from small or untimed runs mean nothing, so only a fault counts there."""
        if self.fault or (is_judged and not self.at_least <= self.figure <= self.at_most):
            return "miss"
        return "pass" if is_judged else "not judged"


def number(value):
    """Three digits, never with an exponent for a large number."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def markdown(rows):
    """A table of dicts. A row may lack some of the columns."""
    columns = list(dict.fromkeys(key for row in rows for key in row))

    def line(cells):
        return f"| {' | '.join(number(c) if isinstance(c, float) else str(c) for c in cells)} |"

    body = [line(row.get(key, "") for key in columns) for row in rows]
    return "\n".join([line(columns), line(["---"] * len(columns)), *body])


def machine():
    """What the figures were measured on."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "processor": names[0] if names else platform.processor() or platform.machine(),
        "cores": os.cpu_count(),
        "instruction set": simd.active(),
        "Python": platform.python_version(),
        **{name: version(name) for name in ("NumPy", "SciPy", "QuantLib")},
    }


class Report:
    """Collects rows as the benchmarks run."""

    def __init__(self, is_judged):
        self.is_judged, self.targets, self.tables = is_judged, [], {}

    def add(self, title, row):
        """A row, as a dict, in a table of figures that have no target."""
        self.tables.setdefault(title, []).append(row)

    def judge(self, *targets):
        """Record all of the targets, and only then fail if any was missed."""
        __tracebackhide__ = True
        self.targets += targets
        misses = [
            f"{t.work}: {t.fault or f'{number(t.figure)} {t.unit}'}; the target is {t.goal}"
            for t in targets
            if t.verdict(self.is_judged) == "miss"
        ]
        if misses:
            raise AssertionError("\n".join(misses))

    def markdown(self):
        rows = [
            {
                "work": t.work,
                "target": t.goal,
                "measured": f"{number(t.figure)} {t.unit}",
                "verdict": t.verdict(self.is_judged),
                "detail": t.fault or t.detail,
            }
            for t in self.targets
        ]
        tables = {TARGETS: rows} | self.tables | {"Machine": [machine()]}
        return "\n\n".join(f"## {name}\n\n{markdown(t)}" for name, t in tables.items() if t)

    def save(self, folder):
        """Write JSON and Markdown side by side, and return the path of the first."""
        folder.mkdir(exist_ok=True)
        path = folder / f"report-{datetime.now(UTC):%Y%m%d-%H%M%S}.json"
        targets = [
            # JSON has no infinity, so an open limit is left out.
            {k: v for k, v in t._asdict().items() if v not in (float("inf"), float("-inf"))}
            | {"verdict": t.verdict(self.is_judged)}
            for t in self.targets
        ]
        data = {"machine": machine(), "targets": targets, "tables": self.tables}
        path.write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")
        path.with_suffix(".md").write_text(self.markdown() + "\n", encoding="utf-8")
        return path
