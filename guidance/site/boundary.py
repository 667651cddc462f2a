"""The site: the ground to survey and its keep-out zones, in metres."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import shapely

from guidance.site.boundary_formats.readers import read_drawing
from guidance.site.boundary_formats.selection import select_shapes
from guidance.site.boundary_formats.shapes import DrawnShape, Rings
from guidance.site.datum import DatumShift, UnknownShift, datum_shift, differ_only_in_datum
from guidance.site.frame import Frame, lon_lat_of, read_crs
from guidance.site.outlines import combine_shapes
from guidance.site.setting_names import SURVEY_FILE_KEYS, SettingNames
from guidance.site.tables import Spellings
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

MAX_APPROACH_M = 100_000  # the furthest from the site that a vehicle, or a place given to it, may be
MAX_EXTENT_M = 1_000_000  # beyond this a flat frame is no longer true to scale


@dataclass(frozen=True)
class Site:
    """The ground to survey and the zones to keep out of, with the metric frame that both are in."""

    frame: Frame
    area: shapely.Geometry  # one polygon for each parcel, with the keep-outs as holes
    keep_outs: shapely.Geometry
    datum_shifts: tuple[DatumShift, ...] = ()  # of the boundary file's CRS and the user's, where not on WGS 84
    repairs: tuple[str, ...] = ()  # what was mended or assumed in reading the boundary file, in words

    @property
    def warnings(self) -> list[str]:
        """What to tell the user of the boundary file and the datum."""
        return [*self.repairs, *(shift.warning for shift in self.datum_shifts if shift.warning)]

    @property
    def side_m(self) -> float:
        """The side of a square with the site's area."""
        return math.sqrt(self.area.area)

    @property
    def centre_lon_lat(self) -> tuple[float, float]:
        """The WGS 84 position of the area's centroid."""
        lon, lat = self.frame.lon_lat(np.array(self.area.centroid.coords))[0].tolist()
        return lon, lat

    def angle_rad(self, azimuth_deg: float) -> float:
        """The frame direction of a true azimuth at the site's centre."""
        return self.frame.angle_rad(*self.centre_lon_lat, azimuth_deg)

    @classmethod
    def read(
        cls,
        path: Path,
        crs: pyproj.CRS | None = None,
        names: Sequence[str] = (),
        keep_out_names: Sequence[str] = (),
        spellings: Spellings | None = None,
        setting_names: SettingNames = SURVEY_FILE_KEYS,
    ) -> "Site":
        """Read a boundary file of any format. Raises InputError if it does not make one usable site.

        Coordinates are WGS 84 degrees unless the file declares a CRS, or they can only be in `crs`. `names` and
        `keep_out_names` pick shapes from the file, and `spellings` are the column names of a table of corners.
        Messages use `setting_names` to tell the user how to give `names` or `crs`.
        """
        drawing = read_drawing(path, None if crs is None else crs.to_wkt(), spellings or {}, setting_names)
        parcels, zones = select_shapes(path, drawing.shapes, names, keep_out_names, setting_names)
        shapes = [shape._replace(crs=shape.crs or drawing.crs) for shape in parcels + zones]
        shapes, drawn_shifts = _in_wgs84(path, shapes, crs, setting_names)
        ground, keep_outs, repairs = combine_shapes(path, shapes[: len(parcels)], shapes[len(parcels) :])

        centre_lon = (ground.centroid.x + 180) % 360 - 180
        with _refusing_unknown_shift(setting_names):
            table_shift = None if crs is None else datum_shift(crs, centre_lon, ground.centroid.y)
        shifts = tuple(dict.fromkeys(filter(None, (*drawn_shifts, table_shift))))
        frame = Frame(centre_lon, ground.centroid.y, crs)
        area = shapely.transform(ground, frame.metres)
        _check_extent(path, area)
        keep_outs = shapely.transform(keep_outs, frame.metres)
        return cls(frame, _made_valid(area), _made_valid(keep_outs), shifts, repairs)


@contextlib.contextmanager
def _refusing_unknown_shift(setting_names: SettingNames) -> Iterator[None]:
    """Turn an UnknownShift of the user's CRS into an InputError."""
    try:
        yield
    except UnknownShift as error:
        raise InputError(
            f"{setting_names.crs}: {error}; give the EPSG code of the system that is used at the site, "
            'such as "EPSG:27700", or a PROJ string with +towgs84'
        ) from error


