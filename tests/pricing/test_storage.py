import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest

import cases
import ilattice as il
import saved_contracts

DATA = Path(__file__).parents[1] / "data"
MODEL = il.BlackScholes([100, 90], [0.2, il.Curve([0.5, 1], [0.3, 0.2])], 0.05, 0.02, 0.3)
PAYING = il.BlackScholes([100, 90], 0.2, 0.05, cash_dividends=[(1, 0.4, 3)])
DATES = il.Bermudan.evenly(1, 3)
WORST = il.Put([99, 98, 97], on=il.Min(weights=[1, 1.1]))
SPOTS = np.array([[100.0, 90.0], [97.0, 93.0]])
LATER_SAMPLES = {
    2: saved_contracts.SAVED_V2,
    3: saved_contracts.SAVED_V3,
    4: saved_contracts.SAVED_V4,
}


def gap(prices, time):
    return np.abs(prices[:, 0] - prices[:, 1])


@pytest.fixture(scope="module")
def lattice():
    return il.fit(il.Option(WORST, DATES), MODEL, rtol=1e-2)


@pytest.mark.parametrize(
    ("option", "model", "settings"),
    [
        (il.Option(WORST, DATES), MODEL, None),
        (il.Option(WORST, DATES), PAYING, None),
        (il.Option(WORST, DATES), MODEL, il.Settings(propagation="analytic")),
        (il.Option(il.Call(5, on=il.Basket([1, -1])), il.American(1, 0.2)), MODEL, None),
        (il.Option(il.Put(95, on=il.Geometric()), il.European(1)), MODEL, None),
        (il.Option(WORST, DATES), il.BlackScholes([100, 90], 0, 0.05), None),
    ],
    ids=["curves", "dividends", "analytic", "american", "european", "certain"],
)
def test_a_reloaded_lattice_gives_identical_values(tmp_path, option, model, settings):
    saved = il.fit(option, model, rtol=3e-2, settings=settings)
    saved.save(tmp_path / "lattice")
    loaded = il.load(str(tmp_path / "lattice"))
    assert os.listdir(tmp_path) == ["lattice"]
    assert (loaded.option, loaded.model, loaded.diagnostics) == (option, model, saved.diagnostics)
    for name in ("value", "delta"):
        assert np.array_equal(getattr(loaded, name)(SPOTS, 0.5), getattr(saved, name)(SPOTS, 0.5))
    assert loaded.bounds(rtol=3e-2, seed=1) == saved.bounds(rtol=3e-2, seed=1)


def test_heston_needs_no_code(tmp_path):
    model = il.Heston([100, 90], 0.04, 1, 0.04, 0.3, -0.5, 0.05)
    saved = il.fit(il.Option(il.Put(95, on=il.Min()), il.Bermudan([0.1, 0.2])), model, rtol=0.05)
    saved.save(tmp_path / "heston")
    assert il.load(tmp_path / "heston").bounds(rtol=0.05) == saved.bounds(rtol=0.05)


def test_code_is_handed_back_and_checked(tmp_path):
    def local_vol(level):
        return il.LocalVol([100, 90], lambda s, t: level * (s / 100) ** -0.2, 0.05)

    path, payoff = tmp_path / "custom", il.CustomPayoff(gap)
    saved = il.fit(il.Option(payoff, il.Bermudan([0.1, 0.2])), local_vol(0.2), rtol=0.05)
    saved.save(path)
    assert (
        il.load(path, payoff=payoff, model=local_vol(0.2)).value(SPOTS) == saved.value(SPOTS)
    ).all()
    with pytest.raises(ValueError, match=r"payoff=\.\.\."):
        il.load(path, model=local_vol(0.2))
    with pytest.raises(ValueError, match=r"model=\.\.\."):
        il.load(path, payoff=payoff)
    with pytest.raises(ValueError, match="the payoff handed"):
        il.load(path, payoff=il.CustomPayoff(lambda s, t: 2 * gap(s, t)), model=local_vol(0.2))
    for other in (local_vol(0.21), il.BlackScholes(100, 0.2, 0.05)):
        with pytest.raises(ValueError, match="the model handed"):
            il.load(path, payoff=payoff, model=other)


def test_a_model_that_differs_from_the_stored_one_is_refused(lattice, tmp_path):
    lattice.save(tmp_path / "lattice")
    with pytest.raises(ValueError, match="differs"):
        il.load(tmp_path / "lattice", model=PAYING)


