"""Seeded random plans, with every kind of instruction and of case."""

import numpy as np

import descendant_inputs as cases
from ilcore.plans import BARRED, ENDED
from plan_twins import entry


def with_plan(rng, case, ends=None, choices=(2,), n_modes=3, n_statuses=2, n_controls=3):
    """The case with a plan that observes at those steps, and with fits for all its modes."""
    d = len(case["options"]["units"])
    ends = ends or [len(case["move"].get("lengths", [0])) - 1]
    last, n_cases = len(ends) - 1, n_modes * int(np.prod(np.abs(choices)))
    levels = [
        ("rank", rng.choice([1, -1]), rng.integers(d), rng.uniform(0.5, 1.5, d), rng.random(d)),
        ("sum", 1, 0, rng.normal(size=d), np.zeros(d)),
    ]
    code = [entry("input", a=0), entry("input", a=1), entry("constant", k1=0.3)]

    def add(name, part, **others):
        code.append(entry(name, part, **others))
        return len(code) - 1

    def grow(part):
        for name in rng.choice(["affine", "hinge", "rounded", "add", "multiply", "maximum"], 4):
            a, b = rng.integers(max(len(code) - 6, 0), len(code)), rng.integers(len(code))
            k0, k1, k2 = rng.uniform([-0.7, -0.3, 0.2], [0.7, 0.3, 0.7])
            add(str(name), part, a=a, b=b, k0=k0, k1=k1, k2=k2)

    for part in range(len(ends)):
        add("level", part, a=part % 2)
        add("price", part, a=rng.integers(d), k0=0.9, k1=0.1)
        grow(part)
    add("map level", last, k0=0.5, k1=0.2)
    add("envelope", last)
    outputs = rng.integers(len(code), size=2).tolist()
    is_high = add("above", last, a=add("price", last), k1=-1.0)
    is_alive = add("above", last, a=add("price", last, a=d - 1), k1=-0.8)
    offset = add("affine", last, a=is_high, k0=(n_statuses - 1.0) * n_controls)
    column = add("column", last + 1, a=1)
    grow(last + 1)
    paid = add("where", last + 1, a=is_high, b=column, c=len(code) - 1)
    plan = {
        "code": code,
        "n_observations": len(ends),
        "n_inputs": 2,
        "levels": levels,
        "outputs": outputs,
        "extras": outputs[:1],
        "payments": [paid, *rng.integers(len(code), size=2).tolist()],
        "alive": is_alive,
        "offset": offset,
        "choices": list(choices),
        "next_modes": rng.choice([ENDED, BARRED, *range(n_controls), *range(n_controls)], n_cases),
        "columns": rng.normal(size=(n_cases, 2)),
        "amounts": rng.normal(size=(n_cases, 3)) * (rng.random((n_cases, 3)) < 0.8) / 4,
        "n_statuses": n_statuses,
        "n_controls": n_controls,
    }
    n_features = len(case["center"]) + 1
    return case | {
        "plan": plan,
        "ends": ends,
        "center": 0.1 * rng.normal(size=n_features),
        "params": cases.fits(rng, n_statuses, n_controls, n_features),
        "limits": rng.uniform([-0.5, 0.5], [0, 1.5], (n_statuses, n_controls, 2)),
        "parents": np.hstack([case["parents"], rng.normal(size=(len(case["parents"]), 2))]),
    }
