"""A time limit, on a clock that runs by the work done, so that nothing here is timed."""

from types import SimpleNamespace

import pytest

import cases
import everyday
import ilattice as il
from ilattice.method import budget
from ilattice.method.fitting import induction
from ilattice.method.risk import walks

pytestmark = pytest.mark.filterwarnings("ignore::ilattice.ConvergenceWarning")


@pytest.fixture
def clock(monkeypatch):
    """A unit of work takes a second."""
    now = SimpleNamespace(seconds=0.0)
    spend = budget.Budget.spend

    def spend_and_tick(self, n_operations):
        now.seconds += n_operations / budget.OPERATIONS_PER_WORK
        spend(self, n_operations)

    monkeypatch.setattr(budget.Budget, "spend", spend_and_tick)
    for module in (budget, induction):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    return now


def width(result):
    return (result.interval[1] - result.interval[0]) / result.price


def test_the_time_is_used_and_kept(clock):
    result = il.price(*cases.build("american-worst-put-3"), rtol=1e-5, time_limit=2)
    assert 1.6 < clock.seconds < 2.2
    assert width(result) < 2e-3
    assert cases.agrees(result, "american-worst-put-3")
    assert "time_limit=2" in result.advice


def test_a_long_first_fit_shrinks_to_leave_a_useful_answer(clock):
    result = il.price(*cases.build("weekly-spread-call-3"), time_limit=0.8)
    assert clock.seconds < 1.0
    assert result.diagnostics[0].time == pytest.approx(1 / 52)
    assert width(result) < 5e-3
    assert cases.agrees(result, "weekly-spread-call-3")


def test_with_too_little_time_for_every_date_the_fitted_ones_are_spread(clock):
    widths = []
    for seed in range(5):  # as one may misjudge its pace, and fit far fewer
        result = il.price(*cases.build("weekly-spread-call-3"), time_limit=0.15, seed=seed)
        times = [date.time for date in result.diagnostics]
        assert len(times) < 100
        assert times[0] < 0.1 * times[-1]
        assert cases.agrees(result, "weekly-spread-call-3")
        widths.append(width(result))
    assert sorted(widths)[-2] < 5e-2


@pytest.mark.parametrize("limit", [0.03, 0.1])
def test_a_hurried_closed_form_is_still_true(clock, limit):
    settings = il.Settings(propagation="analytic")
    result = il.price(*cases.build("max-call-2-s100"), time_limit=limit, settings=settings)
    assert cases.agrees(result, "max-call-2-s100")


@pytest.mark.parametrize(
    "contract",
    [
        pytest.param(everyday.contract(0, 8)[1:], marks=pytest.mark.exhaustive),
        (
            il.Option(il.Put(100, on=il.Basket()), il.European(2)),
            il.Heston([100] * 100, 0.04, 2, 0.04, 0.5, -0.6, 0.03, correlation=0.3),
        ),
    ],
    ids=["local vol", "100 Heston assets"],
)
def test_stepped_models_keep_the_limit(clock, contract):
    result = il.price(*contract, rtol=1e-4, time_limit=2)
    assert clock.seconds < 2.4
    assert width(result) < 0.05


def test_a_fit_leaves_time_for_the_bounds_on_a_thousand_dates(clock):
    words, option, model = everyday.contract(729, 24)
    assert words == "20 assets|dividends|american|best put|2y"
    il.price(option, model, time_limit=2)
    assert clock.seconds < 2.3


def test_the_advice_names_the_largest_part_of_the_width(clock):
    result = il.price(*cases.build("american-max-put-2"), time_limit=0.7)
    assert "extrapolation to continuous exercise" in result.advice


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(1, 13))
def test_a_small_fit_does_not_run_away_over_many_dates(clock, seed):
    result = il.price(*cases.build("weekly-spread-call-3"), time_limit=0.8, seed=seed)
    assert width(result) < 1e-2
    assert cases.agrees(result, "weekly-spread-call-3")


def test_a_notes_outcomes_keep_the_limit_and_say_what_it_cost(clock, monkeypatch):
    monkeypatch.setattr(walks, "monotonic", lambda: clock.seconds)
    days = [k / 252 for k in range(1, 757)]
    note = il.Note([100] * 2, days[62::63], coupon=0.02, autocall=1.2, knock_in=0.7, watch=days)
    result = il.price(note, il.BlackScholes([100] * 2, 0.25, 0.03), rtol=1e-2, time_limit=0.03)
    started = clock.seconds
    hurried = result.outcomes()
    assert clock.seconds - started < 0.033
    whole = result.outcomes(n_paths=2**16)
    assert hurried.end_probabilities.sum() == pytest.approx(1)
    assert hurried.stderr.loss_probability > 1.5 * whole.stderr.loss_probability
    miss = abs(hurried.loss_probability - whole.loss_probability)
    assert miss < 4 * hurried.stderr.loss_probability


@pytest.mark.parametrize(
    ("n_assets", "n_dates", "n_rights", "limit", "message"),
    [
        (2000, 10_000, 1, None, "2,000 asset.* on 10,000 dates .* pass time_limit="),
        (1, 8760, 2000, None, "2,000 right.* on 8,760 dates"),
        (1, 2000, 1000, 3, "past time_limit=3"),
    ],
)
def test_sizes_that_cannot_finish_are_refused_before_any_work(
    clock, n_assets, n_dates, n_rights, limit, message
):
    option = il.Option(il.Put(100, on=il.Max()), il.Bermudan.evenly(1, n_dates), n_rights=n_rights)
    with pytest.raises(ValueError, match=message):
        il.price(option, il.BlackScholes([100] * n_assets, 0.2, 0.03), time_limit=limit)
    assert clock.seconds == 0
