"""From the content of an older version to that of the next. It knows stored values alone."""

from ilattice.pricing.storage.archive import Record, Stored
from ilattice.pricing.storage.tables import Table, items, table


def upgraded(content: Stored, version: int) -> Stored:
    """The content in the newest version."""
    return _from_version_1(content) if version == 1 else content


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

    shift, allowance = old.number("step_shift"), old.number("step_doubt")
    is_heston = isinstance(model := old["model"], Record) and model.type == "Heston"
    if is_heston and len(Table(layout["recipe"]).array("units")) > 1:
        # That shift was mostly for an error in the assets' correlation, which steps no longer make.
        shift, allowance = 0.0, allowance + abs(shift)

    solution = table(
        bermudans=tuple(tuple(map(date, items(level))) for level in items(old["levels"])),
        n_halvings=old["top_level"],
        tail=old["reach"],
        resolution=old["grade"],
        step_shift=shift,
        step_allowance=allowance,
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
