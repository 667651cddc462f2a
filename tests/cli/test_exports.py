"""Each format is read back by a library other than the one that wrote it."""

import csv
import json
import tomllib
from html.parser import HTMLParser

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
import tifffile
from pymavlink import mavwp

from guidance.cli.route_files import RouteFiles
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.planning.deadline import Deadline
from guidance.planning.paths.simplifying import simplified
from guidance.planning.planner import Planner
from guidance.planning.request import PlanRequest
from guidance.planning.route import Pose, Route
from guidance.protocol.commands import parse_command
from sim.closed_loop import ClosedLoop
from tests.support.loops import quick
from tests.support.surveys import FIELD, lon_lat, metres, problem_of, read_csv, write_survey

NOTES = ["=1+1", "<script>alert(1)</script> & \x01é", 'a;@b,"c"']


def read_gdal(path, layer=None):
    about, _, shapes, columns = pyogrio.raw.read(path, layer=layer)
    assert pyproj.CRS(about["crs"]).is_geographic
    return shapely.transform(shapely.from_wkb(shapes), metres), dict(zip(about["fields"], columns, strict=True))


def read_route(path):
    if path.suffix == ".waypoints":
        loader = mavwp.MAVWPLoader()
        loader.load(str(path))
        return metres([(item.y, item.x) for item in loader.wpoints[1:] if item.command == 16])
    if path.suffix == ".plan":
        items = json.loads(path.read_text())["mission"]["items"]
        return metres([item["params"][5:3:-1] for item in items if item["command"] == 16])
    return shapely.get_coordinates(read_gdal(path, "routes" if path.suffix == ".gpx" else None)[0])


@pytest.mark.parametrize("suffix", [".gpx", ".kml", ".geojson", ".plan", ".waypoints"])
def test_a_route_is_few_waypoints_in_the_right_place(guidance, tmp_path, suffix):
    out = tmp_path / f"route{suffix}"
    guidance("plan", write_survey(tmp_path), "--out", out, "--seconds", 0, "--max-waypoints", 40)
    points = read_route(out)
    assert 5 < len(points) <= 40
    assert points[0] == pytest.approx((40, 40), abs=0.01)
    assert FIELD.covers(shapely.LineString(points))
    assert 1100 < shapely.LineString(points).length <= 1200
    if suffix == ".plan":
        fences = json.loads(out.read_text())["geoFence"]["polygons"]
        out_of, within = (shapely.Polygon(metres(np.array(fence["polygon"])[:, ::-1])) for fence in fences)
        assert [fence["inclusion"] for fence in fences] == [False, True]
        assert within.difference(out_of).hausdorff_distance(FIELD) < 0.01


def read_commands(path):
    """Each item's command and its first three parameters, without home."""
    if path.suffix == ".plan":
        return [(item["command"], *item["params"][:3]) for item in json.loads(path.read_text())["mission"]["items"]]
    loader = mavwp.MAVWPLoader()
    loader.load(str(path))
    return [(item.command, item.param1, item.param2, item.param3) for item in loader.wpoints[1:]]


@pytest.mark.parametrize("suffix", [".plan", ".waypoints"])
def test_each_vehicles_mission_sets_its_own_speed_around_its_first_waypoint(guidance, tmp_path, suffix):
    fleet = [{"name": "a", "speed_mps": 4.0}, {"name": "b", "speed_mps": 1.25}]
    survey = write_survey(tmp_path, fleet=fleet, plan={"budget_m": 300})
    guidance("plan", survey, "--out", tmp_path / f"r{suffix}", "--seconds", 0)
    for name, speed_mps in (("r", 4), ("r-vehicle-2", 1.25)):
        speed, waypoint = (178, 1, speed_mps, -1), (16, 0, 0, 0)
        assert read_commands(tmp_path / f"{name}{suffix}")[:4] == [speed, waypoint, speed, waypoint]


@pytest.mark.parametrize(
    ("points", "has_outline", "note"),
    [
        ([(20, 20), (180, 20)], True, ""),
        ([(20, 1), (180, 1)], True, "within 1.00 m of the geofence"),
        ([(50, 180), (180, 50)], False, "no outline"),  # both ends are inside
    ],
)
def test_the_geofence_is_tested_against_the_legs(tmp_path, points, has_outline, note):
    ell = shapely.box(0, 0, 200, 200).difference(shapely.box(100, 100, 200, 200))
    files = RouteFiles(SurveySetup.load(write_survey(tmp_path)), tmp_path / "r.plan", 250, None)
    written = files.write(problem_of(ell), [Route.through(np.array(points, float))])
    assert len(json.loads(files.path.read_text())["geoFence"]["polygons"]) == has_outline
    assert [note in text for text in written.notes] == [True] * bool(note)


