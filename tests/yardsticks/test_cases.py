"""Cases become the contracts that they describe, and the random ones cover every term."""

from types import SimpleNamespace

import pytest

import cases
import ilattice as il
import random_modes


def test_a_note_with_counts_and_proportional_dividends():
    note, model = cases.build("callable-note-2")
    assert (note.initial.tolist(), note.on) == ([100, 100], il.Min())
    assert (len(note.times), len(note.watch), note.issuer_call) == (12, 252, note.times[:-1])
    assert model.cash_dividends == tuple(il.Dividend(i, 0.4999, fraction=0.05) for i in range(2))


def test_barriers_and_rights():
    barrier = il.Barrier("down-and-in", 70, [k / 48 for k in range(1, 49)])
    assert cases.build("down-and-in-min-put-2")[0].barrier == barrier
    assert cases.build("swing-spread-2")[0].n_rights == 6


def test_heston_takes_dividends():
    _, model = cases.build(cases.CASES["heston-put-s10"] | {"cash_dividends": [[0, 0.1, 0.5]]})
    assert model.cash_dividends == (il.Dividend(0, 0.1, 0.5),)


@pytest.mark.parametrize(("top", "agrees"), [(42.98, False), (43.0, True), (50.0, True)])
def test_a_published_lower_bound_allows_three_standard_errors(top, agrees):
    result = SimpleNamespace(interval=(top - 0.05, top))
    assert cases.agrees(result, "up-and-out-max-call-4") is agrees


def test_every_case_can_contradict_a_price():
    absurd = SimpleNamespace(interval=(-1e9, -1e9))
    assert [key for key in cases.CASES if cases.agrees(absurd, key)] == []


def test_every_case_is_a_valid_contract():
    listed = [cases.CASES[key] for key in cases.group("notes") + cases.group("rights")]
    for case in listed + [random_modes.random_case(seed) for seed in range(200)]:
        contract, _ = cases.build(case)
        assert contract.maturity == case["maturity"]


def test_forty_random_cases_cover_the_terms():
    drawn = [random_modes.random_case(seed) for seed in range(40)]
    assert drawn == [random_modes.random_case(seed) for seed in range(40)]
    notes = [case["note"] for case in drawn if "note" in case]
    assert len(notes) == 20
    # The dense grids know the terms up to there; pricing/test_note_terms.py checks the others.
    terms = list(vars(cases.build("phoenix-note-2")[0]))
    assert set().union(*notes) == set(terms[: terms.index("payment_times")]) - {"on"}
    assert any(note["times"][0] == 0 for note in notes)
    assert len({case["barrier"]["kind"] for case in drawn if "barrier" in case}) == 4
    assert any(case.get("exercise") == "american" for case in drawn)
    assert any({"barrier", "n_rights"} <= case.keys() for case in drawn)
    assert {"cash_dividends", "proportional_dividends"} <= set().union(*drawn)
