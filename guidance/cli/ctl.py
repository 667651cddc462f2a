"""`guidance ctl` and `guidance keys`."""

import json
from argparse import Namespace
from pathlib import Path

from guidance.config.survey_config import SurveyConfig
from guidance.protocol.commands import COMMANDS
from guidance.protocol.control import ControlClient
from guidance.protocol.curve import make_keys
from guidance.protocol.message import Body
from guidance.util.errors import InputError


def ctl(options: Namespace) -> None:
    """Send one command to a running daemon, and print its answer."""
    address = options.daemon
    keys_folder = options.keys
    if "://" not in address:
        config = SurveyConfig.read(Path(address))
        address = config.need(config.sections.bus.control_address, "[bus] control")
        keys_folder = keys_folder or config.sections.bus.keys
    with ControlClient(address, keys_folder) as client:
        reply = client.ask(request_of(options))
    if not reply.pop("ok"):
        raise InputError(f"{options.command} was refused: {reply['error']}")
    print(json.dumps(reply) if reply else "accepted")


def keys(options: Namespace) -> None:
    """Make a folder of keys, and print the lines of the survey file that name it."""
    make_keys(options.folder)
    print(f"[bus]\nkeys = {json.dumps(str(options.folder.resolve()))}")


def request_of(options: Namespace) -> Body:
    """The request that a command line stands for."""
    request = {"command": options.command}
    for argument in COMMANDS[options.command].arguments:
        key = argument.name.removeprefix("--")
        value = getattr(options, key)
        if value is not None:
            request[key] = argument.convert(value) if argument.convert else value
    return request
