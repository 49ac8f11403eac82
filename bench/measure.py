"""Clocks and checks that the benchmarks and the scripts share."""

import json
import os
import pickle
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from typing import NamedTuple

import cases
import ilattice as il

N_THREADS = 2  # every target is stated for two
OPTIONS = {"n_threads": N_THREADS, "progress": False}

_CHILD = """
import json, pickle, resource, sys, time
import ilattice as il
option, model, options = pickle.load(sys.stdin.buffer)
start = time.perf_counter()
result = il.price(option, model, **options)
seconds = time.perf_counter() - start
try:
    # Linux's rusage starts from the parent's peak, which would hide the child's own.
    peak = 1024 * int(next(x for x in open("/proc/self/status") if "VmHWM" in x).split()[1])
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak / 1e6, result.price, result.interval, result.converged]))
"""


class Stopwatch:
    """Calls a function, and keeps each call's time and the last result."""

    def __init__(self, function, *args, **options):
        self._call = lambda: function(*args, **options)
        self.times, self.result = [], None

    def __call__(self):
        start = time.perf_counter()
        self.result = self._call()
        self.times.append(time.perf_counter() - start)

    @property
    def seconds(self):
        """The best time: whatever else the machine does can only add to it."""
        return min(self.times)


def timed(function, *args, **options):
    """The `Stopwatch` of one call."""
    watch = Stopwatch(function, *args, **options)
    watch()
    return watch


def price(case, **options):
    """A case's `Result`. A missed tolerance is left to the caller, to be reported."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", il.ConvergenceWarning)
        return il.price(*cases.build(case), **OPTIONS | options)


def shrunk(options):
    """The same arguments of `price`, made cheap enough to run the code and time nothing."""
    settings = replace(options.get("settings", il.Settings()), n_points=256)
    return options | {"rtol": 0.1, "settings": settings}


class Footprint(NamedTuple):
    """A price from a process of its own. The memory includes Python's; the time does not."""

    seconds: float
    megabytes: float
    price: float
    interval: tuple[float, float]
    converged: bool


def run_python(code, *arguments, stdin=b""):
    """The JSON that ``code`` prints in a new interpreter."""
    # An installed package has its bytecode, so compiling must not count as importing.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, input=stdin, stdout=subprocess.PIPE, env=environment, check=True)
    return json.loads(done.stdout)


def footprint(contract, model, **options):
    """The `Footprint` of one price."""
    request = contract, model, OPTIONS | options
    return Footprint(*run_python(_CHILD, stdin=pickle.dumps(request)))


def reference(case):
    """The true price, or the middle of a published interval; None if the case has neither."""
    case = cases.lookup(case)
    return sum(case["interval"]) / 2 if "interval" in case else case.get("value")


def fault(case, results):
    """How one of these results is off the case's reference; empty if none is."""
    for result in results:
        if reference(case) is not None and not cases.agrees(result, case):
            return "{:.6g} to {:.6g} disagrees with {:.6g}".format(
                *result.interval, reference(case)
            )
    return ""


def shortfall(results):
    """How one of these results is wider than its tolerance; empty if none is."""
    for result in results:
        if not result.converged:
            return "not converged: {:.6g} to {:.6g}".format(*result.interval)
    return ""


def flaw(case, results):
    """Either of those, for work that has no goal to fall short of."""
    return fault(case, results) or shortfall(results)
