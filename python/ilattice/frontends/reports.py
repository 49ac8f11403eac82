"""One result, for people and for programs."""

from collections.abc import Sequence

import numpy as np

from ilattice.checks import Array
from ilattice.pricing import Greeks, Outcomes, Result
from ilattice.pricing.solving import Root

_GREEKS = ("delta", "gamma", "vega", "correlation", "rho", "theta")
# Past this many assets, the pairs no longer fit on a screen.
_MAX_PAIRED = 8


def _arrays(greeks: object) -> dict[str, Array]:
    """The Greeks, or their standard errors, by name."""
    return {name: np.asarray(getattr(greeks, name)) for name in _GREEKS}


def _plain(greeks: object) -> dict[str, object]:
    return {name: values.tolist() for name, values in _arrays(greeks).items()}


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
    if greeks is None:
        return "\n\n".join(blocks)
    values = _arrays(greeks)
    errors = _arrays(greeks.stderr)
    assets = range(len(values["delta"]))
    names = names or [f"asset {i}" for i in assets]

    def cell(name: str, *index: int) -> str:
        return f"{values[name][index]:.5g} ({errors[name][index]:.1g})"

    tables = [
        [["(standard error)", "delta", "gamma", "vega"]]
        + [[names[i], cell("delta", i), cell("gamma", i, i), cell("vega", i)] for i in assets],
        [[name, cell(name)] for name in ("rho", "theta")],
    ]
    if len(assets) > _MAX_PAIRED:
        tables.append([["--json has the cross gamma and the correlation risk of every pair"]])
    elif len(assets) > 1:
        pairs = [(i, j) for i in assets for j in assets if i < j]
        tables.append(
            [["", "cross gamma", "correlation"]]
            + [
                [f"{names[i]}, {names[j]}", cell("gamma", i, j), cell("correlation", i, j)]
                for i, j in pairs
            ]
        )
    return "\n\n".join([*blocks, *map(aligned, tables)])
