"""Dask's cache of results, and a scheduler that lacks ilattice."""

import os
import subprocess
import sys

import pytest
from desk import MARKET, cheap_rows, write, write_book

import ilattice as il

distributed = pytest.importorskip("distributed")

MODEL = il.BlackScholes(100, 0.2, 0)
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

SCHEDULER_WITHOUT_ILATTICE = f"""
import asyncio, sys
from distributed import Scheduler

sys.modules["ilattice"] = None

async def serve():
    async with Scheduler(port=0, **{LOCAL}) as scheduler:
        print(scheduler.address, flush=True)
        await asyncio.to_thread(sys.stdin.read)

asyncio.run(serve())
"""


def coupon(prices, time):
    return 0 * prices[:, 0] + float(os.environ["COUPON"])


def test_a_payoff_that_reads_outside_state_is_priced_afresh(monkeypatch, dask_client):
    trades = [(il.Option(il.CustomPayoff(coupon), il.European(1)), MODEL)]
    # Dask forgets a result soon after its future is dropped. Holding them removes that race.
    held = []
    submit = dask_client.submit

    def submit_and_hold(*arguments, **keywords):
        held.append(submit(*arguments, **keywords))
        return held[-1]

    monkeypatch.setattr(dask_client, "submit", submit_and_hold)
    for amount in (1, 2, 3, 4):
        monkeypatch.setenv("COUPON", str(amount))
        [result] = il.price_many(trades, executor=dask_client.get_executor(), rtol=0.02)
        assert result.price == pytest.approx(amount, rel=0.02)


def test_a_result_is_kept_if_its_worker_dies_just_after_sending_it(monkeypatch, dask_client):
    monkeypatch.setattr(distributed.Future, "status", "lost")
    option = il.Option(il.Put(100), il.European(1))
    [result] = il.price_many([(option, MODEL)], executor=dask_client.get_executor(), rtol=0.02)
    assert result.interval == il.price_many([(option, MODEL)], rtol=0.02)[0].interval


@pytest.fixture(scope="module")
def bare_scheduler():
    with subprocess.Popen(
        [sys.executable, "-c", SCHEDULER_WITHOUT_ILATTICE],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        yield process.stdout.readline().strip()


def test_the_command_says_once_that_the_scheduler_lacks_ilattice(bare_scheduler, command, tmp_path):
    trades = write_book(tmp_path, cheap_rows(3))
    output = write(tmp_path / "prices.csv", "earlier prices\n")
    flags = ("-o", output, "--overwrite", "--scheduler", bare_scheduler)
    done = command("book", trades, "--market", MARKET, *flags)
    assert done.status == 2
    [line] = done.err.splitlines()
    assert f"scheduler at {bare_scheduler} cannot import ilattice" in line
    assert output.read_text() == "earlier prices\n"


def test_price_many_raises_it_once(bare_scheduler):
    trades = [(il.Option(il.Put(100), il.European(1)), MODEL)] * 3
    with (
        distributed.Client(bare_scheduler, set_as_default=False) as client,
        pytest.raises(ImportError, match="install the same version there"),
    ):
        il.price_many(trades, executor=client.get_executor())
