"""`guidance ctl` and `guidance keys`."""

import json
from argparse import Namespace
from pathlib import Path

from guidance.config.survey_config import SurveyConfig
from guidance.daemon.control import Client
from guidance.daemon.curve import make_keys
from guidance.util.errors import InputError

_KEYS = ("budget_m", "criterion", "polygon", "weight", "at", "note", "positive")


def ctl(options: Namespace) -> None:
    address, keys = options.daemon, options.keys
    if "://" not in address:
        file = SurveyConfig.read(Path(address))
        address, keys = file.need(file.sections.bus.control_address, "[bus] control"), keys or file.sections.bus.keys
    request = {"command": options.order} | {key: it for key in _KEYS if (it := getattr(options, key, None)) is not None}
    if "positive" in request:
        request["positive"] = request["positive"] == "yes"
    if numbers := request.get("polygon"):
        request["polygon"] = [numbers[at : at + 2] for at in range(0, len(numbers), 2)]
    with Client(address, keys) as client:
        reply = client.ask(request)
    if not reply.pop("ok"):
        raise InputError(f"{options.order} was refused: {reply['error']}")
    print(json.dumps(reply) if reply else "accepted")


def keys(options: Namespace) -> None:
    make_keys(options.folder)
    print(f"[bus]\nkeys = {json.dumps(str(options.folder.resolve()))}")
