"""Whole prices against the peers of the same run. Q is the time of QuantLib's Monte Carlo."""

from fractions import Fraction

import pytest

import cases
import goals
import measure
from measure import Stopwatch
from report import Target

slow = pytest.mark.slow

_OWN_TARGETS = ("max-call-100", "max-call-500")
_TABLE_3 = [key for key in cases.group("paper") if key.startswith("table3")]


def _row(case, limit, rtol=1e-3, budget=4.0, marks=()):
    """``limit`` is in Q, and ``budget`` is the seconds to spend on further seeds."""
    case = cases.lookup(case)
    return pytest.param(case, rtol, limit, budget, id=f"{case['id']}-{rtol:g}", marks=marks)


def _work(case, rtol):
    return f"`{cases.lookup(case)['id']}`, rtol={rtol:.0e}".replace("e-0", "e-")


def _in_q(work, limit, seconds, q, detail, **flaws):
    goal = f"Q/{1 / limit}" if limit < 1 else f"{limit} Q".removeprefix("1 ")
    if limit < 1:
        detail = f"Q/{q / seconds:.3g}: {detail}"
    return Target(work, f"at most {goal}", seconds / q, "Q", float(limit), detail=detail, **flaws)


@pytest.mark.parametrize(
    ("case", "rtol", "limit", "budget"),
    [
        _row("max-call-5", Fraction(1, 70)),
        _row("max-call-5", Fraction(1, 4), rtol=1e-4, budget=10.0, marks=slow),
        _row("max-call-100", Fraction(1, 2), rtol=1e-4, marks=slow),
        _row("max-call-500", 5, rtol=1e-4, marks=slow),
        _row("american-max-put-2", Fraction(1, 3), rtol=2e-3, budget=7.0),
        _row("american-worst-call-2", Fraction(1, 3), rtol=2e-3, budget=7.0, marks=slow),
        _row("table2-american-max", Fraction(1, 2), rtol=5e-3, budget=9.0, marks=slow),
        _row("phoenix-note-2", Fraction(1, 20)),
        _row("callable-phoenix-note-3", Fraction(1, 20)),
        _row("callable-note-5", Fraction(1, 2), budget=8.0, marks=slow),
        _row("callable-note-30", 4, marks=slow),
        _row("up-and-out-max-call-8", Fraction(1, 2), budget=8.0, marks=slow),
        _row("swing-max-call-5-3-rights", Fraction(1, 2), budget=8.0),
        *(_row(key, Fraction(1, 5), budget=5.0) for key in _TABLE_3),
        _row("american-geometric-put-5", Fraction(1, 3), budget=10.0),
        _row("max-call-100", 1, budget=10.0, marks=slow),
        *(_row(key, 20, marks=slow) for key in cases.group("large") if key not in _OWN_TARGETS),
        _row(cases.uneven_30("basket"), 4),
        _row(cases.uneven_30("min"), 4, marks=slow),
    ],
)
def test_against_q(meter, report, peer_runs, case, rtol, limit, budget):
    ours = meter.price(case, budget, rtol=rtol)
    flaws = {"fault": ours.fault, "shortfall": ours.shortfall}
    report.judge(_in_q(_work(case, rtol), limit, ours.seconds, peer_runs.q, ours.detail, **flaws))


@pytest.mark.parametrize(
    ("case", "rtol", "peer", "name", "factor"),
    [
        ("max-call-5", 1e-3, "monte-carlo", "QuantLib's Monte Carlo", 3),
        ("max-call-3-s100", 1e-3, "fdndim", "Fdndim", 10),
        ("max-call-2-s100", 5e-4, "fd2d", "Fd2d", 3),
        ("american-put-1", 1e-3, "qdfp", "QdFp", 1 / 3),
        ("american-worst-put-2", 1e-3, "fd2d-american", "Fd2d", 6),
        ("american-worst-put-3", 1e-3, "fdndim-american", "Fdndim", 4),
        ("heston-put-s10", 1e-3, "fd-heston", "FdHeston", 2),
    ],
)
def test_against_a_peer(meter, report, peer_runs, case, rtol, peer, name, factor):
    ours = meter.price(case, rtol=rtol)
    report.add("Peers", ours.beside_peers(case, rtol))
    report.judge(
        Target(
            _work(case, rtol),
            f"{factor:.3g} times as fast as {name}",
            peer_runs.seconds(peer) / ours.seconds,
            "times",
            at_least=factor,
            detail=ours.detail,
            fault=ours.fault,
            shortfall=ours.shortfall,
        )
    )


@pytest.mark.parametrize(
    ("case", "limit"), [("max-call-5", None), pytest.param("max-call-500", 8, marks=slow)]
)
def test_in_its_own_process(meter, report, peer_runs, case, limit):
    pytest.importorskip("resource")
    watch = Stopwatch(measure.footprint, *cases.build(case), **meter.options())
    meter.race(watch)
    ours, work = watch.result, _work(case, 1e-3)
    flaws = {"fault": measure.fault(case, [ours]), "shortfall": measure.shortfall([ours])}
    targets = [goals.memory(work, ours.megabytes, **flaws)]
    if limit:
        detail = "{:.3g} s; {:.6g} to {:.6g}".format(ours.seconds, *ours.interval)
        targets.insert(0, _in_q(work, limit, ours.seconds, peer_runs.q, detail, **flaws))
    report.judge(*targets)
