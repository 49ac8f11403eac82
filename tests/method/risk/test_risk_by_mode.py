"""Greeks, outcomes and the surface of contracts with modes, against the dense grid."""

import numpy as np
import pytest

import cases
import dense_answers
import dense_modes
import ilattice as il

pytestmark = pytest.mark.filterwarnings("error")

SEASONED = cases.CASES["seasoned-note-2"]
SWING = cases.CASES["swing-max-call-2"]


@pytest.mark.parametrize(
    "key",
    [
        pytest.param(x, marks=[pytest.mark.exhaustive] * (x != "phoenix-note-2"))
        for x in dense_answers.CASES
    ],
)
def test_greeks(key):
    found = il.price(*cases.build(dense_answers.CASES[key])).greeks()
    for name, expected in dense_answers.lookup(key, "greeks").items():
        miss = np.abs(getattr(found, name) - expected)
        largest = np.abs(expected).max()
        assert (miss <= 4 * getattr(found.stderr, name) + 0.005 * largest).all(), name
        if name in ("delta", "vega"):
            assert miss.max() <= 0.02 * largest, name


@pytest.mark.parametrize(("key", "slack"), [("phoenix-note-2", 1e-3), ("seasoned-note-2", 0.015)])
def test_outcomes(key, slack):
    """The slack is for the fitted rule, where calling and waiting are worth about the same."""
    found = il.price(*cases.build(key)).outcomes()
    expected = dense_answers.lookup(key, "outcomes").values()
    assert found.end_probabilities.sum() == pytest.approx(1)
    names = "end_probabilities", "loss_probability", "expected_life"
    for name, value in zip(names, expected, strict=True):
        miss = np.abs(getattr(found, name) - value)
        assert np.all(miss <= 4 * getattr(found.stderr, name) + slack), name
    assert "expected life" in str(found)


def rest_of(case, time, spots, **terms):
    """The case as it stands at that time, in a mode."""
    note = case["note"]
    later = {
        name: [t - time for t in note[name] if t >= time]
        for name in ("times", "issuer_call", "watch")
    }
    if terms.get("knocked_in"):
        later["watch"] = later["watch"][-1:]
    return case | {"spot": spots, "maturity": case["maturity"] - time, "note": note | later | terms}


def test_a_notes_surface():
    times = [0.25, 0.5, 0.75, 1.0, 1.25, 1.5]
    terms = {"initial": [100, 100], "times": times, "issuer_call": times[:-1], "watch": times}
    terms |= {"coupon": 0.03, "coupon_barrier": 0.85, "memory": True, "knock_in": 0.7}
    case = SEASONED | {"spot": [100, 100], "maturity": 1.5, "note": terms}
    lattice = il.fit(*cases.build(case), spot_range=(0.7, 1.3))
    for time, spots, mode in [
        (0.6, [80, 95], {}),
        (0.6, [80, 95], {"knocked_in": True}),
        (0.8, [82, 78], {"missed_coupons": 2}),
        (0.75, [90, 110], {"missed_coupons": 2, "knocked_in": True}),
    ]:
        expected = dense_modes.price(rest_of(case, time, spots, **mode), fineness=0.6).value
        assert lattice.value(spots, time, **mode) == pytest.approx(expected, rel=1e-3)
    assert lattice.should_exercise([[125, 125], [75, 90]], 0.5).tolist() == [True, False]
    assert not lattice.should_exercise([125, 125], 0.6)
    assert lattice.value([125, 125], 0.5, missed_coupons=1) == pytest.approx(106)
    assert lattice.value([[60, 90], [80, 90]], 1.5) == pytest.approx([60, 100])

    with pytest.raises(ValueError, match="knocked_in=True is no mode"):
        lattice.value([90, 90], 0.1, knocked_in=True)
    with pytest.raises(ValueError, match="missed_coupons=2 is more than"):
        lattice.value([90, 90], 0.5, missed_coupons=2)
    with pytest.raises(ValueError, match="n_rights must be at most 1"):
        lattice.value([90, 90], 0.5, n_rights=2)


def test_a_swings_surface():
    lattice = il.fit(*cases.build(SWING), spot_range=(0.8, 1.25))
    spots = [120, 95]
    for n_rights in (1, 2, 3):
        rest = SWING | {"spot": spots, "maturity": 2.0, "n_rights": n_rights}
        expected = dense_modes.price(rest | {"exercise": (np.arange(7) / 3).tolist()}).value
        assert lattice.value(spots, 1.0, n_rights=n_rights) == pytest.approx(expected, rel=2e-3)
    with pytest.raises(ValueError, match="knocked_in=True is no mode"):
        lattice.value(spots, knocked_in=True)
