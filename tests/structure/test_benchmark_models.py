"""The benchmarks' models from practice, at a small size, get Clarabel's optimum from us."""

from functools import partial
from itertools import islice

import numpy as np
import pytest
from cases import OneOff
from entrants import OURS, through_cvxpy
from fits import CHAINS, FITS
from practice import PRACTICE
from racing import FAIRLY_TIGHT
from rebuilt import REBUILT

SIZE, STEPS = 6, 3
CASES = {name: partial(build, SIZE) for name, build in (PRACTICE | REBUILT).items()} | {
    name: partial(OneOff, partial(write, 2 * SIZE)) for name, write in (FITS | CHAINS).items()
}


@pytest.mark.parametrize("name", CASES)
def test_we_find_the_optimum(name):
    case, twin = CASES[name](), CASES[name]()
    reference = through_cvxpy(case, solver="CLARABEL", **FAIRLY_TIGHT)
    (entrant,) = OURS["compile" if name in PRACTICE else "solver="]
    solve = entrant(twin)
    for values in islice(case.script(np.random.default_rng(0)), STEPS):
        wanted = reference(values)[-1]
        assert case.problem.status == "optimal"
        assert case.is_accurate(solve(values)[-1], wanted)
