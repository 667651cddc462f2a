"""The flat metric frame that all geometry is done in, and its relation to WGS 84 and true north.

Inside the frame a direction is an angle in radians, anticlockwise from +x. Outside it is a heading in degrees,
clockwise from true north. Only this module converts between the two.
"""

import math

import numpy as np
import pyproj

from guidance.config.values import LOCAL_CRS, names_local_grid
from guidance.site.datum import GEOD, WGS84, transformer
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

LOCAL_GRID = pyproj.CRS.from_wkt('LOCAL_CS["Local grid",UNIT["metre",1],AXIS["x",EAST],AXIS["y",NORTH]]')
MAX_DISTORTION = 0.01  # a CRS that stretches the site by more than this is used for tables only

_FAR_M = 20_000
_PROBE_M = 10.0  # the step on the ground by which the frame's local scale and rotation are measured
_AXES_DIGITS = 4  # of a degree, or about 10 m: within that, north turns by less than 0.0001 degrees
_SWAPPED_MIN_DISTANCE_M = 20_000  # positions nearer the centre than this are never suspected of being swapped

_Pair = tuple[float, float]
_Axes = tuple[_Pair, _Pair]  # the frame vectors of a metre east and of a metre north


def read_crs(name: str) -> pyproj.CRS:
    """The coordinate system of that name. "local" gives LOCAL_GRID.

    Any other raises ValueError unless it is a projection, or longitude and latitude.
    """
    if names_local_grid(name):
        return LOCAL_GRID
    try:
        crs = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(
            f'{name!r} is not a known coordinate system; write it like "EPSG:32613", or "{LOCAL_CRS}" for a local grid'
        ) from error
    if not (crs.is_projected or crs.is_geographic):
        raise ValueError(f"{name!r} is neither a map projection nor longitude and latitude")
    return crs


def lon_lat_of(crs: pyproj.CRS, points: Floats) -> Floats:
    """WGS 84 positions of points given in a CRS's own units, easting first."""
    return _transform(transformer(crs, WGS84), points)