@pytest.mark.parametrize("most", [2, 7, 30, 1000])
def test_however_few_the_waypoints_the_legs_keep_the_margin(most):
    area = FIELD.difference(shapely.box(300, 200, 400, 300)).difference(shapely.Point(90, 200).buffer(25))
    problem = problem_of(area, margin_m=4.0)
    route = Planner(problem).plan(PlanRequest(Pose(40.0, 40.0), 2500.0, 0.0), Deadline.counted(60)).route
    parts, off_m = simplified(route, problem, most)
    legs = shapely.MultiLineString([route.points[part] for part in parts])
    assert max(map(len, parts)) <= most
    assert area.buffer(-3.99).covers(legs)
    assert shapely.distance(shapely.points(route.points), legs).max() <= off_m + 1e-9 <= (10 if most < 1000 else 0.51)


def test_a_route_too_long_for_one_file_is_dealt_into_several(guidance, tmp_path):
    said = guidance("plan", write_survey(tmp_path), "--out", tmp_path / "r.plan", "--seconds", 0, "--max-waypoints", 5)
    first, second = (read_route(tmp_path / name) for name in ("r.plan", "r-part-2.plan"))
    assert "in parts" in said
    assert (len(first), first[-1].tolist()) == (5, second[0].tolist())
    assert "of an earlier route" in guidance(
        "plan", tmp_path / "survey.toml", "--out", tmp_path / "r.plan", "--seconds", 0
    )
    assert [path.name for path in tmp_path.glob("*.plan")] == ["r.plan"]
    assert (tmp_path / "r-part-2.plan.old").exists()


def test_a_route_that_spends_its_budget_measures_just_that_in_its_file(guidance, tmp_path):
    survey = write_survey(tmp_path, plan={"budget_m": 300})
    said = json.loads(guidance("plan", survey, "--out", tmp_path / "r.csv", "--seconds", 0, "--json"))
    assert shapely.LineString(SurveySetup.load(survey).inputs.read_table(tmp_path / "r.csv")).length == pytest.approx(
        said["length_m"], abs=1e-6
    )


def test_what_is_left_out_of_a_given_route_is_told(guidance, tmp_path):
    np.savetxt(tmp_path / "mine.csv", lon_lat([(40, 60), (700, 60)]), "%.9f", ",", header="lon,lat")
    said = guidance("plan", write_survey(tmp_path, plan={"route": "mine.csv"}), "--out", tmp_path / "r.csv")
    assert "300 m of the given route is off the site" in said


