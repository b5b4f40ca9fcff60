"""Fail at import if a number that the analysis spells out differs from the core's."""

from cvxrestart.core.abi import require_order, require_values
from cvxrestart.detect.sets import LANES, ConeKind
from cvxrestart.presolve.problem import HUGE, NO_BOUND

require_values({"CR_HUGE": HUGE, "CR_NO_BOUND": NO_BOUND, "CR_LANES": LANES})
require_values({f"CR_{kind.name}": kind for kind in ConeKind})
require_order("cr_cone_kind", "CR_", (kind.name for kind in ConeKind))
# `minimize` lists its handlers in this order.
require_order(
    "cr_request",
    "CR_ASK_",
    ("product", "adjoint", "gradient", "value", "prox", "penalty", "callback"),
)
