"""The choice of instruction set and of threads, and what show_config() says of them."""

import os
import subprocess
import sys

import pytest

import ilattice as il
from ilcore import simd

SWITCHES = {"ILATTICE_SIMD", "OMP_NUM_THREADS", "GOMP_SPINCOUNT", "OMP_WAIT_POLICY"}


def python(*arguments, **switches):
    clean = {name: value for name, value in os.environ.items() if name not in SWITCHES}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=clean | switches, capture_output=True, text=True)


def run(code, **switches):
    return python("-c", f"import os; from ilcore import simd; {code}", **switches)


def test_the_best_set_is_the_default():
    names = simd.available()
    assert names == [name for name in ("avx512", "avx2") if name in names] + ["portable"]
    assert run("print(simd.active())").stdout.strip() == names[0]


@pytest.mark.parametrize("name", simd.available())
def test_the_environment_forces_a_set(name):
    assert run("print(simd.active())", ILATTICE_SIMD=f" {name.upper()}").stdout.strip() == name


def test_an_unknown_set_is_refused_with_the_choices():
    done = run("", ILATTICE_SIMD="mmx")
    assert done.returncode == 1
    assert "ILATTICE_SIMD='mmx'" in done.stderr
    assert ", ".join(simd.available()) in done.stderr


@pytest.mark.parametrize("use", ["BlackScholes", "price", "show_config()"])
def test_an_unknown_set_is_refused_at_first_use(use):
    done = python("-c", f"import ilattice; ilattice.{use}", ILATTICE_SIMD="mmx")
    assert "ValueError: ILATTICE_SIMD='mmx'" in done.stderr


def test_the_command_refuses_an_unknown_set_in_one_line():
    done = python("-m", "ilattice", "price", "trade.toml", ILATTICE_SIMD="mmx")
    assert done.returncode == 2
    [line] = done.stderr.splitlines()
    assert line.startswith("ilattice: error: ILATTICE_SIMD='mmx'")


def test_show_config_names_the_set_in_use(instruction_set, capsys):
    il.show_config()
    text = capsys.readouterr().out
    assert f"instruction set: {instruction_set} (" in text
    assert ("without OpenMP" in text) != simd.has_openmp()


def test_show_config_follows_the_environment():
    done = python("-c", "import ilattice; ilattice.show_config()", OMP_NUM_THREADS="3")
    assert f"threads: {3 if simd.has_openmp() else 1} (" in done.stdout


@pytest.mark.parametrize(("switches", "spins"), [({}, "2000"), ({"GOMP_SPINCOUNT": "7"}, "7")])
def test_idle_threads_spin_briefly_unless_told_otherwise(switches, spins):
    done = run("print(os.environ.get('GOMP_SPINCOUNT'))", OMP_DISPLAY_ENV="verbose", **switches)
    assert done.stdout.strip() == str(switches.get("GOMP_SPINCOUNT"))
    if "GOMP_SPINCOUNT" in done.stderr:  # only libgomp has one
        assert f"GOMP_SPINCOUNT = '{spins}'" in done.stderr
