"""Traced steps, stratified shocks, many controls and collapsing prices, against their twins."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri

import descendant_inputs as cases
import descendant_twins
import kernel_inputs as inputs
import plan_twins
import transition_twins
import twins
from ilcore.clusters import Cluster
from ilcore.features import FeatureMap, Features
from ilcore.legs import Leg
from ilcore.plans import Plan
from ilcore.transitions import TracedTransition
from kernel_inputs import FEATURE_MAPS
from plan_inputs import with_plan
from plan_twins import entry

pytestmark = pytest.mark.usefixtures("instruction_set")

# A price and then two quotes are seen of a state of three.
N_STATE, N_SHOCKS, UNITS = 3, 2, np.array([0.5, 1.0, 2.0])


def features():
    return Features(FeatureMap("rank", 1), [1.0], [0.0])


def step(rng, n_seen):
    """Its first two columns change places, so it must not overwrite what it is yet to read."""
    k = rng.uniform(0.1, 0.4, 4)
    code = [entry("supplied", a=0), entry("supplied", a=1)]
    code += [entry("exp", a=0, k0=k[0]), entry("ndtr", a=1, k1=k[1])]
    code += [entry("input", 1, a=i) for i in range(N_STATE)]
    code += [entry("multiply", 1, a=5, b=2), entry("add", 1, a=6, b=3, k0=k[2], k2=k[3])]
    code += [entry("add", 1, a=7, b=4), entry("exp", 1, a=8, k0=-1), entry("multiply", 1, a=8, b=2)]
    sizes = {"n_observations": 2, "n_inputs": N_STATE, "n_supplied": N_SHOCKS}
    return sizes | {"code": code, "outputs": [7, 4, 8, 9, 10, 11][: 3 + n_seen], "is_date_rerun": 1}


def payments(n_observations):
    """Each observation pays a call on the price, times one quote, and the other quote."""
    code = []
    for part in range(n_observations):
        code += [entry("price", part), entry("quote", part, a=0), entry("quote", part, a=1)]
        n = len(code)
        code += [entry("hinge", part, a=n - 3, k1=-0.8), entry("multiply", part, a=n, b=n - 2)]
    paid = [5 * part + k for part in range(n_observations) for k in (2, 4)]
    plan = {"code": code, "n_observations": n_observations, "n_quotes": 2, "payments": paid}
    return plan | {"amounts": np.linspace(0.5, 1.5, len(paid))[None]}


def traced_case(rng, n_steps, ends):
    """The first observation of several leaves out its last quote."""
    n_seen = dict.fromkeys(ends, 3) | {ends[0]: 3 - (len(ends) > 1)}
    steps = [step(rng, n_seen.get(k, 0)) for k in range(n_steps)]
    return {"steps": steps, "lengths": rng.uniform(0.1, 0.5, n_steps), "ends": ends}


def leg_of(steps, lengths, ends, frame=None):
    move = TracedTransition(lengths, [Plan(features(), **each) for each in steps], 1, 3)
    frame = np.vstack([np.ones(3), np.zeros((2, 3)), UNITS]) if frame is None else frame
    return Leg(move, Plan(features(), **payments(len(ends))), ends, frame)


def twin(state, z, steps, lengths, ends):
    """The columns (n_observations, n, 3), the last states (n, 3) and the cash (n,)."""
    seen = []
    for plan, shocks in zip(steps, transition_twins.by_step(z, lengths), strict=True):
        rows = plan_twins.rows(plan, 0, [z], state, {"supplied": shocks.T})
        state, own = np.hsplit(np.transpose([rows[k] for k in plan["outputs"]]), [N_STATE])
        seen.append(np.hstack([own * UNITS[: own.shape[1]], np.ones((len(z), 3 - own.shape[1]))]))
    seen, plan = np.array(seen)[ends], payments(len(ends))
    rows = plan_twins.rows(plan, 0, seen[..., :1], state, {"quote": seen[..., 1:]})
    return seen, state, plan_twins.outcome(plan, 0, rows, None)[0]


def means(leg, cluster, parents, shifts, n_threads=1):
    wanted, edges = np.ones((len(parents), 1), np.uint8), np.array([0, 1, len(parents)], np.intp)
    return leg.means(None, cluster, parents, wanted, shifts, edges, n_threads)


def stratified(points, shifts, additive, tails, share):
    """One set's shocks (n_dims, n), and their weights, before they are mirrored."""
    z, weights = twins.normals(points, shifts[None], additive)[:, 0], 1.0
    for a, chance in enumerate(tails):
        if chance:
            drawn = 2 * ndtr(-np.abs(z[a]))
            both = np.interp(drawn, [0, share, 1], [0, chance, 1]).clip(2e-10)
            z[a] = -np.sign(z[a]) * ndtri(both / 2)
            weights = weights * np.where(drawn > share, (1 - chance) / (1 - share), chance / share)
    return z, weights * np.ones(z.shape[1])


