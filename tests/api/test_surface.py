"""What `guidance` exports is kept for ever. Add to surface.txt, and never change or remove what is there."""

import ast
import inspect
import re
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest

import guidance

ROOT = Path(__file__).parents[2]
PROGRAM = """
from typing import assert_type

import numpy as np
from numpy.typing import NDArray

import guidance
from guidance import Controller, Kriging, Subscriber, plan_route

kriging = Kriging("spherical", range_m=150, sill=400, nugget=4, grid_m=(np.arange(3), [1.0, 2.0]))
kriging.add(0, 0.5, np.float64(3))
assert_type(kriging.at([1, 2], 3).mean, NDArray[np.float64])
assert_type(plan_route("survey.toml").error_nt, float | None)
with Subscriber("survey.toml", topics=["event"]) as subscriber:
    assert_type(subscriber.next_steer().heading_deg, float | None)
    assert_type(subscriber.receive(), guidance.Message)
Controller("survey.toml").add_keep_out([(10.0, 50.0), (10.1, 50.0), (10.1, 50.1)])

# Under --strict, each of these fails unless the mistake is found.
Kriging("linear", range_m=1, sill=1, nugget=0)  # type: ignore[arg-type]
subscriber.next_steer().heading_deg + 1  # type: ignore[operator]
guidance.Krigging  # type: ignore[attr-defined]
"""


def declarations(name):
    """A line for each public function, method and attribute, as the source declares it."""
    (node,) = ast.parse(inspect.getsource(getattr(guidance, name))).body
    if isinstance(node, ast.FunctionDef):
        return [signature(node)]
    lines = [
        " ".join([*(f"@{ast.unparse(it)}" for it in node.decorator_list), "class", name, *map(ast.unparse, node.bases)])
    ]
    for member in node.body:
        if isinstance(member, ast.AnnAssign):
            lines.append(f"{name}.{ast.unparse(member.target)}: {ast.unparse(member.annotation)}")
        elif isinstance(member, ast.FunctionDef) and not re.match("_[a-z]", member.name):
            lines.append(f"{name}.{signature(member)}")
    return lines


def signature(function):
    decorators = "".join(f" @{ast.unparse(it)}" for it in function.decorator_list)
    return f"{function.name}({ast.unparse(function.args)}) -> {ast.unparse(function.returns)}{decorators}"


def test_the_names_and_signatures_are_the_released_ones():
    found = [line for name in guidance.__all__ for line in declarations(name)]
    assert found == Path(__file__).with_name("surface.txt").read_text().splitlines()


def test_only_the_public_names_are_offered():
    assert [name for name in dir(guidance) if not name.startswith("__")] == guidance.__all__
    with pytest.raises(AttributeError, match="no attribute 'Krigging'"):
        _ = guidance.Krigging


def test_a_client_imports_no_compiler_and_no_geometry():
    program = "import sys; from guidance import Controller, Steer, Subscriber; print(*sys.modules)"
    imported = set(subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout.split())
    assert "zmq" in imported
    assert not imported & {"numba", "pyproj", "scipy", "shapely"}


@pytest.mark.long
def test_a_type_checker_accepts_a_program_and_finds_its_mistakes(tmp_path):
    assert (files("guidance") / "py.typed").is_file()
    program = tmp_path / "program.py"
    program.write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "--cache-dir=.mypy_cache/program", program]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
