"""`price_many`, and the dispatch of jobs under it."""

import warnings
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import ilattice as il
from ilattice.frontends import books, dispatch
from ilattice.frontends.identity import trade_seed

MODEL = il.BlackScholes([100, 95], 0.2, 0.05)
TRADES = [
    (il.Option(il.Put(strike, on=il.Min()), il.Bermudan([0.5, 1])), MODEL)
    for strike in (95, 100, 105)
]


def intervals(trades, **arguments):
    return [result.interval for result in il.price_many(trades, rtol=0.02, **arguments)]


def test_numbers_follow_the_trade_and_the_seed_only():
    expected = intervals(TRADES)
    assert intervals(reversed(TRADES)) == expected[::-1]
    assert intervals(TRADES[1:2]) == expected[1:2]
    with ThreadPoolExecutor(2) as pool:
        assert intervals(TRADES, executor=pool) == expected
    assert set(intervals(TRADES, seed=1)).isdisjoint(expected)


def test_seeds_differ_by_trade_and_are_fixed_for_good():
    assert len({trade_seed(0, option) for option, _ in TRADES}) == 3
    assert trade_seed(0, TRADES[0][0]) == 271842408826568


def test_a_custom_payoff_gets_the_same_numbers_each_time():
    def trade():
        return il.Option(il.CustomPayoff(lambda s, t: s.min(axis=1)), il.European(1)), MODEL

    first, second = intervals([trade(), trade()])
    assert first == second


def test_a_bad_trade_holds_its_own_error():
    def broken(prices, time):
        raise KeyError("no fixing")

    custom = il.Option(il.CustomPayoff(broken), il.European(1))
    results = il.price_many([(custom, MODEL), TRADES[0], "trade"], rtol=0.02)
    assert [type(result) for result in results] == [KeyError, il.Result, TypeError]
    assert "trades[2]" in str(results[2])


def test_missed_tolerances_give_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = il.price_many(TRADES[:2], rtol=1e-9, atol=0, time_limit=0.02)
    assert [result.converged for result in results] == [False, False]
    assert [(warning.category, warning.filename) for warning in caught] == [
        (il.ConvergenceWarning, __file__)
    ]
    assert "2 of 2 trades" in str(caught[0].message)


def test_workers_take_one_thread_unless_told(monkeypatch):
    monkeypatch.setattr(books.Request, "price", lambda request, *trade: request.n_threads)
    with ThreadPoolExecutor(1) as pool:
        assert il.price_many(TRADES[:1], executor=pool) == [1]
        assert il.price_many(TRADES[:1], executor=pool, n_threads=2) == [2]
    assert il.price_many(TRADES[:1]) == [None]


def test_a_bar_shows_off_a_terminal_only_on_request(capsys):
    intervals(TRADES[:1])
    assert capsys.readouterr().err == ""
    intervals(TRADES[:1], progress=True)
    assert "0/1" in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments",
    [
        {"trades": TRADES[0]},
        {"trades": {"a": TRADES[0]}},
        {"executor": 4},
        {"rtol": -1},
        {"atol": "0"},
        {"seed": -1},
        {"n_threads": 0},
        {"time_limit": -1},
        {"progress": "yes"},
        {"settings": {}},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_a_bad_argument_is_raised_not_returned(arguments):
    with pytest.raises((TypeError, ValueError), match=next(iter(arguments))):
        il.price_many(**{"trades": TRADES} | arguments)


def test_jobs_are_drawn_only_as_room_is_made(monkeypatch):
    monkeypatch.setattr(dispatch, "MAX_IN_FLIGHT", 4)
    drawn = []
    jobs = ((drawn.append(i) or i, int) for i in range(50))
    with ThreadPoolExecutor(2) as pool:
        ahead = [len(drawn) - n for n, _ in enumerate(dispatch.as_finished(jobs, pool))]
    assert len(ahead) == 50
    assert max(ahead) <= 4


def test_results_outlive_an_executor_that_stops():
    pool = ThreadPoolExecutor(1)

    def jobs():
        yield "before", int
        pool.shutdown()
        yield "after", int

    outcomes = dict(dispatch.as_finished(jobs(), pool))
    assert outcomes["before"] == 0
    assert isinstance(outcomes["after"], RuntimeError)


def test_a_lost_dask_scheduler_fails_its_trades_instead_of_hanging():
    executor = SimpleNamespace(
        submit=lambda job: Future(), _client=SimpleNamespace(status="closed")
    )
    [(_, outcome)] = dispatch.as_finished([("trade", int)], executor)
    assert isinstance(outcome, CancelledError)