each_walk = pytest.mark.parametrize(
    ("n_steps", "ends"), [(1, [0]), (3, [2]), (4, [0, 1, 2, 3]), (6, [1, 4, 5])], ids=str
)


@each_walk
@pytest.mark.parametrize("n", [1, 32, 33, 150])
def test_points_that_walk(n_steps, ends, n, rng):
    case, states = traced_case(rng, n_steps, ends), rng.uniform(0.5, 1.5, (n, N_STATE))
    z = rng.normal(size=(n_steps * N_SHOCKS, n)).astype(np.float32)
    leg = leg_of(**case)
    gc.collect()  # the move owns its plans
    rows, reached = leg.walk(states, z, 2)
    seen, expected, cash = twin(states, z.T.astype(float), **case)
    assert_allclose(rows[:, :, :n], seen.transpose(0, 2, 1), rtol=2e-5)
    assert_allclose(reached, expected, rtol=2e-5)
    outcomes = leg.arrive(rows, np.zeros((n, 0)), None, np.zeros((1, n), np.intp), False, 1)[3]
    assert_allclose(outcomes[0, 0, 0], cash, rtol=2e-5)


@each_walk
@pytest.mark.parametrize("tails", [(), (0, 0.01)], ids=str)
def test_means_over_shared_shocks(n_steps, ends, tails, rng):
    case, parents = traced_case(rng, n_steps, ends), rng.uniform(0.5, 1.5, (4, N_STATE))
    n_dims = n_steps * N_SHOCKS
    points, shifts = inputs.bits(rng, n_dims, 96), inputs.bits(rng, 2, n_dims)
    cluster = Cluster(points, False, np.ones(n_dims), None, tails, 0.25)
    found, masses = means(leg_of(**case), cluster, parents, shifts)
    assert_array_equal(found, means(leg_of(**case), cluster, parents, shifts, 2)[0])
    for k, parent in enumerate(parents):
        z, weights = stratified(points, shifts[min(k, 1)], False, tails, 0.25)
        cash = twin(parent, np.hstack([z, -z]).T, **case)[2]
        assert found[k, 0] == pytest.approx(np.mean(np.tile(weights, 2) * cash), rel=2e-5)
        assert masses[k] == pytest.approx(weights.mean(), rel=1e-5)


def test_a_price_that_is_nan_is_not_hidden(rng):
    case = traced_case(rng, 1, [0])
    case["steps"][0]["code"][9] = entry("log", 1, a=7)
    cluster = Cluster(inputs.bits(rng, N_SHOCKS, 32), False, np.ones(N_SHOCKS))
    parents = np.array([[1.0, 1, 1], [1, -1, 1]])
    found, _ = means(leg_of(**case), cluster, parents, inputs.bits(rng, 2, N_SHOCKS))
    assert np.isfinite(found[:, 0]).tolist() == [True, False]


@pytest.mark.parametrize(
    "change",
    [
        {"n_inputs": 4},
        {"n_supplied": 3},
        {"is_date_rerun": False},
        {"n_observations": 3},
        {"outputs": [7, 4]},
        {"outputs": [7] * 7},
        {"code": [entry("price")] * 12},
        {"code": [entry("input")] * 12},
        {"code": [entry("supplied", 1)] * 12},
    ],
    ids=lambda change: str(change)[:40],
)
def test_a_plan_that_is_no_step(change, rng):
    case = traced_case(rng, 2, [1])
    case["steps"][1] |= change
    with pytest.raises(ValueError, match="plan 1 is no step"):
        leg_of(**case)


