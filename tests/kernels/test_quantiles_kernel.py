"""The quantiles of a step under local vol, against a twin and against laws in closed form."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, fsolve
from scipy.special import ndtr

from ilcore.quantiles import log_returns

pytestmark = pytest.mark.usefixtures("instruction_set")

# The kernel takes 16 starts at a time.
each_count = pytest.mark.parametrize("n", [1, 15, 16, 17, 33])


def lines_of(integral, origin, scale, n_cells):
    """The chords (n_cells, 2) of a function of the log price."""
    places = np.linspace(-1, 1, n_cells + 1).clip(-1 + 0.5 / n_cells, 1 - 0.5 / n_cells)
    edges = origin + scale * places / (1 - np.abs(places))
    values = integral(edges)
    slopes = np.diff(values) / np.diff(edges)
    return np.column_stack([values[:-1] - slopes * edges[:-1], slopes])


def smiles(rng, n=3, d=2, n_steps=(3, 2), n_cells=64):
    """Arguments in which every piece and value has a vol, a frame and a pace of its own."""
    p = len(n_steps)
    frames = rng.uniform([-0.2, 0.3], [0.2, 0.8], (p, d, 2))
    lines = np.empty((p, d, n_cells, 2))
    for k, i in np.ndindex(p, d):
        level, phase = rng.uniform(10, 30), rng.uniform(0, 6)

        def integral(y, level=level, phase=phase):
            return level * (y + 0.2 * np.sin(2 * y + phase))

        lines[k, i] = lines_of(integral, *frames[k, i], n_cells)
    return {
        "starts": rng.normal(0, 0.5, (d, n)),
        "n_shocks": 13,
        "reach": 4.0,
        "lines": lines,
        "frames": frames,
        "lengths": rng.uniform(0.05, 0.2, p),
        "carry": rng.normal(0, 0.1, (p, d)),
        "paces": rng.uniform(0.03, 0.08, (p, d)),
        "n_steps": np.array(n_steps, np.intp),
    }


def one_piece(starts, n_shocks, reach, lines, scale, length, n_steps):
    """The log returns (n, n_shocks) of one value without carry."""
    frames, carry, paces = np.array([[[0.0, scale]]]), np.zeros((1, 1)), np.ones((1, 1))
    pieces = lines[None, None], frames, np.array([length]), carry, paces
    return log_returns(starts[None], n_shocks, reach, *pieces, np.array([n_steps], np.intp))[0]


def speeds(y, shocks, lines, frame, carry):
    """dy/dt by the forward equation, in finite volumes around the shocks."""
    x = y - frame[0]
    cells = ((1 + x / (frame[1] + np.abs(x))) / 2 * len(lines)).astype(int)
    rises = np.diff(lines[cells, 0] + lines[cells, 1] * y)
    variances = np.diff(y) / rises
    eased = variances / np.sqrt(1 + np.diff(y) ** 2 / 4)
    above = np.pad(2 * variances - eased, (0, 1), "edge")
    below = np.append(eased[0], eased)
    # The density between two shocks is the integral of -z times the density, up to there.
    densities = np.exp(-(shocks**2) / 2)
    between = np.cumsum(-shocks * densities)[:-1] * (shocks[1] - shocks[0])
    flows = np.pad(between / rises, 1)
    return carry - (below + above) / 4 - np.diff(flows) / (2 * densities)


def implicit_stage(known, weight, guess, *law):
    def miss(y):
        return y - weight * speeds(y, *law) - known

    found = fsolve(miss, guess, xtol=1e-9, full_output=True)[0]
    assert np.abs(miss(found)).max() < 1e-8
    return found


def twin(starts, n_shocks, reach, lines, frames, lengths, carry, paces, n_steps):
    """Alexander's rule in the root of the clock, with each stage solved by SciPy."""
    shocks, gamma = np.linspace(-reach, reach, n_shocks), 1 - np.sqrt(0.5)
    found = np.empty((*starts.shape, n_shocks))
    for (i, j), start in np.ndenumerate(starts):
        y = np.full(n_shocks, start)
        ends = np.sqrt(np.append(0, np.cumsum(lengths * paces[:, i])))
        for k in np.flatnonzero(lengths):
            law = shocks, lines[k, i], frames[k, i], carry[k, i]
            roots, step = np.linspace(ends[k], ends[k + 1], n_steps[k] + 1, retstep=True)
            for root in roots[:-1]:
                # The time is root**2 / pace, so this is step * dt/droot at the two stages.
                early, late = 2 * step * (root + step * np.array([gamma, 1])) / paces[k, i]
                stage = implicit_stage(y, gamma * early, y + gamma * step * shocks, *law)
                known = y + (1 - gamma) * early * speeds(stage, *law)
                y = implicit_stage(known, gamma * late, known + gamma * step * shocks, *law)
        found[i, j] = y - start
    return found


