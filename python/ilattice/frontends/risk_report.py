"""A book's totals, for people."""

import math
from collections.abc import Sequence

from ilattice.frontends.files.results.rows import (
    ASSET_GREEKS,
    BUCKET,
    CHANGE,
    CURVE_GREEKS,
    DAY,
    PAIR_GREEKS,
    PARAMETER_GREEKS,
    kind_and_label,
)
from ilattice.frontends.reports import aligned
from ilattice.frontends.totals import VALUE, Total

# As many as 8 assets have. More no longer fit on a screen.
_MOST_PAIRS = 28
_EXACT_DIGITS = 6


def _rounded(error: float, *numbers: float) -> list[str]:
    """The numbers, to the second digit of their error."""
    unit = max(error, 10 ** (1 - _EXACT_DIGITS) * max(map(abs, numbers))) or 1.0
    decimals = min(max(1 - math.floor(math.log10(unit)), 0), 12)
    return [f"{number:z,.{decimals}f}" for number in numbers]


def _figure(line: Total) -> str:
    if line.total is None:
        text = "none"
    elif line.low is not None and line.high is not None:
        text = "{} ({} to {})".format(
            *_rounded(line.high - line.low, line.total, line.low, line.high)
        )
    else:
        stderr = line.stderr or 0.0
        text = "{} ({})".format(*_rounded(stderr, line.total, stderr))
    return f"*{text}" if line.n_left_out else text


def _by_asset(title: str, measures: Sequence[str], totals: Sequence[Total]) -> list[list[str]]:
    figures = {(x.assets, x.measure): _figure(x) for x in totals if x.measure in measures}
    parts = dict.fromkeys(part for part, _ in figures if part)
    shown = [x for x in measures if any(measure == x for _, measure in figures)]
    rows = [[part, *(figures[part, measure] for measure in shown)] for part in parts]
    headings = (x if x in PARAMETER_GREEKS else x.replace("_", " ") for x in shown)
    return [[title, *headings], *rows] if rows else []


def _by_label(title: str, kind: str, totals: Sequence[Total]) -> list[list[str]]:
    """A row for each label of that kind, and a column for each asset, if it is by asset."""
    own = [x for x in totals if kind_and_label(x.measure)[0] == kind]
    figures = {(kind_and_label(x.measure)[1], x.assets): _figure(x) for x in own}
    labels, parts = (dict.fromkeys(key[i] for key in figures) for i in (0, 1))
    rows = [[label, *(figures[label, part] for part in parts)] for label in labels]
    return [[title, *(part or "change (standard error)" for part in parts)], *rows] if rows else []


def as_text(totals: Sequence[Total]) -> str:
    """The value with its interval, the Greeks with their errors, and what any of them lacks."""
    whole = [[x.measure, _figure(x)] for x in totals if x.measure in (VALUE, "rho", "theta")]
    pairs = _by_asset("", PAIR_GREEKS, totals)
    if len(pairs) > 1 + _MOST_PAIRS:
        pairs = [["--totals has the cross gamma and the correlation risk of every pair"]]
    others = [x for x in PARAMETER_GREEKS if x not in CURVE_GREEKS], CURVE_GREEKS
    tables = [whole[:1], _by_asset("(standard error)", ASSET_GREEKS, totals)]
    tables.append(_by_label("vega by expiry", BUCKET, totals))
    tables += [*(_by_asset("", measures, totals) for measures in others), pairs, whole[1:]]
    tables += [
        _by_label("scenario", CHANGE, totals),
        _by_label("since the previous market", DAY, totals),
    ]
    blocks = [aligned(table) for table in tables if table]
    if lacking := dict.fromkeys(line.left_out for line in totals if line.n_left_out):
        blocks.append(f"* incomplete: leaves out {'; or '.join(lacking)}")
    return "\n\n".join(blocks)
