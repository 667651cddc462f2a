"""The site: the ground to survey and its keep-out zones, in metres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyproj
import shapely

from guidance.site.boundary_formats.readers import read_drawing
from guidance.site.boundary_formats.selection import select_shapes
from guidance.site.boundary_systems import check_on_local_grid, in_wgs84, refusing_unknown_shift
from guidance.site.datum import DatumShift, datum_shift
from guidance.site.frame import LOCAL_GRID, Frame
from guidance.site.local_grid import LocalGrid
from guidance.site.outlines import combine_shapes
from guidance.site.setting_names import LOCAL_GRID_HINT, SURVEY_FILE_KEYS, SettingNames
from guidance.site.table.columns import Spellings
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
        """The WGS 84 position of the area's centroid. Raises InputError on a local grid."""
        lon, lat = self.frame.lon_lat(np.array(self.area.centroid.coords))[0].tolist()
        return lon, lat

    @property
    def centre_position(self) -> tuple[float, float]:
        """The area's centroid in WGS 84, or as x and y on a local grid."""
        east, north = self.frame.positions(np.array(self.area.centroid.coords))[0].tolist()
        return east, north

    def angle_rad(self, azimuth_deg: float) -> float:
        """The frame direction of a true azimuth at the site's centre."""
        return self.frame.angle_rad(*self.centre_position, azimuth_deg)

    def azimuth_deg(self, angle_rad: float) -> float:
        """The true azimuth of a frame direction at the site's centre."""
        return self.frame.heading_deg(*self.centre_position, angle_rad)

    def rehearsed(self) -> "Site":
        """The site for a simulated GPS, which needs even a local grid to stand somewhere."""
        if self.frame.is_georeferenced:
            return self
        return replace(self, frame=LocalGrid(self.centre_position, is_rehearsed=True))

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

        Coordinates are WGS 84 degrees unless the file declares a CRS, or they can only be in `crs`; with
        LOCAL_GRID they are metres. `names` and `keep_out_names` pick shapes from the file, and `spellings` are the
        column names of a table of corners. Messages use `setting_names` to tell the user how to give `names` or
        `crs`.
        """
        drawing = read_drawing(path, None if crs is None else crs.to_wkt(), spellings or {}, setting_names)
        parcels, zones = select_shapes(path, drawing.shapes, names, keep_out_names, setting_names)
        shapes = [shape._replace(crs=shape.crs or drawing.crs) for shape in parcels + zones]
        if crs is LOCAL_GRID:
            check_on_local_grid(path, shapes, setting_names)
            area, keep_outs, repairs = combine_shapes(path, parcels, zones, is_metric=True)
            _check_extent(path, area)
            return cls(LocalGrid((area.centroid.x, area.centroid.y)), area, keep_outs, repairs=repairs)

        shapes, drawn_shifts = in_wgs84(path, shapes, crs, setting_names)
        ground, keep_outs, repairs = combine_shapes(path, shapes[: len(parcels)], shapes[len(parcels) :])

        centre_lon = (ground.centroid.x + 180) % 360 - 180
        with refusing_unknown_shift(setting_names):
            table_shift = None if crs is None else datum_shift(crs, centre_lon, ground.centroid.y)
        shifts = tuple(dict.fromkeys(filter(None, (*drawn_shifts, table_shift))))
        frame = Frame(centre_lon, ground.centroid.y, crs)
        area = shapely.transform(ground, frame.metres)
        _check_extent(path, area)
        keep_outs = shapely.transform(keep_outs, frame.metres)
        return cls(frame, _made_valid(area), _made_valid(keep_outs), shifts, repairs)


def _check_extent(path: Path, area: shapely.Geometry) -> None:
    west, south, east, north = area.bounds
    extent_m = max(east - west, north - south)
    if not 1 <= extent_m <= MAX_EXTENT_M:
        raise InputError(
            f"{path}: spans {extent_m:,.1f} m, outside the limits of 1 m to "
            f"{MAX_EXTENT_M // 1000} km; look for a stray vertex or coordinates that are not degrees; {LOCAL_GRID_HINT}"
        )


def _made_valid(shape: shapely.Geometry) -> shapely.Geometry:
    """Repair a shape after projection, which can make edges that touched cross by a hair."""
    return shape if shape.is_valid else shapely.make_valid(shape, method="structure", keep_collapsed=False)
