"""Seeds, threads, forks and Ctrl-C."""

import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import cases
import ilattice as il

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")

SETUP = """
import ilattice as il
model = il.BlackScholes([100] * 5, 0.2, 0.05, 0.1)
option = il.Option(il.Call(100, on=il.Max()), il.Bermudan.evenly(3, 9))
"""


@pytest.mark.parametrize("key", ["max-call-5", "max-call-10-uneven", "american-put-1"])
def test_same_bits_on_one_and_two_threads(key):
    one, two = (il.price(*cases.build(key), rtol=3e-3, n_threads=n) for n in (1, 2))
    assert one == two
    assert one.diagnostics == two.diagnostics


def test_zero_is_an_ordinary_seed():
    contract, before = cases.build("max-call-2-s100"), np.random.get_state()[1].copy()
    prices = [il.price(*contract, seed=seed).price for seed in (0, 0, 1, 2**80)]
    assert prices[0] == prices[1]
    assert len(set(prices)) == 3
    assert (np.random.get_state()[1] == before).all()


def test_python_threads_pricing_at_once():
    contracts = [cases.build(key) for key in ("max-call-3-s100", "basket-put-3")] * 2
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda pair: il.price(*pair, n_threads=2), contracts))
    assert together == [il.price(*pair) for pair in contracts[:2]] * 2


@posix
def test_a_forked_child_prices_after_its_parent():
    code = """
    import os
    first = il.price(option, model, n_threads=2)
    if os.fork() == 0:
        os._exit(int(il.price(option, model, n_threads=2) != first))
    raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    done = subprocess.run([sys.executable, "-c", SETUP + textwrap.dedent(code)], timeout=120)
    assert done.returncode == 0


@posix
def test_ctrl_c_stops_an_endless_run_and_leaves_the_library_working():
    code = """
    import signal
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        print("started", flush=True)
        il.price(option, model, settings=il.Settings(n_paths=2**32))
    except KeyboardInterrupt:
        print(il.price(option, model, rtol=0.01).converged)
    """
    command = [sys.executable, "-c", SETUP + textwrap.dedent(code)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "started\n"
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(1)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "True\n"
        finally:
            child.kill()
