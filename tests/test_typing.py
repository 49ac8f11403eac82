"""What a type checker makes of the public signatures."""

import ast
import dataclasses
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ilattice as il
from ilattice.frontends.files.market.vol_table import VolTable

PREAMBLE = """
import dataclasses
from decimal import Decimal
from typing import assert_type

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import ilattice as il

Array = NDArray[np.float64]

class Series:
    def __array__(self, dtype: None = None) -> Array: return np.ones(2)
    def __len__(self) -> int: return 2

def skew(prices: Array, time: float) -> Array: return 2 / np.sqrt(prices)
def words(prices: Array, time: float) -> str: return "abc"

class Range(il.Underlying):
    def level(self, prices: Array) -> Array: return np.ptp(prices, axis=1)

curve = il.Curve([1, 2], [0.1, 0.2])
model = il.BlackScholes(100, 0.2, 0.05)
option = il.Option(il.Put(100), il.American(1))
note = il.Note(100, [0.5, 1])
""".splitlines()

ACCEPTED = [
    "il.BlackScholes([100, 95.5], (0.2, 0.3), 0, [0, 0.1], 0.3)",
    "il.BlackScholes(np.arange(1, 3), np.ones(2), np.float32(0), correlation=np.eye(2))",
    "il.BlackScholes(Decimal(1), [0.2, curve], curve, curve, [[1, 0.5], [0.5, 1]])",
    "il.BlackScholes(Series(), Series(), np.array(0), Series(), Series(), Series())",
    "il.BlackScholes(pd.Series([1]), pd.Series([curve]), 0, correlation=pd.DataFrame([[1]]))",
    "il.BlackScholes(1, 0.2, 0, cash_dividends=[il.Dividend(0, 1, 2), (0, 0.5, 2)])",
    "il.Heston([1, 2], [0.04, 0.09], 1, np.ones(2), 0.5, -0.5, curve)",
    "il.Bachelier([0, -2.5], [3, curve], curve, np.eye(2))",
    "il.LocalVol([1, 2], [skew, skew], 0.05)",
    "il.LocalVol(1, lambda prices, time: 0.2, 0.05)",
    "il.Curve.from_zero_rates(np.ones(1), (0.05,))",
    "il.Call(100, on=il.Max(1 / model.spot))",
    "il.Put([90, 100.5], il.Rank(2, weights=(1, 2)))",
    "il.Put(np.int64(1), il.Basket(1))",
    "il.CustomPayoff(skew, features=lambda prices, time: prices[:, 0] > time)",
    "il.Call(10, on=Range())",
    "il.Bermudan(range(1, 4))",
    "il.Geometric(Series()).level([[1, 2]])",
    "option.amounts([[90], [110]], 0)",
    "il.price(option, dataclasses.replace(model, rate=0.04))",
    "il.price_many([(option, model)])",
    "il.Note([80, 250.5], np.ones(1), on=il.Max(), coupon=[0.02], autocall=[None], knock_in=0.6)",
    "il.Note(Series(), (1, 2), autocall=[None, 0.9], issuer_call=[1], watch=range(1, 3))",
    'il.Option(il.Put(1), il.Bermudan([1]), il.Barrier("up-and-in", 2, np.ones(1)), n_rights=2)',
    "il.LocalVol(1, skew, 0, cash_dividends=[il.Dividend(0, 1, fraction=0.05)])",
    "il.price_many([(note, model), (option, model)])",
    "il.plot_value(il.fit(note, model), knocked_in=True, missed_coupons=1)",
    "assert_type(il.price(note, model).outcomes().loss_probability, float)",
    "assert_type(note.times, tuple[float, ...])",
    "assert_type(model.spot, Array)",
    "assert_type(model.rate, float | il.Curve)",
    "assert_type(model.cash_dividends, tuple[il.Dividend, ...])",
    "assert_type(il.Bermudan([1]).times, tuple[float, ...])",
    "assert_type(il.Call(1).strike, float | tuple[float, ...])",
    "assert_type(il.Max().weights, float | Array | None)",
    "assert_type(curve(1), float)",
    "assert_type(curve([1, 2]), Array)",
    "assert_type(il.nearest_correlation([[1, 0], [0, 1]]), Array)",
    "assert_type(il.__version__, str)",
]
REJECTED = {
    'il.BlackScholes(spot="abc", vol=0.2, rate=0)': "arg-type",
    'il.BlackScholes(["abc"], 0.2, 0)': "list-item",
    'il.BlackScholes(100, "20%", 0)': "arg-type",
    "il.BlackScholes(100, skew, 0)": "arg-type",
    "il.BlackScholes(100, 0.2, [0.05])": "arg-type",
    'il.BlackScholes(100, 0.2, 0, correlation="high")': "arg-type",
    "il.BlackScholes(100, 0.2, 0, cash_dividends=il.Dividend(0, 1, 2))": "arg-type",
    "il.BlackScholes(100, 0.2)": "call-arg",
    "il.Heston(1, curve, 1, 0.04, 0.5, -0.5, 0)": "arg-type",
    "il.LocalVol(1, 0.2, 0)": "arg-type",
    "il.LocalVol(1, curve, 0)": "arg-type",
    'il.Curve("abc", [1])': "arg-type",
    'il.Call("abc")': "arg-type",
    "il.Put(None)": "arg-type",
    "il.Put(100, on=il.Max)": "arg-type",
    'il.Max(weights="x")': "arg-type",
    "il.Rank(1.5)": "arg-type",
    "il.CustomPayoff(words)": "arg-type",
    'il.Bermudan("abc")': "arg-type",
    "il.Bermudan(1)": "arg-type",
    "il.Note(100, 4)": "arg-type",
    'il.Note(100, [1], knock_in="60%")': "arg-type",
    "il.Note(100, [1], il.Max())": "call-arg",
    'il.Barrier("up", 170)': "arg-type",
    "il.Option(il.Put(1), il.American(1), barrier=170)": "arg-type",
    'il.nearest_correlation("abc")': "arg-type",
    "model.spot = np.ones(1)": "misc",
    "il.Cal(100)": "attr-defined",
}


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """The codes of mypy's errors, by the line of the program that they are on."""
    folder = tmp_path_factory.mktemp("typing")
    lines = [*PREAMBLE, *ACCEPTED, *REJECTED]
    (folder / "program.py").write_text("\n".join(lines), encoding="utf-8")
    # mypy cannot follow the import hook of an editable install.
    source = Path(il.__file__).parents[1]
    environment = os.environ | ({} if "-packages" in source.name else {"MYPYPATH": str(source)})
    options = ["--follow-imports=silent", "--ignore-missing-imports", "--config-file="]
    command = [sys.executable, "-m", "mypy", *options, "program.py"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 1, done.stdout + done.stderr
    found = {}
    for number, code in re.findall(r"^program.py:(\d+): error: .*\[(.+)\]$", done.stdout, re.M):
        found.setdefault(lines[int(number) - 1], set()).add(code)
    return found


def test_valid_calls_are_accepted(errors):
    assert {line: codes for line, codes in errors.items() if line not in REJECTED} == {}


@pytest.mark.parametrize(("line", "code"), REJECTED.items())
def test_a_wrong_call_is_rejected(errors, line, code):
    assert errors.get(line) == {code}


@pytest.mark.parametrize(
    "cls",
    [
        *(il.Max, il.Min, il.Rank, il.Basket, il.Geometric, il.Call, il.Put, il.Bermudan),
        *(il.Bachelier, il.BlackScholes, il.Heston, il.LocalVol, il.Curve, VolTable, il.Barrier),
    ],
)
def test_a_declared_constructor_matches_the_fields(cls):
    nodes = ast.walk(ast.parse(inspect.getsource(cls)))
    [declared] = [x.args for x in nodes if isinstance(x, ast.FunctionDef) and x.name == "__init__"]
    fields = dataclasses.fields(cls)
    assert [argument.arg for argument in declared.args[1:]] == [field.name for field in fields]
    defaults = [field.default for field in fields if field.default is not dataclasses.MISSING]
    assert [ast.literal_eval(default) for default in declared.defaults] == defaults
