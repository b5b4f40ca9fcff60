"""Any weight may be zero, and the controller keeps its interface."""

import numpy as np
import pytest
from mpc_cases import solve_sharply, two_states

from cvxrestart import mpc

WEIGHTS = {
    mpc.LaxMPC: ("Q", "R", "T"),
    mpc.EquMPC: ("Q", "R"),
    mpc.EllipMPC: ("Q", "R", "T"),
    mpc.TrackingMPC: ("Q", "R", "T", "S"),
    mpc.HarmonicMPC: ("Q", "R", "Te", "Se", "Th", "Sh"),
}
CASES = [
    pytest.param(kind, zeros, id=f"{kind.__name__}-{'-'.join(zeros)}")
    for kind, names in WEIGHTS.items()
    for zeros in dict.fromkeys([*((name,) for name in names), ("Q", "R"), names])
]


@pytest.mark.parametrize(("kind", "zeros"), CASES)
def test_a_call_a_batch_and_an_export(kind, zeros, tmp_path):
    system, start, x_ref, u_ref = two_states(), np.array([3.0, -0.5]), [1.6, 0.2], [0]
    options = {"Q": 1, "R": 1} | dict.fromkeys(zeros, 0)
    if kind is mpc.EllipMPC:
        options["terminal"] = mpc.design_ellipsoid(system, x_ref, u_ref)
    controller = kind(system, N=8, **options)
    assert abs(controller(start, x_ref)) <= 0.5
    best = pytest.approx(solve_sharply(controller.problem), rel=1e-5, abs=1e-5)
    assert controller.result.value == best
    assert controller.program.solve_batch(x0=[-start, start], xr=x_ref, ur=u_ref).value[1] == best
    controller.export_c(tmp_path, prefix="zero", xr=x_ref, ur=u_ref)
    header = (tmp_path / "zero_solver.h").read_text()
    assert all(member in header for member in ("x0[2];", "xr[2];", "ur[1];"))