def test_no_picks_are_not_passed_off_as_none_found(guidance, tmp_path):
    survey = write_survey(tmp_path, journal={"dir": "."})
    assert "not looked for" in guidance("export", survey, "picks", "--out", tmp_path / "p.geojson", status=2)


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surveyed")
    sim = {"truth": "dipoles", "dipoles": 600, "faults": [{"kind": "lost-fix", "at_s": 100}]}
    changes = {"conditioning": {"pick_nt": 5}, "model": {"threshold": 50_010}, "journal": {"dir": "journal"}}
    setup = SurveySetup.load(write_survey(folder, site={"name": NOTES[1]}, sim=sim, **changes))
    with Journal(folder / "journal", setup.site, False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        for note in NOTES:
            loop.recorded.handle_command(
                parse_command({"command": "mark", "at": lon_lat((70, 90))[0].tolist(), "note": note}), 0.0
            )
        loop.run()
    return setup.config.path, loop


@pytest.mark.long
@pytest.mark.parametrize("suffix", [".geojson", ".gpx", ".kml"])
def test_picks_marks_and_the_track_land_where_they_were(guidance, surveyed, tmp_path, suffix):
    survey, loop = surveyed
    found = {}
    for what, layer in (("picks", "waypoints"), ("marks", "waypoints"), ("track", "tracks")):
        out = tmp_path / f"{what}{suffix}"
        guidance("export", survey, what, "--out", out)
        found[what] = read_gdal(out, layer if suffix == ".gpx" else None)[0]

    def to_field(points):
        return metres(SurveySetup.load(survey).site.frame.lon_lat(np.array(points)))

    assert len(loop.picks) > 3
    assert shapely.get_coordinates(found["picks"]) == pytest.approx(
        to_field([pick[:2] for pick in loop.picks.values()]), abs=0.01
    )
    assert shapely.get_coordinates(found["marks"]) == pytest.approx(np.array([(70, 90)] * 3), abs=0.01)
    driven = shapely.LineString(to_field(loop.rig.track[:, :2]))
    assert driven.hausdorff_distance(shapely.union_all(found["track"])) < 15


def test_notes_stay_text_in_a_spreadsheet(guidance, surveyed, tmp_path):
    guidance("export", surveyed[0], "marks", "--out", tmp_path / "marks.csv")
    with (tmp_path / "marks.csv").open() as file:
        assert [row["note"] for row in csv.DictReader(file)] == ["'=1+1", NOTES[1], 'a;\'@b,"c"']


def test_flagged_areas_are_where_the_map_says_to_dig(guidance, surveyed, tmp_path):
    guidance("map", surveyed[0], "--out", tmp_path / "map.csv", "--areas", tmp_path / "areas.geojson")
    table = read_csv(tmp_path / "map.csv")
    areas = shapely.union_all(read_gdal(tmp_path / "areas.geojson")[0])
    assert 0 < table["dig"].mean() < 1
    assert (shapely.contains_xy(areas, *metres(np.c_[table["lon"], table["lat"]]).T) == table["dig"]).all()


@pytest.mark.long
@pytest.mark.parametrize(("crs", "origin"), [(None, (10, 50)), ("EPSG:32632", (10, 50)), ("EPSG:2263", (-74, 40.7))])
def test_a_geotiff_has_the_maps_values_at_the_maps_places(guidance, tmp_path, crs, origin):
    places = np.random.default_rng(0).uniform(0, 300, (40, 2))
    np.savetxt(tmp_path / "p.csv", np.c_[lon_lat(places, origin), places @ (1, 3)], "%.9f", ",", header="lon,lat,value")
    survey = write_survey(tmp_path, origin=origin, site={"prior": "p.csv", "crs": crs}, model={"range_m": 12})
    for name in ("map.csv", "map.tif"):
        guidance("map", survey, "--out", tmp_path / name)
    with tifffile.TiffFile(tmp_path / "map.tif") as file:
        keys = file.geotiff_metadata
        bands = file.pages[0].asarray()
    if crs:
        plane = pyproj.CRS.from_epsg(int(keys["ProjectedCSTypeGeoKey"]))
    else:
        assert keys["ProjCoordTransGeoKey"] == 12  # azimuthal equidistant
        plane = pyproj.CRS(
            proj="aeqd", lon_0=keys["ProjCenterLongGeoKey"], lat_0=keys["ProjCenterLatGeoKey"], datum="WGS84"
        )
    table = read_csv(tmp_path / "map.csv")
    x, y = pyproj.Transformer.from_crs(4326, plane, always_xy=True).transform(table["lon"], table["lat"])
    west, north = keys["ModelTiepoint"][3:5]
    cell = keys["ModelPixelScale"][0]
    rows, columns = (north - y) / cell, (x - west) / cell
    assert np.r_[rows, columns] % 1 == pytest.approx(0.5, abs=0.001)
    assert bands[rows.astype(int), columns.astype(int)] == pytest.approx(np.c_[table["mean"], table["variance"]])
    assert np.isfinite(bands[..., 0]).sum() == len(table)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.long
def test_the_report_stands_alone_and_tells_the_survey_even_from_a_journal_with_no_events(guidance, surveyed, tmp_path):
    survey, loop = surveyed
    for _ in range(2):
        guidance("report", survey, "--out", tmp_path / "report.html")
        page = Page((tmp_path / "report.html").read_text())
        sources = [attributes[key] for _, attributes in page.tags for key in ("src", "href") if key in attributes]
        assert {source[:15] for source in sources} == {"data:image/png;"}
        captions = [attributes["alt"] for tag, attributes in page.tags if tag == "img"]
        assert sum(not caption.startswith("View ") for caption in captions) == 9
        assert "script" not in dict(page.tags)
        assert page.text.count(NOTES[1]) == 4  # the title, the heading, a mark and the settings
        for said in ("Stopped: the budget is used", "lost the sky", f"{len(loop.picks)} anomalies", "one would need"):
            assert said in page.text
        assert "This is a rehearsal" in page.text
        variance = float(page.text.split("The mean variance is ")[1][:5])
        assert variance == pytest.approx(loop.survey.mission.live_map.kriging.mean_variance, abs=0.01)
        (survey.parent / "journal/events.jsonl").unlink(missing_ok=True)


def test_init_writes_a_survey_that_can_be_planned_and_replaces_nothing(guidance, tmp_path):
    write_survey(tmp_path)
    (tmp_path / "new").mkdir()
    boundary = (tmp_path / "site.geojson").rename(tmp_path / 'a "$b" é.geojson')
    survey = tmp_path / "new/s.toml"
    assert "serial ports:" in guidance("init", boundary, "--out", survey)
    assert json.loads(guidance("check", survey, "--json"))["area_m2"] == pytest.approx(FIELD.area)
    guidance("plan", survey, "--out", tmp_path / "route.csv", "--seconds", 0)
    assert "exists already" in guidance("init", boundary, "--out", survey, status=2)
    lines = [line.removeprefix("# ") if " = " in line or line.startswith("# [") else line for line in survey.open()]
    assert tomllib.loads("".join(lines))["model"]["range_m"] == 300
    (tmp_path / "new/earlier.csv").write_text("lon,lat,value\n")
    survey.write_text("".join(lines))
    guidance("check", survey)
