"""Named points and lines as GeoJSON, GPX, KML or CSV."""

import csv
import html
import io
import json
import re
from collections.abc import Callable, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from guidance.site.frame import Frame
from guidance.util.arrays import Floats
from guidance.util.errors import needs_extra

_FORMULA_START = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_AFTER_SEPARATOR = re.compile(r"(?<=[;\t\n\r])")
_ILLEGAL_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_DECIMALS = 9  # of a degree: about 0.1 mm
_ROUTE_CSV_DECIMALS = 12  # a route that spends a budget must not measure short of it
_METRE_DIGITS = 5  # that a degree has before the point, when it is given in metres


class FeatureType(Enum):
    """What a feature stands for. GPX tells a planned route from a driven track."""

    POINT = auto()
    ROUTE = auto()
    TRACK = auto()


class Feature(NamedTuple):
    """A point or a line, with a name and properties."""

    type: FeatureType
    name: str
    frame: Frame
    points: Floats  # (n, 2), in the frame; one row for a point
    properties: dict[str, str | float]

    @property
    def lon_lat(self) -> Floats:
        """The WGS 84 position of each vertex. Raises InputError on a local grid."""
        return self.frame.lon_lat(self.points)

    @property
    def coordinates(self) -> list[list[float]]:
        """The rounded longitude and latitude of each vertex. A line has at least two, even if it goes nowhere."""
        coordinates: list[list[float]] = self.lon_lat.round(_DECIMALS).tolist()
        if self.type is not FeatureType.POINT and len(coordinates) == 1:
            return [coordinates[0], coordinates[0]]
        return coordinates

    @property
    def description(self) -> str:
        """The properties that are not blank, as one text that XML can hold."""
        text = "; ".join(f"{key}: {value}" for key, value in self.properties.items() if value != "")
        return _ILLEGAL_IN_XML.sub("\ufffd", text)


def as_geojson(features: Sequence[Feature]) -> str:
    """Return a FeatureCollection of Points and LineStrings."""

    def geometry(feature: Feature) -> dict[str, object]:
        if feature.type is FeatureType.POINT:
            return {"type": "Point", "coordinates": feature.coordinates[0]}
        return {"type": "LineString", "coordinates": feature.coordinates}

    members = [
        {"type": "Feature", "geometry": geometry(feature), "properties": {"name": feature.name} | feature.properties}
        for feature in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": members})


def as_gpx(features: Sequence[Feature]) -> str:
    """Return a GPX document of waypoints, routes and tracks."""
    with needs_extra("export", "GPX"):
        from gpxpy import gpx

    document = gpx.GPX()
    document.creator = "survey-guidance"
    for feature in features:
        if feature.type is FeatureType.POINT:
            lon, lat = feature.coordinates[0]
            document.waypoints.append(gpx.GPXWaypoint(lat, lon, name=feature.name, description=feature.description))
        elif feature.type is FeatureType.ROUTE:
            route = gpx.GPXRoute(feature.name, feature.description)
            route.points = [
                gpx.GPXRoutePoint(lat, lon, name=f"{number:03}")
                for number, (lon, lat) in enumerate(feature.coordinates, 1)
            ]
            document.routes.append(route)
        else:
            track = gpx.GPXTrack(feature.name, feature.description)
            track.segments = [gpx.GPXTrackSegment([gpx.GPXTrackPoint(lat, lon) for lon, lat in feature.coordinates])]
            document.tracks.append(track)
    return document.to_xml()


def as_kml(features: Sequence[Feature]) -> str:
    """Return a KML document of placemarks."""
    with needs_extra("export", "KML"):
        import fastkml
        from pygeoif import LineString, Point

    def geometry(feature: Feature) -> Point | LineString:
        if feature.type is FeatureType.POINT:
            return Point(*feature.coordinates[0])
        return LineString([(lon, lat) for lon, lat in feature.coordinates])

    placemarks = [
        fastkml.Placemark(
            name=feature.name,
            # Viewers read a description as HTML, so it is escaped once more than XML needs.
            description=html.escape(feature.description, quote=False),
            geometry=geometry(feature),
        )
        for feature in features
    ]
    document = fastkml.Document(name="survey-guidance", features=placemarks)
    text: str = fastkml.KML(features=[document]).to_string(precision=_DECIMALS)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + text


def as_csv(features: Sequence[Feature], frame: Frame, columns: Sequence[str] = ()) -> str:
    """Return a table with a row for each vertex. All the features must have the same properties.

    `x,y` come last, so that the other columns keep their places. On a local grid they come first, for `lon,lat`.
    `columns` name the properties if there is no feature to show them.
    """
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    property_names = list(features[0].properties) if features else columns
    writer.writerow([*frame.position_names, *property_names, *(["x", "y"] if frame.is_georeferenced else [])])
    has_x_y_in_degrees = frame.crs is not None and frame.crs.is_geographic
    for feature in features:
        cells = [_escape_formulas(value) if isinstance(value, str) else value for value in feature.properties.values()]
        decimals = _ROUTE_CSV_DECIMALS if feature.type is FeatureType.ROUTE else _DECIMALS
        x_y = _cells(frame.to_table(feature.points), decimals if has_x_y_in_degrees else decimals - _METRE_DIGITS)
        if frame.is_georeferenced:
            lon_lat = _cells(feature.lon_lat, decimals)
            writer.writerows([*first, *cells, *last] for first, last in zip(lon_lat, x_y, strict=True))
        else:
            writer.writerows([*first, *cells] for first in x_y)
    return file.getvalue()


def _cells(pairs: Floats, decimals: int) -> list[list[str]]:
    return [[f"{value:.{decimals}f}" for value in pair] for pair in pairs.tolist()]


def _escape_formulas(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Where a spreadsheet splits at semicolons or tabs, what follows one begins a cell too.
    """
    pieces = _AFTER_SEPARATOR.split(text)
    return "".join(f"'{piece}" if _FORMULA_START.match(piece.lstrip('"')) else piece for piece in pieces)


Writer = Callable[[Sequence[Feature]], str]

_WGS84_WRITERS: dict[str, Writer] = {".geojson": as_geojson, ".gpx": as_gpx, ".kml": as_kml}
SUFFIXES = (".csv", *_WGS84_WRITERS)


def writer_for(path: Path, frame: Frame, columns: Sequence[str] = ()) -> Writer:
    """The writer for a file with one of SUFFIXES. Raises InputError now if it needs a georeference or an extra."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        return lambda features: as_csv(features, frame, columns)
    frame.need_georeference(f"{path}: a {suffix} file")
    writer = _WGS84_WRITERS[suffix]
    writer([])  # raises if the format's library is not installed
    return writer
