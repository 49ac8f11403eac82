"""Seeds, threads, forks and Ctrl-C."""

import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import cases
import ilattice as il
from ilcore import simd

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")

SETUP = """
import ilattice as il
model = il.BlackScholes([100] * 5, 0.2, 0.05, 0.1)
option = il.Option(il.Call(100, on=il.Max()), il.Bermudan.evenly(3, 9))
"""
# A parallel region of two threads, as another package would run.
OTHER_TEAM = """
import ctypes
nothing = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
ctypes.CDLL("libgomp.so.1").GOMP_parallel(nothing, None, 2, 0)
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


@pytest.mark.skipif(sys.platform != "linux" or not simd.has_openmp(), reason="needs libgomp")
@pytest.mark.parametrize(("parent", "n_threads"), [(OTHER_TEAM, 1), ("", 2)], ids=["used", "not"])
def test_a_child_that_loads_the_kernels_is_serial_only_if_its_parent_had_openmp(parent, n_threads):
    if "libgomp.so" not in Path("/proc/self/maps").read_text():
        pytest.skip("the kernels have an OpenMP runtime of their own")
    fork = """
    import os, signal, sys
    import ilattice
    assert "ilcore" not in sys.modules
    if os.fork() != 0:
        raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
    signal.alarm(60)
    """
    child = "il.price(option, model, rtol=0.01, n_threads=2); il.show_config()"
    command = [sys.executable, "-c", parent + textwrap.dedent(fork) + SETUP + child]
    printed = subprocess.check_output(command, text=True, env=os.environ | {"OMP_NUM_THREADS": "2"})
    assert f"threads: {n_threads} " in printed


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
