"""The quadratic-exponential step against its twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_ndtr

import kernel_inputs as inputs
import twins
from ilcore.diffusion import log_tail, qe_step

pytestmark = pytest.mark.usefixtures("instruction_set")

# Around the vector widths, the block of 64 and the panel of 512.
SIZES = [0, 1, 3, 4, 5, 7, 8, 9, 15, 16, 17, 63, 64, 65, 511, 512, 513, 1100]


@pytest.mark.parametrize("d", [1, 2, 7])
@pytest.mark.parametrize("shape", [np.array, np.tril, np.zeros_like, lambda _: None])
def test_step(d, shape, rng):
    for n in SIZES:
        arguments = inputs.diffusion(rng, n, d)
        arguments["factor"] = shape(arguments["factor"])
        found, (expected, psi) = qe_step(**arguments, n_threads=1), twins.qe_step(**arguments)
        assert found.flags.f_contiguous
        assert_allclose(found[:, :d], expected[:, :d], rtol=2e-5)
        assert_allclose(found[:, d:], expected[:, d:], rtol=1e-5, atol=1e-6)
    assert 0.05 < np.mean(psi > 1.5) < 0.95
    assert (found[:, d:] == 0).any()


def test_a_short_step_adds_no_drift(rng):
    arguments = inputs.diffusion(rng, 2000, 3, dt=1e-8)
    arguments["state"][:, 3:] += 0.01
    errors = (qe_step(**arguments, n_threads=1) / twins.qe_step(**arguments)[0] - 1)[:, :3]
    assert np.abs(errors).max() < 1e-10
    assert np.abs(errors.mean(axis=0)).max() < 1e-12


def test_a_variance_without_noise_is_the_limit_of_one_with_little(rng):
    arguments = inputs.diffusion(rng, 70, 2)
    arguments["coefficients"][:, 7] = 1e-8
    expected = twins.qe_step(**arguments)[0]
    for xi in 0, 1e-40, 1e-30:
        arguments["coefficients"][:, 7] = xi
        assert_allclose(qe_step(**arguments, n_threads=1), expected, rtol=2e-6)


@pytest.mark.parametrize("name", ["state", "shocks"])
def test_any_strides(name, rng):
    arguments = inputs.diffusion(rng, 600, 3)
    array = arguments[name]
    backward = array[::-1, ::-1].copy()[::-1, ::-1]
    spaced = np.asfortranarray(array.repeat(2, axis=0))[::2]
    for view in array.copy("C"), backward, spaced, np.broadcast_to(array[0], array.shape):
        expected = qe_step(**arguments | {name: view.copy("F")}, n_threads=1)
        assert_array_equal(qe_step(**arguments | {name: view}, n_threads=1), expected)


@pytest.mark.parametrize("name", ["state", "shocks"])
@pytest.mark.parametrize("column", [0, 1])
def test_a_nan_shows_and_harms_no_other_point(name, column, rng):
    arguments = inputs.diffusion(rng, 70, 1)
    expected = qe_step(**arguments, n_threads=1)
    arguments[name][::2, column] = np.nan
    found = qe_step(**arguments, n_threads=1)
    assert np.isnan(found[::2, 0]).all()
    assert_array_equal(found[1::2], expected[1::2])


@pytest.mark.parametrize("variance", [-5e-4, -1e-20])
def test_a_negative_spread_gives_a_nan(variance, rng):
    arguments = inputs.diffusion(rng, 70, 1)
    arguments["coefficients"][:, 2], arguments["state"][:, 1] = 0, variance
    assert np.isnan(qe_step(**arguments, n_threads=1)).all()


@pytest.mark.parametrize("name", ["state", "shocks", "factor", "coefficients", "growth"])
def test_an_array_of_the_wrong_shape_or_type(name, rng):
    arguments = inputs.diffusion(rng, 10, 3)
    array = arguments[name]
    wrong = [array[None], array[1:], array[:0], array[..., 1:].copy(), array.astype(np.float16)]
    wrong += [array.repeat(2, axis=0), array.repeat(2, axis=-1), array.tolist()]
    for other in wrong if name == "factor" else [*wrong, None]:
        with pytest.raises((ValueError, TypeError)):
            qe_step(**arguments | {name: other}, n_threads=1)


def test_no_threads(rng):
    with pytest.raises(ValueError, match="n_threads must be at least 1"):
        qe_step(**inputs.diffusion(rng, 10, 3), n_threads=0)


@pytest.mark.parametrize("n", [0, 1, 16, 2001])
def test_log_tail(n):
    z = np.linspace(-0.9, 10, n, dtype=np.float32)
    assert_allclose(log_tail(z), log_ndtr(-z.astype(float)), rtol=3e-7, atol=1e-5)
