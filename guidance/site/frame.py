"""The flat metric frame that all geometry is done in, and its relation to WGS 84 and true north.

Inside the frame a direction is an angle in radians, anticlockwise from +x. Outside it is a heading in degrees,
clockwise from true north. Only this module converts between the two.
"""

import math

import numpy as np
import pyproj

from guidance.util.arrays import Floats

MAX_DISTORTION = 0.01  # a CRS that stretches the site by more than this is used for tables only

_WGS84 = pyproj.CRS.from_epsg(4326)
_GEOD = pyproj.Geod(ellps="WGS84")
_PROBE_M = 10.0
_AXES_DIGITS = 4  # of a degree, or about 10 m: within that, north turns by less than 0.0001 degrees


def read_crs(name: str) -> pyproj.CRS:
    """Raises ValueError unless `name` is a map projection or a longitude and latitude system."""
    try:
        crs = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(f'{name!r} is not a known coordinate system; write it like "EPSG:32613"') from error
    if not (crs.is_projected or crs.is_geographic):
        raise ValueError(f"{name!r} is neither a map projection nor longitude and latitude")
    return crs


def lon_lat_of(crs: pyproj.CRS, points: Floats) -> Floats:
    """WGS 84 positions of points given in a CRS's own units, easting first."""
    return _apply(pyproj.Transformer.from_crs(crs, _WGS84, always_xy=True), points)


class Frame:
    """The given CRS in metres where it is true to scale, else an azimuthal equidistant frame about the centre."""

    def __init__(self, centre_lon: float, centre_lat: float, crs: pyproj.CRS | None = None) -> None:
        self.crs, self._centre = crs, (centre_lon, centre_lat)
        self._last_axes = (math.nan, math.nan), ((1.0, 0.0), (0.0, 1.0))
        self.is_local = True
        if crs is not None and crs.is_projected:
            self._use(crs)
            self.is_local = not self._is_true_to_scale(centre_lon, centre_lat)
        if self.is_local:
            self._use(pyproj.CRS(proj="aeqd", lon_0=centre_lon, lat_0=centre_lat, datum="WGS84", units="m"))

    @property
    def definition(self) -> str:
        return self.plane.to_string()

    def metres(self, lon_lat: Floats) -> Floats:
        return _apply(self._forward, lon_lat) * self.metres_per_unit

    def lon_lat(self, points: Floats) -> Floats:
        return _apply(self._inverse, points / self.metres_per_unit)

    def point(self, lon: float, lat: float) -> tuple[float, float]:
        """`metres` for one position, without the cost of arrays."""
        x, y = self._forward.transform(lon, lat)
        return x * self.metres_per_unit, y * self.metres_per_unit

    def looks_swapped(self, lon_lat: Floats) -> bool:
        """Whether positions are far from the centre, and ten times nearer with longitude and latitude swapped."""
        if not len(lon_lat):
            return False
        lon, lat = np.median(lon_lat, axis=0).tolist()
        apart_m, swapped_m = (_GEOD.inv(*self._centre, *it)[2] for it in ((lon, lat), (lat, lon)))
        return bool(apart_m > 20_000 and 10 * swapped_m < apart_m)

    def from_table(self, x_y: Floats) -> Floats:
        """Frame points of a table's `x,y` columns."""
        if self.is_local and self.crs is not None:
            return self.metres(lon_lat_of(self.crs, x_y))
        return x_y * self.metres_per_unit

    def to_table(self, points: Floats) -> Floats:
        """The `x,y` columns for frame points: in the given CRS and its units, if there is one."""
        if self.is_local and self.crs is not None:
            return _apply(pyproj.Transformer.from_crs(_WGS84, self.crs, always_xy=True), self.lon_lat(points))
        return points / self.metres_per_unit

    def heading_deg(self, lon: float, lat: float, angle_rad: float) -> float:
        """The true heading, 0 up to 360, of a frame direction at a position."""
        (east_x, east_y), (north_x, north_y) = self._axes(lon, lat)
        x, y = math.cos(angle_rad), math.sin(angle_rad)
        return round(math.degrees(math.atan2(x * north_y - y * north_x, y * east_x - x * east_y)), 6) % 360

    def angle_rad(self, lon: float, lat: float, heading_deg: float) -> float:
        """The frame direction of a true heading at a position."""
        (east_x, east_y), (north_x, north_y) = self._axes(lon, lat)
        east, north = math.sin(math.radians(heading_deg)), math.cos(math.radians(heading_deg))
        return math.atan2(east * east_y + north * north_y, east * east_x + north * north_x)

    def _axes(self, lon: float, lat: float) -> tuple[tuple[float, float], tuple[float, float]]:
        """The frame vectors of a metre east and of a metre north. They are kept until the position changes."""
        lon, lat = round(lon, _AXES_DIGITS), round(lat, _AXES_DIGITS)
        if self._last_axes[0] != (lon, lat):
            self._last_axes = (lon, lat), (self._step(lon, lat, 90), self._step(lon, lat, 0))
        return self._last_axes[1]

    def _use(self, crs: pyproj.CRS) -> None:
        self.plane = crs  # frame points are in this, but in metres
        self.metres_per_unit = crs.axis_info[0].unit_conversion_factor
        self._forward = pyproj.Transformer.from_crs(_WGS84, crs, always_xy=True)
        self._inverse = pyproj.Transformer.from_crs(crs, _WGS84, always_xy=True)

    def _step(self, lon: float, lat: float, heading_deg: float) -> tuple[float, float]:
        """The frame vector of one metre on the ground."""
        (x0, y0), (x1, y1) = self.point(lon, lat), self.point(*_GEOD.fwd(lon, lat, heading_deg, _PROBE_M)[:2])
        return (x1 - x0) / _PROBE_M, (y1 - y0) / _PROBE_M

    def _is_true_to_scale(self, lon: float, lat: float) -> bool:
        axes = np.array([self._step(lon, lat, 90), self._step(lon, lat, 0)])
        if not np.isfinite(axes).all() or np.linalg.det(axes) <= 0:  # a mirrored frame would swap left and right
            return False
        return bool(np.abs(np.linalg.svd(axes, compute_uv=False) - 1).max() <= MAX_DISTORTION)


def _apply(transformer: pyproj.Transformer, points: Floats) -> Floats:
    if len(points) == 1:  # pyproj would take one-element arrays for scalars
        return np.array([transformer.transform(*points[0, :2].tolist())])
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
