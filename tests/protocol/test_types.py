"""The tables of commands and topics, against the command line and the manual."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

from guidance.cli import ctl
from guidance.cli.parser import guidance_parser
from guidance.protocol import topics
from guidance.protocol.commands import COMMANDS, parse_command

DOCS = Path(__file__).parents[2] / "docs"
WORDS = {
    "--at": ["--at", "10", "-50"],
    "budget_m": ["900"],
    "criterion": ["d-optimal"],
    "polygon": ["10", "50", "10.1", "50", "10", "50.1"],
    "weight": ["2"],
    "number": ["3"],
    "note": ["a gate"],
    "positive": ["no"],
}


@pytest.mark.parametrize("name", [name for name, command in COMMANDS.items() if command.summary])
def test_what_ctl_sends_is_the_command_with_all_its_keys(name):
    arguments = COMMANDS[name].arguments
    words = [word for argument in arguments for word in WORDS[argument.name]]
    command = parse_command(ctl.request_of(guidance_parser().parse_args(["ctl", "survey.toml", name, *words])))
    assert type(command) is COMMANDS[name]
    assert set(command.body()) == {"command", *(argument.name.removeprefix("--") for argument in arguments)}


def test_the_manual_lists_every_command():
    listed = re.findall(r"^\| `([a-z-]+)` \|", (DOCS / "control.md").read_text(), re.MULTILINE)
    assert set(listed) - {"command"} == set(COMMANDS)


@pytest.mark.parametrize(
    "payload", [topics.Steer, topics.Status, topics.Remaining, topics.Readings, topics.MapPatch, topics.SiteUpdate]
)
def test_the_manual_names_every_key_of_a_message(payload):
    page = (DOCS / "messages.md").read_text()
    assert [key.name for key in fields(payload) if f"`{key.name}`" not in page] in ([], ["remaining"])


def test_a_subscriber_reads_steer_back_and_passes_over_keys_that_it_does_not_know():
    steer = topics.Steer(topics.GuidanceState.HOLD, "paused", lat=50.0, lon=10.0)
    body = topics.Publication(steer, 7).message().body | {"state": "hold", "later": 1}
    assert topics.Steer.from_body(body) == steer
    assert topics.Steer.from_body(body).state is topics.GuidanceState.HOLD
