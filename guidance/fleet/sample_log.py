"""Every row of evidence that a vehicle knows of, its own and the others', each once."""

from collections import defaultdict

import numpy as np

from guidance.protocol.share import BATCH_ROWS, Row
from guidance.sensing.pipeline import SharedSupport
from guidance.sensing.supports import MinSpacingFilter
from guidance.site.frame import Frame
from guidance.util.arrays import Floats

MOST_ROWS = 1_000_000
_SAME_PLACE_M = 0.01  # a journal's rounding moves a row by far less


class SharedSampleLog:
    """A row is known by who measured it and where, not by a number, so neither a restart nor a relay repeats one."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._rows = frame, list[SharedSupport]()
        self._places: dict[tuple[str, bool], MinSpacingFilter] = defaultdict(
            lambda: MinSpacingFilter(2 * _SAME_PLACE_M)
        )

    def __len__(self) -> int:
        return len(self._rows)

    def admits(self, row: SharedSupport, is_yes: bool) -> bool:
        """True, and entered, if it is new. A yes and a no at one place are two rows."""
        if len(self._rows) >= MOST_ROWS or not self._places[row.vehicle, is_yes].admits(row.x_m, row.y_m):
            return False
        self._rows.append(row)
        return True

    def batch(self, first: int) -> list[Row]:
        rows = self._rows[first : first + BATCH_ROWS]
        places = self._frame.lon_lat(np.array([row[:2] for row in rows])).tolist()
        return [(lon, lat, row.value, row.size, row.vehicle) for (lon, lat), row in zip(places, rows, strict=True)]

    def places_of(self, vehicle: str) -> Floats:
        return np.reshape([row[:2] for row in self._rows if row.vehicle == vehicle], (-1, 2))
