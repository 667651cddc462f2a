"""Follow a base station's file as its logger adds to it."""

import contextlib
from collections.abc import Callable

from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.util.errors import InputError
from guidance.util.threads import repeating

LOOK_EVERY_S = 30.0


def following(
    setup: SurveySetup, deliver: Callable[[BaseStation], None], every_s: float = LOOK_EVERY_S
) -> contextlib.AbstractContextManager[None]:
    """Deliver the records whenever the file changes. While it cannot be read, the last ones stand."""
    path = setup.config.conditioning.base_station
    if path is None:
        return contextlib.nullcontext()
    read_ns = None

    def look() -> None:
        nonlocal read_ns
        with contextlib.suppress(OSError, InputError):
            changed_ns = path.stat().st_mtime_ns
            if changed_ns != read_ns and (station := setup.inputs.read_base_station()):
                read_ns = changed_ns
                deliver(station)

    return repeating("base station", look, every_s, patience_s=0.0)