def _in_wgs84(
    path: Path, shapes: list[DrawnShape], crs: pyproj.CRS | None, setting_names: SettingNames
) -> tuple[list[DrawnShape], list[DatumShift | None]]:
    """The shapes in WGS 84 degrees, and the shift of each system that they were drawn in."""
    in_degrees: dict[int, Rings] = {}
    shifts = []
    for declared_crs in dict.fromkeys(shape.crs for shape in shapes):
        drawn = {index: shape.rings for index, shape in enumerate(shapes) if shape.crs == declared_crs}
        polygons = list(drawn.values())
        drawn_in, shift = _drawing_crs(path, polygons, declared_crs, crs, setting_names)
        in_degrees.update(zip(drawn, _in_degrees(path, polygons, drawn_in, setting_names), strict=True))
        shifts.append(shift)
    unwrapped = _unwrapped([in_degrees[index] for index in range(len(shapes))])
    return [shape._replace(rings=rings) for shape, rings in zip(shapes, unwrapped, strict=True)], shifts


def _drawing_crs(
    path: Path, polygons: list[Rings], declared_crs: str | None, crs: pyproj.CRS | None, setting_names: SettingNames
) -> tuple[pyproj.CRS | None, DatumShift | None]:
    """The system that the polygons are in, or None for WGS 84 degrees; and the shift that it needs.

    The file's own CRS applies, unless its datum is unknown and the user's supplies one for the same projection.
    Where the file has none, the user's applies to what cannot be degrees.
    """
    corner = polygons[0][0][:1]
    if declared_crs is None:
        max_x, max_y = _largest_coordinates(polygons)
        if crs is None or (max_x <= 360 and max_y <= 180):
            return None, None
    else:
        try:
            declared = read_crs(declared_crs)
        except ValueError as error:
            raise InputError(f"{path}: crs: {error}") from error
        try:
            return declared, _shift_at(declared, corner)
        except UnknownShift as error:
            if crs is None or not differ_only_in_datum(declared, crs, *corner[0]):
                raise InputError(
                    f"{path}: crs: {error}; export the boundary in WGS 84, or name the same system with "
                    f'{setting_names.crs}, by an EPSG code such as "EPSG:27700" or a PROJ string with +towgs84'
                ) from error
    with _refusing_unknown_shift(setting_names):
        return crs, _shift_at(crs, corner)


def _shift_at(crs: pyproj.CRS, corner: Floats) -> DatumShift | None:
    """The shift at one point in a CRS. None too for a point off the globe, which is refused for that."""
    lon, lat = lon_lat_of(crs, corner)[0].tolist()
    return datum_shift(crs, lon, lat) if abs(lat) <= 90 else None


def _in_degrees(path: Path, polygons: list[Rings], crs: pyproj.CRS | None, setting_names: SettingNames) -> list[Rings]:
    """The polygons in WGS 84, from `crs` if there is one."""
    if crs is not None:
        polygons = [[lon_lat_of(crs, ring) for ring in rings] for rings in polygons]
    max_x, max_y = _largest_coordinates(polygons)
    if not (max_x <= 360 and max_y <= 180):
        raise InputError(f"{path}: the coordinates are not degrees; name their system with {setting_names.crs}")
    if max_y > 90:
        raise InputError(
            f"{path}: has a latitude of {max_y:g}; swap the pairs, since GeoJSON and KML put longitude first"
        )
    return polygons


def _largest_coordinates(polygons: list[Rings]) -> tuple[float, float]:
    max_x, max_y = np.abs(np.vstack([ring for rings in polygons for ring in rings])).max(axis=0)
    return max_x, max_y


def _unwrapped(polygons: list[Rings]) -> list[Rings]:
    """The polygons with longitudes within half a turn of the first one, so that no edge goes the long way round."""
    first_ring = polygons[0][0]
    first_lon, _ = first_ring[0]

    def unwrap(ring: Floats) -> Floats:
        lon, lat = ring.T
        return np.column_stack([lon - 360 * np.round((lon - first_lon) / 360), lat])

    return [[unwrap(ring) for ring in rings] for rings in polygons]


def _check_extent(path: Path, area: shapely.Geometry) -> None:
    west, south, east, north = area.bounds
    extent_m = max(east - west, north - south)
    if not 1 <= extent_m <= MAX_EXTENT_M:
        raise InputError(
            f"{path}: spans {extent_m:,.1f} m, outside the limits of 1 m to "
            f"{MAX_EXTENT_M // 1000} km; look for a stray vertex or coordinates that are not degrees"
        )


def _made_valid(shape: shapely.Geometry) -> shapely.Geometry:
    """Repair a shape after projection, which can make edges that touched cross by a hair."""
    return shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)
