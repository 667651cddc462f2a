"""The frame of a site that is known only in metres from a peg, with no place on the Earth."""

import math

import numpy as np
import pyproj

from guidance.site.frame import LOCAL_GRID, Frame
from guidance.util.arrays import Floats

_STAND_IN_LON_LAT = (10.0, 1.0)  # near the equator, where north hardly turns across a site


class LocalGrid(Frame):
    """Frame points are the user's own `x,y`, and +y counts as north.

    To ask for a longitude and latitude, or to give one, raises InputError, so none can reach a file by oversight.
    """

    def __init__(self, centre: tuple[float, float], is_rehearsed: bool = False) -> None:
        """A grid that `is_rehearsed` stands at an arbitrary place, so that a simulated GPS has something to report."""
        lon, lat = _STAND_IN_LON_LAT
        x_m, y_m = centre
        super().__init__(lon, lat, pyproj.CRS(proj="tmerc", lon_0=lon, lat_0=lat, x_0=x_m, y_0=y_m, datum="WGS84"))
        self.crs = LOCAL_GRID
        self._is_rehearsed = is_rehearsed

    @property
    def is_georeferenced(self) -> bool:
        """False, even in a rehearsal."""
        return False

    @property
    def definition(self) -> str:
        """What to call the frame, which has no projection."""
        return "a local grid"

    def positions(self, points: Floats) -> Floats:
        """The points themselves."""
        return np.array(points[:, :2], dtype=float)

    def points_at(self, positions: Floats) -> Floats:
        """The positions themselves."""
        return self.positions(positions)

    def metres(self, lon_lat: Floats) -> Floats:
        """Raises InputError, except in a rehearsal."""
        self._need_stand_in()
        return super().metres(lon_lat)

    def lon_lat(self, points: Floats) -> Floats:
        """Raises InputError, except in a rehearsal."""
        self._need_stand_in()
        return super().lon_lat(points)

    def point(self, lon: float, lat: float) -> tuple[float, float]:
        """Raises InputError, except in a rehearsal."""
        self._need_stand_in()
        return super().point(lon, lat)

    def looks_swapped(self, lon_lat: Floats) -> bool:
        """Never: the site has no place to compare with."""
        return False

    def heading_deg(self, lon: float, lat: float, angle_rad: float) -> float:
        """The heading clockwise from +y, which is the same at any position."""
        return round(90 - math.degrees(angle_rad), 6) % 360

    def angle_rad(self, lon: float, lat: float, heading_deg: float) -> float:
        """The frame direction of a heading clockwise from +y."""
        return math.remainder(math.radians(90 - heading_deg), math.tau)

    def _is_true_to_scale(self, lon: float, lat: float) -> bool:
        return True

    def _need_stand_in(self) -> None:
        if not self._is_rehearsed:
            self.need_georeference("a longitude and latitude")
