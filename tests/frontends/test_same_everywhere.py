"""One 200-trade book gives the same numbers however it is run, and whatever befalls the run."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from desk import MARKET, cheap_rows, read_rows, write_book

import ilattice as il
from ilattice.frontends.cli import main
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market

N_TRADES = 200
RTOL = 0.02


@pytest.fixture(scope="module")
def trades(tmp_path_factory):
    return write_book(tmp_path_factory.mktemp("book"), cheap_rows(N_TRADES))


def arguments(trades, output, *flags):
    return list(
        map(str, ["book", trades, "--market", MARKET, "-o", output, "--rtol", RTOL, *flags])
    )


@pytest.fixture(scope="module")
def serial(trades):
    output = trades.with_name("serial.csv")
    assert main(arguments(trades, output)) == 0
    assert len({row["price"] for row in read_rows(output)}) == N_TRADES
    return output


def n_written(output):
    return output.read_bytes().count(b"\n") - 1 if output.exists() else 0


def wait_for_rows(output, count, running):
    while n_written(output) < count:
        assert running()
        time.sleep(0.005)


def test_on_a_process_pool(trades, serial):
    book = [row.trade for row in Book(trades, read_market(MARKET))]
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        results = il.price_many(book, executor=pool, rtol=RTOL)
    assert [[result.price, *result.interval] for result in results] == [
        [float(row[key]) for key in ("price", "low", "high")] for row in read_rows(serial)
    ]


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_after_ctrl_c_a_kill_and_a_resume(trades, serial, tmp_path, command):
    output = tmp_path / "prices.csv"
    resume = arguments(trades, output, "--resume")
    # A test run in the background inherits an ignored SIGINT, and would pass that on.
    script = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('ilattice', run_name='__main__')"
    )
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        with subprocess.Popen(
            [sys.executable, "-c", script, *resume], stderr=subprocess.PIPE
        ) as run:
            wait_for_rows(output, n_written(output) + 10, lambda: run.poll() is None)
            run.send_signal(stop)
            assert b"Traceback" not in run.communicate()[1]
        assert run.returncode == status
    n_kept = n_written(output)
    assert 20 <= n_kept < N_TRADES
    assert f"kept {n_kept} of {N_TRADES} rows" in command(*resume).err
    assert output.read_bytes() == serial.read_bytes()


def test_on_dask_with_a_worker_killed(trades, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    output = tmp_path / "prices.csv"
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Without a dashboard there is still a health endpoint, on a fixed port by default.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    )
    with ThreadPoolExecutor(1) as thread, cluster:
        # On a busy machine, the cluster forgets a worker that is slow to come back.
        nanny = cluster.workers[0]
        victim = nanny.pid
        flags = ("--scheduler", cluster.scheduler_address)
        run = thread.submit(main, arguments(trades, output, *flags))
        wait_for_rows(output, 10, lambda: not run.done())
        os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert n_written(output) < N_TRADES
        assert run.result(timeout=300) == 0
        assert nanny.pid != victim
    assert output.read_bytes() == serial.read_bytes()
