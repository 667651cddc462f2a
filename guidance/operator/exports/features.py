"""Named points and lines as GeoJSON, GPX, KML or CSV."""

import csv
import html
import io
import json
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from guidance.util.arrays import Floats
from guidance.util.errors import needs_extra

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Value = str | float


class Feature(NamedTuple):
    kind: str  # "point", "route" or "track"
    name: str
    lon_lat: Floats
    properties: dict[str, Value]

    @property
    def places(self) -> list[list[float]]:
        """A line has two at least, even if it goes nowhere."""
        places: list[list[float]] = self.lon_lat.round(9).tolist()
        return places * (2 if self.kind != "point" and len(places) == 1 else 1)

    @property
    def description(self) -> str:
        return _NOT_XML.sub("\ufffd", "; ".join(f"{key}: {it}" for key, it in self.properties.items() if it != ""))


def as_geojson(features: Sequence[Feature]) -> str:
    def geometry(feature: Feature) -> dict[str, object]:
        if feature.kind == "point":
            return {"type": "Point", "coordinates": feature.places[0]}
        return {"type": "LineString", "coordinates": feature.places}

    listed = [
        {"type": "Feature", "geometry": geometry(it), "properties": {"name": it.name} | it.properties}
        for it in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed})


def as_gpx(features: Sequence[Feature]) -> str:
    with needs_extra("export", "GPX"):
        from gpxpy import gpx

    document = gpx.GPX()
    document.creator = "survey-guidance"
    for it in features:
        if it.kind == "point":
            lon, lat = it.places[0]
            document.waypoints.append(gpx.GPXWaypoint(lat, lon, name=it.name, description=it.description))
        elif it.kind == "route":
            document.routes.append(gpx.GPXRoute(it.name, it.description))
            document.routes[-1].points = [
                gpx.GPXRoutePoint(lat, lon, name=f"{number:03}") for number, (lon, lat) in enumerate(it.places, 1)
            ]
        else:
            document.tracks.append(gpx.GPXTrack(it.name, it.description))
            document.tracks[-1].segments = [
                gpx.GPXTrackSegment([gpx.GPXTrackPoint(lat, lon) for lon, lat in it.places])
            ]
    return document.to_xml()


def as_kml(features: Sequence[Feature]) -> str:
    """Viewers take a description as HTML, so it is escaped once more than XML needs."""
    with needs_extra("export", "KML"):
        import fastkml
        from pygeoif import LineString, Point

    marks = [
        fastkml.Placemark(
            name=it.name,
            description=html.escape(it.description, quote=False),
            geometry=Point(*it.places[0]) if it.kind == "point" else LineString([(lon, lat) for lon, lat in it.places]),
        )
        for it in features
    ]
    text: str = fastkml.KML(features=[fastkml.Document(name="survey-guidance", features=marks)]).to_string(precision=9)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + text


def as_csv(features: Sequence[Feature]) -> str:
    """A row for each place. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    file, names = io.StringIO(), list(features[0].properties) if features else []
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["lon", "lat", *names])
    for feature in features:
        cells = [_as_text(it) if isinstance(it, str) else it for it in feature.properties.values()]
        digits = 12 if feature.kind == "route" else 9  # a route that spends a budget must not measure short of it
        writer.writerows([f"{lon:.{digits}f}", f"{lat:.{digits}f}", *cells] for lon, lat in feature.lon_lat.tolist())
    return file.getvalue()


def _as_text(text: str) -> str:
    """Where a spreadsheet splits at semicolons or tabs, what follows one begins a cell too."""
    return "".join(("'" if _FORMULA.match(it.lstrip('"')) else "") + it for it in re.split(r"(?<=[;\t\n\r])", text))


WRITERS: dict[str, Callable[[Sequence[Feature]], str]] = {
    ".csv": as_csv,
    ".geojson": as_geojson,
    ".gpx": as_gpx,
    ".kml": as_kml,
}
