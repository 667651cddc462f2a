"""What every reader of a boundary file returns."""

from collections.abc import Collection, Iterable
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats

MAX_FILE_BYTES = 32 * 2**20
MIN_CORNERS = 3

Rings = list[Floats]  # a polygon: its outline, then its holes


class Role(StrEnum):
    """What a file says that a shape is."""

    POLYGON = "polygon"
    LINE = "line"  # which may be meant as an outline
    POINTS = "points"  # single points in the file's order, which may be an outline's corners
    FENCE = "fence"  # an autopilot's geofence, to stay within
    KEEP_OUT = "keep-out"


class DrawnShape(NamedTuple):
    """One shape of a boundary file, in the file's coordinates, with longitude or easting first."""

    name: str  # as in the file, where it may be blank
    rings: Rings
    role: Role = Role.POLYGON
    layer: str = ""  # in a file that has layers
    crs: str | None = None  # that of its layer

    def is_among(self, names: Collection[str]) -> bool:
        """Whether the names hold the shape's own, or its layer's."""
        return self.name in names or (bool(self.layer) and self.layer in names)


class Drawing(NamedTuple):
    """All that a boundary file holds."""

    shapes: list[DrawnShape]
    crs: str | None = None  # as the file declares it


def ring_of(positions: Iterable[Iterable[object]]) -> Floats:
    """Positions as rows of two coordinates; a height is passed over.

    Raises ValueError or TypeError unless they are three or more pairs of finite numbers.
    """
    ring = np.array([list(position)[:2] for position in positions], dtype=float)
    if ring.shape[1:] != (2,) or len(ring) < MIN_CORNERS or not np.isfinite(ring).all():
        raise ValueError("not a ring")
    return ring
