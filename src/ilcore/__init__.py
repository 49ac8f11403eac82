"""Compiled kernels of ilattice. They know arrays, not options, and are not a public API."""

import os
from importlib import import_module

# By default libgomp's idle threads spin for milliseconds, which makes short parallel regions ten
# times slower on a busy machine. It reads this once, as it loads.
if {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"}.isdisjoint(os.environ):
    os.environ["GOMP_SPINCOUNT"] = "2000"
    try:
        import_module("ilcore.simd")
    finally:
        del os.environ["GOMP_SPINCOUNT"]
