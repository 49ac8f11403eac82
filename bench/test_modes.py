"""How the time of a swing option grows with its rights, and that of a note with its watch dates.

Also that of barriers which are watched continuously.
"""

import statistics

import pytest

import barrier_study
import cases
import measure
from report import Target

NOTE = cases.CASES["callable-note-5"]
SWING = cases.CASES["swing-spread-2"] | {"exercise": 48}


def _unpriced(case, **changes):
    """With other terms it has no reference, so it only has to converge."""
    known = ("value", "accuracy", "interval")
    return {key: case[key] for key in case if key not in known} | changes


@pytest.mark.parametrize(
    ("work", "few", "many"),
    [
        ("rights (2 to 20)", _unpriced(SWING, n_rights=2), _unpriced(SWING, n_rights=20)),
        (
            "watch dates (24 to 240)",
            *(_unpriced(NOTE, note=NOTE["note"] | {"watch": n}) for n in (24, 240)),
        ),
    ],
    ids=["rights", "watch"],
)
@pytest.mark.slow
def test_growth(meter, report, work, few, many):
    small, large = meter.price(few), meter.price(many, budget=12.0)
    report.judge(
        Target(
            f"10 times the {work}, at the defaults",
            "at most 12 times the time",
            large.seconds / small.seconds,
            "times",
            at_most=12,
            detail=f"{small.seconds:.3g} s, then {large.seconds:.3g} s",
            shortfall=small.shortfall or large.shortfall,
        )
    )


@pytest.mark.slow
@pytest.mark.parametrize("key", [k for k in cases.group("notes") if "interval" in cases.CASES[k]])
def test_beside_a_published_interval(meter, report, key):
    least, most = cases.CASES[key]["interval"]
    ours = meter.price(key, budget=0.0, rtol=min(1e-3, 0.8 * (most - least) / most))
    low, high = ours.results[0].interval
    row = {"contract": f"`{key}`", "ours": f"{low:.3f} to {high:.3f}", "seconds": ours.seconds}
    report.add("Beside published notes", row | {"published": f"{least:.3f} to {most:.3f}"})
    work, goal = f"`{key}`", "narrower than published"
    share = (high - low) / (most - least)
    report.judge(Target(work, goal, share, "times", 1, fault=ours.fault))


def test_continuous_barriers(meter, report, peer_runs):
    """On a seed that nothing was tuned on."""
    options, count = meter.options(**measure.OPTIONS), meter.size(200, 8)
    watch = measure.Stopwatch(lambda: [barrier_study.run(7305, k, **options) for k in range(count)])
    meter.race(watch)
    n_held = sum(row.holds for row in watch.result)
    seconds = statistics.median(row.seconds for row in watch.result)
    report.judge(
        Target(
            f"{count} continuous barriers with rebates",
            "median at most Q/30",
            seconds / peer_runs.q,
            "Q",
            at_most=1 / 30,
            detail=f"{seconds:.3g} s; {n_held} hold QuantLib's formula",
            fault="" if n_held >= 0.97 * count else f"only {n_held} hold their value",
        )
    )
