"""Follow a base station's file as its logger adds to it."""

import contextlib
from collections.abc import Callable

from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.conditioning.station_file import StationFile
from guidance.util.errors import InputError
from guidance.util.threads import repeating

LOOK_EVERY_S = 30.0


def following(
    setup: SurveySetup, deliver: Callable[[BaseStation], None], every_s: float = LOOK_EVERY_S
) -> contextlib.AbstractContextManager[None]:
    """Deliver the records whenever the file changes. While it cannot be read, the last ones stand."""
    conditioning = setup.config.conditioning
    if conditioning.base_station is None:
        return contextlib.nullcontext()
    file = StationFile(conditioning.base_station, conditioning.base_level_nt, setup.config.site.columns)

    def look() -> None:
        with contextlib.suppress(OSError, InputError):
            if station := file.read_if_changed():
                deliver(station)

    return repeating("base station", look, every_s, patience_s=0.0)
