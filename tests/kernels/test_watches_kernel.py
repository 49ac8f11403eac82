"""Touches and extremes within steps, against their formulas in plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr, ndtr

import descendant_inputs as cases
import transition_twins
from ilcore.clusters import Cluster
from ilcore.features import FeatureMap, Features
from ilcore.legs import Leg
from ilcore.plans import Plan
from ilcore.watches import Extremes, Touch
from plan_twins import entry

pytestmark = pytest.mark.usefixtures("instruction_set")

D, N_STEPS, N = 3, 3, 200
PARENT = np.array([100.0, 95.0, 108.0])
INTEREST = np.array([0.3, 0.22, 0.05, 0.0])
CORRELATION = np.array([[1, 0.3, -0.2], [0.3, 1, 0.5], [-0.2, 0.5, 1]])
each_move = pytest.mark.parametrize("make_move", [cases.normal, *cases.IN_STEPS])


def leg_of(move, watch, n_watched, ends=(N_STEPS - 1,)):
    """Its plan pays the product of the watch's columns."""
    last = len(ends) - 1
    code = [entry("watched", last, a=0), entry("watched", last, a=n_watched - 1)]
    features = Features(FeatureMap(n_assets=D, kind="rank"), np.ones(D), np.zeros(D), (0, 0, 1))
    plan = Plan(
        *(features, [*code, entry("multiply", last, a=0, b=1)]),
        **{"n_observations": len(ends), "n_watched": n_watched},
        **{"payments": [2], "amounts": np.ones((1, 1))},
    )
    transition = cases.CLASSES[move["kind"]](**{k: x for k, x in move.items() if k != "kind"})
    frame = np.array([[1.0], [0], [0], [1]]).repeat(transition.n_columns + n_watched, axis=1)
    return Leg(transition, plan, ends, frame, watch=watch)


def parent_of(move):
    return np.append(PARENT, [0.04, 0.09, 0.06] if move["kind"] == "square_root" else [])


def bridges(move, z, n_watched):
    """For each step: the prices at its ends; `variance(y)`; and the watch's shocks."""
    runs = z.reshape(len(z), N_STEPS, -1)
    own, shocks = runs[:, :, :-n_watched], transition_twins.by_step(z, move["lengths"])
    stops = [
        np.hstack(x)
        for x in transition_twins.move(parent_of(move), own.reshape(len(z), -1), **move)
    ]
    state = np.tile(parent_of(move), (len(z), 1))
    for k, stop in enumerate(stops):
        start, end = state[:, :D], stop[:, :D]
        if move["kind"] in ("normal", "stepped"):
            is_normal = move["kind"] == "normal"
            slope = (
                move["deviations"][k] if is_normal else move["vols"][k] * move["lengths"][k] ** 0.5
            )
            skew = np.zeros(start.shape)
        else:
            down, middle, up = (
                step_by(move, k, state, x, shocks[k][:, D:-n_watched]) / start
                for x in np.sqrt(3) * np.array([-1, 0, 1])
            )
            slope = (up - down) / (2 * np.sqrt(3))
            skew = (up + down - 2 * middle) / 3 / slope**2 - 1
        a, b = (start, end) if move["kind"] == "normal" else np.log([start, end])

        def variance(y, a=a, b=b, slope=slope, skew=skew):
            return slope**2 * np.exp((skew * ((b - a) / 2 + y - a)).clip(-1.5, 1.5))

        yield a, b, variance, shocks[k][:, -n_watched:]
        state = stop[:, : state.shape[1]]


def step_by(move, k, state, shock, others):
    """The prices after step k, if each of their own shocks is that."""
    if move["kind"] == "square_root":
        shocks = np.hstack([np.full((len(state), D), shock), others])
        growth = np.exp(move["carry"][k])
        return cases.twins.qe_step(state, shocks, None, move["coefficients"][k], growth)[0][:, :D]
    places = transition_twins._places(state, move["origins"][k], move["scales"][k])
    tables = zip(move["returns"][k], places, strict=True)
    shocks = np.full(len(state), shock)
    moves = [transition_twins._look_up(own, move["reach"], x, shocks) for own, x in tables]
    return state * (1 + np.transpose(moves))


def walked(leg, move, rng):
    z = rng.normal(size=(N, leg.n_dims)).astype(np.float32)
    rows, _ = leg.walk(np.tile(parent_of(move), (N, 1)), z.T, 1)
    return z.astype(float), rows[:, len(parent_of(move)) :, :N].transpose(0, 2, 1)


@each_move
def test_extremes_start_again_at_each_observation(make_move, rng):
    move, assets, signs = make_move(rng, D, N_STEPS), [2, 0, 0], np.array([1, -1, 1])
    z, found = walked(leg_of(move, Extremes(D, assets, signs), 3, (0, 2)), move, rng)
    by_step = []
    for a, b, variance, shocks in bridges(move, z, 3):
        y = (a + b)[:, assets] / 2
        for _ in range(2):
            own = np.transpose(
                [variance(y[:, [k]])[..., i] + 0 * y[:, k] for k, i in enumerate(assets)]
            )
            reach = np.sqrt((b - a)[:, assets] ** 2 - 2 * own * log_ndtr(-shocks))
            y = ((a + b)[:, assets] + signs * reach) / 2
        by_step.append(signs * (y if move["kind"] == "normal" else np.exp(y)))
    assert_allclose(signs * found, [by_step[0], np.maximum(*by_step[1:])], 2e-4, 2e-3)


