"""Means by status and by number of rights, against their twin and against sums done by hand."""

import descendant_inputs as cases
import descendant_twins
import numpy as np
import pytest
from descendant_inputs import check_means, kernel_means
from kernel_inputs import FEATURE_MAPS
from mode_inputs import N_STATUSES, with_modes, with_rules
from numpy.testing import assert_allclose, assert_array_equal

from ilcore.descendants import means

pytestmark = pytest.mark.usefixtures("instruction_set")

RANKS = ["one-asset", "lowest", "second-lowest", "third", "pairs", "pairs-lowest", "soft"]
LEVELS = [*RANKS, "basket-traits", "spread", "product", "ratio"]
with_and_without_rules = pytest.mark.parametrize("observations", [[-1, -1], [0, 1]], ids=str)


def observed(rng, observations, name="basket", make_move=cases.stepped, **modes):
    options = FEATURE_MAPS[name]
    move = make_move(rng, len(options["units"]), len(observations))
    return with_rules(rng, with_modes(rng, cases.case(rng, options, move), **modes), observations)


@with_and_without_rules
@pytest.mark.parametrize(
    ("n_anchors", "n_fitted", "n_rights"),
    [(1, 1, 1), (3, 1, 1), (1, 4, 4), (1, 1, 3), (4, 2, 5), (0, 0, 1), (0, 0, 3), (2, 0, 2)],
)
def test_any_number_of_anchors_fits_and_rights(n_anchors, n_fitted, n_rights, observations, rng):
    modes = {"n_anchors": n_anchors, "n_fitted": n_fitted, "n_rights": n_rights}
    check_means(observed(rng, observations, **modes))


@cases.each_move
def test_without_rules_each_start_stays(make_move, rng):
    case = with_modes(rng, cases.case(rng, FEATURE_MAPS["basket"], make_move(rng, 3)))
    check_means(case | {"starts": np.tile(np.arange(N_STATUSES, dtype=np.intp), (3, 1))})


@with_and_without_rules
@pytest.mark.parametrize("barred", [[0], [1, 3], [0, 1, 2, 3, 4]], ids=str)
def test_an_offer_of_minus_infinity_is_no_right(barred, observations, rng):
    case = observed(rng, observations)
    case["offers"][barred, 0] = -np.inf
    check_means(case)


def test_with_no_fits_even_a_loss_is_paid(rng):
    case = with_modes(rng, cases.case(rng, FEATURE_MAPS["basket"]), 0, 0)
    case["offers"][:] = -2, 0
    case["offers"][0, 0] = -np.inf
    found, masses = kernel_means(case)
    assert_array_equal(found, np.broadcast_to(-2 * masses[:, None, None], (3, 3, 3)))


def test_rights_by_hand(rng):
    # Under the two anchors, the first right adds 4 or 8 to waiting, and the second 1 or 3.
    case = with_modes(rng, cases.case(rng, FEATURE_MAPS["basket"]), n_rights=4)
    case |= {
        "limits": np.dstack([[[4, 1], [8, 3]]] * 2),
        "blend": np.array([[1, 1], [1, 0], [0.5, 0.5], [0, 1]]),
        "offers": np.array([[9, 9], [2, 0], [-np.inf, 0], [-1, 0]]),
        "starts": np.tile(np.arange(4, dtype=np.intp), (3, 1)),
    }
    found, masses = kernel_means(case)
    expected = [[0, 0, 0, 0], [4, 6, 7, 7], [6, 8, 8, 8], [8, 11, 11, 11]]
    assert_allclose(found, np.multiply.outer(masses, expected), rtol=1e-6)


@pytest.mark.parametrize("name", LEVELS)
def test_every_kind_of_level_is_observed(name, rng):
    check_means(observed(rng, [0, 1], name))


@cases.each_move_in_steps
@pytest.mark.parametrize(
    "observations", [[0], [0, -1, -1], [-1, -1, 0], [-1, 2, -1], [1, 0, -1, 1, 2], [0] * 6], ids=str
)
def test_observations_on_any_steps(observations, make_move, rng):
    check_means(observed(rng, observations, "lowest", make_move))


@cases.each_move
@pytest.mark.parametrize("name", ["third", "spread", "ratio"])
def test_rules_see_factors_but_no_dividend_that_follows(name, make_move, rng):
    d = len(FEATURE_MAPS[name]["units"])
    move, observations = make_move(rng, d), [0]
    if "lengths" in move:
        move, observations = cases.with_dividends(rng, move), [0, 1]
    case = with_modes(rng, cases.case(rng, FEATURE_MAPS[name], move, [0, 2, 2, 3], 96))
    check_means(with_rules(rng, case | {"factors": rng.uniform(0.8, 1.2, d)}, observations))


@cases.each_move
def test_rules_see_the_level_before_a_ridge_moves_it(make_move, rng):
    move, ridge = make_move(rng, 5), cases.ridge(rng, 5, 1)
    case = with_modes(rng, cases.case(rng, cases.rank_map(rng, 5, 1, -1), move, ridge=ridge))
    check_means(with_rules(rng, case, [0] * cases.build(move).n_steps))


def test_observations_leave_the_features_of_variances_alone(rng):
    value = {"own_variances": True, "n_squarings": 1, "vols": cases.vols(rng, 9)}
    case = cases.case(rng, FEATURE_MAPS["third"], cases.square_root(rng, 9), **value)
    check_means(with_rules(rng, with_modes(rng, case), [0, 1]))


