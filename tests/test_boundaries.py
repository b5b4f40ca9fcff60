"""Internals stay in place: CVXPY's in plugin/, SciPy's in one file, and ours with their part."""

import ast
import re
from functools import cache
from pathlib import Path
from types import ModuleType

import cvxpy as cp
import pytest

import cvxrestart

PACKAGE = Path(cvxrestart.__file__).parent
BENCHMARKS = Path(__file__).parent.parent / "benchmarks"
LEAVES = ("batch", "export", "comparison", "mpc", "benchmarks")
PUBLIC_CVXPY_MODULES = {"cvxpy", "cvxpy.error"}
# Internal to CVXPY, though without an underscore.
UNDOCUMENTED = {"save_value", "save_dual_value", "sparse_idx", "attributes", "canonical_form"}
# By part: attributes of our own objects that share their name with one of CVXPY's.
NAMESAKES = {"composite": {"_shape"}}
# The export declares C arrays with the types that the layout gives them.
SHARED_PRIVATE_NAMES = {"cvxrestart.core.layout._ctype"}


def sources(*suffixes):
    """The part, the name and the text of each file."""
    paths = sorted([*PACKAGE.rglob("*"), *BENCHMARKS.glob("*")])
    for path in (path for path in paths if path.suffix in suffixes):
        name = path.relative_to(PACKAGE if path.is_relative_to(PACKAGE) else BENCHMARKS.parent)
        yield name.parts[0].removesuffix(".py"), name.as_posix(), path.read_text(encoding="utf-8")


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def is_self(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def imports(tree):
    """Pairs of a module and a name from it, which is None if the module itself is imported."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((node.module or "", alias.name) for alias in node.names)


def foreign_attributes(tree):
    """Those of any object but `self`, whether they follow a dot or are a string for getattr."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and not is_self(node.value):
            yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("attr", "attrgetter")):
            strings = (arg.value for arg in node.args if isinstance(arg, ast.Constant))
            yield from (string for string in strings if isinstance(string, str))


@cache
def cvxpy_internal_attributes():
    """Taken from live objects, so that the list follows CVXPY's releases."""
    x, p = cp.Variable(2), cp.Parameter(2, value=[1, 2])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [x >= p, cp.SOC(x[1], x[:1])])
    problem.solve(solver="CLARABEL")
    objects = [x, p, cp.CallbackParam(lambda: 1), x + p, problem, problem.objective]
    names = {name for item in (*objects, *problem.constraints) for name in dir(item)}
    return set(filter(is_private, names)) | UNDOCUMENTED


def cvxpy_internals_in(source):
    tree = ast.parse(source)
    found = set(foreign_attributes(tree)) & cvxpy_internal_attributes()
    from_the_top = set()
    for module, name in imports(tree):
        if module.split(".")[0] == "cvxpy" and module not in PUBLIC_CVXPY_MODULES:
            found.add(module)
        elif module == "cvxpy" and name:
            from_the_top.add(name)
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("cp", "cvxpy"):
            from_the_top.add(node.attr)
    for name in from_the_top:
        is_module = isinstance(getattr(cp, name, None), ModuleType)
        if is_private(name) or (is_module and f"cvxpy.{name}" not in PUBLIC_CVXPY_MODULES):
            found.add(f"cvxpy.{name}")
    return found


def cvxpy_internals_in_cython(source):
    """Python cannot parse it, so this goes by the words after a dot or a quote."""
    words = set(re.findall(r"""[."'](\w+)""", source))
    return words & cvxpy_internal_attributes() | set(re.findall(r"\bcvxpy\b", source))


def private_names_defined_in(source):
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef):
            names.add(node.name)
        elif isinstance(node, ast.Attribute) and is_self(node.value):
            names.add(node.attr)
    return set(filter(is_private, names))


def private_names_of_others_in(source, part, own=frozenset()):
    """A part may use its private modules, and `own`, the private attributes of its classes."""
    tree = ast.parse(source)
    found = set(filter(is_private, foreign_attributes(tree))) - own - {"_replace", "_asdict"}
    for module, name in imports(tree):
        dotted = f"{module}.{name}" if name else module
        pieces = dotted.removeprefix(f"cvxrestart.{part}.").split(".")
        within_own_module = pieces[1:] if dotted.startswith(f"cvxrestart.{part}.") else pieces
        if any(map(is_private, within_own_module)):
            found.add(dotted)
    return found


def test_only_the_plugin_touches_cvxpys_internals():
    found = {
        name: cvxpy_internals_in(text) - NAMESAKES.get(part, set())
        for part, name, text in sources(".py")
        if part != "plugin"
    }
    cython = list(sources(".pyx", ".pxi", ".pxd"))
    found |= {name: cvxpy_internals_in_cython(text) for _, name, text in cython}
    assert "core/inputs.pxi" in found and "comparison/race.py" in found
    assert {name: used for name, used in found.items() if used} == {}


@pytest.mark.parametrize("leaf", LEAVES)
def test_a_leaf_uses_no_private_name_of_another_part(leaf):
    texts = {name: text for part, name, text in sources(".py") if part == leaf}
    assert texts
    own = set().union(*map(private_names_defined_in, texts.values()))
    # Even if the leaf has an attribute of that name, as of `_model`, it is not the Program's.
    through_program = re.compile(r"\bprogram\._[a-z]\w*")
    for name, text in texts.items():
        used = private_names_of_others_in(text, leaf, own) | set(through_program.findall(text))
        assert used - SHARED_PRIVATE_NAMES == set(), name


def test_one_file_names_scipys_private_modules():
    private_module = re.compile(r"scipy[\w.]*(\._[a-z]| import (.*, )?_[a-z])")
    users = [name for _, name, text in sources(".py") if private_module.search(text)]
    assert users == ["presolve/kernels.py"]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("parameter._value is None", {"_value"}),
        ("self.problem._cache.invalidate()", {"_cache"}),
        ("getattr(problem, '_solver_cache')", {"_solver_cache"}),
        ("variable.save_value(None)", {"save_value"}),
        ("from cvxpy.reductions.solution import Solution", {"cvxpy.reductions.solution"}),
        ("import cvxpy.settings as s", {"cvxpy.settings"}),
        ("from cvxpy import lin_ops", {"cvxpy.lin_ops"}),
        ("cp.reductions.Chain", {"cvxpy.reductions"}),
        ("from cvxpy.error import SolverError; cp.Variable().value; self._value", set()),
    ],
)
def test_the_search_finds_cvxpys_internals(source, expected):
    assert cvxpy_internals_in(source) == expected


def test_the_search_finds_them_in_cython():
    assert cvxpy_internals_in_cython("cdef object v = slot.parameter._value") == {"_value"}
    assert cvxpy_internals_in_cython("setattr(leaf, '_value', v)") == {"_value"}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("result._answer", {"_answer"}),
        ("from cvxrestart.engine import _LIMIT", {"cvxrestart.engine._LIMIT"}),
        ("from cvxrestart.batch.jobs import _restore", {"cvxrestart.batch.jobs._restore"}),
        ("from cvxrestart.mpc._feedback import gain", {"cvxrestart.mpc._feedback.gain"}),
        ("from cvxrestart.batch._own import name; self._model", set()),
    ],
)
def test_the_search_finds_private_names(source, expected):
    assert private_names_of_others_in(source, "batch") == expected
