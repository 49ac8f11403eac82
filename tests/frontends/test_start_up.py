"""What the import and each command load, and that lazy names act as plain ones."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from desk import EXAMPLES

import ilattice as il

COMMAND = """
import sys
from ilattice.frontends.cli import main
try:
    status = main(sys.argv[1:])
except SystemExit as stop:
    status = stop.code
print(*sys.modules)
sys.exit(status)
"""


def output(code, *arguments, stdin=b""):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, input=stdin, stdout=subprocess.PIPE, check=True).stdout.decode()


def modules_of_command(*arguments):
    return set(output(COMMAND, *arguments).splitlines()[-1].split())


@pytest.mark.parametrize("arguments", ["--help", "--version", "price --help"])
def test_help_loads_no_numerical_code(arguments):
    modules = modules_of_command(*arguments.split())
    assert "ilattice.frontends.cli" in modules
    assert modules.isdisjoint({"numpy", "scipy", "ilcore"})


def test_a_price_loads_no_plots_books_or_dask():
    modules = modules_of_command("price", EXAMPLES / "max_call.toml", "--rtol", 0.1)
    assert "ilcore" in modules
    assert modules.isdisjoint({"matplotlib", "distributed", "dask", "openpyxl", "pandas"})
    unused = ("plots", "books", "book_run", "cluster", "dispatch", "files.book")
    assert modules.isdisjoint(f"ilattice.frontends.{name}" for name in unused)


def test_every_name_is_listed_before_use_and_comes_with_a_star():
    code = "import ilattice; print(*dir(ilattice)); from ilattice import *; print(*globals())"
    listed, imported = output(code).splitlines()
    assert listed.split() == sorted(il.__all__)
    assert set(imported.split()) >= set(il.__all__)


def test_type_checkers_see_the_names_that_are_loaded():
    tree = ast.parse(Path(il.__file__).read_text(encoding="utf-8"))
    [branch] = [node for node in tree.body if isinstance(node, ast.If)]
    seen = {node.module: {alias.name for alias in node.names} for node in branch.body}
    loaded = {f"ilattice.{module}": set(names) for module, names in il._NAMES_BY_MODULE.items()}
    assert seen == loaded
    assert set(il.__all__) == {"__version__", "show_config"}.union(*loaded.values())


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'Cal'"):
        _ = il.Cal


def test_a_new_process_unpickles_a_trade():
    trade = il.Option(il.Put(1, il.Min()), il.American(1)), il.BlackScholes([1, 2], 0.2, 0)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    assert output(code, stdin=pickle.dumps(trade)).strip() == repr(trade)