@pytest.mark.parametrize("idle", [[0], [1], [3], [0, 3], [0, 1, 2], [0, 1, 2, 3]], ids=str)
@pytest.mark.parametrize("quantiles", [(0.05, 0.5, 0.95), (0.75, 0.85, 0.95)], ids=str)
def test_zones_in_which_nothing_happens(idle, quantiles, rng):
    # Small steps keep all of one parent's descendants in a zone, or all but a few.
    move = cases.stepped(rng, 3, 3)
    move["vols"] /= 8
    case = with_modes(rng, cases.case(rng, FEATURE_MAPS["basket"], move, [0, 5, 8], 64))
    case = with_rules(rng, case, [0, 1, 0], quantiles)
    case["rules"]["cash"][..., idle] = 0
    case["rules"]["statuses"][..., idle] = np.arange(N_STATUSES)[:, None]
    check_means(case)


@pytest.mark.parametrize("table", ["cash", "statuses"])
def test_a_zone_is_not_idle_if_one_cell_acts(table, rng):
    case = observed(rng, [0, 0], n_starts=1)
    case["starts"][:] = N_STATUSES - 1
    rules = case["rules"]
    rules["thresholds"][:], rules["cash"][:] = np.inf, 0
    rules["statuses"][:] = np.arange(N_STATUSES)[:, None]
    rules[table][0, -1, 0] = 1
    check_means(case)


@pytest.mark.parametrize("others", [(-np.inf, np.inf), (np.inf, np.inf), (-np.inf, -np.inf)])
def test_thresholds_may_be_infinite_and_in_any_order(others, rng):
    case = observed(rng, [0, 1])
    case["rules"]["thresholds"][:, 1:] = others
    check_means(case)


@pytest.mark.parametrize("observations", [[0, -1], [-1, 0]], ids=str)
def test_a_level_at_a_threshold_is_not_above_it(observations, rng):
    # These prices stand still, and single precision holds them exactly.
    move = cases.stepped(rng, 1) | {"vols": np.zeros((2, 1)), "carry": np.zeros((2, 1))}
    case = cases.case(rng, {"kind": "rank", "units": [1.0]}, move, [0, 5])
    case["parents"][:, 0] = 1, 1 + 2**-23, 2, 3, 3 + 2**-22
    rules = {
        "observations": observations,
        "thresholds": [[1, 2, 3]],
        "cash": [[[0, 0, 0, 0], [10, 20, 30, 40]]],
        "statuses": np.zeros((1, 2, 4), int),
    }
    found, masses = kernel_means(case | {"rules": rules})
    assert_allclose(found[:, 0, 0] / masses, [10, 20, 20, 30, 40], rtol=1e-6)


def test_each_descendant_may_be_in_a_status_of_its_own(rng):
    # A status spells out the zones so far, in base 4.
    n_statuses = 2 * 4**5
    case = observed(rng, [0, 1, 2, 3, 4], n_anchors=1)
    statuses = (4 * np.arange(n_statuses)[:, None] + np.arange(4)) % n_statuses
    statuses[0] = 0
    case["rules"] |= {
        "statuses": np.tile(statuses, (5, 1, 1)),
        "cash": np.zeros((5, n_statuses, 4)),
    }
    tables = {"blend": rng.random((n_statuses, 1)), "offers": rng.random((n_statuses, 2))}
    check_means(case | tables | {"starts": np.ones((3, 1), np.intp)})


@with_and_without_rules
def test_an_ended_parent_is_worth_nothing_and_has_its_mass(observations, rng):
    case = observed(rng, observations)
    case["starts"][1] = case["starts"][0, 1] = 0
    check_means(case)
    assert_array_equal(kernel_means(case)[0][case["starts"] == 0], 0)


def test_a_start_gives_the_same_bits_alone_as_among_others(rng):
    case = observed(rng, [0, -1, 1], n_anchors=4, n_starts=6)
    alone = [kernel_means(case | {"starts": case["starts"][:, [k]].copy()})[0] for k in range(6)]
    assert_array_equal(kernel_means(case)[0], np.hstack(alone))


@cases.each_move_in_steps
@pytest.mark.parametrize("extreme", [np.nan, np.inf, -np.inf, 0.0])
def test_an_extreme_parent_harms_no_other(make_move, extreme, rng):
    case = observed(rng, [0, 1], "lowest", make_move)
    expected = kernel_means(case)[0]
    case["parents"][1] = extreme
    found = kernel_means(case)[0]
    assert_array_equal(found[::2], expected[::2])
    if np.isnan(extreme):
        assert np.isnan(found[1]).all()


@pytest.mark.parametrize("order", ["C", "F"])
def test_tables_of_either_layout_are_copied(order, rng):
    case = observed(
        rng, [0, 1, 0], make_move=lambda *a: cases.with_dividends(rng, cases.stepped(*a))
    )
    expected = descendant_twins.means(case)
    # In the kernel's own types, for which a conversion would make no copy.
    own_types = {"f": np.float32, "i": np.intc}
    tables = [(case, "blend"), (case, "offers"), (case["move"], "dividends")]
    tables += [(case["rules"], name) for name in case["rules"]]
    for owner, name in tables:
        owner[name] = owner[name].astype(own_types[owner[name].dtype.kind], order)
    arguments = cases.arguments(case)
    for owner, name in tables:
        owner.pop(name)[...] = 0
    cases.assert_close(means(**arguments, n_threads=1), expected)
