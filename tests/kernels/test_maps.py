"""Products with a recursion and with its transpose, against its matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from kernel_library import load
from numpy.testing import assert_allclose

from cvxrestart.workspace.recursion import Recursion

INPUTS, STATES, OUTPUTS = 11, 30, 9


@pytest.fixture(params=["recursion", "flat"])
def recursion(request, rng):
    rows = rng.standard_normal((STATES + OUTPUTS, INPUTS + STATES)) / 2
    rows = np.tril(rows * (rng.random(rows.shape) < 0.25), INPUTS - 1)
    rows[-1], rows[-2] = 0, rows[-3]  # an empty row, and two that share their values
    whole = Recursion(INPUTS, sp.csr_array(rows[:STATES]), sp.csr_array(rows[STATES:]))
    return whole if request.param == "recursion" else whole.flattened()


def test_all_outputs_and_each_alone(recursion, target, rng):
    core, laid_out = load(target, "linalg/map.c"), recursion.laid_out().instantiate()
    x, base, out = rng.standard_normal(INPUTS), rng.standard_normal(OUTPUTS), np.zeros(OUTPUTS)
    registers = np.r_[x, np.full(STATES, np.nan)]
    core.call("cr_apply_map", laid_out, registers.copy(), base, out)
    assert_allclose(out, base + recursion.matrix @ x, atol=1e-12)
    known = np.zeros(1, np.int32)
    alone = [
        core.call("cr_output", laid_out, i, registers, known, returns=float) for i in range(OUTPUTS)
    ]
    assert_allclose(alone, recursion.matrix @ x, atol=1e-12)


def test_the_transpose(recursion, target, rng):
    core, laid_out = load(target, "linalg/map.c"), recursion.laid_out().instantiate()
    y, registers = rng.standard_normal(OUTPUTS), np.zeros(INPUTS + STATES)
    for i, factor in enumerate(y):
        core.call("cr_add_output", laid_out, i, float(factor), registers)
    core.call("cr_fold_states", laid_out, registers)
    assert_allclose(registers[:INPUTS], y @ recursion.matrix, atol=1e-12)
