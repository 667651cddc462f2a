"""The form in which a page gets a layer of the map: a header, and one byte for each cell."""

import json
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guidance.protocol.message import Body

_LEVEL_STEPS = 254  # byte 0 is no data, and 1 to 255 span the scale

Cells = NDArray[np.float32]
Levels = NDArray[np.uint8]


class Scale(NamedTuple):
    """A layer's legend: its title, and the values at the two ends of the colour ramp."""

    title: str
    low: float
    high: float


class VersionedPatch(NamedTuple):
    """A message with one square of a map."""

    version: int  # of the map, when the patch last changed
    body: Body


def cells_of(patch: Body, key: str) -> Cells:
    """Return the values that a patch has under a key."""
    return np.frombuffer(patch[key], "<f4")


def levels_of(values: Cells, low: float, high: float) -> Levels:
    """Return the colour level of each value, on an even scale from `low` to `high`. NaN gives 0."""
    shares = ((values - low) / (high - low)).clip(0, 1)
    levels: Levels = np.nan_to_num(1.5 + _LEVEL_STEPS * shares).astype("u1")  # from 1; the half rounds to the nearest
    return levels


def pack(version: int, scale: Body, patches: list[Body], levels: Levels) -> bytes:
    """Return the length of a JSON header as a little-endian uint32, the header, and the levels, patch by patch."""
    header = json.dumps({"version": version, "scale": scale, "patches": [_placement(patch) for patch in patches]})
    return b"".join([struct.pack("<I", len(header)), header.encode(), levels.tobytes()])


def _placement(patch: Body) -> list[object]:
    """Return a patch's column, row and size in cells, and then its four corners as longitude and latitude."""
    corners = [[corner["lon"], corner["lat"]] for corner in patch["corners"]]
    return [patch["column"], patch["row"], patch["size"], *corners]
