import csv
import json
import logging
import shutil
from datetime import date

import gpxpy
import numpy as np
import pytest
import shapely

from guidance.loader.setup import SurveySetup
from guidance.targets.main_field import igrf
from guidance.util.errors import InputError
from tests.support import buried
from tests.support.surveys import lon_lat, metres, write_survey, write_toml

ORIGIN = (149.0, -35.0)
AREA = shapely.box(0, 0, 56, 42)
MAIN = buried.direction(*igrf(*ORIGIN, date(1975, 6, 1))[:2])
OBJECTS = buried.bury(
    np.random.default_rng(1), buried.lattice(np.random.default_rng(1), 3, 2), MAIN, (0.8, 1.6), (0.5, 3)
)
POINTS, LINES = buried.lines(56, np.arange(6, 36, 1.5), 0.15)


def write_readings(path, objects=OBJECTS, is_local=False, **more):
    rng = np.random.default_rng(0)
    lower, upper = (
        buried.total_nt(POINTS, objects, MAIN, up_m) + rng.normal(0, 0.2, len(POINTS)) for up_m in (0, 0.75)
    )
    first, second = (POINTS if is_local else lon_lat(POINTS, ORIGIN)).T
    times = np.datetime64("1975-06-01T09:00:00.000") + 100 * np.arange(len(POINTS))
    columns = {"x" if is_local else "lon": first, "y" if is_local else "lat": second, "line": LINES, "time": times}
    columns |= {"value": lower, "upper": upper} | more
    with path.open("w") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def survey_of(folder, **changes):
    sections = {"model": None, "plan": None, "vehicle": None, "conditioning": {"pick_nt": 3.0}} | changes
    return write_survey(folder, AREA, ORIGIN, **sections)


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def check(rows, objects=OBJECTS, within_m=0.1):
    """Each object has its row, with its place, its distance and its moment. Returns the rows in the objects' order."""
    assert len(rows) == len(objects.places)
    if "lon" in rows[0]:
        places = metres([(float(row["lon"]), float(row["lat"])) for row in rows], ORIGIN)
    else:
        places = np.array([(float(row["x"]), float(row["y"])) for row in rows])
    order = np.linalg.norm(objects.places[:, None, :2] - places, axis=2).argmin(axis=1)
    rows = [rows[index] for index in order]
    assert places[order] == pytest.approx(objects.places[:, :2], abs=within_m)
    assert [float(row["below_sensor_m"]) for row in rows] == pytest.approx(-objects.places[:, 2], abs=within_m)
    sizes_am2 = np.linalg.norm(objects.moments_am2, axis=1)
    assert [float(row["moment_am2"]) for row in rows] == pytest.approx(sizes_am2, rel=0.15)
    return rows


def test_a_table_gives_a_ranked_dig_list_by_the_main_field_of_its_site_and_date(tmp_path, guidance):
    survey = survey_of(tmp_path, targets={"height_m": 0.4})
    readings = write_readings(tmp_path / "readings.csv")
    summary = json.loads(guidance("targets", survey, readings, "--out", tmp_path / "dig.csv", "--json"))
    assert (summary["targets"], summary["fixed"]) == (6, 6)
    assert summary["declination_deg"] == pytest.approx(igrf(*ORIGIN, date(1975, 6, 1)).declination_deg, abs=0.01)
    rows = rows_of(tmp_path / "dig.csv")
    check(rows)
    assert {"target", "lon", "lat", "x", "y", "below_sensor_m", "moment_am2", "fit"} <= rows[0].keys()
    assert [int(row["rank"]) for row in rows] == [1, 2, 3, 4, 5, 6]
    assert sorted(rows, key=lambda row: -float(row["moment_am2"])) == rows
    for row in rows:
        assert float(row["depth_m"]) == pytest.approx(float(row["below_sensor_m"]) - 0.4, abs=0.011)
        assert float(row["least_kg"]) < float(row["moment_am2"]) / 0.2 < float(row["most_kg"])


