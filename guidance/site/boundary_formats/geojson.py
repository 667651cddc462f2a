"""GeoJSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES, Drawing, DrawnShape, ring_of
from guidance.util.errors import InputError
from guidance.util.text import read_text


def read_json(path: Path, kind: str) -> Any:
    try:
        return json.loads(read_text(path, most_bytes=MAX_FILE_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: is not {kind} ({error.msg}); see docs/files.md for the formats and endings"
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: is nested too deeply, or has too long a number, to be {kind}") from error


def read_geojson(path: Path) -> Drawing:
    document = read_json(path, "GeoJSON")
    try:
        declared = (document.get("crs") or {}).get("properties", {}).get("name")
        return Drawing(list(_shapes(document, "")), declared and str(declared))
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path}: is not well-formed GeoJSON; each object needs a type such as Polygon, whose coordinates are a "
            "list of rings, each a list of three or more [longitude, latitude] pairs"
        ) from error


def _shapes(node: Any, name: str) -> Iterator[DrawnShape]:
    match kind := node["type"]:
        case "Polygon" | "MultiPolygon":
            for rings in filter(None, [node["coordinates"]] if kind == "Polygon" else node["coordinates"]):
                yield DrawnShape(name, list(map(ring_of, rings)))
        case "LineString" | "MultiLineString":
            lines = node.get("coordinates") or []
            for line in [lines] if kind == "LineString" else lines:
                yield from [DrawnShape(name, [ring_of(line)], "line")] if len(line) > 2 else []
        case "Feature" if node["geometry"]:
            properties = node.get("properties")
            names = (
                [it for key, it in properties.items() if key.lower() == "name"] if isinstance(properties, dict) else []
            )
            yield from _shapes(node["geometry"], str(names[0] or "") if names else "")
        case "FeatureCollection" | "GeometryCollection":
            for member in node["features" if kind == "FeatureCollection" else "geometries"]:
                yield from _shapes(member, name)
        case "Feature" | "Point" | "MultiPoint":
            pass
        case _:  # passing over a mistyped polygon could lose a keep-out
            raise ValueError("not a GeoJSON type")
