"""Every support that a vehicle knows of, its own and its peers', each once and in a fixed order."""

from collections import defaultdict

import numpy as np

from guidance.protocol.share import BATCH_ROWS, Batch, SupportRow
from guidance.sensing.measurements import SharedSupport
from guidance.sensing.supports import MinSpacingFilter
from guidance.site.frame import Frame
from guidance.util.arrays import Floats

MOST_ROWS = 1_000_000
_SAME_PLACE_M = 0.01  # a journal's rounding moves a support by far less


class SupportLog:
    """A support is known by who measured it and where, not by a number, so no restart or relay repeats one."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._supports: list[SharedSupport] = []
        self._places: dict[tuple[str, bool], MinSpacingFilter] = defaultdict(
            lambda: MinSpacingFilter(2 * _SAME_PLACE_M)
        )

    def __len__(self) -> int:
        return len(self._supports)

    def add(self, support: SharedSupport, is_positive: bool) -> bool:
        """Enter a support, and return True, if it is new. A yes and a no at one place are two supports."""
        if len(self._supports) >= MOST_ROWS:
            return False
        is_new = self._places[support.vehicle, is_positive].admits(support.x_m, support.y_m)
        if is_new:
            self._supports.append(support)
        return is_new

    def batch(self, first: int) -> Batch:
        """As many supports as one message holds, from number `first` on."""
        supports = self._supports[first : first + BATCH_ROWS]
        places = self._frame.lon_lat(_points(supports)).tolist()
        rows = [
            SupportRow(lon, lat, support.value, support.size, support.vehicle)
            for (lon, lat), support in zip(places, supports, strict=True)
        ]
        return Batch(first, rows)

    def places_of(self, vehicle: str) -> Floats:
        """Rows of x, y of the supports that one vehicle measured."""
        return _points([support for support in self._supports if support.vehicle == vehicle])


def _points(supports: list[SharedSupport]) -> Floats:
    return np.reshape([(support.x_m, support.y_m) for support in supports], (-1, 2))
