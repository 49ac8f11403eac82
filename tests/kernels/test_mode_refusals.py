"""No rules, statuses or fits that make no sense get as far as the C loops."""

import descendant_inputs as cases
import mode_inputs
import numpy as np
import pytest
from kernel_inputs import FEATURE_MAPS

from ilcore.descendants import Value, means
from ilcore.mixture import Terms
from ilcore.modes import Rules


def _calls():
    """A valid call of each entry point: 2 steps, 5 statuses, 2 anchors, 2 fits and 3 rights."""
    rng = np.random.default_rng(5)
    case = cases.case(rng, FEATURE_MAPS["spread"], cases.stepped(rng, 2))
    case = mode_inputs.with_modes(rng, case)
    case["rules"] = mode_inputs.rules(rng, [0, 1], np.ones((2, 3)))
    return {
        Rules: case["rules"],
        Value: cases.value_arguments(case),
        means: cases.arguments(case) | {"n_threads": 1},
    }


CALLS = _calls()
RULES, FIT = CALLS[Rules], CALLS[Value]["fits"][0][0]
ELSEWHERE = Terms(np.zeros(4), np.zeros(3), 1), 0, 1


def refuses(function, match=None, errors=ValueError, **change):
    function(**CALLS[function])
    with pytest.raises(errors, match=match):
        function(**CALLS[function] | change)


@pytest.mark.parametrize("name", ["thresholds", "cash", "statuses"])
def test_a_table_of_the_wrong_shape(name):
    table = RULES[name]
    for other in None, table[None], table[0], table[1:], table[:, 1:], table[..., 1:], table[:0]:
        refuses(Rules, "shape", **{name: other})


@pytest.mark.parametrize(
    ("function", "name", "at", "entries", "message"),
    [
        (Rules, "observations", 1, [-2, 2, 2**32], "from -1 to 1"),
        (Rules, "thresholds", (1, 2), [np.nan], "NaN"),
        (Rules, "cash", (1, 4, 3), [np.nan, np.inf, -np.inf], "finite"),
        (Rules, "cash", (1, 0, 3), [0.1], "status 0 has ended"),
        (Rules, "statuses", (1, 4, 3), [-1, 5, 2**32], "from 0 to 4"),
        (Rules, "statuses", (1, 0, 3), [1], "status 0 has ended"),
        (Value, "blend", (4, 1), [np.nan, np.inf, -np.inf], "finite"),
        (Value, "offers", (4, 0), [np.nan, np.inf], "finite or minus infinity"),
        (Value, "offers", (4, 1), [np.nan, np.inf, -np.inf], "finite"),
        (means, "starts", (2, 2), [-1, 5, 2**32], "from 0 to 4"),
    ],
)
def test_one_entry_that_makes_no_sense(function, name, at, entries, message):
    for entry in entries:
        table = CALLS[function][name].copy()
        table[at] = entry
        refuses(function, message, **{name: table})


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        *[(Rules, {"observations": x}, "observations") for x in (None, 0, [], [[0]], [0.5])],
        (Rules, {"statuses": RULES["statuses"] / 2}, "whole numbers"),
        (Rules, {"cash": np.broadcast_to(np.float32(0), (1, 2**19 + 1, 4))}, "at most"),
        *[(Value, {"n_rights": x}, "at most n_rights") for x in (-1, 0, 1)],
        (Value, {"n_rights": 2**31 - 1}, "at most 2097152"),
        (Value, {"fits": [[FIT, FIT], [FIT]]}, "equally many"),
        (Value, {"fits": [[], [FIT]]}, "equally many"),
        (Value, {"fits": [[FIT]]}, r"blend \(n, 1\)"),
        (Value, {"fits": [[FIT], [ELSEWHERE]]}, "one center"),
        (Value, {"fits": [[FIT], [(None, 0, 1)]]}, "3 features"),
        (Value, {"fits": [[FIT], [(FIT[0], np.nan, 1)]]}, "floor and cap"),
        (Value, {"fits": [[FIT], [(FIT[0], 0, np.nan)]]}, "floor and cap"),
        (Value, {"fits": [[], []], "offers": np.tile([-np.inf, 0], (5, 1))}, "no fits"),
        (Value, {"blend": np.ones((0, 2)), "offers": np.ones((0, 2))}, "shape"),
        (Value, {"blend": np.ones((4, 2))}, "shape"),
        (means, {"starts": np.ones((3, 0), np.intp)}, "some columns"),
        (means, {"rules": Rules(**RULES | {"observations": [0]})}, "2 steps"),
        (means, {"rules": Rules(**RULES | {"observations": [0, 0, 0]})}, "2 steps"),
        (
            means,
            {"rules": Rules([0, 0], [[1, 1, 1]], np.zeros((1, 6, 4)), np.zeros((1, 6, 4), int))},
            "5 statuses",
        ),
    ],
)
def test_a_value_that_makes_no_sense(function, change, message):
    refuses(function, message, **change)


def test_another_object_in_place_of_the_right_one():
    refuses(means, errors=TypeError, rules=RULES)
    for fits in None, [FIT, FIT], [[FIT], [(object(), 0, 1)]]:
        refuses(Value, errors=TypeError, fits=fits)


def test_no_rules_exist_without_their_arguments():
    with pytest.raises(TypeError, match="argument"):
        Rules.__new__(Rules)
