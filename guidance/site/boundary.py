"""The site: the ground to survey and its keep-out zones, in metres."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import shapely

from guidance.site.boundary_formats.choice import chosen, read_drawing
from guidance.site.boundary_formats.shapes import Rings
from guidance.site.frame import Frame, lon_lat_of, read_crs
from guidance.site.tables import Spellings
from guidance.util.arrays import Floats
from guidance.util.errors import InputError

MAX_APPROACH_M = 100_000  # the furthest from the site that a vehicle, or a place given to it, may be
MAX_EXTENT_M = 1_000_000  # beyond this a flat frame is no longer true to scale


@dataclass(frozen=True)
class Site:
    frame: Frame
    area: shapely.Geometry  # one polygon for each parcel, with the keep-outs as holes
    keep_outs: shapely.Geometry

    @property
    def side_m(self) -> float:
        """The side of a square with the site's area."""
        return math.sqrt(self.area.area)

    @property
    def centre_lon_lat(self) -> tuple[float, float]:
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
    ) -> "Site":
        """Coordinates are WGS 84 degrees unless the file declares a CRS, or they can only be in `crs`."""
        drawing = read_drawing(path, crs.to_wkt() if crs else None, spellings or {})
        parcels, barred = chosen(path, drawing.shapes, names, keep_out_names)
        polygons = _unwrapped(_in_degrees(path, [it.rings for it in parcels + barred], drawing.crs, crs))
        labels = [it.name if it.name.isdecimal() else repr(it.name) for it in parcels + barred]
        shapes = [_ring_shapes(path, label, rings) for label, rings in zip(labels, polygons, strict=True)]
        shapes, zones = shapes[: len(parcels)], [rings[0] for rings in shapes[len(parcels) :]]
        _refuse_nested(path, [rings[0] for rings in shapes], labels)
        outline = shapely.union_all([rings[0] for rings in shapes])  # also rejoins halves cut at the 180th meridian
        keep_outs = shapely.union_all([holes_of(outline), *zones, *(hole for rings in shapes for hole in rings[1:])])
        outline = outline.difference(keep_outs)  # a hole stays a keep-out even where another feature covers it
        if outline.is_empty:
            raise InputError(f"{path}: the holes cover the whole site; list the outline first, then the holes")
        frame = Frame((outline.centroid.x + 180) % 360 - 180, outline.centroid.y, crs)
        area = shapely.transform(outline, frame.metres)
        west, south, east, north = area.bounds
        if not 1 <= max(east - west, north - south) <= MAX_EXTENT_M:
            raise InputError(
                f"{path}: spans {max(east - west, north - south):,.1f} m, outside the limits of 1 m to "
                f"{MAX_EXTENT_M // 1000} km; look for a stray vertex or coordinates that are not degrees"
            )
        return cls(frame, _mended(area), _mended(shapely.transform(keep_outs, frame.metres)))


def holes_of(area: shapely.Geometry) -> shapely.Geometry:
    """The union of all holes in the polygons of `area`."""
    return shapely.union_all([shapely.Polygon(ring) for part in shapely.get_parts(area) for ring in part.interiors])


def _in_degrees(path: Path, polygons: list[Rings], declared: str | None, crs: pyproj.CRS | None) -> list[Rings]:
    most_x, most_y = np.abs(np.vstack([ring for rings in polygons for ring in rings])).max(axis=0)
    if declared:
        try:
            crs = read_crs(declared)
        except ValueError as error:
            raise InputError(f"{path}: crs: {error}") from error
    if crs is not None and (declared or most_x > 360 or most_y > 180):
        polygons = [[lon_lat_of(crs, ring) for ring in rings] for rings in polygons]
        most_x, most_y = np.abs(np.vstack([ring for rings in polygons for ring in rings])).max(axis=0)
    if not (most_x <= 360 and most_y <= 180):
        raise InputError(f"{path}: the coordinates are not degrees; name their system with crs in [site]")
    if most_y > 90:
        raise InputError(
            f"{path}: has a latitude of {most_y:g}; swap the pairs, since GeoJSON and KML put longitude first"
        )
    return polygons


def _unwrapped(polygons: list[Rings]) -> list[Rings]:
    """Longitudes within half a turn of the first one, so that no edge goes the long way round."""
    first_lon = polygons[0][0][0, 0]

    def unwrap(ring: Floats) -> Floats:
        return np.column_stack([ring[:, 0] - 360 * np.round((ring[:, 0] - first_lon) / 360), ring[:, 1]])

    return [[unwrap(ring) for ring in rings] for rings in polygons]


def _ring_shapes(path: Path, label: str, rings: Rings) -> list[shapely.Polygon]:
    """Holes may overlap each other and the edge, as hand-drawn keep-outs do. No ring may cross itself."""
    shapes = [shapely.Polygon(ring) for ring in rings]
    for index, shape in enumerate(shapes):
        place = f"{path}, polygon {label}" + (f", hole {index}" if index else "")
        if not shape.is_valid:
            near = re.sub(r".*\[(.*)\]", r"\1", shapely.is_valid_reason(shape)).replace(" ", ", ")
            raise InputError(f"{place}: the ring crosses itself or has no area, near {near}; reorder its corners")
        if index and not shape.intersects(shapes[0]):
            raise InputError(f"{place}: lies outside its outline; make it a polygon of its own if it is a parcel")
    return shapes


def _refuse_nested(path: Path, outlines: list[shapely.Polygon], labels: list[str]) -> None:
    """A pond drawn as a polygon of its own would otherwise become ground to drive on."""
    for outer, inner in shapely.STRtree(outlines).query(outlines, "contains").T.tolist():
        if not outlines[outer].equals(outlines[inner]):
            raise InputError(
                f"{path}, polygon {labels[inner]}: lies inside polygon {labels[outer]}; "
                "if it is a keep-out, name it with keep_outs in [site]; otherwise name the site with outline"
            )


def _mended(shape: shapely.Geometry) -> shapely.Geometry:
    """Projection can make edges that touched cross by a hair."""
    return shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)
