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
FAILURES = ("wrong", "regressed")
# Times on shared cores move by a third from run to run, and processors differ a little more.
MARGIN = 1.5
# For memory, which hardly moves, and for a second thread's gain, whose whole range is 1 to 2.
CLOSE_MARGIN = 1.25


class Target(NamedTuple):
    """A figure, which is never negative, and its goal."""

    work: str
    goal: str
    figure: float
    unit: str
    at_most: float = float("inf")
    at_least: float = float("-inf")
    detail: str = ""
    fault: str = ""  # how the price is off its reference
    shortfall: str = ""  # how it fell short of its tolerance, which voids the figure
    is_cut: bool = False  # the run was stopped at this figure, so the true one is over it
    margin: float = MARGIN

    @property
    def key(self):
        """Its name in the baseline."""
        return f"{self.work}: {self.goal}"

    @property
    def measured(self):
        return f"{'over ' * self.is_cut}{number(self.figure)} {self.unit}"

    def verdict(self, is_judged, recorded=None):
        """Missing the goal is a failure only when it is also a step back from ``recorded``."""
        if self.fault:
            return "wrong"
        if not is_judged:
            # Small runs time nothing, but their tolerances are too loose to be missed.
            return "regressed" if self.shortfall else "not judged"
        if not self.shortfall and self.at_least <= self.figure <= self.at_most:
            return "met"
        return "regressed" if recorded is not None and self._is_worse(recorded) else "not yet met"

    def _is_worse(self, recorded):
        if self.shortfall:
            return True
        if self.figure > self.at_most:
            return self.figure > recorded * self.margin
        return self.figure < recorded / self.margin


class Baseline:
    """The file of each target's last recorded figure.

    Ratios move by up to twice between instruction sets, so each set has figures of its own.
    """

    def __init__(self, path, instruction_set):
        self._path = path
        self._sets = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
        self.figures = self._sets.setdefault(instruction_set, {})

    def record(self, targets):
        """Other figures stay, so a run of a few benchmarks can be recorded too."""
        for target in targets:
            if target.fault:
                continue
            if target.shortfall:
                self.figures.pop(target.key, None)
            else:
                self.figures[target.key] = float(f"{target.figure:.3g}")
        text = json.dumps(self._sets, indent=1, sort_keys=True)
        self._path.write_text(text + "\n", encoding="utf-8")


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
    """Collects rows as the benchmarks run. ``recorded`` has the figures of a `Baseline`."""

    def __init__(self, is_judged, recorded=()):
        self.is_judged, self.targets, self.tables = is_judged, [], {}
        self._recorded = dict(recorded)

    def add(self, title, row):
        """A row, as a dict, in a table of figures that have no target."""
        self.tables.setdefault(title, []).append(row)

    def verdict(self, target):
        return target.verdict(self.is_judged, self._recorded.get(target.key))

    def judge(self, *targets):
        """Keep all of the targets, and only then fail if any is wrong or has regressed."""
        __tracebackhide__ = True
        self.targets += targets
        if failed := [self._row(t) for t in targets if self.verdict(t) in FAILURES]:
            raise AssertionError("\n" + markdown(failed))

    def _row(self, target):
        return {
            "work": target.work,
            "target": target.goal,
            "measured": target.measured,
            "recorded": self._recorded.get(target.key, ""),
            "verdict": self.verdict(target),
            "detail": target.fault or target.shortfall or target.detail,
        }

    def markdown(self):
        rows = [self._row(target) for target in self.targets]
        tables = {TARGETS: rows} | self.tables | {"Machine": [machine()]}
        return "\n\n".join(f"## {name}\n\n{markdown(t)}" for name, t in tables.items() if t)

    def save(self, folder):
        """Write JSON and Markdown side by side, and return the path of the first."""
        folder.mkdir(exist_ok=True)
        path = folder / f"report-{datetime.now(UTC):%Y%m%d-%H%M%S}.json"
        targets = [
            # JSON has no infinity, so an open limit is left out.
            {k: v for k, v in t._asdict().items() if v not in (float("inf"), float("-inf"))}
            | {"verdict": self.verdict(t)}
            for t in self.targets
        ]
        data = {"machine": machine(), "targets": targets, "tables": self.tables}
        path.write_text(json.dumps(data, indent=1) + "\n", encoding="utf-8")
        path.with_suffix(".md").write_text(self.markdown() + "\n", encoding="utf-8")
        return path
