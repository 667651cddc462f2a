"""Tell which of a boundary file's shapes are the site and which are keep-outs."""

from collections.abc import Sequence
from pathlib import Path

import shapely

from guidance.site.boundary_formats.shapes import DrawnShape, Role
from guidance.site.setting_names import SettingNames
from guidance.util.errors import InputError

MAX_VERTICES = 200_000

_MAX_LISTED_NAMES = 12
_MAX_LISTED_CHARACTERS = 60  # of each name


def select_shapes(
    path: Path,
    shapes: list[DrawnShape],
    outline_names: Sequence[str],
    keep_out_names: Sequence[str],
    setting_names: SettingNames,
) -> tuple[list[DrawnShape], list[DrawnShape]]:
    """The site's parcels and its keep-outs, by their names or, where that is unambiguous, by their roles."""
    known_names = {shape.name for shape in shapes}
    for name in (*outline_names, *keep_out_names):
        if name not in known_names:
            raise InputError(f"{path}: has no shape called {name!r}; it has {_list_names(shapes)}")
    keep_outs = [
        shape
        for shape in shapes
        if shape.name in keep_out_names or (shape.role is Role.KEEP_OUT and shape.name not in outline_names)
    ]
    if outline_names:
        parcels = [shape for shape in shapes if shape.name in outline_names]
    else:
        candidates = [shape for shape in shapes if shape.name not in keep_out_names and shape.role is not Role.KEEP_OUT]
        parcels = _infer_parcels(path, candidates, setting_names)
    if sum(len(ring) for shape in parcels + keep_outs for ring in shape.rings) > MAX_VERTICES:
        raise InputError(f"{path}: has more than {MAX_VERTICES:,} vertices; simplify it")
    return parcels, keep_outs


def _infer_parcels(path: Path, shapes: list[DrawnShape], setting_names: SettingNames) -> list[DrawnShape]:
    """All the polygons, or else the only line or fence. Raises InputError if another shape could be the boundary."""
    if not shapes:
        raise InputError(f"{path}: holds no polygon, and no line of three points or more; draw the boundary as one")
    polygons = [shape for shape in shapes if shape.role is Role.POLYGON]
    if polygons and path.suffix.lower() in (".kml", ".kmz"):
        alternatives = _lines_around(polygons, shapes)  # the polygon may be a pond, inside a boundary drawn as a line
    else:
        alternatives = [shape for shape in shapes if shape.role is Role.FENCE]
    if polygons and not alternatives:
        return polygons
    if len(shapes) == 1:
        return shapes
    candidates = polygons + alternatives if polygons else shapes
    raise InputError(
        f"{path}: any of {_list_names(candidates)} could be the boundary; "
        f"name the one with {setting_names.outline}, and any to stay out of with keep_outs"
    )


def _lines_around(polygons: list[DrawnShape], shapes: list[DrawnShape]) -> list[DrawnShape]:
    """The lines among `shapes` that, once closed, enclose all the polygons."""
    corners = shapely.MultiPoint([corner for polygon in polygons for corner in polygon.rings[0]])

    def encloses_corners(line: DrawnShape) -> bool:
        closed = shapely.Polygon(line.rings[0])
        if not closed.is_valid:  # as a driven line seldom is
            closed = closed.convex_hull
        return bool(closed.contains_properly(corners))

    return [shape for shape in shapes if shape.role is Role.LINE and encloses_corners(shape)]


def _list_names(shapes: list[DrawnShape]) -> str:
    names = list(dict.fromkeys(repr(shape.name[:_MAX_LISTED_CHARACTERS]) for shape in shapes))
    if not names:
        return "none"
    listed = ", ".join(names[:_MAX_LISTED_NAMES])
    return f"{listed} and more" if len(names) > _MAX_LISTED_NAMES else listed
