import numpy as np
import pytest
from kernel_library import TARGETS

from cvxrestart.core.binding import best_target


@pytest.fixture(params=TARGETS)
def target(request):
    """The core's two kinds of four reals: a struct, and a SIMD register."""
    if request.param == "simd" and best_target() == "portable":
        pytest.skip("needs AVX2")
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)