def check_twin(arguments):
    # Newton's method stops at changes of 0.5% of a gap, and leaves a small part of the last.
    assert_allclose(log_returns(**arguments), twin(**arguments), rtol=0, atol=2e-5, strict=True)


@each_count
def test_any_number_of_starts(n, rng):
    check_twin(smiles(rng, n, n_steps=[2]))


@pytest.mark.parametrize("n_shocks", [3, 5, 17])
@pytest.mark.parametrize("n_cells", [1, 2, 7, 1024])
def test_any_number_of_shocks_and_cells(n_shocks, n_cells, rng):
    check_twin(smiles(rng, 2, n_cells=n_cells) | {"n_shocks": n_shocks, "reach": 2.5})


@pytest.mark.parametrize("lengths", [[0.1, 0.2, 0.05], [0, 0.1, 0.1], [0.1, 0, 0.1], [0.1, 0.1, 0]])
def test_several_pieces(lengths, rng):
    check_twin(smiles(rng, n_steps=[2, 4, 1]) | {"lengths": np.array(lengths)})


def test_nothing_moves_in_no_time(rng):
    assert not log_returns(**smiles(rng) | {"lengths": np.zeros(2)}).any()


@pytest.mark.parametrize(("d", "n"), [(2, 0), (0, 3)])
def test_no_starts_or_no_values(d, n, rng):
    assert log_returns(**smiles(rng, n, d)).shape == (d, n, 13)


def constant_vols(arguments, vols):
    """Those arguments with `vols` (p, d), and the normal quantiles that are then exact."""
    lines = np.zeros(arguments["lines"].shape)
    lines[..., 1] = vols[..., None] ** -2
    lengths, reach = arguments["lengths"], arguments["reach"]
    shocks = np.linspace(-reach, reach, arguments["n_shocks"])
    means, variances = lengths @ (arguments["carry"] - vols**2 / 2), lengths @ vols**2
    exact = means[:, None, None] + np.sqrt(variances)[:, None, None] * shocks
    exact = exact.repeat(arguments["starts"].shape[1], axis=1)
    return arguments | {"lines": lines, "paces": vols**2}, exact


@each_count
@pytest.mark.parametrize("n_steps", [[1], [5], [1, 3, 2]], ids=str)
@pytest.mark.parametrize(("n_shocks", "reach"), [(3, 1.0), (29, 7.0), (241, 30.0)])
def test_vols_that_ignore_the_price_are_exact(n, n_steps, n_shocks, reach, rng):
    arguments = smiles(rng, n, n_steps=n_steps) | {"n_shocks": n_shocks, "reach": reach}
    arguments, exact = constant_vols(arguments, rng.uniform(0.05, 1.5, (len(n_steps), 2)))
    assert_allclose(log_returns(**arguments), exact, rtol=0, atol=1e-10, strict=True)