def test_every_format_and_the_journal_of_the_same_table_have_the_same_numbers(tmp_path, guidance):
    survey = survey_of(tmp_path, journal={"dir": "journal"})
    readings = write_readings(tmp_path / "readings.csv")
    guidance("targets", survey, readings, "--out", tmp_path / "dig.csv")
    guidance("condition", survey, readings, "--out", tmp_path / "journal")
    for suffix in ("geojson", "gpx", "kml"):
        guidance("targets", survey, "--out", tmp_path / f"dig.{suffix}")
    rows = rows_of(tmp_path / "dig.csv")
    names = [f"Target {row['target']}" for row in rows]
    features = json.loads((tmp_path / "dig.geojson").read_text())["features"]
    assert [feature["properties"]["name"] for feature in features] == names
    assert features[0]["geometry"]["coordinates"] == pytest.approx(
        [float(rows[0]["lon"]), float(rows[0]["lat"])], abs=1e-7
    )
    assert [point.name for point in gpxpy.parse((tmp_path / "dig.gpx").read_text()).waypoints] == names
    kml = (tmp_path / "dig.kml").read_text()
    assert sorted(names, key=lambda name: kml.index(f"{name}<")) == names
    assert {row["pick"] for row in rows} <= {row["pick"] for row in rows_of(tmp_path / "journal/picks.csv")}
    assert rows[0]["depth_m"] == ""


@pytest.mark.parametrize(
    "changes",
    [
        {"targets": {"separation_m": 0.75}},
        {"magnetometer": {"port": "unused", "second_column": 2, "separation_m": 0.75}},
    ],
    ids=["a difference in nT", "a gradient in nT/m"],
)
def test_two_columns_are_fitted_as_a_gradiometer(tmp_path, guidance, changes):
    readings = write_readings(tmp_path / "readings.csv")
    guidance(
        "targets", survey_of(tmp_path, **changes), readings, "--second-column", "upper", "--out", tmp_path / "dig.csv"
    )
    check(rows_of(tmp_path / "dig.csv"))


def test_with_no_threshold_the_noise_sets_one_and_an_empty_site_gives_an_empty_list(tmp_path, guidance):
    survey = survey_of(tmp_path, conditioning=None)
    guidance("targets", survey, write_readings(tmp_path / "readings.csv"), "--out", tmp_path / "dig.csv")
    check([row for row in rows_of(tmp_path / "dig.csv") if float(row["peak_nt"]) > 2])
    nothing = OBJECTS._replace(moments_am2=0 * OBJECTS.moments_am2)
    guidance("targets", survey, write_readings(tmp_path / "readings.csv", nothing), "--out", tmp_path / "dig.csv")
    (header,) = (tmp_path / "dig.csv").read_text().splitlines()
    assert header.startswith("lon,lat,target,rank,")


def test_a_local_grid_takes_its_main_field_from_the_survey_file_and_warns_if_there_is_none(tmp_path, guidance, caplog):
    (tmp_path / "site.csv").write_text("x,y\n0,0\n56,0\n56,42\n0,42\n")
    readings = write_readings(tmp_path / "readings.csv", is_local=True)
    sections = {"site": {"boundary": "site.csv", "crs": "local"}, "conditioning": {"pick_nt": 3.0}}
    guidance("targets", write_toml(tmp_path / "survey.toml", sections), readings, "--out", tmp_path / "dig.csv")
    assert "give inclination_deg" in caplog.text
    caplog.clear()
    field = igrf(*ORIGIN, date(1975, 6, 1))
    sections["targets"] = {"inclination_deg": field.inclination_deg, "declination_deg": field.declination_deg}
    survey = write_toml(tmp_path / "survey.toml", sections)
    guidance("targets", survey, readings, "--out", tmp_path / "dig.csv")
    assert "give inclination_deg" not in caplog.text
    check(rows_of(tmp_path / "dig.csv"))
    assert "needs a georeference" in guidance("targets", survey, readings, "--out", tmp_path / "dig.kml", status=2)


