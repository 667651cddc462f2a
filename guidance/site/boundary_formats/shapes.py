"""What every reader of a boundary file returns."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats

MAX_FILE_BYTES = 32 * 2**20

Rings = list[Floats]  # a polygon: its outline, then its holes


class DrawnShape(NamedTuple):
    name: str  # empty if it has none
    rings: Rings
    role: str = "polygon"  # or "line", which may be meant as one; or "fence"; or "keep-out"


class Drawing(NamedTuple):
    shapes: list[DrawnShape]
    crs: str | None = None  # as the file declares it


def ring_of(positions: Iterable[Iterable[object]]) -> Floats:
    """Raises ValueError or TypeError unless these are three or more pairs of numbers. A height is passed over."""
    ring = np.array([list(position)[:2] for position in positions], dtype=float)
    if ring.ndim != 2 or ring.shape[1] != 2 or len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError("not a ring")
    return ring
