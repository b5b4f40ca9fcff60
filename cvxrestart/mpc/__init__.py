"""Declare model predictive controllers in a few lines, design them and simulate them."""

from cvxrestart.mpc import plants
from cvxrestart.mpc.attraction import domain_of_attraction
from cvxrestart.mpc.controller import Controller
from cvxrestart.mpc.design import design_ellipsoid, maximal_invariant_set
from cvxrestart.mpc.output_feedback import OutputFeedback
from cvxrestart.mpc.regulators import EllipMPC, EquMPC, LaxMPC
from cvxrestart.mpc.run import Run
from cvxrestart.mpc.sets import Ellipsoid, Polyhedron
from cvxrestart.mpc.simulation import simulate
from cvxrestart.mpc.system import LinearSystem
from cvxrestart.mpc.tracking import HarmonicMPC, TrackingMPC
from cvxrestart.mpc.verdicts import InfeasibleError

__all__ = [
    "Controller",
    "EllipMPC",
    "Ellipsoid",
    "EquMPC",
    "HarmonicMPC",
    "InfeasibleError",
    "LaxMPC",
    "LinearSystem",
    "OutputFeedback",
    "Polyhedron",
    "Run",
    "TrackingMPC",
    "design_ellipsoid",
    "domain_of_attraction",
    "maximal_invariant_set",
    "plants",
    "simulate",
]
