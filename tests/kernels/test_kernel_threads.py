"""Threads change no bit, and a forked child does not hang."""

import multiprocessing
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import descendant_inputs as cases
import kernel_inputs as inputs
from ilcore import search, simd
from ilcore.clusters import normals
from ilcore.diffusion import qe_step
from ilcore.least_squares import Sample
from ilcore.mixture import Terms, evaluate
from ilcore.refinement import refine
from plan_inputs import with_plan


def _kernels():
    """Each kernel as a function of its threads, on enough work to use them."""
    rng = np.random.default_rng(2)
    feature_map, prices = inputs.FEATURE_MAPS["pairs"], inputs.prices(rng, 5001, 9)
    params, candidates = inputs.params(rng, 16, 2, 4), inputs.rows(rng, 9, 2, 4)
    terms, points = Terms(params, np.zeros(4), 2), rng.normal(size=(4, 20001)).astype(np.float32)
    fractions, shifts = inputs.bits(rng, 5, 1024), inputs.bits(rng, 21, 5)
    problem = inputs.problem(rng, 8256, 4)
    soft = inputs.FEATURE_MAPS["soft-two-rows"]
    diffusion = inputs.diffusion(rng, 11001, 3)

    def sample(n_threads, penalty=0):
        return Sample(*problem, n_threads, penalty)

    def means_under(move, name="pairs", ends=None, is_turned=False, **value):
        edges = [0, 0, *range(1, 90, 3)]
        case = cases.case(rng, inputs.FEATURE_MAPS[name], move, edges, 256, **value)
        if is_turned:
            case["sphere"] = cases.sphere(rng, 9, 256)
        if ends:
            case = with_plan(rng, case, ends)
        arguments = cases.arguments(case)
        return lambda n: np.append(*cases.means(**arguments, n_threads=n))

    band, hidden = cases.band(rng, 9, 1), {"own_variances": True, "n_squarings": 2}

    return {
        "features": lambda n: np.vstack(cases.stored(feature_map, None, prices, n)),
        "soft-ranks": lambda n: np.vstack(cases.stored(soft, inputs.HINGE, prices, n)),
        "evaluate": lambda n: evaluate(terms, points, n),
        "normals": lambda n: normals(fractions, shifts, True, n),
        "means": means_under(cases.driven_by(rng, 9, 4)),
        "turned": means_under(cases.paying(rng, 9), is_turned=True),
        "payments": means_under(cases.paying(rng, 9), band=band),
        "square-root": means_under(
            cases.square_root(rng, 9), "third", band=band, vols=cases.vols(rng, 9), **hidden
        ),
        "tabulated": means_under(cases.tabulated(rng, 9), band=band),
        "one-observation": means_under(cases.lognormal(rng, 9), ends=[0]),
        "observed-steps": means_under(
            cases.with_dividends(rng, cases.stepped(rng, 9, 4)), ends=[0, 2, 3]
        ),
        "qe-step": lambda n: qe_step(**diffusion, n_threads=n),
        "error": lambda n: np.array(sample(n).error(params, 2)),
        "extend": lambda n: search.extend(sample(n), params, 2, candidates, 3),
        "relax": lambda n: search.relax(sample(n), params, 2, candidates, 50),
        "refine": lambda n: np.hstack(refine(sample(n), params, 2, 512, 1e-2, 4)),
        "prune": lambda n: search.prune(sample(n), params, 2, 50),
        "penalised-error": lambda n: np.array(sample(n, 3).error(params, 2)),
        "penalised-extend": lambda n: search.extend(sample(n, 3), params, 2, candidates, 3),
        "penalised-refine": lambda n: np.hstack(refine(sample(n, 3), params, 2, 512, 1e-2, 4)),
    }


KERNELS = _kernels()
each_kernel = pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)


@each_kernel
@pytest.mark.usefixtures("instruction_set")
def test_threads_change_no_bit(kernel):
    alone = kernel(1)
    assert np.isfinite(alone).all()
    assert kernel(2).tobytes() == kernel(3).tobytes() == alone.tobytes()


@each_kernel
def test_these_sizes_start_a_second_thread(kernel):
    tasks = Path("/proc/self/task")
    has_gomp = any(pool["prefix"] == "libgomp" for pool in threadpool_info())
    if not (simd.has_openmp() and has_gomp and tasks.exists()):
        pytest.skip("counts libgomp's threads on Linux")

    def n_started(n_threads):
        before = set(tasks.iterdir())
        kernel(n_threads)
        return len(set(tasks.iterdir()) - before)

    # libgomp keeps a pool for each calling thread, so a new caller starts with none.
    with ThreadPoolExecutor(1) as caller:
        assert list(caller.map(n_started, [1, 2])) == [0, 1]


@each_kernel
def test_two_callers_do_not_disturb_each_other(kernel):
    with ThreadPoolExecutor(2) as callers:
        assert {found.tobytes() for found in callers.map(kernel, [2] * 4)} == {kernel(1).tobytes()}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_runs_on_one_thread():
    expected = KERNELS["means"](2).tobytes()

    def child():
        sys.exit(KERNELS["means"](2).tobytes() != expected or simd.default_threads() != 1)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(60)
    status = process.exitcode
    process.kill()
    assert status == 0
