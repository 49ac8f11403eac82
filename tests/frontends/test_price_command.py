"""``ilattice price``: what it prints and what it exits with."""

import json
import re
import subprocess
import sys
from pathlib import Path
from statistics import NormalDist
from types import SimpleNamespace

import pytest
from desk import EXAMPLES, write, write_trade

import cases
import ilattice as il
from ilattice.frontends import request
from ilattice.frontends.commands import price as price_command
from ilattice.frontends.files.trades import read_trade


def test_a_large_standard_error_has_no_exponent(command, tmp_path):
    terms = {"type": "put", "strike": 1e5, "maturity": 1, "exercise": 2}
    market = {"spot": 1e5, "vol": 0.2, "rate": 0.05}
    path = write(tmp_path / "large.json", json.dumps(terms | market))
    done = command("price", path, "--rtol", 0.02, "--greeks")
    errors = re.findall(r"\d \((\S+)\)", done.out)
    assert max(map(float, errors)) >= 10
    assert [error for error in errors if "e+" in error] == []


def test_json_holds_the_numbers_of_the_python_call(command, tmp_path):
    case = cases.CASES["max-call-2-s100"]
    path = write(tmp_path / "case.json", json.dumps(case))
    done = command("price", path, "--json", "--rtol", 0.01, "--seed", 7, "--threads", 1)
    result = il.price(*cases.build(case), rtol=0.01, seed=7)
    report = json.loads(done.out)
    assert (done.status, done.err) == (0, "")
    assert report["converged"] is True
    assert (report["price"], *report["interval"]) == (result.price, *result.interval)


@pytest.mark.parametrize("name", ["worst_of", "heston", "local_vol"])
def test_the_examples_price(name, command):
    done = command("price", EXAMPLES / f"{name}.toml", "--rtol", 0.03, "--json")
    low, high = json.loads(done.out)["interval"]
    assert done.status == 0
    assert 0 < low <= high < 1.04 * low


def test_the_demo_is_the_reference_max_call():
    option, market = read_trade(EXAMPLES / "max_call.toml")
    assert (option, market.model) == cases.build("max-call-5")


def test_greeks_as_json_and_as_text(command, tmp_path):
    path = write_trade(tmp_path, assets=["ACME", "BOLT"], on="min")
    option, market = read_trade(path)
    greeks = il.price(option, market.model, rtol=0.02).greeks()
    report = json.loads(command("price", path, "--rtol", 0.02, "--greeks", "--json").out)["greeks"]
    assert report["gamma"] == greeks.gamma.tolist()
    assert report["stderr"]["rho"] == greeks.stderr.rho
    lines = command("price", path, "--rtol", 0.02, "--greeks").out.splitlines()
    assert f"{greeks.delta[1]:.5g}" in next(line for line in lines if line.startswith("BOLT"))
    assert f"{greeks.correlation[0, 1]:.5g}" in lines[-1]


def test_a_note_is_printed_with_its_outcomes(command, tmp_path):
    terms = {"type": "note", "initial": 100, "times": 2, "autocall": 1, "knock_in": 0.8}
    path = write_trade(tmp_path, strike=None, exercise=None, **terms)
    note, market = read_trade(path)
    result = il.price(note, market.model, rtol=0.02)
    outcomes = result.outcomes()
    assert command("price", path, "--rtol", 0.02).out == f"{result}\n\n{outcomes}\n"
    report = json.loads(command("price", path, "--rtol", 0.02, "--json").out)["outcomes"]
    assert report["times"] == [0.5, 1]
    assert report["loss_probability"] == outcomes.loss_probability
    assert report["stderr"]["expected_life"] == outcomes.stderr.expected_life
    # It is autocalled on the first date if the log return, of mean 0.03 a year, is above 0.
    early = NormalDist().cdf(0.03 * 0.5**0.5 / 0.2)
    assert report["end_probabilities"] == pytest.approx([early, 1 - early], abs=0.01)
    assert report["expected_life"] == pytest.approx(1 - early / 2, abs=0.01)


def test_a_missed_tolerance_has_its_own_status_and_still_a_price(command, tmp_path):
    path = write_trade(tmp_path, n_assets=3, on="max")
    done = command("price", path, "--json", "--rtol", 1e-9, "--atol", 0, "--time-limit", 0.05)
    report = json.loads(done.out)
    assert (done.status, report["converged"]) == (3, False)
    assert done.err == f"ilattice: not converged: {report['advice']}\n"
    assert "time_limit=0.05 came first" in report["advice"]


def test_a_notes_price_outcomes_and_greeks_share_one_time_limit(command, monkeypatch):
    limits = {}

    def record(owner, name):
        function = getattr(owner, name)

        def call(*arguments, time_limit, **keywords):
            limits[name] = time_limit
            now.seconds += time_limit
            return function(*arguments, **keywords)

        monkeypatch.setattr(owner, name, call)

    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(request, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    record(price_command, "price")
    record(il.Result, "outcomes")
    record(il.Result, "greeks")
    path = Path(__file__).parents[2] / "examples" / "note.toml"
    assert command("price", path, "--greeks", "--rtol", 0.1, "--time-limit", 20).status == 0
    assert len(limits) == 3
    assert sum(limits.values()) == pytest.approx(20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.toml"], "missing.toml: No such file"),
        (["trade.json", "--rtol", "-1"], "rtol"),
        (["trade.json", "--rtol", "nan"], "rtol"),
        (["trade.json", "--rtol", "tight"], "--rtol"),
        (["trade.json", "--seed", "-1"], "seed"),
        (["trade.json", "--threads", "0"], "--threads"),
        (["trade.json", "--encoding", "rot13"], "not an encoding"),
        (["trade.json", "--rt", "0.1"], "unrecognized"),
        ([EXAMPLES / "trades.csv"], "is not TOML"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, message, command, tmp_path, monkeypatch):
    write_trade(tmp_path)
    monkeypatch.chdir(tmp_path)
    done = command("price", *arguments)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err


def test_the_module_runs_without_importing_the_extras(tmp_path):
    arguments = ["-X", "importtime", "-m", "ilattice", "price", write_trade(tmp_path, vol=20)]
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 2
    assert "vol is 20" in done.stderr
    assert not {"matplotlib", "distributed", "Traceback"} & set(done.stderr.split())
