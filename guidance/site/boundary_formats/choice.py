"""Read a boundary file by its ending, and tell which of its shapes are the site and which are keep-outs."""

from collections.abc import Callable, Sequence
from pathlib import Path

import shapely

from guidance.site.boundary_formats.corners import read_corners
from guidance.site.boundary_formats.esri import read_shapefile
from guidance.site.boundary_formats.geojson import read_geojson
from guidance.site.boundary_formats.kml import read_kml
from guidance.site.boundary_formats.missions import read_fence, read_plan, read_waypoints
from guidance.site.boundary_formats.shapes import Drawing, DrawnShape
from guidance.site.tables import Spellings
from guidance.util.errors import InputError

MAX_VERTICES = 200_000
_LISTED_NAMES = 12

_READERS: dict[str, Callable[[Path], Drawing]] = {
    ".kml": read_kml,
    ".kmz": read_kml,
    ".shp": read_shapefile,
    ".zip": read_shapefile,
    ".plan": read_plan,
    ".fen": read_fence,
    ".poly": read_fence,
    ".waypoints": read_waypoints,
}


def read_drawing(path: Path, crs: str | None, spellings: Spellings) -> Drawing:
    """Any other ending is GeoJSON. Shapes with no name are called by their numbers."""
    suffix = path.suffix.lower()
    if suffix in (".shx", ".dbf", ".prj"):
        raise InputError(f"{path}: is part of a shapefile; name the .shp beside it")
    is_table = suffix in (".csv", ".tsv") or (suffix == ".txt" and not _is_json(path))
    drawing = read_corners(path, crs, spellings) if is_table else _READERS.get(suffix, read_geojson)(path)
    return drawing._replace(shapes=[it._replace(name=it.name or str(at)) for at, it in enumerate(drawing.shapes, 1)])


def chosen(
    path: Path, shapes: list[DrawnShape], outline: Sequence[str], keep_outs: Sequence[str]
) -> tuple[list[DrawnShape], list[DrawnShape]]:
    """The site's shapes and the keep-outs, by their names or, where that is beyond doubt, by what they are."""
    for name in (*outline, *keep_outs):
        if name not in [shape.name for shape in shapes]:
            raise InputError(f"{path}: has no shape called {name!r}; it has {_listed(shapes)}")
    barred = [it for it in shapes if it.name in keep_outs or (it.role == "keep-out" and it.name not in outline)]
    rest = [it for it in shapes if it.name not in keep_outs and it.role != "keep-out"]
    site = [it for it in shapes if it.name in outline] if outline else _obvious(path, rest)
    if sum(len(ring) for shape in site + barred for ring in shape.rings) > MAX_VERTICES:
        raise InputError(f"{path}: has more than {MAX_VERTICES:,} vertices; simplify it")
    return site, barred


def _obvious(path: Path, shapes: list[DrawnShape]) -> list[DrawnShape]:
    """All the polygons, or else the only line or fence."""
    if not shapes:
        raise InputError(f"{path}: holds no polygon, and no line of three points or more; draw the boundary as one")
    polygons = [shape for shape in shapes if shape.role == "polygon"]
    rivals = [shape for shape in shapes if shape.role == "fence"]
    if polygons and path.suffix.lower() in (".kml", ".kmz"):  # perhaps a pond, inside a boundary drawn as a line
        inner = shapely.MultiPoint([corner for shape in polygons for corner in shape.rings[0]])
        lines = [(it, shapely.Polygon(it.rings[0])) for it in shapes if it.role == "line"]
        rivals = [line for line, ring in lines if ring.is_valid and ring.contains_properly(inner)]
    if polygons and not rivals:
        return polygons
    if len(shapes) == 1:
        return shapes
    raise InputError(
        f"{path}: any of {_listed(polygons + rivals if polygons else shapes)} could be the boundary; "
        "name the one with outline in [site], and any to stay out of with keep_outs"
    )


def _listed(shapes: list[DrawnShape]) -> str:
    names = list(dict.fromkeys(repr(shape.name[:60]) for shape in shapes))
    return ", ".join(names[:_LISTED_NAMES]) + (" and more" if len(names) > _LISTED_NAMES else "") or "none"


def _is_json(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(256).strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    except OSError:
        return False