class Frame:
    """The site's map projection, in metres.

    This is the user's CRS where that is true to scale, and otherwise a local one: azimuthal equidistant, about the
    centre. `crs` is the user's CRS in either case, and `plane` is the projection in use.
    """

    def __init__(self, centre_lon: float, centre_lat: float, crs: pyproj.CRS | None = None) -> None:
        self.crs = crs
        self._centre = (centre_lon, centre_lat)
        self._cached_axes: tuple[_Pair, _Axes] | None = None  # with the rounded position that they are for
        self._asked_at: _Pair | None = None  # the exact position that they were last used for
        self.is_local = True
        if crs is not None and crs.is_projected:
            self._set_plane(crs)
            self.is_local = not self._is_true_to_scale(centre_lon, centre_lat)
        if self.is_local:
            self._set_plane(pyproj.CRS(proj="aeqd", lon_0=centre_lon, lat_0=centre_lat, datum="WGS84", units="m"))

    @property
    def definition(self) -> str:
        """The projection in use, as an authority's code or a PROJ string."""
        return self.plane.to_string()

    @property
    def is_georeferenced(self) -> bool:
        """Whether points have a longitude and latitude. Those of a local grid do not."""
        return True

    @property
    def position_names(self) -> tuple[str, str]:
        """What the two columns of `positions` are called."""
        return ("lon", "lat") if self.is_georeferenced else ("x", "y")

    def need_georeference(self, what: str) -> None:
        """Raise InputError on a local grid. `what` is the command or the format that cannot do without one."""
        if not self.is_georeferenced:
            raise InputError(
                f'{what} needs a georeference, and the site is on a local grid (crs = "{LOCAL_CRS}"); '
                "use x,y in CSV, or give the boundary and the data in a real coordinate system"
            )

    def positions(self, points: Floats) -> Floats:
        """Frame points as the survey file and the journal give places: in WGS 84, or as `x,y` on a local grid."""
        return self.lon_lat(points)

    def points_at(self, positions: Floats) -> Floats:
        """The inverse of `positions`. Columns after the first two are ignored."""
        return self.metres(positions)

    def metres(self, lon_lat: Floats) -> Floats:
        """Frame points of WGS 84 positions. Columns after the first two are ignored."""
        return _transform(self._forward, lon_lat) * self.metres_per_unit

    def lon_lat(self, points: Floats) -> Floats:
        """WGS 84 positions of frame points. Columns after the first two are ignored."""
        return _transform(self._inverse, points / self.metres_per_unit)

    def point(self, lon: float, lat: float) -> tuple[float, float]:
        """The frame point of one position: `metres` without the cost of arrays."""
        x, y = self._forward.transform(lon, lat)
        return x * self.metres_per_unit, y * self.metres_per_unit

    def looks_swapped(self, lon_lat: Floats) -> bool:
        """Whether positions are far from the centre, and ten times nearer with longitude and latitude swapped."""
        if not len(lon_lat):
            return False
        lon, lat = np.median(lon_lat, axis=0).tolist()
        _, _, distance_m = GEOD.inv(*self._centre, lon, lat)
        _, _, swapped_distance_m = GEOD.inv(*self._centre, lat, lon)
        return bool(distance_m > _SWAPPED_MIN_DISTANCE_M and 10 * swapped_distance_m < distance_m)

    def is_far_from(self, points: Floats) -> bool:
        """Whether frame points are mostly a long way from the site's centre. Never so on a local grid."""
        if not (self.is_georeferenced and len(points)):
            return False
        return not math.dist(np.median(points, axis=0), self.point(*self._centre)) <= _FAR_M

    def from_table(self, x_y: Floats) -> Floats:
        """Frame points of a table's `x,y` columns."""
        if self.is_local and self.crs is not None:
            return self.metres(lon_lat_of(self.crs, x_y))
        return x_y * self.metres_per_unit

    def to_table(self, points: Floats) -> Floats:
        """The `x,y` columns for frame points: in the user's CRS and its units, if there is one."""
        if self.is_local and self.crs is not None:
            return _transform(transformer(WGS84, self.crs), self.lon_lat(points))
        return points / self.metres_per_unit

    def heading_deg(self, lon: float, lat: float, angle_rad: float) -> float:
        """The true heading, 0 up to 360, of a frame direction at a position."""
        (east_x, east_y), (north_x, north_y) = self._axes_near(lon, lat)
        x, y = math.cos(angle_rad), math.sin(angle_rad)
        # Solve (x, y) = east * east_axis + north * north_axis. The determinant is positive and cancels in atan2.
        east = x * north_y - y * north_x
        north = y * east_x - x * east_y
        return round(math.degrees(math.atan2(east, north)), 6) % 360

    def angle_rad(self, lon: float, lat: float, heading_deg: float) -> float:
        """The frame direction of a true heading at a position."""
        (east_x, east_y), (north_x, north_y) = self._axes_near(lon, lat)
        heading_rad = math.radians(heading_deg)
        east, north = math.sin(heading_rad), math.cos(heading_rad)
        return math.atan2(east * east_y + north * north_y, east * east_x + north * north_x)

    def _set_plane(self, crs: pyproj.CRS) -> None:
        self.plane = crs  # frame points are in this, but in metres
        self.metres_per_unit = crs.axis_info[0].unit_conversion_factor
        self._forward = transformer(WGS84, crs)
        self._inverse = transformer(crs, WGS84)

    def _axes_near(self, lon: float, lat: float) -> _Axes:
        """The axes at the rounded position. They are kept until that changes, since every fix asks for them."""
        cached = self._cached_axes
        if cached is None or (lon, lat) != self._asked_at:  # one fix asks several times, and rounding is slow
            position = round(lon, _AXES_DIGITS), round(lat, _AXES_DIGITS)
            if cached is None or position != cached[0]:
                cached = self._cached_axes = position, self._measure_axes(*position)
            self._asked_at = lon, lat
        return cached[1]

    def _measure_axes(self, lon: float, lat: float) -> _Axes:
        return self._metre_towards(lon, lat, 90), self._metre_towards(lon, lat, 0)

    def _metre_towards(self, lon: float, lat: float, heading_deg: float) -> _Pair:
        """The frame vector of one metre on the ground along a true heading."""
        probe_lon, probe_lat, _ = GEOD.fwd(lon, lat, heading_deg, _PROBE_M)
        x, y = self.point(lon, lat)
        probe_x, probe_y = self.point(probe_lon, probe_lat)
        return (probe_x - x) / _PROBE_M, (probe_y - y) / _PROBE_M

    def _is_true_to_scale(self, lon: float, lat: float) -> bool:
        axes = np.array(self._measure_axes(lon, lat))
        if not np.isfinite(axes).all() or np.linalg.det(axes) <= 0:  # a mirrored frame would swap left and right
            return False
        scales = np.linalg.svd(axes, compute_uv=False)  # the greatest and the least, over all directions
        return bool(np.abs(scales - 1).max() <= MAX_DISTORTION)


def _transform(conversion: pyproj.Transformer, points: Floats) -> Floats:
    if len(points) == 1:  # pyproj would take one-element arrays for scalars
        return np.array([conversion.transform(*points[0, :2].tolist())])
    return np.column_stack(conversion.transform(points[:, 0], points[:, 1]))
