"""Where a vehicle has been, for a display. It is sent in answer to the `history` command."""

import math
import struct
from array import array
from typing import Self

MOST_POINTS = 30_000
_METRES_PER_DEGREE = 111_200.0
_BREAK = (math.nan, math.nan)
_POINT = struct.Struct("<2d")


class Trail:
    """A bounded list of lon, lat pairs, thinned as it fills. A pair of NaNs separates one line from the next."""

    def __init__(self, step_m: float) -> None:
        self.step_m = step_m  # the least distance between points
        self.thinnings = 0  # each one changes points that were there before
        self._values = array("d")

    def __len__(self) -> int:
        return len(self._values) // 2

    def add(self, lon: float, lat: float, gap_m: float = math.inf) -> None:
        """Add a place, unless it is within a step of the last. One more than `gap_m` beyond a step starts a line."""
        if self._values:
            last_lon, last_lat = self._values[-2:]
            east_deg = math.remainder(lon - last_lon, 360) * math.cos(math.radians(lat))
            apart_m = math.hypot(east_deg, lat - last_lat) * _METRES_PER_DEGREE
            if apart_m < self.step_m:
                return
            if apart_m > gap_m + self.step_m:
                self._values.extend(_BREAK)
        self._values.extend((lon, lat))
        if len(self) > MOST_POINTS:
            self._thin()

    def packed(self, first: int = 0) -> bytes:
        """The points from number `first` on, as little-endian doubles."""
        return self._values[2 * first :].tobytes()

    @classmethod
    def unpacked(cls, data: bytes, step_m: float) -> Self:
        """The trail that `packed` gave."""
        trail = cls(step_m)
        trail._values.frombytes(data[-_POINT.size * MOST_POINTS :])
        return trail

    def _thin(self) -> None:
        """Drop every other point. A break moves onto the point that stays, so no gap is ever drawn as driven."""
        lons = self._values[0::2]
        lats = self._values[1::2]
        for dropped in range(1, len(lons), 2):
            if math.isnan(lons[dropped]):
                lons[dropped - 1] = lats[dropped - 1] = math.nan
        self._values = array("d", bytes(_POINT.size * len(lons[::2])))
        self._values[0::2] = lons[::2]
        self._values[1::2] = lats[::2]
        self.step_m *= 2
        self.thinnings += 1
