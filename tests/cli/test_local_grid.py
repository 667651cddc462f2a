"""A site in metres from a peg works offline, and nothing written for it has a longitude or a latitude."""

import csv
import json
import re

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely

from guidance.loader.setup import SurveySetup
from guidance.site.boundary import Site
from guidance.site.frame import LOCAL_GRID, Frame
from guidance.util.errors import InputError
from sim import cli as sim_cli

AREA = shapely.box(1000, -103, 1100, -23)
OBJECT = (1040, -60)
SURVEY = """
[site]
boundary = "site.csv"
crs = "local"
[model]
covariance = "spherical"
range_m = 30
sill = 100
nugget = 1
threshold = 30
[vehicle]
start = [1010, -95]
heading_deg = 90
end = [1090, -95]
turn_radius_m = 2
[plan]
budget_m = 300
seconds = 0.3
[conditioning]
pick_nt = 10
[journal]
dir = "journal"
"""


def corners(ring):
    return "x,y\n" + "".join(f"{x},{y}\n" for x, y in ring)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.csv").write_text(corners(AREA.exterior.coords))
    (tmp_path / "survey.toml").write_text(SURVEY)
    return tmp_path / "survey.toml"


@pytest.fixture
def conditioned(survey, guidance):
    along_m = np.arange(1001, 1099, 0.5)
    lines = enumerate(range(-100, -23, 5))
    points = np.array([(x, y) for number, y in lines for x in along_m[:: (-1) ** number]])
    values = 200 * np.exp(-((points - OBJECT) ** 2).sum(axis=1) / 8) + np.sin(points[:, 0] / 9 + points[:, 1] / 13)
    rows = np.column_stack([points, values, 1.7e9 + np.arange(len(points)) / 2])
    np.savetxt("readings.csv", rows, "%.3f", ",", header="x,y,value,time", comments="")
    guidance("condition", survey, "readings.csv", "--out", "journal")
    return survey


@pytest.mark.parametrize("flags", [[], ["--crs", "local"], ["--crs", "Local"]])
def test_init_writes_a_survey_on_the_grid(survey, guidance, flags):
    printed = guidance("init", "site.csv", "--out", "new.toml", *flags)
    assert ("taken as metres on a local grid" in printed) == (not flags)
    assert "# start = [1050.0, -63.0]  # x, y;" in survey.with_name("new.toml").read_text()
    summary = json.loads(guidance("check", "new.toml", "--json"))
    assert (summary["area_m2"], summary["centre"], summary["frame"]) == (8000, "x 1050.0, y -63.0", "a local grid")


@pytest.mark.parametrize("box", [(5e5, 4e6, 500_100, 4_000_100), (10, 50, 12, 52)], ids=["UTM", "degrees"])
def test_init_does_not_assume_a_local_grid_where_x_y_could_be_something_else(survey, guidance, box):
    survey.with_name("site.csv").write_text(corners(shapely.box(*box).exterior.coords))
    assert re.search('--crs.*"local"', guidance("init", "site.csv", "--out", "new.toml", status=2))


def test_a_route_runs_between_the_given_places_and_can_be_scored(survey, guidance):
    forecast = json.loads(guidance("plan", survey, "--out", "route.csv", "--json"))
    route = table("route.csv")
    assert route.dtype.names == ("x", "y", "vehicle")
    points = np.column_stack([route["x"], route["y"]])
    assert points[[0, -1]] == pytest.approx(np.array([(1010, -95), (1090, -95)]), abs=0.01)
    east_m, north_m = points[1] - points[0]
    assert east_m > 5 * abs(north_m)
    scores = json.loads(guidance("score", survey, "route.csv", "--json"))
    assert scores["length_m"] == pytest.approx(forecast["length_m"])
    guidance("compare", survey, "route.csv", "route.csv")


def test_a_design_s_azimuth_is_clockwise_from_y(survey, guidance):
    survey.write_text(SURVEY.replace("budget_m = 300", "budget_m = 3000"))
    guidance("design", survey, "--scheme", "systematic", "--spacing-m", 10, "--azimuth-deg", 30, "--out", "lines.csv")
    lines = table("lines.csv")
    east_m, north_m = np.diff(lines["x"]), np.diff(lines["y"])
    is_along = np.abs(np.degrees(np.arctan2(east_m, north_m)) % 180 - 30) < 0.1
    assert np.average(is_along, weights=np.hypot(east_m, north_m)) > 0.5
    site = SurveySetup.load(survey).site
    assert site.azimuth_deg(site.angle_rad(300)) == 300


