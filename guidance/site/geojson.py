"""The polygons of a GeoJSON file, in the file's own coordinates."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from guidance.arrays import Floats
from guidance.errors import InputError
from guidance.text import read_text

MAX_VERTICES = 200_000

Rings = list[Floats]  # a polygon: its outline, then its holes


def read_polygons(path: Path) -> tuple[list[Rings], str | None]:
    """Every polygon in the file, and the CRS that the file declares, if it does. Points and lines are passed over."""
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: is not GeoJSON ({error.msg}); export the boundary as GeoJSON"
        ) from error
    except RecursionError as error:
        raise InputError(f"{path}: is nested too deeply to be GeoJSON") from error
    try:
        polygons = [[_ring(ring) for ring in polygon] for polygon in _polygons(document) if polygon]
        declared = (document.get("crs") or {}).get("properties", {}).get("name")
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: is not well-formed GeoJSON; each object needs a type such as Polygon, whose coordinates are a "
            "list of rings, each a list of three or more [longitude, latitude] pairs"
        ) from error
    if not polygons:
        raise InputError(f"{path}: holds no Polygon or MultiPolygon; draw the boundary as a polygon")
    if sum(len(ring) for polygon in polygons for ring in polygon) > MAX_VERTICES:
        raise InputError(f"{path}: has more than {MAX_VERTICES:,} vertices; simplify it")
    return polygons, declared


def _polygons(node: Any) -> Iterator[Any]:
    match node["type"]:
        case "Polygon":
            yield node["coordinates"]
        case "MultiPolygon":
            yield from node["coordinates"]
        case "Feature" if node["geometry"]:
            yield from _polygons(node["geometry"])
        case "FeatureCollection" | "GeometryCollection" as kind:
            for member in node["features" if kind == "FeatureCollection" else "geometries"]:
                yield from _polygons(member)
        case "Feature" | "Point" | "MultiPoint" | "LineString" | "MultiLineString":
            pass
        case _:  # passing over a mistyped polygon could lose a keep-out
            raise ValueError("not a GeoJSON type")


def _ring(positions: Any) -> Floats:
    ring = np.array([position[:2] for position in positions], dtype=float)
    if ring.ndim != 2 or ring.shape[1] != 2 or len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError("not a ring")
    return ring
