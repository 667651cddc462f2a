"""Read a boundary file with the reader that its ending calls for."""

from collections.abc import Callable
from pathlib import Path

from guidance.site.boundary_formats.corners import read_corners
from guidance.site.boundary_formats.esri import read_shapefile
from guidance.site.boundary_formats.geojson import read_geojson
from guidance.site.boundary_formats.geopackage import read_geopackage
from guidance.site.boundary_formats.gpx import read_gpx
from guidance.site.boundary_formats.ground_stations import read_fence, read_plan, read_waypoints
from guidance.site.boundary_formats.kml import read_kml
from guidance.site.boundary_formats.shapes import Drawing
from guidance.site.setting_names import SettingNames
from guidance.site.table.columns import Spellings
from guidance.util.errors import InputError

_READERS: dict[str, Callable[[Path], Drawing]] = {
    ".kml": read_kml,
    ".kmz": read_kml,
    ".gpx": read_gpx,
    ".gpkg": read_geopackage,
    ".shp": read_shapefile,
    ".zip": read_shapefile,
    ".plan": read_plan,
    ".fen": read_fence,
    ".poly": read_fence,
    ".waypoints": read_waypoints,
}
_LEADING_BYTES = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"  # byte order marks, the zeros of UTF-16, and white space


def read_drawing(path: Path, crs: str | None, spellings: Spellings, setting_names: SettingNames) -> Drawing:
    """The shapes in a boundary file. Those with no name are called by their numbers, from 1.

    A file with an unknown ending is read as GeoJSON. The other arguments are for a table of corners.
    """
    suffix = path.suffix.lower()
    if suffix in (".shx", ".dbf", ".prj", ".cpg"):
        raise InputError(f"{path}: is part of a shapefile; name the .shp beside it")
    if suffix in (".csv", ".tsv") or (suffix == ".txt" and not _is_json(path)):
        drawing = read_corners(path, crs, spellings, setting_names)
    else:
        drawing = _READERS.get(suffix, read_geojson)(path)
    named = [shape._replace(name=shape.name or str(number)) for number, shape in enumerate(drawing.shapes, 1)]
    return drawing._replace(shapes=named)


def _is_json(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(256).strip(_LEADING_BYTES).startswith(b"{")
    except OSError:
        return False
