"""Where a vehicle has been, for showing: a bounded line in degrees that grows coarser as the day goes on."""

import math
import struct
from array import array

MOST_POINTS = 30_000
_METRES_PER_DEGREE = 111_200.0
_BREAK = (math.nan, math.nan)
_POINT = struct.Struct("<2d")


class Trail:
    """Pairs of lon, lat. A pair of NaNs parts one line from the next."""

    def __init__(self, step_m: float) -> None:
        self.step_m = step_m
        self.thinnings = 0  # each one changes points that were there before
        self._values = array("d")

    def __len__(self) -> int:
        return len(self._values) // 2

    def add(self, lon: float, lat: float, gap_m: float = math.inf) -> None:
        """A place further than `gap_m` beyond the usual step begins a new line."""
        if self._values:
            east = math.remainder(lon - self._values[-2], 360) * math.cos(math.radians(lat))
            apart_m = math.hypot(east, lat - self._values[-1]) * _METRES_PER_DEGREE
            if apart_m < self.step_m:
                return
            if apart_m > gap_m + self.step_m:
                self._values.extend(_BREAK)
        self._values.extend((lon, lat))
        if len(self) > MOST_POINTS:
            self._thin()

    def packed(self, first: int = 0) -> bytes:
        """The points from `first` on, as little-endian doubles."""
        return self._values[2 * first :].tobytes()

    @classmethod
    def unpacked(cls, data: bytes, step_m: float) -> "Trail":
        trail = cls(step_m)
        trail._values.frombytes(data[-_POINT.size * MOST_POINTS :])
        return trail

    def _thin(self) -> None:
        """Every other point goes. A break moves onto the one that stays, so no gap is ever drawn as driven."""
        lons, lats = self._values[0::2], self._values[1::2]
        for at in range(1, len(lons), 2):
            if math.isnan(lons[at]):
                lons[at - 1] = lats[at - 1] = math.nan
        self._values = array("d", bytes(_POINT.size * len(lons[::2])))
        self._values[0::2], self._values[1::2] = lons[::2], lats[::2]
        self.step_m, self.thinnings = 2 * self.step_m, self.thinnings + 1
