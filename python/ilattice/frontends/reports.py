"""One result, for people and for programs."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np

from ilattice.checks import Array
from ilattice.frontends.files.market.assets import factor_labels
from ilattice.frontends.risk import Change
from ilattice.pricing import Cashflows, Exposure, Greeks, Outcomes, Result
from ilattice.pricing.solving import Root

_GREEKS = ("delta", "gamma", "vega", "correlation", "rho", "theta")
_BY_EXPIRY = "vega by expiry"
# The parameters that vega, the correlation risk and rho are for.
_USUAL_PARAMETERS = ("vol", "correlation", "rate")
# Past this many assets, the pairs no longer fit on a screen.
_MAX_PAIRED = 8

_Table = list[list[str]]


def _arrays(greeks: Greeks | None) -> dict[str, Array]:
    """The Greeks, or their standard errors, by name; that of any other parameter begins d_."""
    assert greeks is not None
    named = {f"d_{k}": x for k, x in greeks.parameters.items() if k not in _USUAL_PARAMETERS}
    named |= {} if greeks.vega_by_expiry is None else {_BY_EXPIRY: greeks.vega_by_expiry}
    usual = {name: getattr(greeks, name) for name in _GREEKS}
    return {name: np.asarray(values) for name, values in (usual | named).items()}


def _plain(greeks: Greeks | None) -> dict[str, object]:
    assert greeks is not None
    report = {name: np.asarray(getattr(greeks, name)).tolist() for name in _GREEKS}
    if greeks.expiries is not None and greeks.vega_by_expiry is not None:
        report["expiries"] = greeks.expiries.tolist()
        report["vega_by_expiry"] = greeks.vega_by_expiry.tolist()
    if greeks.parameters:
        report["parameters"] = {k: np.asarray(x).tolist() for k, x in greeks.parameters.items()}
    return report


def _chances(outcomes: Outcomes) -> dict[str, object]:
    return {
        "end_probabilities": np.asarray(outcomes.end_probabilities).tolist(),
        "loss_probability": float(outcomes.loss_probability),
        "expected_life": float(outcomes.expected_life),
    }


def as_json(result: Result, outcomes: Outcomes | None, greeks: Greeks | None) -> dict[str, object]:
    """The result as plain lists and numbers."""
    report: dict[str, object] = {
        "price": float(result.price),
        "interval": [float(end) for end in result.interval],
        "converged": bool(result.converged),
        "lower": {"value": float(result.lower.value), "stderr": float(result.lower.stderr)},
        "upper": {"value": float(result.upper.value), "stderr": float(result.upper.stderr)},
        "allowance": float(result.allowance),
        "advice": result.advice,
    }
    if outcomes is not None:
        assert outcomes.stderr is not None
        report["outcomes"] = {
            "times": list(outcomes.times),
            **_chances(outcomes),
            "stderr": _chances(outcomes.stderr),
        }
    if greeks is not None:
        report["greeks"] = _plain(greeks) | {"stderr": _plain(greeks.stderr)}
    return report


def fields_as_json(table: Cashflows | Exposure) -> dict[str, object]:
    """Each field that it has, as plain lists and numbers."""
    return {name: np.asarray(x).tolist() for name, x in vars(table).items() if x is not None}


def changes_as_json(changes: Mapping[str, Change]) -> list[dict[str, object]]:
    """Each scenario, with null for the numbers of one that has an error."""
    return [
        {
            "name": name,
            "change": None if x.error else x.value,
            "stderr": None if x.error else x.stderr,
            "error": x.error,
        }
        for name, x in changes.items()
    ]


def _with_error(value: float, stderr: float) -> str:
    """A figure, and one digit of its standard error: 30, where ``.1g`` alone gives 3e+01."""
    return f"{value:z.5g} ({float(f'{stderr:.1g}'):g})"


def changes_as_text(changes: Mapping[str, Change]) -> str:
    """Each scenario's change in the price."""
    rows = [[k, "none" if x.error else _with_error(x.value, x.stderr)] for k, x in changes.items()]
    return aligned([["scenario", "change (standard error)"], *rows])


def coupon_as_json(key: str, root: Root) -> dict[str, object]:
    """A fair coupon, and the key of the trade file that it is a value of."""
    return {
        "key": key,
        "value": float(root.value),
        "interval": [float(end) for end in root.interval],
        "converged": bool(root.converged),
        "advice": root.advice,
    }


def coupon_as_text(key: str, root: Root) -> str:
    """A fair coupon in percent, with its interval."""
    low, high = root.interval
    period = "a year" if key == "coupon_rate" else "a date"
    return f"fair {key}  {root.value:.3%} {period} ({low:.3%} to {high:.3%})"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """A table with its first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def as_text(
    result: Result, outcomes: Outcomes | None, greeks: Greeks | None, names: Sequence[str]
) -> str:
    """The result, a note's outcomes, then the Greeks with their standard errors in brackets."""
    blocks = [str(result)] if outcomes is None else [str(result), str(outcomes)]
    if greeks is not None:
        blocks += map(aligned, _tables(greeks, names, getattr(result.lattice.model, "times", ())))
    return "\n\n".join(blocks)


def _tables(greeks: Greeks, names: Sequence[str], times: Iterable[float]) -> list[_Table]:
    """``times`` are those of a parameter that has a row for each asset."""
    values, errors = _arrays(greeks), _arrays(greeks.stderr)
    n_assets = len(greeks.delta)
    names = names or [f"asset {i}" for i in range(n_assets)] or factor_labels(len(greeks.vega))

    def cell(name: str, *index: int) -> str:
        if index and max(index) >= max(values[name].shape):
            return ""
        return _with_error(values[name][index], errors[name][index])

    def by_asset(title: str, shown: Sequence[str]) -> _Table:
        rows = [[x, *(cell(k, *[i] * values[k].ndim) for k in shown)] for i, x in enumerate(names)]
        return [[title, *shown], *rows] if shown else []

    def by_time(name: str) -> _Table:
        assets = range(n_assets)
        own = greeks.expiries if name == _BY_EXPIRY and greeks.expiries is not None else times
        rows = [[f"time {t:.4g}", *(cell(name, i, k) for i in assets)] for k, t in enumerate(own)]
        return [[name, *names], *rows]

    others = [name for name in values if name not in _GREEKS]
    tables = [
        by_asset("(standard error)", [x for x in ("delta", "gamma", "vega") if values[x].size]),
        by_asset("", [name for name in others if values[name].ndim == 1]),
        *(by_time(name) for name in others if values[name].ndim == 2),
        [[name, cell(name)] for name in ("rho", "theta")],
    ]
    # The correlation may also be that of each asset's long factor.
    factors = [*names, *(f"{name} long" for name in names)][: len(greeks.correlation)]
    if len(factors) > _MAX_PAIRED:
        tables.append([["--json has the cross gamma and the correlation risk of every pair"]])
    elif len(factors) > 1:
        shown = {"cross gamma": "gamma"} if n_assets > 1 else {}
        shown["correlation"] = "correlation"
        rows = [
            [f"{factors[i]}, {factors[j]}", *(cell(name, i, j) for name in shown.values())]
            for i, j in combinations(range(len(factors)), 2)
        ]
        tables.append([["", *shown], *rows])
    return [table for table in tables if table]
