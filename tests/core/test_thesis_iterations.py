"""The as-published algorithms take the iterations that Krupa's thesis reports.

docs/papers.md has the figures, and what is known of each difference that is allowed here.
"""

import numpy as np
import pytest
from papers_mpc import LOOPS, PLANTS, RESTARTED_LOOPS, Loop, closed_loop, restarted_loop, summary

TRACKING = [loop for loop in LOOPS if loop.backend == "eadmm"]
# The thesis has a mean of 130.64 and a median of 128; an independent NumPy script gives ours.
INDEPENDENT = {Loop("reactor", "equ", "admm"): (130.26, 127, 151, 127)}


def name(case):
    return " ".join(case).strip()


@pytest.mark.parametrize("loop", [loop for loop in LOOPS if loop not in TRACKING], ids=name)
def test_iteration_counts(loop):
    results, _ = closed_loop(loop)
    found = summary([result.iterations for result in results])
    # Where the terminal cost comes from an SDP solver, a count may be off by one.
    mean, others = (0.2, 1) if loop.terminal == "lyapunov" else (1e-9, 0)
    wanted = INDEPENDENT.get(loop, LOOPS[loop][1])
    assert found[0] == pytest.approx(wanted[0], abs=mean)
    assert found[1:] == pytest.approx(wanted[1:], abs=others)


def test_the_ellipsoid_is_detected_and_its_loop_settles():
    results, state = closed_loop(Loop("masses", "ellip", "admm", "lyapunov"))
    assert results[0].structure == "mpc_ellipsoid"
    assert state == pytest.approx(PLANTS["masses"].x_ref, abs=0.02)


@pytest.mark.parametrize("loop", [loop for loop in TRACKING if loop.plant == "ball"], ids=name)
def test_extended_admm_takes_the_mean_of_the_thesis(loop):
    results, state = closed_loop(loop)
    mean = np.mean([result.iterations for result in results])
    assert mean == pytest.approx(LOOPS[loop][1][0], rel=0.02)
    assert sum(result.restarts for result in results) == 0
    if loop.terminal == "given":  # the lighter offset cost of Table 5.8 takes longer to settle
        assert state == pytest.approx(PLANTS["ball"].x_ref, abs=2e-3)


@pytest.mark.parametrize("rule", ["none", "delayed", "function", "gradient", "optimal_value"])
@pytest.mark.parametrize("case", [("masses", "lax"), ("ball", "equ")], ids=name)
def test_restarts_in_mpc(case, rule):
    assert summary(restarted_loop(*case, rule)) == pytest.approx(
        RESTARTED_LOOPS[case][2][rule], abs=1
    )


@pytest.mark.parametrize("case", [("masses", "lax"), ("ball", "equ")], ids=name)
def test_doubling_in_mpc_takes_nearly_the_mean_of_the_thesis(case):
    mean = np.mean(restarted_loop(*case, "doubling"))
    assert mean == pytest.approx(RESTARTED_LOOPS[case][2]["doubling"][0], rel=0.025)
