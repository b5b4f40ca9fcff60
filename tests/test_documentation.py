"""The manual's code and the examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import cvxrestart
from cvxrestart import composite, mpc, options

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def run(folder, *arguments):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page)), encoding="utf-8")
    run(tmp_path, "page.py")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs(example, tmp_path):
    # A copy, since examples save their pictures beside themselves.
    source = example.read_text(encoding="utf-8")
    (tmp_path / example.name).write_text(source, encoding="utf-8")
    printed = run(tmp_path, example.name, *(["--quick"] if "--quick" in source else []))
    assert printed
    assert bool(list(tmp_path.glob("*.png"))) == ("savefig" in source)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_resolve(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_public_name_and_option_is_listed():
    readme, api, settings = (
        (ROOT / name).read_text(encoding="utf-8")
        for name in ("README.md", "docs/api.md", "docs/options.md")
    )
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    names = [*cvxrestart.__all__, *mpc.__all__, *composite.__all__]
    assert [name for name in names if not re.search(rf"\b{name}\b", api)] == []
    assert [name for name in options.NAMES if f"`{name}`" not in settings] == []
