"""Where a daemon is, from an address or from its survey file."""

import os
from pathlib import Path
from typing import NamedTuple

from guidance.config.survey_config import SurveyConfig


class Endpoint(NamedTuple):
    """One of a daemon's sockets, and the folder of keys that it needs, if any."""

    address: str
    keys: Path | None


def publish_endpoint(daemon: str | os.PathLike[str], keys: str | os.PathLike[str] | None) -> Endpoint:
    """The socket that a daemon publishes on. Raises InputError if the survey file cannot be read."""
    if _is_address(daemon):
        return Endpoint(str(daemon), _folder(keys))
    bus = SurveyConfig.read(Path(daemon)).sections.bus
    return Endpoint(bus.publish, (_folder(keys) or bus.keys) if bus.encrypt_publish else None)


def control_endpoint(daemon: str | os.PathLike[str], keys: str | os.PathLike[str] | None) -> Endpoint:
    """The socket that a daemon takes commands on. Raises InputError if the survey file gives none."""
    if _is_address(daemon):
        return Endpoint(str(daemon), _folder(keys))
    config = SurveyConfig.read(Path(daemon))
    bus = config.sections.bus
    return Endpoint(config.need(bus.control_address, "[bus] control"), _folder(keys) or bus.keys)


def _is_address(daemon: str | os.PathLike[str]) -> bool:
    return isinstance(daemon, str) and "://" in daemon


def _folder(keys: str | os.PathLike[str] | None) -> Path | None:
    return None if keys is None else Path(keys)
