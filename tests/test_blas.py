"""BLAS is held to one thread during a call, and left as it was found."""

import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from threadpoolctl import ThreadpoolController

import ilattice as il
from ilattice import blas
from ilattice.models.smile import fit


def overlap(work):
    """Runs ``work(wait)`` on two threads, of which the first to start is the first to end.

    Both stay alive to the end, as a pool's do.
    """
    started = [threading.Event(), threading.Event()]
    first_ended = threading.Event()

    def first():
        work(lambda: (started[0].set(), started[1].wait(30)))
        first_ended.set()

    def second():
        started[0].wait(30)
        work(lambda: (started[1].set(), first_ended.wait(30)))

    with ThreadPoolExecutor(2) as pool:
        for future in [pool.submit(first), pool.submit(second)]:
            future.result()


def test_prices_on_two_threads_leave_blas_as_they_found_it():
    libraries = ThreadpoolController().select(user_api="blas")
    before = [library.num_threads for library in libraries.lib_controllers]
    during = []

    def work(wait):
        def payoff(prices, time):
            wait()
            during.extend(library.num_threads for library in libraries.lib_controllers)
            return prices[:, 0]

        option = il.Option(il.CustomPayoff(payoff), il.European(1))
        il.price(option, il.BlackScholes(100, 0.2, 0.05), rtol=0.1)

    overlap(work)
    assert set(during) == {1}
    assert [library.num_threads for library in libraries.lib_controllers] == before


def test_a_smile_is_calibrated_on_one_thread(monkeypatch):
    descend, during = fit._descend, set()

    def watched(*arguments):
        libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        during.update(library.num_threads for library in libraries)
        return descend(*arguments)

    monkeypatch.setattr(fit, "_descend", watched)
    with ThreadpoolController().limit(limits=2, user_api="blas"):
        il.LocalVol(100, il.ImpliedVols([0.7], [90, 100, 110], [[0.213, 0.2, 0.194]]), 0.01)
    assert during == {1}


def test_a_limit_that_is_per_thread_is_set_and_lifted_on_each(monkeypatch):
    class PerThread(threading.local):
        n_threads = 4

        def get_num_threads(self):
            return self.n_threads

        def set_num_threads(self, n_threads):
            self.n_threads = n_threads

    library, seen = PerThread(), []
    monkeypatch.setattr(blas, "_libraries", lambda: [library])

    def work(wait):
        with blas.serial_blas():
            wait()
            inside = library.n_threads
        seen.append((inside, library.n_threads))

    overlap(work)
    assert seen == [(1, 4), (1, 4)]


def test_the_oldest_threadpoolctl_allowed_finds_numpy_2s_blas():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    (least,) = (x.split(">=")[1] for x in project["dependencies"] if x.startswith("threadpoolctl"))
    assert tuple(map(int, least.split("."))) >= (3, 5)