def test_damage_is_refused(lattice, tmp_path):
    path = tmp_path / "lattice"
    lattice.save(path)
    whole = path.read_bytes()
    flipped = [whole[:i] + bytes([whole[i] ^ 16]) + whole[i + 1 :] for i in (100, len(whole) - 300)]
    for content in (b"", b"spot = 100", whole[: len(whole) // 2], *flipped):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            il.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document: document.update(version=5), "upgrade"),
        (lambda document: document.update(format="other"), "not a saved lattice"),
        (lambda document: document["content"]["fields"].pop("solution"), "damaged"),
        (lambda document: document["content"]["fields"]["model"].update(type="Popen"), "damaged"),
    ],
)
def test_other_documents_are_refused(lattice, tmp_path, change, message):
    lattice.save(tmp_path / "old")
    with zipfile.ZipFile(tmp_path / "old") as old, zipfile.ZipFile(tmp_path / "new", "w") as new:
        document = json.loads(old.read("lattice.json"))
        change(document)
        new.writestr("lattice.json", json.dumps(document))
        new.writestr("numbers.f8", old.read("numbers.f8"))
    with pytest.raises(ValueError, match=message):
        il.load(tmp_path / "new")


def test_a_failed_save_leaves_the_old_file(lattice, tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError("disk full")

    (tmp_path / "lattice").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        lattice.save(tmp_path / "lattice")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


@pytest.mark.parametrize(
    ("key", "rtol"),
    [("max-call-2-s100", 1e-3), ("max-call-5-uneven", 2e-3), ("american-put-1", 1e-2)],
)
def test_version_1_files_still_open(key, rtol):
    loaded = il.load(DATA / f"v1-{key}.ilattice")
    assert (loaded.option, loaded.model) == cases.build(key)
    result = loaded.bounds(rtol=rtol, refine=False)
    assert result.converged
    assert cases.agrees(result, key)
    assert loaded.value(loaded.model.spot) == pytest.approx(result.price, rel=3 * rtol)


def check_answers(loaded, saved, answers, rel=2e-5):
    assert (loaded.option, loaded.model) == (saved.option, saved.model)
    assert loaded.spot_range == saved.spot_range
    assert [date.n_terms for date in loaded.diagnostics] == answers["n_terms"]
    if "values" in answers:
        values = loaded.value(
            saved_contracts.spots_near(saved.model), 0.1, **saved.first_mode or {}
        )
        assert values == pytest.approx(answers["values"], rel=rel)
    result = loaded.bounds(rtol=saved.rtol, refine=False)
    assert result.converged
    assert result.interval[0] <= answers["interval"][1]
    assert answers["interval"][0] <= result.interval[1]


@pytest.mark.parametrize("name", saved_contracts.SAVED_V1)
def test_version_1_files_give_the_answers_of_the_release_that_wrote_them(name):
    saved = saved_contracts.SAVED_V1[name]
    loaded = il.load(DATA / f"v1-{name}.ilattice", payoff=saved.option.payoff, model=saved.model)
    check_answers(loaded, saved, json.loads((DATA / "v1-answers.json").read_text())[name])


@pytest.mark.parametrize(
    ("version", "name"),
    [(version, name) for version, samples in LATER_SAMPLES.items() for name in samples],
)
def test_later_files_open_with_no_code_and_give_their_answers(version, name):
    saved = LATER_SAMPLES[version][name]
    answers = json.loads((DATA / f"v{version}-answers.json").read_text())[name]
    loaded = il.load(DATA / f"v{version}-{name}.ilattice")
    # Local vol was stepped in another way then, and a value has the error of its steps in it.
    rel = 5e-4 if version == 2 and isinstance(saved.model, il.LocalVol) else 2e-5
    check_answers(loaded, saved, answers, rel)
    if "later_values" in answers:
        later = loaded.value(saved_contracts.spots_near(saved.model), 0.3, **saved.mode or {})
        assert later == pytest.approx(answers["later_values"], rel=rel)


def test_an_american_of_version_2_gets_the_coarser_bermudan_that_it_lacks():
    loaded = il.load(DATA / "v2-american-put-1.ilattice")
    for refine, rtol in ((False, 1e-3), (True, 2e-4)):
        result = loaded.bounds(rtol=rtol, refine=refine)
        assert result.converged
        assert cases.agrees(result, "american-put-1")
        assert (result.diagnostics == loaded.diagnostics) == (not refine)


def test_a_function_that_version_2_knew_by_its_own_step_is_still_recognised():
    def model(level):
        return il.LocalVol(
            100, [saved_contracts.SMILE, lambda s, t: level * (s / 100) ** -0.2], 0.05
        )

    path = DATA / "v2-function.ilattice"
    assert il.load(path, model=model(0.2)).bounds(rtol=0.05, refine=False).converged
    with pytest.raises(ValueError, match="the model handed"):
        il.load(path, model=model(0.21))
