"""A boundary given as an Esri shapefile, loose or zipped."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path

import shapefile

from guidance.site.boundary_formats.archives import read_members
from guidance.site.boundary_formats.code_pages import decode_name
from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES, MIN_CORNERS, Drawing, DrawnShape, Role, ring_of
from guidance.util.errors import InputError
from guidance.util.text import decode_text, read_bytes

_COMPANION_SUFFIXES = (".dbf", ".prj", ".cpg")
_SUFFIXES = (".shp", *_COMPANION_SUFFIXES)
_FILE_CODE = struct.pack(">i", 9994)  # how every .shp begins
_LENGTH_FIELD = slice(24, 28)  # of its header: the file's length in 16-bit words


def read_shapefile(path: Path) -> Drawing:
    """Read a `.shp`, or a `.zip` that holds one.

    The `.prj` names the coordinate system, the `.dbf` the shapes, and the `.cpg` its encoding. Any may be missing.
    """
    parts = _zipped_parts(path) if path.suffix.lower() == ".zip" else _loose_parts(path)
    cpg = decode_text(path, parts.get(".cpg", b""))
    try:
        shapes = list(_shapes(parts[".shp"], parts.get(".dbf"), cpg))
    except (shapefile.ShapefileException, struct.error, AssertionError, LookupError, ValueError, MemoryError) as error:
        raise InputError(f"{path}: is not a whole shapefile ({error}); copy or export it again") from error
    crs = decode_text(path, parts.get(".prj", b"")).strip()
    return Drawing(shapes, crs or None)


def _zipped_parts(path: Path) -> dict[str, bytes]:
    """The contents of the shapefile's parts, by their endings."""
    members = read_members(path, *_SUFFIXES)
    stems = [name.removesuffix(".shp") for name in members if name.endswith(".shp")]
    if len(stems) != 1:
        raise InputError(f"{path}: holds {len(stems)} shapefiles; unzip it, and name the boundary's .shp")
    (stem,) = stems
    return {suffix: members[stem + suffix] for suffix in _SUFFIXES if stem + suffix in members}


def _loose_parts(path: Path) -> dict[str, bytes]:
    """The contents of the shapefile's parts, by their endings in lower case."""
    companions = [path.with_suffix(cased) for suffix in _COMPANION_SUFFIXES for cased in (suffix, suffix.upper())]
    return {part.suffix.lower(): read_bytes(part, MAX_FILE_BYTES) for part in [path, *filter(Path.exists, companions)]}


def _shapes(shp: bytes, dbf: bytes | None, cpg: str) -> Iterator[DrawnShape]:
    if not shp.startswith(_FILE_CODE) or 2 * struct.unpack(">i", shp[_LENGTH_FIELD])[0] > len(shp):
        raise ValueError("its header does not fit it")
    shapes = shapefile.Reader(shp=io.BytesIO(shp)).shapes()
    names = _names(dbf, cpg) if dbf else [""] * len(shapes)
    for shape, name in zip(shapes, names, strict=True):
        if name is None or shape is None or not shape.points:
            continue
        geometry = shape.__geo_interface__
        kind = geometry["type"]
        parts = geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]
        for part in parts:
            if kind.endswith("Polygon"):
                yield DrawnShape(name, [ring_of(ring) for ring in part])
            elif kind.endswith("LineString") and len(part) >= MIN_CORNERS:
                yield DrawnShape(name, [ring_of(part)], Role.LINE)


def _names(dbf: bytes, cpg: str) -> list[str | None]:
    """Each record's name, from a field called name or else from the first. None stands for a deleted record."""
    table = shapefile.Reader(dbf=io.BytesIO(dbf), encoding="latin-1")  # which keeps every byte as it is
    fields = [field_name.lower() for field_name, *_ in table.fields[1:]]  # after the deletion flag
    column = fields.index("name") if "name" in fields else 0
    names: list[str | None] = []
    for index in range(len(table)):
        record = table.record(index)
        if record is None:
            names.append(None)
        elif fields:
            name = str(record[column] or "").encode("latin-1")
            names.append(decode_name(name, dbf, cpg).strip())
        else:
            names.append("")
    return names
