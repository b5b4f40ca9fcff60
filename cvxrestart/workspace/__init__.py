"""Choose a method for a recognised structure, and lay out the workspace of the core."""

from cvxrestart.workspace import agreement  # noqa: F401 (importing it runs its checks)
