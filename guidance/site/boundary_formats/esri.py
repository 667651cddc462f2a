"""Shapefiles, loose or zipped."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path

import shapefile

from guidance.site.boundary_formats.archives import unzipped
from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES, Drawing, DrawnShape, ring_of
from guidance.util.errors import InputError
from guidance.util.text import decoded, read_bytes

_PARTS = (".shp", ".dbf", ".prj")


def read_shapefile(path: Path) -> Drawing:
    """The `.prj` names the coordinate system, and the `.dbf` the shapes. Either may be missing."""
    if path.suffix.lower() == ".zip":
        members = unzipped(path, *_PARTS)
        stems = [name.removesuffix(".shp") for name in members if name.endswith(".shp")]
        if len(stems) != 1:
            raise InputError(f"{path}: holds {len(stems)} shapefiles; unzip it, and name the boundary's .shp")
        parts = {part: members[stems[0] + part] for part in _PARTS if stems[0] + part in members}
    else:
        beside = [path.with_suffix(it) for part in _PARTS[1:] for it in (part, part.upper())]
        parts = {it.suffix.lower(): read_bytes(it, MAX_FILE_BYTES) for it in [path, *filter(Path.exists, beside)]}
    try:
        shapes = list(_shapes(parts[".shp"], parts.get(".dbf")))
    except (shapefile.ShapefileException, struct.error, AssertionError, LookupError, ValueError, MemoryError) as error:
        raise InputError(f"{path}: is not a whole shapefile ({error}); copy or export it again") from error
    return Drawing(shapes, decoded(path, parts[".prj"]).strip() if ".prj" in parts else None)


def _shapes(shp: bytes, dbf: bytes | None) -> Iterator[DrawnShape]:
    if shp[:4] != struct.pack(">i", 9994) or 2 * struct.unpack(">i", shp[24:28])[0] > len(shp):
        raise ValueError("its header does not fit it")
    shapes = shapefile.Reader(shp=io.BytesIO(shp)).shapes()
    names = _names(dbf) if dbf else [""] * len(shapes)
    for shape, name in zip(shapes, names, strict=True):
        if name is None or shape is None or not shape.points:
            continue
        geometry = shape.__geo_interface__
        kind, coordinates = geometry["type"], geometry["coordinates"]
        for part in coordinates if kind.startswith("Multi") else [coordinates]:
            if kind.endswith("Polygon"):
                yield DrawnShape(name, list(map(ring_of, part)))
            elif kind.endswith("LineString") and len(part) > 2:
                yield DrawnShape(name, [ring_of(part)], "line")


def _names(dbf: bytes) -> list[str | None]:
    """From a field called name, or else the first. None stands for a deleted record."""
    table = shapefile.Reader(dbf=io.BytesIO(dbf), encodingErrors="replace")
    fields = [field[0].lower() for field in table.fields[1:]]
    column = fields.index("name") if "name" in fields else 0
    records = (table.record(at) for at in range(len(table)))
    return [None if record is None else str(record[column] or "").strip() if fields else "" for record in records]
