"""Plans against their twin: each instruction, random programs, and damaged ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import descendant_inputs as cases
import descendant_twins
import plan_twins
from ilcore.features import FeatureMap, Features
from ilcore.legs import Leg
from ilcore.plans import OPERATIONS, Plan
from ilcore.transitions import CalledTransition
from kernel_inputs import FEATURE_MAPS
from plan_inputs import with_plan
from plan_twins import entry

pytestmark = pytest.mark.usefixtures("instruction_set")

SPECIAL = [0, -0.0, 1, -1, 0.5, 2.5, -2.5, 3, 1e-20, 30, -30, 80, 95, -200, 5e6, np.inf, np.nan]
UNARY = [name for name in OPERATIONS[OPERATIONS.index("affine") :] if name not in ("find", "pick")]


def one_asset():
    return Features(FeatureMap("rank", 1), [1.0], [0.0])


def outputs(plan, inputs):
    leg = Leg(CalledTransition(None, 1, 1, 1), Plan(one_asset(), **plan), [0], [[1], [0], [0], [1]])
    rows, no_modes = leg.rows_of(np.ones((len(inputs), 1))), np.zeros((0, len(inputs)), np.intp)
    return leg.arrive(rows, inputs, None, no_modes, False, 1)[0]


@pytest.mark.parametrize("name", UNARY)
def test_each_instruction_keeps_to_numpy_at_any_number(name, rng):
    a, b = (each.ravel() for each in np.meshgrid([*SPECIAL, *rng.normal(size=40)], SPECIAL))
    inputs = np.column_stack([a, b, b[::-1]]).astype(np.float32).astype(float)
    if name in ("sqrt", "rounded", "where"):  # which need not know infinity
        inputs = inputs[~np.isinf(inputs[:, 0])]
    code = [*(entry("input", a=k) for k in range(3)), entry(name, b=1, c=2, k2=0.7)]
    plan = {"code": code, "n_inputs": 3, "outputs": [3]}
    with np.errstate(all="ignore"):
        expected = plan_twins.rows(plan, 0, [inputs], inputs, {})[3].astype(np.float32)
    assert_allclose(
        outputs(plan, inputs)[:, 0], expected, rtol=2e-5, atol=1e-8 if name == "rounded" else 1e-30
    )


@pytest.mark.parametrize("n", [1, 15, 16, 17, 129, 300])
def test_finding_and_picking(n, rng):
    code = [
        entry("input"),
        entry("find", b=2, c=n),
        entry("pick", a=1, b=1, c=n),
        entry("pick", c=n),
    ]
    lookups = np.sort(rng.normal(size=n + 2).astype(np.float32)).tolist()
    plan = {"code": code, "n_inputs": 1, "outputs": [1, 2, 3], "lookups": lookups}
    inputs = np.append(rng.normal(size=200), [-1e9, 1e9])[:, None]
    expected = plan_twins.rows(plan, 0, [inputs], inputs, {})[1:]
    assert_array_equal(outputs(plan, inputs).T, expected)


@cases.each_move
@pytest.mark.parametrize("choices", [(), (2,), (-3,), (2, -2), (-2, 3, 2)], ids=str)
@pytest.mark.parametrize(("n_statuses", "n_controls"), [(1, 1), (3, 1), (1, 4), (2, 5)])
def test_means_in_every_mode(make_move, choices, n_statuses, n_controls, rng):
    case = cases.case(rng, FEATURE_MAPS["lowest"], make_move(rng, 4))
    cases.check_means(with_plan(rng, case, None, choices, 3, n_statuses, n_controls))


@cases.each_move_in_steps
@pytest.mark.parametrize("ends", [[4], [0, 4], [0, 1, 2, 3, 4], [2, 3, 4]], ids=str)
def test_observations_on_any_steps_come_before_a_dividend(make_move, ends, rng):
    move = cases.with_dividends(rng, make_move(rng, 3, 5))
    cases.check_means(with_plan(rng, cases.case(rng, FEATURE_MAPS["basket"], move), ends))


@pytest.mark.parametrize("make_move", [cases.square_root, cases.tabulated])
@pytest.mark.parametrize("counts", [[2], [7], [3, 1, 4], [1, 5]], ids=str)
def test_stops_inside_steps(make_move, counts, rng):
    move = cases.with_dividends(rng, make_move(rng, 3, len(counts)))
    case = cases.case(rng, FEATURE_MAPS["basket"], cases.with_stops(rng, move, counts), [0, 2, 35])
    ends = [k for k in range(sum(counts)) if k != 2]
    case = with_plan(rng, case, ends)
    cases.check_means(case)

    states, shocks = case["parents"][:, :-2], rng.normal(size=(len(case["widths"]), 35))
    rows, _ = cases.arguments(case)["leg"].walk(states, shocks.astype(np.float32), 1)
    expected = [prices for prices, _ in descendant_twins.path(case, states[0], shocks.T)]
    assert_allclose(rows[:, :3, 0] / descendant_twins.UNIT, np.array(expected)[:, 0], rtol=1e-5)


@pytest.mark.parametrize("edges", [[0, 2], [1, 2, 3], [0, 2, 2], [0, 3, 2], [0, 1, 2, 3], []])
def test_edges_that_fit_no_steps_are_refused(edges, rng):
    with pytest.raises(ValueError, match="edges must rise"):
        cases.build(cases.tabulated(rng, 2) | {"edges": edges})


@cases.each_move_in_steps
@pytest.mark.parametrize("n_statuses", [1, 2])
@pytest.mark.parametrize("smoothing", [[0.1, 0.3], [0.2, 0.0]], ids=str)
def test_smoothed_thresholds_mix_the_cash_and_the_modes(make_move, n_statuses, smoothing, rng):
    case = cases.case(rng, FEATURE_MAPS["basket"], make_move(rng, 3))
    case = with_plan(rng, case, [0, 1], (-2,), 3, n_statuses, 1)
    cases.check_means(case | {"smoothing": smoothing})


@pytest.mark.parametrize(
    ("n_statuses", "smoothing"), [(3, [0.1]), (2, [-0.1]), (2, [np.nan]), (2, [0.1, 0.1])]
)
def test_smoothing_that_fits_no_plan_is_refused(n_statuses, smoothing, rng):
    case = with_plan(rng, cases.case(rng, FEATURE_MAPS["basket"]), None, (), 1, n_statuses, 1)
    with pytest.raises(ValueError, match="widths"):
        cases.arguments(case | {"smoothing": smoothing})


@cases.each_move
def test_with_no_fits_only_the_cash_counts(make_move, rng):
    case = with_plan(rng, cases.case(rng, FEATURE_MAPS["basket"], make_move(rng, 3)))
    case["plan"]["code"] = [
        entry("constant", k1=1) if OPERATIONS[x[0]] == "envelope" else x
        for x in case["plan"]["code"]
    ]
    cases.check_means(case | {name: case[name][:0] for name in ("params", "limits")})


def test_a_mode_gives_the_same_bits_alone_as_among_others(rng):
    arguments = cases.arguments(with_plan(rng, cases.case(rng, FEATURE_MAPS["third"])))
    every = cases.means(**arguments, n_threads=1)[0]
    arguments["wanted"][:, ::2] = 0
    assert_array_equal(cases.means(**arguments, n_threads=1)[0], every * arguments["wanted"])


@cases.each_move
@pytest.mark.parametrize("n", [1, 31, 32, 33, 64, 65, 150])
def test_points_that_walk_and_arrive(make_move, n, rng):
    move = make_move(rng, 3)
    case = cases.case(rng, FEATURE_MAPS["basket"], move, [0, n])
    case = with_plan(rng, case, [0, 1] if "lengths" in move else None, (2, -2))
    arguments, (states, inputs) = cases.arguments(case), np.hsplit(case["parents"], [-2])
    leg, shocks = arguments["leg"], rng.normal(size=(len(case["widths"]), n)).astype(np.float32)
    modes = rng.integers(-1, 3, (2, n), np.intp)
    rows, ends = leg.walk(states, shocks, 1)
    found, _, _, outcomes = leg.arrive(rows, inputs, arguments["fits"], modes, False, 1)
    for k in range(n):
        path = descendant_twins.path(case, states[k], shocks[:, k : k + 1].T.astype(float))
        assert_allclose(ends[k, :3], path[-1][0][0], rtol=3e-6)
        own, expected = descendant_twins.outcomes(case, path, inputs[k])
        assert_allclose(found[k], [own[x][0] for x in case["plan"]["outputs"]], atol=1e-5)
        for row, mode in enumerate(modes[:, k]):
            wanted = (
                np.array(expected[4 * mode : 4 * mode + 4])[..., 0].T
                if mode >= 0
                else [[0], [0], [-2]]
            )
            assert_allclose(outcomes[:, row, :, k], np.broadcast_to(wanted, (3, 4)), atol=2e-5)


@pytest.mark.parametrize("edges", [[0, 1, 2], [0, 0, 2, 5]], ids=str)
def test_steps_and_rows_from_python_give_the_means_of_the_kernels_own(edges, rng):
    move = cases.stepped(rng, 3, 3)
    case = with_plan(rng, cases.case(rng, FEATURE_MAPS["basket"], move, edges, 64), [0, 2])
    arguments = cases.arguments(case)
    expected = cases.means(**arguments, n_threads=1)

    def walk(states, shocks):
        path = descendant_twins.path(case, states, shocks.T.astype(float))
        return np.array([prices.T for prices, _ in path]), path[-1][0]

    code = case["plan"]["code"]
    first = next(k for k, each in enumerate(code) if OPERATIONS[each[0]] == "price")
    asset, code[first] = code[first][2], entry("supplied")
    plan = Plan(cases.features_of(case), **case["plan"], n_supplied=1)
    for each in CalledTransition(walk, 3, 3, 9), cases.build(move):
        leg = Leg(each, plan, [0, 2], cases.frame(case), lambda rows: 0.9 * rows[:1, asset] + 0.1)
        cases.assert_close(cases.means(**arguments | {"leg": leg}, n_threads=1), expected)


def test_rows_are_used_again_and_idle_entries_are_dropped():
    code = [entry("input"), *(entry("affine", a=k, k1=1) for k in range(5000)), entry("exp")]
    assert Plan(one_asset(), code, n_inputs=1, outputs=[5000]).n_instructions == (5001, 0)
    assert outputs(
        {"code": code, "n_inputs": 1, "outputs": [5000, 7]}, np.zeros((1, 1))
    ).tolist() == [[5000, 7]]


@pytest.mark.parametrize(
    "change",
    [
        {"code": [entry("affine")]},
        {"code": [entry("input")]},
        {"code": [entry("price", a=1)]},
        {"code": [entry("price", 1)]},
        {"code": [entry("level")]},
        {"code": [entry("column", 1)]},
        {"code": [entry("supplied")]},
        {"code": [entry("banded level")]},
        {"code": [entry("constant", 1), entry("exp")]},
        {"code": [entry("constant", k1=np.nan)]},
        {"code": [entry("constant"), entry("pick", c=1)]},
        {"code": [(len(OPERATIONS), 0, 0, 0, 0, 0, 0, 0)]},
        {"outputs": [1]},
        {"alive": -2},
        {"code": [entry("constant", 1)], "extras": [0]},
        {"next_modes": [1]},
        {"next_modes": []},
        {"choices": [2]},
        {"choices": [0]},
        {"payments": [0], "amounts": np.zeros((2, 1))},
        {"levels": [("rank", 1, 1, [1.0], [0.0])]},
        {"n_observations": 0},
    ],
    ids=str,
)
def test_a_plan_that_makes_no_sense(change):
    Plan(one_asset(), [entry("constant")])
    with pytest.raises(ValueError):
        Plan(one_asset(), **{"code": [entry("constant")]} | change)


def test_a_damaged_plan_is_refused_or_runs(rng):
    """Under the sanitizers, this shows that what passes the checks stays in its memory."""
    case = cases.case(rng, FEATURE_MAPS["basket"], cases.stepped(rng, 3, 3))
    case = with_plan(rng, case, [0, 2], (2, -2))
    n_run = 0
    for _ in range(400):
        plan = case["plan"] | {"code": list(case["plan"]["code"]), "lookups": [0.0, 1e9, -3.0]}
        number = int(rng.choice([-2, -1, 0, 1, 2, 3, 7, 19, 24, 2**20, 2**31 - 1]))
        if rng.random() < 0.8:
            k, field = rng.integers(len(plan["code"])), rng.integers(8)
            plan["code"][k] = (*plan["code"][k][:field], number, *plan["code"][k][field + 1 :])
        else:
            plan[rng.choice([x for x, value in plan.items() if isinstance(value, int)])] = number
        try:
            masses = cases.kernel_means(case | {"plan": plan})[1]
        except ValueError:
            continue
        n_run += np.isfinite(masses).all()
    assert 100 < n_run < 380
