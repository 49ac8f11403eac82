"""The quick subset that compare.py times. Prints seconds by workload, as JSON.

It keeps to the public API, so that it runs against other revisions too.
"""

import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import cases
import ilattice as il
import measure


def _sizes(n_points, n_descendants, n_terms, n_paths):
    settings = il.Settings(
        n_points=n_points, n_descendants=n_descendants, n_terms=n_terms, n_paths=n_paths
    )
    return {"rtol": 0.5, "settings": settings}


# Fixed sizes time the code. n_terms is only a cap, so where the time rests on it, it is one that
# every fit reaches. A tolerance times the method too, over seeds, as any change to the random
# numbers deals each seed another amount of work.
WORKLOADS = {
    "max-call-5, mostly the fit": ("max-call-5", _sizes(8192, 128, 16, 256), 1),
    "max-call-5, mostly the bounds": ("max-call-5", _sizes(512, 256, 3, 16384), 1),
    "max-call-100, fixed sizes": ("max-call-100", _sizes(1024, 128, 8, 2048), 1),
    "30 uneven assets, fixed sizes": (cases.uneven_30("min"), _sizes(1024, 128, 8, 2048), 1),
    "American put on 5, fixed sizes": ("american-geometric-put-5", _sizes(512, 64, 8, 1024), 1),
    "max-call-5 to rtol=1e-3, 5 seeds": ("max-call-5", {}, 5),
    "max-call-2-s100 to rtol=1e-3, 5 seeds": ("max-call-2-s100", {}, 5),
}


def main(small):
    measure.price("max-call-2-s100", rtol=0.1)  # starts the threads
    seconds = {}
    for name, (case, options, n_seeds) in WORKLOADS.items():
        if small:
            options, n_seeds = _sizes(256, 64, 4, 256), 1
        runs = [measure.timed(measure.price, case, seed=seed, **options) for seed in range(n_seeds)]
        if fault := measure.flaw(case, [run.result for run in runs]):
            sys.exit(f"{name}: {fault}")
        seconds[name] = sum(run.seconds for run in runs)
    print(json.dumps(seconds))


if __name__ == "__main__":
    main("--small" in sys.argv[1:])
