"""From the content of an older version to that of the next. It knows stored values alone."""

import math

import numpy as np

from ilattice.limits import MAX_REMEMBERED
from ilattice.pricing.storage.archive import Record, Stored
from ilattice.pricing.storage.tables import Table, items, table


def upgraded(content: Stored, version: int) -> Stored:
    """The content in the newest version."""
    for upgrade in (_from_version_1, _from_version_2, _from_version_3)[version - 1 :]:
        content = upgrade(content)
    return content


def _from_version_3(content: Stored) -> Record:
    """As far as that needs no contract. `version_3` does the rest."""
    old = Table(content)
    features, solution = Table(old["features"]), Table(old["solution"])
    kernel = dict(Table(features["kernel"]).fields)
    if features["kind"] not in ("listed", "custom", "log prices"):
        raise ValueError("its features are of no known kind")
    is_custom = features["kind"] == "custom"
    new_features = features.fields | {
        "units": kernel.pop("units"),
        "kernel": table(**kernel),
        "has_level": features["kind"] == "listed",
        "kinks": None,
        "hinge_width": features["rounding"],
        "payoff": "suggested" if is_custom else "none",
        "payoff_width": 0.0,
        "has_suggestions": is_custom,
        "own_prices": (),
        "most_values": 2 * MAX_REMEMBERED,  # every count of missed coupons was a status
    }

    def mixture(value: Stored) -> Record | None:
        if value is None:
            return None
        own = Table(value)
        coefficients = np.append(own.array("affine"), own.array("weights"))[None]
        return table(center=own["center"], rows=own["rows"], coefficients=coefficients)

    def date(value: Stored) -> Record:
        own = Table(value)
        fits = [Table(fit) for run in items(own["fits"]) for fit in items(run)]
        flat = tuple(table(mixture=mixture(x["mixture"]), limits=(x["limits"],)) for x in fits)
        return table(
            **own.fields | {"fits": flat, "smoothed_value": mixture(own["smoothed_value"])}
        )

    bermudans = tuple(tuple(map(date, items(dates))) for dates in items(solution["bermudans"]))
    changes = {
        "features": table(**new_features),
        "solution": table(**solution.fields | {"bermudans": bermudans}),
    }
    return table(program=None, **old.fields | changes)


def _from_version_2(content: Stored) -> Record:
    """Its time step's bias was that of other schemes, so it is left to be measured again."""
    old = Table(content)
    solution = Table(old["solution"])
    allowance = math.inf if math.isfinite(solution.number("longest_step")) else 0.0
    changes = {"step_halvings": 0, "step_shift": 0.0, "step_allowance": allowance}
    # Its corrected Bermudans were counted from 8 dates, and not 4.
    changes["n_halvings"] = solution.integer("n_halvings") + old.flag("is_corrected")
    return table(
        is_by_parity=False, **old.fields | {"solution": table(**solution.fields | changes)}
    )


def _from_version_1(content: Stored) -> Record:
    """Version 1 had other names, one pair of limits for all dates, and no corrections or modes."""
    old = Table(content)
    layout = Table(old["layout"])
    kind = "listed" if layout["in_kernel"] else "custom"
    if Table(old["settings"])["propagation"] == "analytic":
        kind = "log prices"
    same = "scale", "hidden", "floor", "cap", "aggregates"
    features = table(
        kind=kind,
        kernel=layout["recipe"],
        rounding=layout.fields.get("rounding", 0.0),
        influence=layout.fields.get("influence", 0.0),
        own_hidden=False,
        hidden_vols=False,
        growth=0.0,
        origins=None,
        **{name: layout[name] for name in same},
    )

    def date(stage: Stored) -> Record:
        fields = Table(stage).fields
        fit = table(mixture=fields["continuation"], limits=(layout["floor"], layout["cap"]))
        fits = () if fields["continuation"] is None else ((fit,),)
        return table(lead=0.0, ridge=0.0, fits=fits, smoothed_value=fields["value"], **fields)

    solution = table(
        bermudans=tuple(tuple(map(date, items(level))) for level in items(old["levels"])),
        n_halvings=old["top_level"],
        tail=old["reach"],
        resolution=old["grade"],
        **{name: old[name] for name in ("n_descendants", "fit_work", "longest_step")},
    )
    return table(
        note=None,
        barrier=None,
        n_rights=1,
        worthwhile_times=None,
        is_corrected=False,
        features=features,
        solution=solution,
        probe=old.fields.get("probe"),
        **{name: old[name] for name in ("payoff", "exercise", "model", "settings", "spot_range")},
    )
