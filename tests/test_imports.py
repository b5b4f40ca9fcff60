"""Imports point one way, and importing the package stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import cvxrestart

PACKAGE = Path(cvxrestart.__file__).parent
# A part may import only from the layers before its own.
LAYERS = [
    {"core", "presolve", "checks", "limits", "forks"},
    {"detect", "restart"},
    {"options"},
    {"workspace"},
    {"result", "progress", "composite"},
    {"engine"},
    {"plugin"},
    {"explanation", "parts"},
    {"batch"},
    {"export", "comparison"},
    {"program"},
    {"mpc"},
    {"plot", "__init__"},
]
LAYER = {part: number for number, parts in enumerate(LAYERS) for part in parts}
MODULES = sorted(PACKAGE.rglob("*.py"))


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported(node):
    """The dotted names that a module imports when it runs."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return []
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [name for child in ast.iter_child_nodes(node) for name in imported(child)]


def imports_of(path, package):
    names = imported(ast.parse(path.read_text(encoding="utf-8")))
    return {name.split(".")[1] for name in names if name.startswith(f"{package}.")}


@pytest.mark.parametrize("part", sorted({part_of(path) for path in MODULES}))
def test_a_part_imports_only_from_below(part):
    paths = [path for path in MODULES if part_of(path) == part]
    used = set().union(*(imports_of(path, "cvxrestart") for path in paths)) - {part}
    assert {other for other in used if LAYER[other] >= LAYER[part]} == set()
    if part == "mpc":
        assert used <= {"checks", "program", "export"}


def test_the_import_loads_no_leaf_and_no_optional_package():
    script = (
        "import sys, cvxpy; before = set(sys.modules); import cvxrestart; "
        "print(*(set(sys.modules) - before))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    leaves = ("batch", "export", "comparison", "composite", "mpc", "plot")
    unwanted = ("matplotlib", "tqdm", "pandas", "dask", *(f"cvxrestart.{leaf}" for leaf in leaves))
    assert "cvxrestart.program" in loaded
    assert [name for name in loaded if name.startswith(unwanted)] == []