def test_a_column_of_soundings_gives_each_target_its_depth(tmp_path, guidance):
    survey = survey_of(tmp_path, targets={"height_from": "sounder", "height_offset_m": 2.0, "height_column": "water_m"})
    readings = write_readings(tmp_path / "readings.csv", water_m=2.2 + 0.01 * POINTS[:, 0])
    guidance("targets", survey, readings, "--out", tmp_path / "dig.csv")
    depths_m = [float(row["depth_m"]) for row in check(rows_of(tmp_path / "dig.csv"))]
    assert depths_m == pytest.approx(-OBJECTS.places[:, 2] - 0.2 - 0.01 * OBJECTS.places[:, 0], abs=0.06)
    write_readings(readings)
    assert "no heights in a column water_m" in guidance(
        "targets", survey, readings, "--out", tmp_path / "dig.csv", status=2
    )


def test_seeds_are_found_or_missed_by_name(tmp_path, guidance):
    places = lon_lat(np.vstack([OBJECTS.places[:2, :2] + (0.3, 0), (50, 20)]), ORIGIN)
    lines = [f"{name},{lon:.9f},{lat:.9f}" for name, (lon, lat) in zip(["ISO 1", "", "=lost"], places, strict=True)]
    (tmp_path / "seeds.csv").write_text("\n".join(["name,lon,lat", *lines]) + "\n")
    survey = survey_of(tmp_path, targets={"seeds": "seeds.csv"})
    readings = write_readings(tmp_path / "readings.csv")
    summary = json.loads(guidance("targets", survey, readings, "--out", tmp_path / "dig.csv", "--json"))
    assert (summary["seeds"], summary["seeds_found"], summary["seeds_missed"]) == (3, 2, ["=lost"])
    assert summary["seeds_found_by_poor_fit"] == []
    assert summary["greatest_seed_offset_m"] == pytest.approx(0.3, abs=0.06)
    assert "inputs" in guidance("targets", survey, readings, "--out", tmp_path / "seeds.csv", status=2)


@pytest.mark.parametrize(
    ("header", "depth", "depth_m"),
    [
        ("name,lon,lat,depth_m", "-0.5", 0.5),
        ("Seed ID,Longitude,Latitude,Depth (ft)", "2", 0.6096),
        ("id,lon,lat,depth_cm", "40", 0.4),
        ("id,lon,lat,Depth M", "0.4", 0.4),
        ("id,lon,lat,Depth in metres", "0.4", 0.4),
        ("id,lon,lat,DepthCm", "40", 0.4),
        ("id,lon,lat,Depth (cm bgs)", "40", 0.4),
        ("id,lon,lat,Depth (centimetres)", "40", 0.4),
        ("id,lon,lat,Depth (inch)", "10", 0.254),
        ("id,lon,lat,depth\n,deg,deg,cm", "40", 0.4),
    ],
)
def test_a_seeds_name_and_depth_are_read_under_usual_titles_and_in_their_unit(tmp_path, header, depth, depth_m):
    (tmp_path / "seeds.csv").write_text(f"{header}\nA 7,149.0001,-34.9999,{depth}\n")
    (seed,) = SurveySetup.load(survey_of(tmp_path, targets={"seeds": "seeds.csv"})).inputs.read_seeds()
    assert (seed.name, seed.depth_m) == ("A 7", pytest.approx(depth_m))


def test_a_seed_called_by_a_number_is_no_comment_and_a_depth_in_an_unknown_unit_is_refused(tmp_path):
    rows = "# buried in May\n#1,149.0001,-34.9999,2\n#2,149.0002,-34.9999,1\n"
    (tmp_path / "seeds.csv").write_text("name,lon,lat,depth\n" + rows)
    inputs = SurveySetup.load(survey_of(tmp_path, targets={"seeds": "seeds.csv"})).inputs
    assert [seed.name for seed in inputs.read_seeds()] == ["#1", "#2"]
    (tmp_path / "seeds.csv").write_text("name,lon,lat,depth (yd)\n" + rows)
    with pytest.raises(InputError, match="the depth is in 'yd'"):
        inputs.read_seeds()