def test_other_arguments_that_make_no_sense(rng):
    case = traced_case(rng, 2, [1])
    plans = [Plan(features(), **each) for each in case["steps"]]
    for arguments in [
        ([], [], 1, 3),
        ([1, 1], [plans[0], None], 1, 3),
        ([1, 1], [plans[0], "plan"], 1, 3),
        ([1], plans, 1, 3),
        ([1, -1], plans, 1, 3),
        ([1, 1], plans, 0, 3),
        ([1, 1], plans, 4, 3),
        ([1, 1], plans, 1, 2**31 - 1),
    ]:
        with pytest.raises((ValueError, TypeError)):
            TracedTransition(*arguments)
    with pytest.raises(ValueError, match="only have units"):
        leg_of(**case, frame=np.ones((4, 3)))
    with pytest.raises(ValueError, match="3 columns"):
        leg_of(**case).walk(np.ones((1, 2)), np.ones((4, 1), np.float32), 1)
    for plan in ({"code": [entry("quote")]}, {"code": [entry("quote", a=-1)], "n_quotes": 1}):
        with pytest.raises(ValueError):
            Plan(features(), **plan)
    move, frame = TracedTransition([1, 1], plans, 1, 3), np.tile([[1], [0], [0], [1]], 3)
    with pytest.raises(ValueError, match="must fit 3 columns"):
        Leg(move, Plan(features(), [], n_quotes=3), [1], frame)


@pytest.mark.parametrize("additive", [False, True])
@pytest.mark.parametrize(
    ("tails", "share"), [((0.01,), 0.5), ((1e-7, 0, 0.1), 0.25), ((0, 0.3), 0.125)], ids=str
)
def test_stratified_tails(tails, share, additive, rng):
    points, shifts = inputs.bits(rng, 3, 96), inputs.bits(rng, 2, 3)
    shocks, weights = Cluster(points, additive, np.ones(3), None, tails, share).shocks(shifts)
    for k, own in enumerate(shifts):
        z, expected = stratified(points, own, additive, tails, share)
        assert_allclose(shocks[:, k], np.hstack([z, -z]), rtol=1e-5, atol=1e-6)
        assert_allclose(weights[k], np.tile(expected, 2), rtol=1e-5)


def test_stratified_shocks_are_weighted_back_to_normal_ones():
    n = 4096
    points = (np.arange(n)[None] * (2**32 // n)).astype(np.uint32)
    cluster = Cluster(points, True, [1], None, [2 * ndtr(-3.5)], 0.5)
    ((z,),), (weights,) = cluster.shocks(np.array([[2**31 // n]], np.uint32))
    assert cluster.is_weighted
    assert np.mean(z > 3.5) == 0.25
    for edge in (-1, 0.5, 3.5, 4):
        assert np.mean(weights * (z > edge)) == pytest.approx(ndtr(-edge), rel=5e-3)


@pytest.mark.parametrize(
    ("tails", "share"),
    [([1.0], 0.5), ([-0.1], 0.5), ([np.nan], 0.5), ([1e-35], 0.5), ([0.1], 0), ([0.1], 1)],
)
def test_tails_that_are_no_chances(tails, share, rng):
    with pytest.raises(ValueError, match="tails"):
        Cluster(inputs.bits(rng, 1, 32), False, [1], None, tails, share)


@pytest.mark.parametrize("choices", [(2,), (4,), (-3,)], ids=str)
@pytest.mark.parametrize("n_modes", [3, 40])
def test_controls_whose_options_pay_alike_in_every_mode(choices, n_modes, rng):
    case = cases.case(rng, FEATURE_MAPS["basket"], n_pairs=64)
    case = with_plan(rng, case, None, choices, n_modes, 1, 7)
    plan, n_options = case["plan"], abs(choices[0])
    shared = [k for k, each in enumerate(plan["code"]) if each[1] == 0]
    plan |= {"alive": -1, "offset": -1, "payments": rng.choice(shared, 3).tolist()}
    plan["amounts"] = np.tile(plan["amounts"][:n_options], (n_modes, 1))
    plan["next_modes"][:n_options] = plan_twins.BARRED
    cases.check_means(case)
    arguments = cases.arguments(case)
    every = cases.means(**arguments, n_threads=1)[0]
    arguments["wanted"][:, ::2] = 0
    assert_array_equal(cases.means(**arguments, n_threads=1)[0], every * arguments["wanted"])


@pytest.mark.parametrize("make_move", [cases.lognormal, cases.paying, cases.stepped])
def test_a_price_that_collapses_keeps_its_digits(make_move, rng):
    move = make_move(rng, 3)
    move["mean" if "mean" in move else "carry"] -= 12
    case = cases.case(rng, FEATURE_MAPS["basket"], move, [0, 40])
    case["parents"] *= np.exp(12 * len(move.get("lengths", [0])))
    if make_move is cases.paying:
        move["amounts"] *= np.exp(12)
    cases.check_means(case)
    z = rng.normal(size=(len(case["widths"]), 40)).astype(np.float32)
    _, reached = cases.arguments(case)["leg"].walk(case["parents"], z, 1)
    expected = descendant_twins.path(case, case["parents"], z.T.astype(float))[-1][0]
    assert_allclose(reached, expected, rtol=1e-5)
