import re
import subprocess
import sys

import pytest

from guidance.cli.parser import guidance_parser
from sim.cli import sim_parser

PARSERS = pytest.mark.parametrize("make_parser", [guidance_parser, sim_parser])


def accepted_commands(parser, capsys):
    """By argparse's own account, which it gives when it refuses another."""
    with pytest.raises(SystemExit):
        parser.parse_args(["no-such-command"])
    return re.findall(r"[\w-]+", capsys.readouterr().err.split("choose from")[1])


@PARSERS
def test_every_command_is_in_exactly_one_group(make_parser, capsys):
    _, _, *groups, _ = make_parser().format_help().split("\n\n")
    names_by_heading = {group.splitlines()[0]: re.findall(r"^  (\S+) +\w", group, re.MULTILINE) for group in groups}
    assert len(names_by_heading) == len(groups) > 1
    assert all(heading.endswith(":") and names for heading, names in names_by_heading.items())
    listed = [name for names in names_by_heading.values() for name in names]
    assert sorted(listed) == sorted(accepted_commands(make_parser(), capsys))


@PARSERS
def test_every_command_has_help_of_its_own(make_parser, capsys):
    parser = make_parser()
    for name in accepted_commands(parser, capsys):
        with pytest.raises(SystemExit, match="0"):
            parser.parse_args([name, "--help"])
        assert capsys.readouterr().out.startswith(f"usage: {parser.prog} {name} ")


@PARSERS
@pytest.mark.parametrize("columns", [50, 80])
def test_help_fits_the_terminal(make_parser, columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(columns))
    assert max(map(len, make_parser().format_help().splitlines())) < columns


@pytest.mark.parametrize("program", ["guidance", "sim"])
def test_help_imports_nothing_heavy(program):
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", program, "--help"], capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "argparse" in imported
    assert not imported & {"numpy", "pydantic", "zmq"}
