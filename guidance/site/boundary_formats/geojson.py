"""A boundary given as GeoJSON."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES, MIN_CORNERS, Drawing, DrawnShape, Role, ring_of
from guidance.util.errors import InputError
from guidance.util.text import read_text


def read_json(path: Path, format_name: str) -> Any:
    """Parse a JSON file. If it is not JSON, the InputError says that it is not `format_name`."""
    try:
        return json.loads(read_text(path, most_bytes=MAX_FILE_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: is not {format_name} ({error.msg}); "
            "see docs/files.md for the formats and endings"
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: is nested too deeply, or has too long a number, to be {format_name}") from error


def read_geojson(path: Path) -> Drawing:
    """Read the polygons and lines of a GeoJSON file, each with its feature's name, and any `crs` member."""
    document = read_json(path, "GeoJSON")
    try:
        crs = (document.get("crs") or {}).get("properties", {}).get("name")
        return Drawing(list(_shapes(document, "")), str(crs) if crs else None)
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path}: is not well-formed GeoJSON; each object needs a type such as Polygon, whose coordinates are a "
            "list of rings, each a list of three or more [longitude, latitude] pairs"
        ) from error


def _shapes(node: Any, name: str) -> Iterator[DrawnShape]:
    """The shapes in a GeoJSON object. `name` is that of the feature which holds it."""
    match node["type"]:
        case "Polygon":
            yield from _polygons([node["coordinates"]], name)
        case "MultiPolygon":
            yield from _polygons(node["coordinates"], name)
        case "LineString":
            yield from _lines([node.get("coordinates") or []], name)
        case "MultiLineString":
            yield from _lines(node.get("coordinates") or [], name)
        case "Feature":
            if node["geometry"]:
                yield from _shapes(node["geometry"], _feature_name(node.get("properties")))
        case "FeatureCollection":
            for feature in node["features"]:
                yield from _shapes(feature, name)
        case "GeometryCollection":
            for geometry in node["geometries"]:
                yield from _shapes(geometry, name)
        case "Point" | "MultiPoint":
            pass
        case _:  # passing over a mistyped polygon could lose a keep-out
            raise ValueError("not a GeoJSON type")


def _polygons(polygons: Iterable[Any], name: str) -> list[DrawnShape]:
    return [DrawnShape(name, [ring_of(ring) for ring in rings]) for rings in polygons if rings]


def _lines(lines: Iterable[Any], name: str) -> list[DrawnShape]:
    return [DrawnShape(name, [ring_of(line)], Role.LINE) for line in lines if len(line) >= MIN_CORNERS]


def _feature_name(properties: Any) -> str:
    """The first property called name, in either case."""
    if isinstance(properties, dict):
        for key, value in properties.items():
            if key.lower() == "name":
                return str(value or "")
    return ""
