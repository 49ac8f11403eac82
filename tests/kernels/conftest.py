from collections.abc import Iterator

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from ilcore import simd


@pytest.fixture(autouse=True, scope="module")
def serial_blas() -> Iterator[None]:
    """As the pricer calls the kernels: two pools of threads would fight."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(params=simd.available())
def instruction_set(request: pytest.FixtureRequest) -> Iterator[str]:
    before = simd.active()
    simd.select(request.param)
    yield request.param
    simd.select(before)


@pytest.fixture
def rng() -> np.random.Generator:
    return np.random.default_rng(0)