def test_a_loading_takes_its_multiple_of_the_vol_off_the_drift(rng):
    vols, loadings = rng.uniform(0.1, 0.6, (2, 2, 2))
    arguments, exact = constant_vols(smiles(rng), vols)
    exact -= (arguments["lengths"] @ (loadings * vols))[:, None, None]
    assert_allclose(log_returns(**arguments, loadings=loadings), exact, rtol=0, atol=1e-10)
    with pytest.raises(ValueError, match="loadings must be finite, with shape"):
        log_returns(**arguments, loadings=loadings[:1])


@pytest.mark.parametrize("first", [1e-12, 1e-15, 1e-20, 1e-30, 1e-40, 1e-300])
def test_a_first_piece_of_almost_no_length(first, rng):
    arguments = smiles(rng) | {"lengths": np.array([first, 0.25])}
    arguments, exact = constant_vols(arguments, np.full((2, 2), 0.2))
    assert_allclose(log_returns(**arguments), exact, rtol=0, atol=1e-7)


def test_second_order_convergence_to_a_displaced_lognormal():
    vol, shift, length, starts = 0.25, 0.3, 0.5, np.array([0.0, 0.2, 0.5])

    def integral(y):
        """The price plus the shift is lognormal, so the local vol is vol (1 + shift / price)."""
        moved = np.logaddexp(y, np.log(shift))
        return (moved + shift * np.exp(-moved)) / vol**2

    lines = lines_of(integral, 0, 0.5, 2**14)
    shocks = np.linspace(-3, 3, 13)
    growth = np.exp(vol * np.sqrt(length) * shocks - vol**2 * length / 2)
    exact = np.log((np.exp(starts)[:, None] + shift) * growth - shift) - starts[:, None]
    errors = []
    for k in (1, 2, 4, 8, 16):
        found = one_piece(starts, 24 * k + 1, 6.0, lines, 0.5, length, 2 * k)
        errors.append(np.abs(found[:, 6 * k : 18 * k + 1 : k] - exact).max())
    assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.15)
    assert errors[-1] < 2e-5


@pytest.mark.parametrize("start", [-0.5, 0.0, 1.0])
def test_convergence_to_the_skew_brownian_motion_of_a_vol_that_jumps(start):
    """The log over its vol is one, as these vols are too low for a drift. `start` is such a log."""
    below, above = 2e-6, 1e-6
    skew = (below - above) / (below + above)

    def log_at(x):
        return x * np.where(x < 0, below, above)

    def excess(x, shock):
        return ndtr(x - start) - skew * ndtr(-abs(x) - abs(start)) - ndtr(shock)

    lines, errors = np.array([[0, below**-2], [0, above**-2]]), []
    for k in (1, 4, 16):
        shocks = np.linspace(-3, 3, 12 * k + 1)
        exact = log_at(np.array([brentq(excess, -9, 9, (z,)) for z in shocks])) - log_at(start)
        found = one_piece(log_at(np.array([start])), 24 * k + 1, 6.0, lines, 1.0, 1.0, 2 * k)
        errors.append(np.abs(found[0, 6 * k : 18 * k + 1] - exact).mean() / above)
    # The error depends on where the jump falls between two shocks, so the order shows only overall.
    assert np.log(errors[0] / errors[-1]) / np.log(16) > 1.7
    assert errors[-1] < 2e-4


@pytest.mark.parametrize("length", [1e-12, 1.0, 100.0])
def test_quantiles_stay_in_order_under_wild_vols(length, rng):
    def integral(edges):
        vols = 10 ** rng.uniform(-4, 1, len(edges) - 1)
        return np.append(0, np.cumsum(np.diff(edges) / vols**2))

    found = one_piece(
        np.linspace(-3, 3, 17), 29, 7.0, lines_of(integral, 0, 0.5, 64), 0.5, length, 4
    )
    assert np.isfinite(found).all()
    assert (np.diff(found) >= 0).all()


