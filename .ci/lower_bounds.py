"""Print each dependency in pyproject.toml, pinned to its lower bound."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
for requirement in map(Requirement, project["project"]["dependencies"]):
    bounds = [clause.version for clause in requirement.specifier if clause.operator == ">="]
    if len(bounds) != 1:
        raise SystemExit(f"{requirement} needs one lower bound, written with >=.")
    print(f"{requirement.name}=={bounds[0]}")
