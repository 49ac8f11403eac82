"""Compiled kernels of ilattice. They know arrays, not options, and are not a public API."""

import os
from importlib import import_module

# Linux's PF_FORKNOEXEC, and the place of the flags among the fields that follow a process's name.
_FORKED_WITHOUT_EXEC, _FLAGS_FIELD = 0x40, 6


def _about_this_process(name: str) -> bytes:
    try:
        with open(f"/proc/self/{name}", "rb") as file:
            return file.read()
    except OSError:  # not Linux
        return b""


def _is_a_fork() -> bool:
    fields = _about_this_process("stat").rpartition(b")")[2].split()
    return bool(fields) and bool(int(fields[_FLAGS_FIELD]) & _FORKED_WITHOUT_EXEC)


def _libgomps() -> set[bytes]:
    """The names of those that are loaded. A wheel has its own copy, under another name."""
    words = _about_this_process("maps").split()
    return {word for word in words if word.rpartition(b"/")[2].startswith(b"libgomp")}


def _load() -> None:
    inherited = _libgomps() if _is_a_fork() else set()
    # By default libgomp's idle threads spin for milliseconds, which makes short parallel regions
    # ten times slower on a busy machine. It reads this once, as it loads.
    sets_spin = {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"}.isdisjoint(os.environ)
    if sets_spin:
        os.environ["GOMP_SPINCOUNT"] = "2000"
    try:
        simd = import_module("ilcore.simd")
    finally:
        if sets_spin:
            del os.environ["GOMP_SPINCOUNT"]
    # The kernels see only forks that come after this. If they share a libgomp that was here
    # before, a parent may have started its threads.
    if inherited and inherited == _libgomps():
        simd._after_fork()


_load()
