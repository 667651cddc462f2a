"""Boundaries as GPS receivers and phones record them."""

import numpy as np
import pytest
import shapely
from gpxpy import gpx

from guidance.site.boundary import Site
from guidance.util.errors import InputError
from tests.support.surveys import FIELD, lon_lat

OUTER, POND = (lon_lat(np.array(ring.coords)) for ring in shapely.get_rings(FIELD))
DRIVEN = lon_lat(np.array(FIELD.exterior.segmentize(5).coords))


def document(tracks=(), routes=(), waypoints=(), version="1.1"):
    """GPX as gpxpy writes it. A track is a name and its segments."""
    written = gpx.GPX()
    for name, *segments in tracks:
        written.tracks.append(gpx.GPXTrack(name))
        for segment in segments:
            written.tracks[-1].segments.append(gpx.GPXTrackSegment([gpx.GPXTrackPoint(y, x) for x, y in segment]))
    for name, corners in routes:
        written.routes.append(gpx.GPXRoute(name))
        written.routes[-1].points = [gpx.GPXRoutePoint(y, x, name="corner") for x, y in corners]
    written.waypoints = [gpx.GPXWaypoint(y, x) for x, y in waypoints]
    return written.to_xml(version)


def read(folder, text, **options):
    (folder / "a.gpx").write_text(text)
    return Site.read(folder / "a.gpx", **options)


@pytest.mark.parametrize(
    "text",
    [
        document([("Edge", DRIVEN)]),
        document([("Edge", DRIVEN)], version="1.0"),
        document([("Edge", DRIVEN[:1], DRIVEN[1:70], [], DRIVEN[72:-3], DRIVEN[-3:], DRIVEN[:9])]),
        document([("Edge", [(0, 0), *DRIVEN])]),
        document([("Edge", DRIVEN), ("Stub", POND[:2])], waypoints=POND),
        document(routes=[("Edge", OUTER[:-1])], waypoints=OUTER[:-1]),
        document(waypoints=OUTER[:-1]),
        document([("Edge", DRIVEN)]).replace("<trkseg>", "<extensions><gpxx:x/></extensions><trkseg>"),
    ],
    ids=["track", "1.0", "paused", "no fix", "with marks", "route", "waypoints", "undeclared prefix"],
)
def test_a_track_a_route_or_waypoints_give_the_site(tmp_path, text):
    site = read(tmp_path, text)
    assert site.area.area == pytest.approx(FIELD.envelope.area, rel=1e-3)
    assert site.centre_lon_lat == pytest.approx(lon_lat((200, 150))[0], abs=1e-6)


def test_waypoints_are_said_to_have_been_joined(tmp_path):
    assert "4 single points, which were joined" in read(tmp_path, document(waypoints=OUTER[:-1])).repairs[0]


@pytest.mark.parametrize(
    ("text", "names", "pond"),
    [
        (document([("Edge", DRIVEN), ("Pond", POND)]), "'Edge', 'Pond'", "Pond"),
        (document([("Log", DRIVEN, POND)]), "'Log 1', 'Log 2'", "Log 2"),
        (document([("Log", DRIVEN, POND[:3], POND[3:])]), "'Log 1', 'Log 2'", "Log 2"),
        (document([("Pond", POND)], waypoints=OUTER[:-1]), "'Pond', 'waypoints'", "Pond"),
    ],
    ids=["tracks", "segments", "paused at the pond", "waypoints"],
)
def test_a_second_ring_must_be_named(tmp_path, text, names, pond):
    with pytest.raises(InputError, match=f"any of {names} could be the boundary"):
        read(tmp_path, text)
    assert read(tmp_path, text, keep_out_names=[pond]).area.area == pytest.approx(FIELD.area, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (document(waypoints=OUTER[[0, 2, 1, 3]]), "crosses itself.*reorder"),
        (document(waypoints=OUTER[:2]), "no line of three points"),
        (document(waypoints=[(10, 50), (10, 95), (11, 50)]), "wpt 2: has lat='95"),
        (document([("Edge", DRIVEN)]).replace("lon=", "long=", 1), "trkpt 1: .* lon=''"),
        (document([("Edge", DRIVEN)])[:-50], "is not GPX"),
        ("<kml/>", "begins with <kml>"),
    ],
    ids=["out of order", "two points", "latitude", "no longitude", "cut short", "kml"],
)
def test_what_is_wrong_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
