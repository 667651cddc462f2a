"""A boundary given as a GeoPackage, which GDAL reads. Needs the `geopackage` extra."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely

from guidance.site.boundary_formats.shapes import MIN_CORNERS, Drawing, DrawnShape, Rings, Role, ring_of
from guidance.util.errors import InputError, needs_extra

_SIGNATURE = b"SQLite format 3\0"
_MAX_FEATURES = 50_000  # in a layer


def read_geopackage(path: Path) -> Drawing:
    """Read the polygons and lines of every layer, each in its layer's coordinate system. Curves become short legs."""
    _check_signature(path)
    with needs_extra("geopackage", f"{path}: a GeoPackage"):
        import pyogrio
        from pyogrio.errors import DataLayerError, DataSourceError

    shapes: list[DrawnShape] = []
    try:
        with warnings.catch_warnings(action="ignore"):  # GDAL's remarks on heights and on conformance
            for layer, geometry_type in pyogrio.list_layers(path.resolve()):
                if geometry_type is None or "Point" in geometry_type:
                    continue
                about, _, geometries, columns = pyogrio.raw.read(
                    path.resolve(), layer=layer, force_2d=True, max_features=_MAX_FEATURES + 1
                )
                if len(geometries) > _MAX_FEATURES:
                    raise InputError(
                        f"{path}, layer {layer!r}: has over {_MAX_FEATURES:,} features; export the boundary alone"
                    )
                shapes += _layer_shapes(layer, about, geometries, columns)
    except (DataLayerError, DataSourceError, shapely.errors.ShapelyError, ValueError) as error:
        raise InputError(f"{path}: is not a whole GeoPackage ({error}); copy or export it again") from error
    return Drawing(shapes)


def _check_signature(path: Path) -> None:
    """GDAL would read a file of any other format too, and follow its references to other files."""
    try:
        with path.open("rb") as file:
            signature = file.read(len(_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    if signature != _SIGNATURE:
        raise InputError(f"{path}: is not a GeoPackage; export it again, or give it its format's ending")


def _layer_shapes(layer: str, about: dict[str, Any], geometries: Any, columns: list[Any]) -> Iterator[DrawnShape]:
    """The shapes of one layer. The only feature of a layer goes by the layer's name if it has none of its own."""
    crs = about["crs"]
    if crs and "undefined" in crs[:40].lower():  # the standard's stand-ins for no system
        crs = None
    names = _names(about["fields"], columns) or [""] * len(geometries)
    for wkb, name in zip(geometries, names, strict=True):
        geometry = shapely.from_wkb(wkb, on_invalid="fix")  # which closes an open ring
        if geometry is None and wkb is not None:  # passing over it could lose a keep-out
            raise ValueError(f"a shape in layer {layer!r} is damaged")
        for role, rings in _parts(geometry):
            yield DrawnShape(name or (layer if len(geometries) == 1 else ""), rings, role, layer, crs)


def _names(fields: Any, columns: list[Any]) -> list[str]:
    """Each feature's name, from a field called name or else from the first that holds text."""
    named = [column for field, column in zip(fields, columns, strict=True) if field.lower() == "name"]
    texts = [column for column in columns if any(isinstance(value, str) for value in column)]
    return ["" if value is None else str(value).strip() for value in next(iter(named + texts), [])]


def _parts(geometry: shapely.Geometry | None) -> Iterator[tuple[Role, Rings]]:
    if geometry is None or geometry.is_empty:
        return
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from _parts(part)
    elif geometry.geom_type == "Polygon":
        yield Role.POLYGON, [ring_of(ring.coords) for ring in shapely.get_rings(geometry)]
    elif len(geometry.coords) >= MIN_CORNERS:
        yield Role.LINE, [ring_of(geometry.coords)]
