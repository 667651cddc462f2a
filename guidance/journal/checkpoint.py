"""The sensing's state at one moment, so that after a crash only the records since then need be taken again.

A journal may come from anywhere. The state is therefore plain data, in msgpack, and is checked in full before it is
used. `guidance.sensing.state` says how each part of the sensing gives and takes its share.
"""

from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from drivers.formats import FORMATS
from drivers.magnetometer_format import MagnetometerFormat
from guidance.config.devices import MagnetometerSection
from guidance.journal.blocks import read_blocks
from guidance.journal.digest import settings_digest
from guidance.journal.record_format import format_keys, format_of
from guidance.loader.sensing import build_sensor_input
from guidance.loader.setup import SurveySetup
from guidance.sensing.sensor_input import SensorInput
from guidance.sensing.state import check_keys, from_plain, to_plain

FILE_NAME = "checkpoint.bin"

# Raise this when a saved field changes its meaning, or when the same bytes would make other rows in the tables:
# recovery counts on making the very rows that the run did. A state with other fields is refused in any case.
STATE_VERSION = 3


class Checkpoint(NamedTuple):
    """What `checkpoint.bin` holds. The fields are stored in this order, so a new one goes at the end."""

    distance_m: float
    rows: dict[str, int]  # in each table by then
    offset: int = 0  # in the records, of the first record after it
    made_by: str = ""  # `sensors` is of use only where `made_by` gives the same
    sensors: bytes = b""  # from `packed`; empty after a clean stop

    @classmethod
    def read(cls, folder: Path, rows: dict[str, int]) -> "Checkpoint | None":
        """The folder's checkpoint; None unless there is a sound one, and the tables, which have `rows`, reach it."""
        for content in read_blocks(folder / FILE_NAME):
            try:
                checkpoint: Checkpoint = from_plain(cls, cls(*content[: len(cls._fields)]))
            except (KeyError, TypeError, ValueError):  # the content is no list of these fields
                continue
            if all(rows.get(name, 0) >= count for name, count in checkpoint.rows.items()):
                return checkpoint
        return None


def made_by(setup: SurveySetup) -> str:
    """What a saved state depends on: the version of its layout, and the survey's settings."""
    return f"state-{STATE_VERSION} {settings_digest(setup)}"


def packed(sensors: SensorInput, setup: SurveySetup) -> bytes:
    """The sensing's changing state, as msgpack. Whatever `setup` can give again is left out.

    The magnetometer's format is saved, because a rehearsal's is not the survey file's.
    """
    saved = {"line_format": format_keys(sensors.magnetometer_format), "sensors": sensors.state()}
    # `default` is for numpy's numbers. A port's name may not be UTF-8.
    data: bytes = msgpack.packb(saved, default=to_plain, unicode_errors="replace")
    return data


def unpacked(checkpoint: Checkpoint, setup: SurveySetup) -> SensorInput | None:
    """The sensing as it was at a checkpoint; None if that is damaged, or of another version or other settings.

    The base station is as its file has it now.
    """
    if checkpoint.made_by != made_by(setup):
        return None
    try:
        saved = msgpack.unpackb(checkpoint.sensors, strict_map_key=False)
        check_keys(saved, ("line_format", "sensors"))
        magnetometer_format = _checked_format(saved["line_format"])
    except (ValueError, TypeError, OverflowError, RecursionError):
        # The others are from msgpack, for a map whose key is a list, and from `re`, for a monstrous pattern.
        return None
    sensors = build_sensor_input(setup, magnetometer_format, picks=[], distance_m=0.0)
    try:
        sensors.restore(saved["sensors"])
    except ValueError:
        return None
    return sensors


def _checked_format(keys: Any) -> MagnetometerFormat:
    """The format that `format_keys` saved. Raises ValueError unless a survey file could have asked for it."""
    name = keys.get("format") if isinstance(keys, dict) else None
    if not isinstance(name, str) or name not in FORMATS:
        raise ValueError("a saved state names no known format")
    defaults = format_keys(format_of({"format": name}))
    check_keys(keys, defaults)
    given = {key: value for key, value in keys.items() if value != defaults[key]}
    return MagnetometerSection.model_validate(given | {"format": name, "port": "unused"}).magnetometer_format()
