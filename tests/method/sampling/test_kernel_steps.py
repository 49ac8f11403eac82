"""The kernels' means against the model's own steps, taken in NumPy."""

from itertools import pairwise

import numpy as np
import pytest

import ilattice as il
import stability_study
from ilattice.compile.dynamics.local_vols import TabulatedVol
from ilattice.method.budget import Budget
from ilattice.method.sampling.descendants import Descendants

SPOT = np.array([100.0, 95.0, 104.0])
CASH = [(0, 0.31, 3.0), (1, 0.33, 2.0), (0, 0.4, 4.0), (2, 0.42, 150.0)]


def skew(prices, time):
    return (0.25 + 0.1 * time) * (1 - 0.6 * np.tanh(np.log(prices / 100)))


MODELS = {
    "dividends": il.BlackScholes(SPOT, [0.2, 0.3, 0.4], 0.05, 0.01, 0.4, CASH),
    "heston": il.Heston(SPOT, [0.04, 0.09, 0.06], 2, 0.06, 0.6, -0.6, 0.05, 0.02, 0.4),
    "local vol": il.LocalVol(SPOT, skew, 0.05, 0.02, 0.4),
}
OPTIONS = {
    "basket": il.Option(il.Put(100, on=il.Basket()), il.Bermudan([0.25, 0.5, 0.75])),
    "crossing": il.Option(il.Put(110, on=il.Rank(2)), il.American(0.75)),
    "product": il.Option(il.Call(90, on=il.Geometric()), il.Bermudan([0.25, 0.5, 0.75])),
}


@pytest.mark.filterwarnings("ignore::ilattice.ConvergenceWarning")
@pytest.mark.parametrize("option", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_means_agree_with_plain_steps(model, option):
    check_means(model, option)


@pytest.mark.filterwarnings("ignore::ilattice.ConvergenceWarning")
@pytest.mark.parametrize("name", ["basket", "crossing"])
def test_so_do_those_of_normal_prices(name):
    check_means(il.Bachelier(SPOT, [20, 30, 40], 0.05, 0.4), OPTIONS[name])


def check_means(model, option):
    settings = il.Settings(n_points=256, n_terms=6, n_descendants=64, n_paths=256)
    lattice = il.fit(option, model, rtol=0.5, settings=settings)
    problem, rng = lattice._setup.problem, np.random.default_rng(0)
    dates = lattice._solution.finest
    k, later = next((k, date) for k, date in enumerate(dates) if date.time > 0.45)
    dynamics = problem.dynamics.with_mesh([0.3, 0.38])  # so that a move has several steps
    descendants = Descendants.of(problem, dynamics, Budget(2)).sharing(1)
    hop = descendants.hop_of(problem.course(dates).draft(k), 0.25)
    assert dynamics.kernel_transition(0.25, later.time) is not None

    means = descendants.means(hop, dynamics.today(8), [0], later, 8192, rng)
    states = dynamics.today(200_000)
    for start, end in pairwise(dynamics.step_ends(0.25, later.time)):
        states = model.step(states, start, end, rng.standard_normal((len(states), model.n_shocks)))
    modes = np.zeros((1, len(states)), np.intp)
    plain = descendants.arrive_still(hop, states, later, modes).values()[0].max(axis=0)
    error = np.hypot(means.std() / np.sqrt(7), plain.std() / np.sqrt(plain.size))
    assert abs(means.mean() - plain.mean()) < 4 * error


def stepped(prices, time):
    return np.where(prices < 97, 0.35, 0.2)


def crossed(prices, time):
    return 0.2 + 0.1 * np.tanh(np.log(prices[:, ::-1] / 100))


def partial(prices, time):
    return np.where(prices < 1e4, 0.25, np.nan)


@pytest.mark.filterwarnings("ignore::ilattice.ConvergenceWarning")
@pytest.mark.parametrize("vol", [stepped, crossed, partial])
def test_a_vol_is_tabulated_only_if_it_is_of_its_own_price_and_defined_at_any(vol):
    model = il.LocalVol(SPOT[:2], vol, 0.05, correlation=0.4)
    option = il.Option(il.Put(100, on=il.Min()), il.Bermudan([0.05, 0.1]))
    result = il.price(option, model, rtol=2e-2)
    assert isinstance(result.lattice._setup.problem.dynamics, TabulatedVol) == (vol is stepped)
    own = stability_study.PlainLognormal(model)
    own.max_step = model.max_step
    plain = il.price(option, own, rtol=2e-2)
    assert result.interval[0] <= plain.interval[1]
    assert plain.interval[0] <= result.interval[1]


def test_the_kernels_indices_do_not_rest_on_numpys_default_integer(monkeypatch):
    """That has 32 bits on Windows before NumPy 2."""

    def narrowed(function):
        def call(*arguments, **keywords):
            made = function(*arguments, **keywords)
            is_asked = any(each is np.intp for each in (*arguments, *keywords.values()))
            return made.astype(np.int32) if made.dtype == np.int64 and not is_asked else made

        return call

    days = np.arange(1, 9) / 8
    note = il.Note([100] * 2, days[1::2], coupon=0.02, issuer_call=[0.5], knock_in=0.7, watch=days)
    model = il.BlackScholes([100] * 2, 0.2, 0.05)
    expected = il.price(note, model, rtol=1e-2)
    for name in ("arange", "array", "full"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    assert il.price(note, model, rtol=1e-2) == expected