def test_a_list_that_may_be_short_or_wrong_comes_with_a_warning(tmp_path, guidance, caplog):
    def warnings_of(readings, **changes):
        caplog.clear()
        guidance("targets", survey_of(tmp_path, **changes), readings, "--out", tmp_path / "dig.csv")
        return caplog.text

    stated = {"smallest_am2": 0.5, "depth_m": 1.0, "height_m": 0.4}
    readings = write_readings(tmp_path / "readings.csv")
    quiet = warnings_of(readings, conditioning=None, targets=stated)
    assert "could have been missed on 2" in quiet  # the lines leave the edges
    assert "surface" not in quiet
    assert "held at the surface" in warnings_of(readings, targets={"height_m": 1.8})
    lines = readings.read_text().splitlines()
    readings.write_text("\n".join(lines[:8]) + "\n")
    assert "too little track" in warnings_of(readings)
    write_readings(readings, value=np.random.default_rng(0).normal(5e4, 8, len(POINTS)))
    assert "missed on 100% of the site: at this noise its swath is 0.0 m" in warnings_of(
        readings, conditioning=None, targets=stated
    )


def test_a_column_that_is_called_a_gradient_is_fitted_as_one_without_being_named(tmp_path, guidance):
    readings = write_readings(tmp_path / "readings.csv")
    rows = [f"{row['lon']},{row['lat']},{float(row['value']) - float(row['upper'])}" for row in rows_of(readings)]
    readings.write_text("\n".join(["lon,lat,gradient_nt", *rows]) + "\n")
    survey = survey_of(tmp_path)
    guidance("targets", survey, readings, "--out", tmp_path / "found.csv")
    guidance("targets", survey, readings, "--column", "gradient_nt", "--out", tmp_path / "named.csv")
    guidance("targets", survey_of(tmp_path, targets={"reading": "field"}), readings, "--out", tmp_path / "field.csv")
    assert rows_of(tmp_path / "found.csv") == rows_of(tmp_path / "named.csv") != rows_of(tmp_path / "field.csv")


def test_what_cannot_be_done_is_refused_with_its_cause(tmp_path, guidance):
    out = tmp_path / "dig.csv"
    assert "[journal], or a table of readings" in guidance("targets", survey_of(tmp_path), "--out", out, status=2)
    survey = survey_of(tmp_path, journal={"dir": "journal"})
    assert "there is no journal here" in guidance("targets", survey, "--out", out, status=2)
    (tmp_path / "journal").mkdir()
    assert "holds no readings to fit" in guidance("targets", survey, "--out", out, status=2)
    assert "name one after" in guidance("targets", survey, "--column", "upper", "--out", out, status=2)
    assert ".geojson" in guidance("targets", survey, "--out", tmp_path / "dig.txt", status=2)
    assert not out.exists()


@pytest.mark.long
def test_a_journal_of_the_release_gives_a_dig_list_from_its_records(tmp_path, guidance, shared, caplog):
    caplog.set_level(logging.INFO)
    folder = shutil.copytree(shared / "releases/2a66071/ordnance", tmp_path / "ordnance")
    (survey,) = folder.glob("*.toml")
    summary = json.loads(guidance("targets", survey, "--out", tmp_path / "dig.csv", "--json"))
    (old_picks,) = folder.rglob("picks.csv")
    assert summary["picks"] == pytest.approx(len({row["pick"] for row in rows_of(old_picks)}), rel=0.15)
    assert summary["poor_fit"] < 0.2 * summary["targets"]
    assert "made afresh" in caplog.text


def test_a_real_profile_has_no_pick_where_it_is_flat_near_its_end(tmp_path, guidance, shared):
    folder = shutil.copytree(shared / "cases/line-end-picks", tmp_path / "case")
    guidance(
        "condition",
        folder / "survey.toml",
        folder / "readings.csv",
        "--out",
        folder / "journal",
        "--column",
        "sensor1_nt",
    )
    guidance("export", folder / "survey.toml", "picks", "--out", tmp_path / "picks.csv")
    assert [row for row in rows_of(tmp_path / "picks.csv") if abs(float(row["y"]) - 1.5) < 2.5] == []