def touch_twin(move, z, kind, barriers, sign, logs, assets=(0,), n_needed=1, weights=None, **_):
    """The chance of a touch, the growth since it, and the shock that draws it."""
    chance = interest = np.zeros(len(z))
    for k, (a, b, variance, shocks) in enumerate(bridges(move, z, 2)):
        if kind == "rank":
            every = np.zeros(D)
            every[assets] = barriers
            a, b, own = a[:, assets], b[:, assets], (variance(every) + 0 * a)[:, assets]
        else:
            slopes = weights * np.sqrt(variance((a + b) / 2) + 0 * a)
            if kind == "sum" and move["kind"] != "normal":
                a, b = np.exp([a, b])
                slopes = slopes * (a + b) / 2
            own = np.einsum("ni,ij,nj->n", slopes, CORRELATION, slopes)[:, None]
            a, b = a @ weights[:, None], b @ weights[:, None]
            if kind == "sum" and logs:
                own, (a, b) = own / ((a + b) / 2) ** 2, np.log([a, b])
        a, b = sign * (barriers - a), sign * (barriers - b)
        each = np.exp(-2 * a.clip(0, None) * b.clip(0, None) / own)
        counts = np.array(
            [np.poly(1 - 1 / row.clip(1e-30, None)) * row.clip(1e-30, None).prod() for row in each]
        )
        first = (1 - chance) * counts[:, : len(assets) + 1 - n_needed].sum(axis=1)
        likeliest = np.where(a > 0, each, -1).argmax(axis=1)[:, None]
        is_at_once = (a <= 0).sum(axis=1) >= n_needed
        a, b, own = (np.take_along_axis(x, likeliest, 1)[:, 0] for x in (a, np.abs(b), own))
        # The two roots of (b x - a)^2 = variance z^2 x.
        middle = a * b + own * shocks[:, 1] ** 2 / 2
        late = (middle + np.sqrt((middle**2 - (a * b) ** 2).clip(0, None))) / b**2
        roots = np.array([(a / b) ** 2 / late, late]) * ~is_at_once
        growths = np.exp(np.interp(roots / (1 + roots), [0, 1], INTEREST[k : k + 2]))
        share = a / (a + b * roots[0])
        interest = interest + first * (share * growths[0] + (1 - share) * growths[1])
        chance = chance + first
    return chance, interest / chance, shocks[:, 0]


TOUCHES = {
    "one price": {"kind": "rank", "barriers": [88], "sign": -1, "assets": [1]},
    "any": {"kind": "rank", "barriers": [120, 115, 130], "sign": 1, "assets": [0, 1, 2]},
    "two": {"kind": "rank", "barriers": [97] * 3, "sign": -1, "assets": [0, 1, 2], "n_needed": 2},
    "basket": {"kind": "sum", "barriers": [110], "sign": 1, "weights": np.array([0.2, 0.5, 0.3])},
    "spread": {"kind": "sum", "barriers": [-8], "sign": -1, "weights": np.array([1.0, -1, 0])},
    "product": {"kind": "product", "barriers": [90], "sign": -1, "weights": np.ones(3) / 3},
}


def touch_of(name, move):
    terms = TOUCHES[name] | {"correlation": CORRELATION, "interest": INTEREST}
    logs = move["kind"] != "normal" and name != "spread"
    return terms | {"logs": logs, "barriers": (np.log if logs else np.array)(terms["barriers"])}


@pytest.mark.parametrize(
    ("name", "make_move"),
    [(name, make) for name in TOUCHES for make in cases.IN_STEPS]
    + [(name, cases.normal) for name in ("two", "spread")],
)
def test_a_touch_is_drawn_on_a_path_and_weighed_in_a_mean(name, make_move, rng):
    move = make_move(rng, D, N_STEPS)
    terms = touch_of(name, move)
    leg = leg_of(move, Touch(D, **terms), 2)
    z, (found,) = walked(leg, move, rng)
    chance, growth, shock = touch_twin(move, z, **terms)
    is_clear = np.abs(chance - ndtr(-shock)) > 1e-3
    assert 0.05 < found[:, 0].mean() < 0.99
    assert (found[:, 0] == (ndtr(-shock) < chance))[is_clear].all()
    assert_allclose(found[chance > 1e-6, 1], growth[chance > 1e-6], 1e-3)

    points = rng.integers(2**32, size=(leg.n_dims, 64), dtype=np.uint32)
    cluster, shifts = Cluster(points, False, np.ones(leg.n_dims)), np.zeros((1, leg.n_dims), "u4")
    wanted, edges = np.ones((1, 1), np.uint8), np.array([0, 1], np.intp)
    sums, _ = leg.means(None, cluster, parent_of(move)[None], wanted, shifts, edges, 1)
    chance, growth, _ = touch_twin(move, cluster.shocks(shifts)[0][:, 0].T.astype(float), **terms)
    assert sums.item() == pytest.approx(np.mean(chance * growth), rel=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"assets": [3]}, "each on one of the 3 assets"),
        ({"sign": 0}, "1 or -1"),
        ({"n_needed": 2}, "n_needed must be"),
        ({"barriers": [np.nan]}, "barriers must be finite"),
        ({"kind": "sum"}, "weights must be finite"),
        ({"interest": [0.1, 0]}, "and every step"),
        ({"interest": None}, "the plan's columns"),
        ({"logs": False}, "logs just where prices are positive"),
    ],
)
def test_refusals(change, words, rng):
    move = cases.stepped(rng, D, N_STEPS)
    with pytest.raises(ValueError, match=words):
        leg_of(move, Touch(D, **touch_of("one price", move) | change), 2)


def test_a_watch_needs_a_step_for_each_stop(rng):
    for move in cases.lognormal(rng, D), cases.with_stops(rng, cases.tabulated(rng, D), [2, 1]):
        with pytest.raises(ValueError, match="no stops inside"):
            leg_of(move, Extremes(D, [0], [1]), 1)
