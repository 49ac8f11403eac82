"""Holds BLAS to one thread while any call is running: its pool would fight OpenMP's."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: LibController, n_threads: int) -> None:
    # Since 3.8, threadpoolctl ignores every thread but the first that set OpenBLAS's limit. The
    # call that ends last may be on another one, so the right is taken here and then given up.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(n_threads)
    release(force=True)


class _SerialBlas:
    """A limit for the whole process is lifted by the last call; one per thread, by each call."""

    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._n_calls = 0
        self._original: dict[LibController, int] = {}
        self._per_thread: set[LibController] = set()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            found = {library: library.get_num_threads() or 1 for library in _libraries()}
            if self._n_calls == 0:
                self._original = found
            for library, n_threads in found.items():
                if n_threads > 1:
                    if self._n_calls:  # the other call's limit does not show here
                        self._per_thread.add(library)
                    _set_threads(library, 1)
            self._n_calls += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_calls = max(self._n_calls - 1, 0)
                for library, n_threads in found.items():
                    if library in self._per_thread:
                        _set_threads(library, n_threads)
                    elif self._n_calls == 0:
                        _set_threads(library, self._original.get(library, n_threads))


serial_blas = _SerialBlas()
