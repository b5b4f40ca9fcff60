"""The largest problems that we take. They keep every index within 32 bits."""

from __future__ import annotations

from cvxpy.error import SolverError

UNKNOWNS = 20_000_000  # variables and constraint rows together
FACTOR_ENTRIES = 400_000_000

_REMEDY = "Reduce the problem, use cvxrestart.minimize if it is composite, or try SCS or Clarabel."


def require_size(unknowns: int) -> None:
    if unknowns > UNKNOWNS:
        raise SolverError(
            f"The problem has {unknowns:,} variables and constraint rows, and the limit is "
            f"{UNKNOWNS:,}. {_REMEDY}"
        )


def require_factor_size(entries: int) -> None:
    if entries > FACTOR_ENTRIES:
        raise SolverError(
            f"The factor of this problem would have about {entries:,} entries, and the limit is "
            f"{FACTOR_ENTRIES:,}. {_REMEDY}"
        )
