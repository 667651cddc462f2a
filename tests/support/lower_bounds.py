"""Print pip constraints that hold every direct dependency in pyproject.toml at its lower bound."""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[2] / "pyproject.toml"


def lower_bounds():
    """Return a `name==version` for each requirement, those of the extras included."""
    project = tomllib.loads(PYPROJECT.read_text())["project"]
    pins = set()
    for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in requirements:
            name = re.match(r"[\w.-]+", requirement)[0]
            if name == project["name"]:
                continue
            bound = re.search(r">=\s*([\w.]+)", requirement)
            if bound is None:
                raise SystemExit(f"{PYPROJECT}: give {requirement} a lower bound, with >=")
            pins.add(f"{name}=={bound[1]}")
    return sorted(pins)


if __name__ == "__main__":
    print(*lower_bounds(), sep="\n")
