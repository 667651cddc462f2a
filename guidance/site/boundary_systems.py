"""The coordinate systems that a boundary file's shapes are drawn in, and the way from those to WGS 84."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyproj

from guidance.site.boundary_formats.shapes import DrawnShape, Rings
from guidance.site.datum import DatumShift, UnknownShift, datum_shift, differ_only_in_datum
from guidance.site.frame import lon_lat_of, read_crs
from guidance.site.setting_names import LOCAL_GRID_HINT, SettingNames
from guidance.util.arrays import Floats
from guidance.util.errors import InputError


def check_on_local_grid(path: Path, shapes: list[DrawnShape], setting_names: SettingNames) -> None:
    """Raise InputError unless the shapes can be taken as metres on a local grid."""
    remedy = f'leave out {setting_names.crs}, which is "local", or give the boundary as x,y in metres on that grid'
    for declared_crs in filter(None, dict.fromkeys(shape.crs for shape in shapes)):
        try:
            declared = pyproj.CRS.from_user_input(declared_crs)
        except pyproj.exceptions.CRSError as error:
            raise InputError(f"{path}: names a coordinate system that is not known; export it with none") from error
        if not declared.is_engineering:
            raise InputError(f"{path}: is georeferenced, in {declared.name}; {remedy}")
        if declared.axis_info[0].unit_conversion_factor != 1:
            raise InputError(f"{path}: is in units of {declared.axis_info[0].unit_name}; export it in metres")
    corners = np.vstack([shape.rings[0] for shape in shapes])
    if np.ptp(corners, axis=0).max() < 1 and (np.abs(corners) <= (360, 90)).all():
        raise InputError(f"{path}: seems to be in degrees, since as metres it would span less than 1 m; {remedy}")


@contextlib.contextmanager
def refusing_unknown_shift(setting_names: SettingNames) -> Iterator[None]:
    """Turn an UnknownShift of the user's CRS into an InputError."""
    try:
        yield
    except UnknownShift as error:
        raise InputError(
            f"{setting_names.crs}: {error}; give the EPSG code of the system that is used at the site, "
            'such as "EPSG:27700", or a PROJ string with +towgs84'
        ) from error


def in_wgs84(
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
            if declared_crs.startswith(("LOCAL_CS", "ENGCRS")):
                raise InputError(f'{path}: is on a local grid; give "local" as {setting_names.crs}') from error
            raise InputError(f"{path}: crs: {error}") from error
        try:
            return declared, _shift_at(declared, corner)
        except UnknownShift as error:
            if crs is None or not differ_only_in_datum(declared, crs, *corner[0]):
                raise InputError(
                    f"{path}: crs: {error}; export the boundary in WGS 84, or name the same system with "
                    f'{setting_names.crs}, by an EPSG code such as "EPSG:27700" or a PROJ string with +towgs84'
                ) from error
    with refusing_unknown_shift(setting_names):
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
        raise InputError(
            f"{path}: the coordinates are not degrees; name their system with {setting_names.crs}; {LOCAL_GRID_HINT}"
        )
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
