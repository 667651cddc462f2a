"""A boundary given as KML, or as KMZ, which is KML zipped."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from guidance.site.boundary_formats.archives import read_members
from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES, MIN_CORNERS, Drawing, DrawnShape, Role, ring_of
from guidance.site.boundary_formats.xml_documents import name_of, parse_xml
from guidance.util.errors import InputError
from guidance.util.text import read_bytes

_PlacemarkReader = Callable[[Element, str], Iterator[DrawnShape]]


def read_kml(path: Path) -> Drawing:
    """Read the polygons, lines and recorded tracks of every placemark, each with the placemark's name."""
    is_zipped = path.suffix.lower() == ".kmz"
    documents = read_members(path, ".kml").values() if is_zipped else [read_bytes(path, MAX_FILE_BYTES)]
    placemarks = [each for document in documents for each in parse_xml(path, document, "KML").iterfind(".//Placemark")]
    # Tracks come last, so that they do not change the numbers by which shapes with no name are chosen.
    return Drawing([*_shapes(path, placemarks, _drawn_shapes), *_shapes(path, placemarks, _recorded_track)])


def _shapes(path: Path, placemarks: list[Element], read: _PlacemarkReader) -> Iterator[DrawnShape]:
    for placemark in placemarks:
        name = name_of(placemark)
        try:
            yield from read(placemark, name)
        except (IndexError, ValueError) as error:
            raise InputError(
                f"{path}, placemark {name!r}: its coordinates are not three or more of longitude,latitude[,height]"
            ) from error


def _drawn_shapes(placemark: Element, name: str) -> Iterator[DrawnShape]:
    for polygon in placemark.iterfind(".//Polygon"):
        outline = polygon.findall("outerBoundaryIs//coordinates")[0]
        holes = polygon.findall("innerBoundaryIs//coordinates")
        yield DrawnShape(name, [ring_of(_positions(ring)) for ring in (outline, *holes)])
        polygon.clear()  # so that its rings are not found again as lines
    for pattern in (".//LineString/coordinates", ".//LinearRing/coordinates"):
        for coordinates in placemark.iterfind(pattern):
            positions = _positions(coordinates)
            if len(positions) >= MIN_CORNERS:
                yield DrawnShape(name, [ring_of(positions)], Role.LINE)


def _recorded_track(placemark: Element, name: str) -> Iterator[DrawnShape]:
    """A `gx:Track` as a line. The parts of a `gx:MultiTrack` are joined."""
    positions = [coord.text.replace(",", " ").split() for coord in placemark.iterfind(".//Track/coord") if coord.text]
    if any(not 2 <= len(position) <= 3 for position in positions):
        raise ValueError("not a position")
    if len(positions) >= MIN_CORNERS:
        yield DrawnShape(name, [ring_of(positions)], Role.LINE)


def _positions(coordinates: Element) -> list[list[str]]:
    """The longitude, latitude and any height of each position. Spaces round the commas are tolerated."""
    text = re.sub(r"\s*,\s*", ",", coordinates.text or "")
    positions = [position.split(",") for position in text.split()]
    if any(not 2 <= len(position) <= 3 for position in positions):
        raise ValueError("not a position")
    return positions
