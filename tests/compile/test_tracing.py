"""A model's NumPy code in the kernels: what is traced, what is called back, and what is refused."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import cases
import factor_formulas
import formulas
import ilattice as il
import written
from ilattice.compile.dynamics.general import General
from ilcore.features import FeatureMap, Features
from ilcore.legs import Leg
from ilcore.plans import Plan
from ilcore.transitions import TracedTransition
from own_models import Stepped, Vasicek, growth

pytestmark = pytest.mark.filterwarnings("error")

PUT = il.Option(il.Put(100), il.European(1))
BERMUDAN = il.Option(il.Put(100), il.Bermudan.evenly(1, 4))
# With no interest, early exercise is worth nothing.
BLACK = formulas.black_scholes("put", 100, 100, 0.2, 0, 1)
MIXING = np.array([[0.2, 0.0], [0.1, 0.3]])


def holds(result, value):
    return result.converged and result.interval[0] <= value <= result.interval[1]


def put_with_jumps(intensity, factor):
    jumps = {"intensity": intensity, "log_jump_mean": np.log(factor), "log_jump_sd": 0.0}
    case = {"spot": [100], "strike": 100, "vol": 0.2, "rate": 0, "maturity": 1, "type": "put"}
    return factor_formulas.merton(case | {"merton": jumps})


def walked(model, n_steps, n=64, width=1.5):
    """The states after a year, by the kernels and by NumPy, on the same shocks."""
    dynamics = General(model, (), 1.0)
    assert dynamics.slowness == ""
    features = Features(FeatureMap(n_assets=1, kind="rank"), [1.0], [0.0])
    frame = dynamics.frame(np.zeros(1), dynamics.spot, ())
    dynamics = dynamics.with_mesh(np.arange(1, n_steps) / n_steps)
    shocks = np.random.default_rng(1).normal(0, width, (dynamics.n_dims(0, 1), n))
    found = []
    for dynamics.calls_python in (False, True):
        move, ends = dynamics.transition(0.0, [1.0], ())
        assert isinstance(move, TracedTransition) != dynamics.calls_python
        leg = Leg(move, Plan(features, []), ends, frame)
        found.append(leg.walk(dynamics.today(n), shocks.astype(np.float32), 1)[1])
    return found


def assigned(x, h, z):
    new = np.empty_like(x)
    new[:, 0] = x[:, 0] * growth(h, z[:, 0])
    new[:, 1:] = 0.9 * x[:, 1:] + z[:, 1:]
    return new


def in_place(x, h, z):
    new = x.copy()
    new *= np.exp(0.1 * z)
    new[:, 1] += h
    new /= 1 + h
    np.maximum(new, 0.5, out=new)
    return new


def unpacked(x, h, z):
    (price, other), (first, second) = x.T, z.T
    vol = np.sqrt(np.abs(other)) / 5
    return np.array([price * growth(h, first, vol), other + second**2 * h]).T


def counted(x, h, z):
    count = x[:, 1] + 3 * (z[:, 1] > 1) - (x[:, 1] > 0)
    return np.stack([x[:, 0] * np.where(count == 0, 1.1, 0.9), count], axis=1)


IDIOMS = {
    "column_stack": lambda x, h, z: np.column_stack([x[:, 0] + z[:, 1], x[:, 1] * (1 - h)]),
    "concatenate": lambda x, h, z: np.concatenate([x[:, [0]] + z[:, :1], -x[:, 1:]], axis=1),
    "assigned": assigned,
    "in place": in_place,
    "unpacked": unpacked,
    "counted": counted,
    "@": lambda x, h, z: x * np.exp(z @ MIXING.T * h),
    "@ from the left": lambda x, h, z: x + (MIXING @ z.T).T + np.dot(z, MIXING) + z.dot(MIXING),
    "where": lambda x, h, z: x + np.where((z > 0.5) & ~(x > 101), z, -h),
    "maximum": lambda x, h, z: np.minimum(np.maximum(x + z, 0.5), 102),
    "clip": lambda x, h, z: np.clip(x + z.clip(-1, 2), 0, None),
    "sum": lambda x, h, z: x + z.sum(axis=1, keepdims=True) + np.mean(z, axis=1)[:, None],
    "max": lambda x, h, z: x + z.max(axis=1)[:, None] * np.prod(z, axis=-1)[:, None],
    "trigger": lambda x, h, z: x * (1 + 0.2 * (special.ndtr(z) < 0.3 * h)),
    "trigger by state": lambda x, h, z: x + (special.ndtr(z) < 1 / (2 + x)).astype(float),
    "powers": lambda x, h, z: x + np.abs(x) ** 0.7 * np.tanh(z) * h + 2.0 ** -np.square(z),
    "logs": lambda x, h, z: np.expm1(np.log1p(x) + 0.01 * np.abs(z)) + special.erf(z) ** 2,
    "zeros_like": lambda x, h, z: np.zeros_like(x) + x + np.ones((len(x), 2)) * np.sign(z),
    "asarray": lambda x, h, z: np.asarray(x) * np.exp(0.1 * np.asarray(z)),
}


@pytest.mark.parametrize("name", IDIOMS)
def test_the_kernels_step_as_numpy_does(name):
    assert_allclose(*walked(Stepped(IDIOMS[name], (100.0, 1.0), 2), 5), rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize("unit", [1e-7, 1e-5, 1e6])
def test_a_threshold_is_where_it_is_written_in_any_unit(unit):
    def move(x, h, z):
        return x * growth(h, z, np.where(x > 1.2 * unit, 0.1, 0.3))

    assert_allclose(*walked(Stepped(move, (unit,)), 8, 512), rtol=2e-5)


def test_a_small_chance_that_depends_on_the_state_keeps_its_digits():
    def move(x, h, z):
        return x + (special.ndtr(z) < 1e-8 * x)

    assert_allclose(*walked(Stepped(move), 1, 4096, width=4), rtol=1e-6)


@pytest.mark.parametrize("rate", [0.0, 1e-5, 0.0317])
def test_rounding_adds_no_drift_over_hundreds_of_steps(rate):
    """A log price near 4.6 is rounded by up to 2.4e-7 at each, which one way would make 1.2e-4."""

    def move(x, h, z):
        return x + (rate - 0.02) * h + 0.2 * np.sqrt(h) * z

    ours, exact = walked(Stepped(move, (np.log(100),)), 500, 512)
    assert abs((ours - exact).mean()) < 1e-6


class Empty(il.BlackScholes):
    pass


def test_an_empty_subclass_of_black_scholes():
    option, model = cases.build("basket-put-3")
    market = model.spot, model.vol, model.rate, model.dividend_yield, model.correlation
    assert cases.agrees(il.price(option, Empty(*market), rtol=3e-3), "basket-put-3")
    paying = 100, il.Curve([0.4, 1], [0.3, 0.2]), 0.05, 0.0, None, [(0, 0.6, 3)]
    known = il.price(BERMUDAN, il.BlackScholes(*paying), rtol=1e-4)
    assert holds(il.price(BERMUDAN, Empty(*paying)), known.price)


def branching(x, h, z):
    if (x < 0).any():
        raise ValueError("a price is negative")
    return x * growth(h, z)


def into_plain_numbers(x, h, z):
    new = np.zeros(x.shape)
    new[:] = x * growth(h, z)
    return new


UNTRACEABLE = {
    "branches": branching,
    "np.empty_like": into_plain_numbers,
    "no cos": lambda x, h, z: x * growth(h, z) * (np.cos(z) ** 2 + np.sin(z) ** 2),
    "norm.cdf": lambda x, h, z: x * growth(h, z) + 0 * stats.norm.cdf(z),
}


@pytest.mark.parametrize("words", UNTRACEABLE)
def test_other_code_still_prices_and_says_why_once(words):
    with pytest.warns(il.PerformanceWarning, match=words) as caught:
        result = il.price(BERMUDAN, Stepped(UNTRACEABLE[words]), rtol=3e-3)
        result.lattice.value([95.0], 0.5)
        result.lattice.bounds(rtol=0.1)
    assert [each.filename for each in caught] == [__file__]
    assert holds(result, BLACK)


@pytest.mark.parametrize(
    ("move", "words"),
    [
        (lambda x, h, z: x * growth(h, z - z.mean(axis=0)), "depend on each other"),
        (lambda x, h, z: x * growth(h, z) * (1 - 0.1 * ((z > 3) + (z > 4))), "booleans"),
        (lambda x, h, z: x + 1e-6 * np.sqrt(h) * z, "single precision"),
    ],
)
def test_a_trace_that_would_differ_is_not_used(move, words):
    assert words in General(Stepped(move), (), 1.0).slowness


def test_jumps_from_a_generator_of_the_models_own_are_not_traced_away():
    rng = np.random.default_rng(0)

    def move(x, h, z):
        return x * growth(h, z) * 0.5 ** rng.poisson(0.02 * h, x.shape) * np.exp(0.01 * h)

    with pytest.warns(il.PerformanceWarning, match="random numbers of its own"):
        result = il.price(PUT, Stepped(move), rtol=1e-2)
    assert holds(result, put_with_jumps(0.02, 0.5))


@pytest.mark.parametrize("option", [PUT, BERMUDAN], ids=["european", "bermudan"])
@pytest.mark.parametrize("intensity", [0.01, 1.0])
def test_at_most_one_jump_a_step_tends_to_mertons_model(option, intensity):
    def move(x, h, z):
        jumps = special.ndtr(z[:, 1:]) < intensity * h
        return x * growth(h, z[:, :1]) * np.where(jumps, 0.7, 1) / (1 - 0.3 * intensity * h)

    result = il.price(option, Stepped(move, n_shocks=2, max_step=0.125), rtol=4e-2)
    assert holds(result, put_with_jumps(intensity, 0.7))


class LaterUntraceable(Stepped):
    def step(self, state, start, end, shocks):
        return (branching if start >= 0.5 else self.move)(state, end - start, shocks)


def test_steps_that_can_be_traced_beside_some_that_cannot():
    assert holds(il.price(BERMUDAN, LaterUntraceable(lambda x, h, z: x * growth(h, z))), BLACK)


def undefined_beyond(price, side, x, h, z):
    """It is over 4 deviations away, so that only the kernels go there."""
    moved = x * growth(h, z)
    return moved + 1e-9 * np.sqrt(side * (price - moved))


@pytest.mark.parametrize("option", [PUT, BERMUDAN], ids=["european", "bermudan"])
@pytest.mark.parametrize(
    ("move", "words"),
    [
        (lambda x, h, z: x * np.nan, "NaN"),
        (lambda x, h, z: x * np.sqrt(z), "NaN"),
        (partial(undefined_beyond, 250, 1), "NaN"),
        (partial(undefined_beyond, 40, -1), "NaN"),
        (lambda x, h, z: x * growth(h, z) + 1e-9 * np.sqrt(4.2 - z), "NaN"),
        (lambda x, h, z: x * growth(h, z) + 1e-9 * np.log(np.maximum(z + 4.2, 0)), "NaN"),
        (lambda x, h, z: x * growth(h, z) + 1e-9 / np.maximum(z + 4.2, 0), "NaN or infinity"),
        (lambda x, h, z: (x * growth(h, z))[:, 0], r"shape \(\d+,\)"),
        (lambda x, h, z: x * growth(h, z[:, 0]), r"shape \(\d+, \d+\)"),
        (lambda x, h, z: None, "None"),
    ],
)
def test_a_bad_step_is_named(option, move, words):
    with warnings.catch_warnings(), pytest.raises((ValueError, TypeError), match=words) as caught:
        warnings.simplefilter("ignore")
        il.price(option, Stepped(move))
    assert "Stepped.step" in str(caught.value)


@pytest.mark.parametrize(
    ("method", "code", "words"),
    [
        ("step_discount", lambda _, x, *rest: -np.ones(len(x)), "above 0"),
        ("step_discount", lambda _, x, *rest: np.ones(x.shape), "shape"),
        ("bond", lambda _, x, time, end: np.full(len(x), np.nan if time else 0.9), "NaN"),
    ],
)
def test_bad_rates_are_named(method, code, words):
    model = dataclass(frozen=True)(type("Odd", (Vasicek,), {method: code}))()
    with pytest.raises(ValueError, match=f"Odd.{method}.*{words}"):
        il.price(il.Contract(partial(written.swaption, times=[1, 2], fixed_rate=0)), model)
