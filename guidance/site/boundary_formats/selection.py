"""Tell which of a boundary file's shapes are the site and which are keep-outs."""

from collections.abc import Iterable, Sequence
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
    for name in (*outline_names, *keep_out_names):
        if not any(shape.is_among([name]) for shape in shapes):
            layers = f", in {_listed(shape.layer for shape in shapes)}" if shapes and shapes[0].layer else ""
            raise InputError(f"{path}: has no shape called {name!r}; it has {_list_names(shapes)}{layers}")

    def is_keep_out(shape: DrawnShape) -> bool:
        """A shape's own name counts for more than its layer's, or its role."""
        return shape.name not in outline_names and (shape.is_among(keep_out_names) or shape.role is Role.KEEP_OUT)

    keep_outs = [shape for shape in shapes if is_keep_out(shape)]
    candidates = [shape for shape in shapes if not is_keep_out(shape)]
    if outline_names:
        parcels = [shape for shape in candidates if shape.is_among(outline_names)]
        if not parcels:
            raise InputError(f"{path}: every shape that {setting_names.outline} names is among keep_outs too")
    else:
        parcels = _infer_parcels(path, candidates, setting_names)
    if sum(len(ring) for shape in parcels + keep_outs for ring in shape.rings) > MAX_VERTICES:
        raise InputError(f"{path}: has more than {MAX_VERTICES:,} vertices; simplify it")
    return parcels, keep_outs


def _infer_parcels(path: Path, shapes: list[DrawnShape], setting_names: SettingNames) -> list[DrawnShape]:
    """All the polygons, or else the only line or fence. Raises InputError if another shape could be the boundary."""
    if not shapes:
        raise InputError(f"{path}: holds no polygon, and no line of three points or more; draw the boundary as one")
    polygons = [shape for shape in shapes if shape.role is Role.POLYGON]
    if len({shape.layer for shape in polygons}) > 1:  # one layer may well be the keep-outs
        raise _ambiguous(path, f"the layers {_listed(shape.layer for shape in polygons)}", setting_names)
    if polygons and path.suffix.lower() in (".kml", ".kmz", ".gpkg"):
        alternatives = _lines_around(polygons, shapes)  # the polygon may be a pond, inside a boundary drawn as a line
    else:
        alternatives = [shape for shape in shapes if shape.role is Role.FENCE]
    if polygons and not alternatives:
        return polygons
    lines = [shape for shape in shapes if shape.role is not Role.POINTS]
    points = [shape for shape in shapes if shape.role is Role.POINTS]
    if len(lines) == 1 and not _lines_around(lines, points):  # then the points only mark gates and the like
        return lines
    if len(shapes) == 1:
        return shapes
    raise _ambiguous(path, _list_names(polygons + alternatives if polygons else shapes), setting_names)


def _ambiguous(path: Path, choices: str, setting_names: SettingNames) -> InputError:
    return InputError(
        f"{path}: any of {choices} could be the boundary; "
        f"name the one with {setting_names.outline}, and any to stay out of with keep_outs"
    )


def _lines_around(polygons: list[DrawnShape], shapes: list[DrawnShape]) -> list[DrawnShape]:
    """The lines and sets of points among `shapes` that, once closed, enclose all the polygons."""
    corners = shapely.MultiPoint([corner for polygon in polygons for corner in polygon.rings[0]])

    def encloses_corners(line: DrawnShape) -> bool:
        closed = shapely.Polygon(line.rings[0])
        if not closed.is_valid:  # as a driven line seldom is
            closed = closed.convex_hull
        return bool(closed.contains_properly(corners))

    return [shape for shape in shapes if shape.role in (Role.LINE, Role.POINTS) and encloses_corners(shape)]


def _list_names(shapes: list[DrawnShape]) -> str:
    return _listed(shape.name for shape in shapes)


def _listed(texts: Iterable[str]) -> str:
    names = list(dict.fromkeys(repr(text[:_MAX_LISTED_CHARACTERS]) for text in texts))
    if not names:
        return "none"
    listed = ", ".join(names[:_MAX_LISTED_NAMES])
    return f"{listed} and more" if len(names) > _MAX_LISTED_NAMES else listed
