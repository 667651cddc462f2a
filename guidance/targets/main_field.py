"""The Earth's main field at a site."""

import math
from datetime import date, datetime, time
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from guidance.util.arrays import Floats

USUAL_INTENSITY_NT = 50_000.0
_FIRST_DAY = date(1900, 1, 1)
_LAST_DAY = date(2029, 12, 31)  # of IGRF-14. The direction changes by less than 0.3 degrees in a year
_MOST_LATITUDE_DEG = 89.999  # a pole has no north


class MainField(NamedTuple):
    """The field that magnetises objects, and along which a total-field sensor measures an anomaly."""

    inclination_deg: float  # down is positive
    declination_deg: float  # east of true north
    intensity_nt: float = USUAL_INTENSITY_NT

    def direction(self, north_rad: float) -> Floats:
        """The unit vector, as x, y and up, in a frame where true north has the direction `north_rad`."""
        inclination_rad = math.radians(self.inclination_deg)
        angle_rad = north_rad - math.radians(self.declination_deg)
        level = math.cos(inclination_rad)
        return np.array([level * math.cos(angle_rad), level * math.sin(angle_rad), -math.sin(inclination_rad)])


@lru_cache(maxsize=16)
def igrf(lon: float, lat: float, day: date) -> MainField:
    """The International Geomagnetic Reference Field at sea level. A day beyond its span counts as the nearest in it."""
    import ppigrf  # it loads pandas, which a survey that picks nothing is spared

    moment = datetime.combine(min(max(day, _FIRST_DAY), _LAST_DAY), time())
    lat = min(max(lat, -_MOST_LATITUDE_DEG), _MOST_LATITUDE_DEG)
    east_nt, north_nt, up_nt = (float(part.item()) for part in ppigrf.igrf(lon, lat, 0.0, moment))
    level_nt = math.hypot(east_nt, north_nt)
    return MainField(
        math.degrees(math.atan2(-up_nt, level_nt)),
        math.degrees(math.atan2(east_nt, north_nt)),
        math.hypot(level_nt, up_nt),
    )
