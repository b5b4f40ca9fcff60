"""What `export_c` writes and what it refuses. Nothing here needs a compiler."""

import re

import cvxpy as cp
import numpy as np
import pytest
from deploy_cases import double_integrator, lasso, not_dpp, symmetric_parameter
from hypothesis import given, settings
from hypothesis import strategies as st

import cvxrestart
from cvxrestart.core.layout import SOURCES
from cvxrestart.export import data
from cvxrestart.export.folder import write_files
from cvxrestart.export.names import as_comment, identifiers


@pytest.fixture(scope="module")
def program():
    return cvxrestart.compile(double_integrator(N=4))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def core_files_in(export):
    source = (export.folder / f"{export.prefix}_solver.c").read_text()
    return source, set(re.findall(r"^/\* =+ (\S+\.[ch]) =+ \*/$", source, re.M))


def test_only_the_needed_sources_are_joined_and_unchanged(program, tmp_path):
    names = {}
    for backend in ("auto", "admm"):
        export = program.export_c(tmp_path / backend, backend=backend)
        source, names[backend] = core_files_in(export)
        for name in names[backend]:
            pieces = re.split(r'^#include ".*\n', (SOURCES / name).read_text(), flags=re.M)
            assert all(piece in source for piece in pieces)
        own = {f"{backend}_solver.c", f"{backend}_solver.h", "main.c", "Makefile"}
        assert {path.name for path in export.files} == own
    folders = {name.split("/")[0] for name in names["auto"]}
    assert "condensed" in folders and not {"admm", "conic", "composite", "control"} & folders
    assert "admm/admm.c" in names["admm"] and "condensed/pivots.c" not in names["admm"]


def weighted(weight):
    x, price = cp.Variable(2, name="x"), cp.Parameter(2, name="price", value=[1, -1])
    cost = price @ x + weight * cp.sum_squares(x - x[::-1] / 2)
    return cp.Problem(cp.Minimize(cost), [cp.abs(x) <= 1, x[0] + 2 * x[1] <= 1])


@pytest.mark.parametrize(
    ("problem", "options", "reason"),
    [
        (weighted(1), {"precision": "single"}, None),
        (weighted(0), {}, "not strictly convex"),
        (weighted(1e-6), {"precision": "single"}, "nearly linear"),
        (weighted(cp.Parameter(nonneg=True, value=1)), {}, "Parameters feed"),
        (weighted(1), {"polish": False}, "first-order"),
    ],
)
def test_an_export_says_why_it_is_not_condensed(problem, options, reason, tmp_path):
    export = cvxrestart.compile(problem).export_c(tmp_path, **options)
    assert (export.methods == ("active set",)) == (reason is None)
    assert export.not_condensed is None if reason is None else reason in repr(export)
    assert export.max_iter < (100 if reason is None else 10_000)


def test_the_worst_case_is_that_of_a_sample_and_says_so(program, tmp_path):
    def sampled(reach):
        ranges = {"x0": ([-reach, -1], [reach, 1])}
        return program.export_c(tmp_path, prefix="p", parameter_ranges=ranges, sample_size=200)

    near, far = sampled(0.1).worst_case, sampled(6).worst_case
    assert near.statuses == {"optimal": 400} and set(far.statuses) == {"optimal", "infeasible"}
    assert near.iterations < far.iterations and 0 < near.operations < far.operations
    assert 0.1 < abs(far.values["x0"][0]) <= 6
    header = (tmp_path / "p_solver.h").read_text()
    assert f"#define P_SAMPLED_ITERATIONS {far.iterations}\n" in header
    assert "no proof" in repr(far) and "proof" in header


def test_a_parameter_wins_over_a_keyword_of_its_name(tmp_path):
    x, size = cp.Variable(name="x"), cp.Parameter(name="sample_size")
    program = cvxrestart.compile(cp.Problem(cp.Minimize(cp.square(x - size))))
    program.export_c(tmp_path, prefix="p", sample_size=2.5)
    assert ".sample_size = 2.5" in (tmp_path / "p_solver.c").read_text()


def test_the_general_solver_is_sampled_too(tmp_path):
    ranges = {"weight": (0.1, 3), "b": (-1, 1)}
    export = cvxrestart.compile(lasso()).export_c(tmp_path, parameter_ranges=ranges, sample_size=20)
    assert export.not_condensed and export.worst_case.statuses == {"optimal": 40}
    assert export.worst_case.operations > 0


def test_the_unedited_files_that_an_export_no_longer_has_are_removed(program, tmp_path):
    folder, outside = tmp_path / "solver", tmp_path / "outside.c"
    old = {"core/a/old.c": "int a;", "core/b/edited.c": "int b;", "../outside.c": "int c;"}
    write_files(folder, old, "solver", overwrite=False)
    (folder / "core/b/edited.c").write_text("mine")
    program.export_c(folder)
    assert [path.name for path in (folder / "core").rglob("*")] == ["b", "edited.c"]
    assert outside.exists()


