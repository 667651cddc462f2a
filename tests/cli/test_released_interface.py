"""What the release offered is still offered."""

import json

import pytest

from guidance import cli
from guidance.loader.setup import SurveySetup
from sim import cli as sim_cli
from sim.closed_loop import ClosedLoop
from tests.support.loops import quick
from tests.support.surveys import write_survey


@pytest.fixture
def interface(shared):
    return json.loads((shared / "releases/2a66071/interface.json").read_text())


def test_each_command_still_has_its_flags(interface, capsys):
    for command, flags in interface["flags"].items():
        program, name = command.split()
        with pytest.raises(SystemExit):
            {"guidance": cli.main, "guidance-sim": sim_cli.main}[program]([name, "--help"])
        assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split()), command


def test_each_message_still_has_its_keys(interface, tmp_path):
    loop = ClosedLoop(SurveySetup.load(write_survey(tmp_path)), quick)
    messages = [message for _ in range(40) for message in loop.step(loop.steer.heading_deg)]
    for topic, keys in interface["topics"].items():
        bodies = [body for name, body in messages if name == topic]
        assert bodies
        assert all(set(keys) - {"sent_unix_s"} <= set(body) for body in bodies), topic  # the socket adds that one
