"""KML, and KMZ, which is KML zipped."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from guidance.site.boundary_formats.archives import unzipped
from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES, Drawing, DrawnShape, ring_of
from guidance.util.errors import InputError
from guidance.util.text import decoded, read_bytes


def read_kml(path: Path) -> Drawing:
    is_zipped = path.suffix.lower() == ".kmz"
    documents = unzipped(path, ".kml").values() if is_zipped else [read_bytes(path, MAX_FILE_BYTES)]
    return Drawing([shape for document in documents for shape in _shapes(path, document)])


def _shapes(path: Path, document: bytes) -> Iterator[DrawnShape]:
    # An editor changes a file's encoding and leaves its declaration, and only names can be harmed by a wrong guess.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decoded(path, document))
    if "<!ENTITY" in text:
        raise InputError(f"{path}: defines XML entities, which KML does not use; save it again as plain KML")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: is not KML ({error})") from error
    for placemark in root.iterfind(".//{*}Placemark"):
        name = " ".join((placemark.findtext("{*}name") or "").split())
        try:
            for polygon in placemark.iterfind(".//{*}Polygon"):
                outer, inner = (polygon.findall(f"{{*}}{it}BoundaryIs//{{*}}coordinates") for it in ("outer", "inner"))
                yield DrawnShape(name, [ring_of(_positions(it)) for it in (outer[0], *inner)])
                polygon.clear()
            for tag in ("LineString", "LinearRing"):
                lines = [_positions(it) for it in placemark.iterfind(f".//{{*}}{tag}/{{*}}coordinates")]
                yield from (DrawnShape(name, [ring_of(line)], "line") for line in lines if len(line) > 2)
        except (IndexError, ValueError) as error:
            raise InputError(
                f"{path}, placemark {name!r}: its coordinates are not three or more of longitude,latitude[,height]"
            ) from error


def _positions(coordinates: ElementTree.Element) -> list[list[str]]:
    positions = [it.split(",") for it in re.sub(r"\s*,\s*", ",", coordinates.text or "").split()]
    if any(not 2 <= len(position) <= 3 for position in positions):
        raise ValueError("not a position")
    return positions
