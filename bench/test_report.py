"""Which figures fail a run. Nothing here is timed."""

import json

import pytest

import goals
from everyday import Row
from report import CLOSE_MARGIN, MARGIN, Baseline, Report, Target

TIME = Target("a price", "at most 2 Q", 3.0, "Q", at_most=2)
GAIN = Target("a race", "4 times as fast", 3.0, "times", at_least=4)
WRONG = TIME._replace(figure=1.0, fault="off its reference")
WIDE = TIME._replace(figure=1.0, shortfall="not converged")


@pytest.mark.parametrize(
    ("target", "recorded", "verdict"),
    [
        (TIME, None, "not yet met"),
        (TIME, 30.0, "not yet met"),
        (TIME, 1.01 * 3 / MARGIN, "not yet met"),
        (TIME, 0.99 * 3 / MARGIN, "regressed"),
        (TIME._replace(margin=CLOSE_MARGIN), 0.99 * 3 / CLOSE_MARGIN, "regressed"),
        (TIME._replace(figure=2.0), 0.1, "met"),
        (GAIN, None, "not yet met"),
        (GAIN, 0.3, "not yet met"),
        (GAIN, 0.99 * 3 * MARGIN, "not yet met"),
        (GAIN, 1.01 * 3 * MARGIN, "regressed"),
        (GAIN._replace(figure=4.0), 40.0, "met"),
        (WIDE, None, "not yet met"),
        (WIDE, 30.0, "regressed"),
        (WRONG, None, "wrong"),
        (WRONG._replace(shortfall="not converged"), None, "wrong"),
    ],
)
def test_verdict(target, recorded, verdict):
    assert target.verdict(True, recorded) == verdict


def test_a_small_run_judges_prices_but_not_times():
    verdicts = [target.verdict(False, 0.1) for target in (TIME, WRONG, WIDE)]
    assert verdicts == ["not judged", "wrong", "regressed"]


def test_a_goal_not_yet_met_is_printed_with_its_figure():
    report = Report(True, {TIME.key: 2.5})
    report.judge(TIME, TIME._replace(work="a stopped price", is_cut=True))
    assert "| a price | at most 2 Q | 3 Q | 2.5 | not yet met |" in report.markdown()
    assert "| a stopped price | at most 2 Q | over 3 Q |  | not yet met |" in report.markdown()


@pytest.mark.parametrize(("target", "verdict"), [(TIME, "regressed"), (WRONG, "wrong")])
def test_a_failure_is_raised_and_still_saved(tmp_path, target, verdict):
    report = Report(True, {TIME.key: 1.0})
    with pytest.raises(AssertionError, match=f"a price.*{verdict}"):
        report.judge(target, GAIN)
    path = report.save(tmp_path)
    saved = json.loads(path.read_text())["targets"]
    assert [each["verdict"] for each in saved] == [verdict, "not yet met"]
    assert f"| {verdict} |" in path.with_suffix(".md").read_text()


def test_recording_keeps_other_targets_and_other_instruction_sets(tmp_path):
    path = tmp_path / "baseline.json"
    Baseline(path, "avx512").record([TIME, GAIN])
    Baseline(path, "avx2").record([TIME._replace(figure=6.0)])
    Baseline(path, "avx512").record([TIME._replace(figure=2.5)])
    assert Baseline(path, "avx512").figures == {TIME.key: 2.5, GAIN.key: 3.0}
    assert Baseline(path, "avx2").figures == {TIME.key: 6.0}
    assert Baseline(path, "portable").figures == {}


@pytest.mark.parametrize(("target", "figures"), [(WRONG, {TIME.key: 3.0}), (WIDE, {})])
def test_the_time_of_a_flawed_price_is_not_recorded(tmp_path, target, figures):
    path = tmp_path / "baseline.json"
    Baseline(path, "avx2").record([TIME])
    Baseline(path, "avx2").record([target])
    assert Baseline(path, "avx2").figures == figures


def _rows(*seconds, n_wide=0):
    """Those that did not converge gave up at once."""
    return [Row("", True, s, 0.0) for s in seconds] + [Row("", False, 0.0, 1.0)] * n_wide


@pytest.mark.parametrize(
    ("rows", "measured", "verdict"),
    [
        (_rows(1, 2, 50), "1 Q", "met"),
        (_rows(1, 2.5, n_wide=1), "1.25 Q", "not yet met"),
        (_rows(1, 40, 50), "over 1.5 Q", "not yet met"),
        (_rows(1, n_wide=2), "over 1.5 Q", "not yet met"),
    ],
)
def test_a_median_under_a_time_limit(rows, measured, verdict):
    target = goals.quantile("", "", rows, limit=3.0, q=2.0, share=0.5, at_most=1)
    assert (target.measured, target.verdict(True)) == (measured, verdict)


@pytest.mark.parametrize(("n_wide", "verdict"), [(5, "met"), (6, "not yet met")])
def test_converging_late_does_not_count(n_wide, verdict):
    rows = _rows(*[1] * (119 - n_wide), 4, n_wide=n_wide)
    assert goals.converging("", "", rows, limit=3.0, percent=95).verdict(True) == verdict
