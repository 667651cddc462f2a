"""A published message as it travels, and how often each topic is sent."""

import math
from typing import Any, NamedTuple

VERSION = 1

# The longest that each topic stays quiet. Events are never repeated.
REPEAT_S = {
    "steer": 0.4,
    "status": 0.5,
    "readings": 0.2,
    "route": 2.0,
    "map": 0.25,
    "site": 2.0,
    "model": 2.0,
    "areas": 5.0,
    "targets": 2.0,
    "smallest": 0.5,
    "share": 0.5,
    "fleet": 1.0,
    "event": math.inf,
}

Body = dict[str, Any]


class Message(NamedTuple):
    """A topic and its msgpack map. `topics` gives the type that each map is made from."""

    topic: str
    body: Body