def test_readings_become_picks_maps_and_a_report_in_x_y(conditioned, guidance):
    for what in ("picks", "marks", "track", "supports", "failed"):
        guidance("export", conditioned, what, "--out", f"{what}.csv")
    (pick,) = table("picks.csv")
    assert (pick["x"], pick["y"]) == pytest.approx(OBJECT, abs=0.6)

    guidance("map", conditioned, "--out", "map.csv", "--areas", "areas.csv")
    cells = table("map.csv")
    assert cells.dtype.names[:3] == ("x", "y", "mean")
    peak = cells[cells["mean"].argmax()]
    assert (peak["x"], peak["y"]) == pytest.approx(OBJECT, abs=3)
    (area,) = csv.DictReader(conditioned.with_name("areas.csv").read_text().splitlines())
    assert shapely.from_wkt(area["wkt"]).contains(shapely.Point(OBJECT))

    guidance("map", conditioned, "--out", "map.tif")
    with rasterio.open("map.tif") as raster:
        assert raster.crs is None
        assert next(raster.sample([(peak["x"], peak["y"])]))[0] == pytest.approx(peak["mean"])

    guidance("report", conditioned)
    page = conditioned.with_name("report.html").read_text()
    assert f"x {pick['x']:.2f}, y {pick['y']:.2f}" in page
    assert "WGS 84" not in page
    for path in conditioned.parent.rglob("*.csv"):
        assert "lon" not in path.read_text().partition("\n")[0].split(","), path


@pytest.mark.long
def test_a_rehearsal_and_its_replay_stay_on_the_grid(survey, guidance, capsys):
    assert sim_cli.main(["drive", str(survey), "--journal", "journal", "--track", "driven.csv"]) == 0
    capsys.readouterr()
    replayed = json.loads(guidance("replay", survey, "--readings", "readings.csv", "--json"))
    assert (replayed["mode"], replayed["states_differing"]) == ("reproduced", 0)
    for name in ("driven.csv", "journal/supports.csv", "readings.csv"):
        rows = table(name)
        assert rows.dtype.names[:2] == ("x", "y")
        assert len(rows) > 50
        assert shapely.contains_xy(AREA.buffer(2), rows["x"], rows["y"]).all()


@pytest.mark.parametrize(
    "arguments",
    [
        *(("plan", "--out", f"a.{ending}") for ending in ("gpx", "kml", "geojson", "plan", "waypoints")),
        ("design", "--scheme", "random", "--out", "a.kml"),
        ("export", "picks", "--out", "a.geojson"),
        ("map", "--out", "a.csv", "--areas", "a.geojson"),
        ("score", "degrees.csv"),
        ("run",),
    ],
    ids=" ".join,
)
def test_what_needs_a_georeference_is_refused(survey, guidance, arguments):
    survey.with_name("degrees.csv").write_text("lon,lat\n10,1\n10.001,1\n")
    message = guidance(arguments[0], survey, *arguments[1:], status=2)
    assert "needs a georeference" in message
    assert (arguments[-1] if arguments[1:] else "GPS") in message
    assert not list(survey.parent.glob("a.*"))


def test_a_journal_on_a_grid_is_not_read_as_degrees(conditioned, guidance):
    conditioned.write_text('[site]\nboundary = "site.csv"\ncrs = "EPSG:32631"\n[journal]\ndir = "journal"\n')
    assert "was made for a site on a local grid" in guidance("map", conditioned, "--out", "map.csv", status=2)


def test_start_is_in_degrees_unless_the_grid_is_local(survey, guidance):
    survey.write_text(SURVEY.replace('"local"', '"EPSG:32631"'))
    assert "should be [longitude, latitude]" in guidance("check", survey, status=2)
    survey.write_text(SURVEY.replace("[1010, -95]", "[1010]"))
    assert "should be [x, y]" in guidance("check", survey, status=2)


def test_the_frame_gives_no_longitude_and_latitude(survey):
    frame = SurveySetup.load(survey).site.frame
    assert Frame(10, 50).is_georeferenced
    assert not frame.is_georeferenced
    with pytest.raises(InputError, match="needs a georeference"):
        frame.lon_lat(np.zeros((1, 2)))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("name", ["a.geojson", "a.shp", "a.gpkg"])
def test_a_boundary_of_any_format_may_be_on_the_grid(tmp_path, name):
    field = shapely.box(0, 0, 80, 50).difference(shapely.box(10, 10, 20, 20))
    for crs in (None, LOCAL_GRID.to_wkt()):
        (tmp_path / name).unlink(missing_ok=True)
        pyogrio.raw.write(tmp_path / name, shapely.to_wkb([field]), [], [], geometry_type="Polygon", crs=crs)
        assert Site.read(tmp_path / name, LOCAL_GRID).area.equals(field)
        with pytest.raises(InputError, match='"local"'):
            Site.read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "lon,lat\n10,50\n13,50\n13,53\n", "is georeferenced"),
        ("a.geojson", shapely.to_geojson(shapely.box(10, 50, 10.01, 50.01)), "seems to be in degrees"),
    ],
)
def test_a_georeferenced_boundary_is_not_taken_for_metres(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        Site.read(tmp_path / name, LOCAL_GRID)