def test_the_example_has_the_last_values_and_the_program_keeps_them(tmp_path):
    program = cvxrestart.compile(double_integrator(N=4), verbose=False)
    before = program.solve(x0=[1.25, 0.5])["u"]
    program.export_c(tmp_path, prefix="p", xr=[0.75, 0])
    source = (tmp_path / "p_solver.c").read_text()
    assert ".x0 = {1.25, 0.5}" in source and ".xr = {0.75, 0}" in source
    np.testing.assert_allclose(program.solve()["u"], before, atol=1e-9)


def test_an_export_replaces_only_its_own_untouched_files(program, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    program.export_c(tmp_path, prefix="p", x0=[1, 0])
    program.export_c(tmp_path, prefix="p", x0=[2, 0])
    assert ".x0 = {2.0, 0}" in (tmp_path / "p_solver.c").read_text()

    (tmp_path / "main.c").write_text("edited")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=r"write: main\.c\. .*overwrite=True"):
        program.export_c(tmp_path, prefix="p", x0=[3, 0])
    with pytest.raises(FileExistsError, match="Makefile"):
        program.export_c(tmp_path, prefix="another")
    assert contents(tmp_path) == before

    program.export_c(tmp_path, prefix="p", overwrite=True)
    assert "int main" in (tmp_path / "main.c").read_text()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_nothing_is_written_through_a_link_or_over_a_file(program, tmp_path):
    outside, folder = tmp_path / "outside", tmp_path / "solver"
    outside.write_text("mine")
    folder.mkdir()
    (folder / "Makefile").symlink_to(outside)
    with pytest.raises(FileExistsError, match="Makefile"):
        program.export_c(folder)
    with pytest.raises(FileExistsError, match="not a folder"):
        program.export_c(outside, overwrite=True)
    program.export_c(folder, overwrite=True)
    assert outside.read_text() == "mine"


@pytest.mark.parametrize(
    ("folder", "prefix"), [("my controller", "my_controller"), ("2", "v2"), ("cr", "my_cr")]
)
def test_the_prefix_comes_from_the_folder(program, tmp_path, folder, prefix):
    assert program.export_c(f"{tmp_path}/{folder}/").prefix == prefix


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        *(
            ({"prefix": bad}, "prefix=")
            for bad in ("", "1a", "a b", "a\n", "../a", "$(a)", "CR", 3)
        ),
        ({"precision": "half"}, "'double' or 'single'"),
        ({"precision": "single", "eps_abs": 1e-9, "eps_rel": 1e-9}, "cannot reach"),
        ({"precision": "single", "xr": [1e39, 0]}, "beyond single precision"),
        ({"overwrite": "no"}, "True or False"),
        ({"time_limit": 0.01}, "no clock"),
        ({"history": True}, "single solve"),
        ({"x0": [np.nan, 0]}, "contains NaN"),
        ({"x0": [1, 2, 3]}, "has shape"),
        ({"parameter_ranges": {"x": (0, 1)}}, "the Parameters are"),
        ({"parameter_ranges": {"x0": (1, 0)}}, "low <= high"),
        ({"parameter_ranges": {"x0": (0, np.inf)}}, "finite"),
        ({"parameter_ranges": {"x0": 1}}, "a pair"),
        ({"parameter_ranges": {"x0": ([1, 2, 3], 4)}}, "a pair"),
        ({"sample_size": 0}, "positive integer"),
        ({"max_active": 1.5}, "positive integer"),
        ({"presicion": "single"}, "nor an option"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(program, tmp_path, arguments, words):
    with pytest.raises(ValueError, match=words):
        program.export_c(tmp_path / "solver", **arguments)
    assert not list(tmp_path.iterdir())


def with_variable(**attributes):
    X = cp.Variable((2, 2), name="X", **attributes)
    return cp.Problem(cp.Minimize(cp.sum_squares(X - 1)))


@pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (not_dpp, "not DPP"),
        (symmetric_parameter, r"\('M' is symmetric\)"),
        (lambda: with_variable(symmetric=True), "'X' is symmetric"),
        (lambda: with_variable(complex=True), "'X' is complex"),
    ],
)
def test_a_problem_that_needs_cvxpy_is_refused_with_the_reason(make, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        cvxrestart.compile(make()).export_c(tmp_path)


def test_too_much_static_memory_is_refused(program, tmp_path, monkeypatch):
    monkeypatch.setattr(data, "_MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="static memory"):
        program.export_c(tmp_path)


@settings(deadline=None)
@given(st.lists(st.text() | st.text("aN_2 ", max_size=4)))
def test_any_names_give_distinct_identifiers_and_inert_comments(names):
    found = identifiers(names, "p")
    assert len(set(found)) == len(names)
    assert all(re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) for name in found)
    assert not any(re.search(r"[*/?\\]|[^ -~]", as_comment(name)) for name in names)