@pytest.mark.parametrize("start", [np.nan, np.inf, -np.inf, 1e308, -1e308, 1e17])
def test_a_senseless_start_harms_no_other(start, rng):
    arguments = smiles(rng)
    expected = twin(**arguments)
    arguments["starts"][:, 1] = start
    found = log_returns(**arguments)
    assert_allclose(found[:, ::2], expected[:, ::2], rtol=0, atol=2e-5)
    assert np.isfinite(start) or np.isnan(found[:, 1]).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("lines", x) for x in (np.nan, np.inf, -np.inf, 0, -1, 1e308)],
        *[(name, x) for name in ("frames", "paces", "carry") for x in (5e-324, 1e308)],
    ],
)
def test_a_senseless_value_harms_no_other(name, value, rng):
    arguments = smiles(rng)
    before = log_returns(**arguments)
    arguments[name][:, 0] = value
    assert (log_returns(**arguments)[1] == before[1]).all()


def test_two_callers_do_not_disturb_each_other_or_their_arguments(rng):
    arguments = smiles(rng, 200) | {"n_shocks": 101}
    alone = log_returns(**arguments).tobytes()
    assert log_returns(**arguments, n_threads=3).tobytes() == alone
    with ThreadPoolExecutor(2) as callers:
        assert set(callers.map(lambda _: log_returns(**arguments).tobytes(), range(4))) == {alone}


ARRAYS = "starts", "lines", "frames", "lengths", "carry", "paces", "n_steps"


@pytest.mark.parametrize("name", ARRAYS)
def test_an_array_of_the_wrong_shape_or_type(name, rng):
    arguments = smiles(rng)
    array = arguments[name]
    wrong = [None, array[None], array.astype(np.float32), array.repeat(2, axis=-1)[..., ::2]]
    any_size = {"starts": 1, "lines": 2}.get(name)
    for axis in set(range(array.ndim)) - {any_size}:
        wrong += [array.take([0], axis), array.repeat(2, axis)]
    for other in wrong:
        with pytest.raises((ValueError, TypeError)):
            log_returns(**arguments | {name: other})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *[({"n_shocks": x}, "3, 5, 7") for x in (-3, 0, 1, 2, 12)],
        *[({"reach": x}, "within 30") for x in (0, -1, 30.5, np.inf, np.nan)],
        ({"n_shocks": 2**21 + 1}, "shocks must be at most"),
        ({"lines": np.empty((0, 2, 2**21 + 1, 2))}, "cells must be at most"),
        ({"lines": np.empty((2**21 + 1, 0, 1, 2))}, "pieces must be at most"),
        ({"lines": np.empty((2, 2, 0, 2))}, "pieces and cells"),
        ({"n_steps": np.array([1, 2**21 + 1], np.intp)}, "steps must be at most"),
        *[({"n_steps": np.array([1, x], np.intp)}, "must have steps") for x in (0, -1)],
        *[({"lengths": np.array([1.0, x])}, "finite length") for x in (-1, np.inf, np.nan)],
    ],
)
def test_a_size_that_makes_no_sense(change, message, rng):
    with pytest.raises(ValueError, match=message):
        log_returns(**smiles(rng) | change)


def test_no_pieces(rng):
    with pytest.raises(ValueError, match="pieces and cells"):
        log_returns(**smiles(rng, n_steps=[]))


@pytest.mark.parametrize(
    ("name", "entry", "value", "message"),
    [
        *[(name, -1, x, "positive") for name in ("frames", "paces") for x in (0, -1, np.nan)],
        *[(name, -1, np.inf, "finite") for name in ("frames", "paces")],
        *[(name, -2, x, "finite") for name in ("frames", "carry") for x in (-np.inf, np.nan)],
    ],
)
def test_an_entry_that_makes_no_sense(name, entry, value, message, rng):
    arguments = smiles(rng)
    arguments[name].flat[entry] = value
    with pytest.raises(ValueError, match=message):
        log_returns(**arguments)
