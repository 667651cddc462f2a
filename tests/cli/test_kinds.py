"""The kinds of model other than a plain field, through the commands."""

import json
import tomllib

import numpy as np
import pytest
import shapely

from guidance.loader.setup import SurveySetup
from tests.support import plain
from tests.support.loaloa import held_out_deviances
from tests.support.surveys import UNSET, lon_lat, metres, read_csv, write_survey

SQUARE = shapely.box(0, 0, 1000, 1000)
LINES_M = np.arange(50, 1000, 100)


def save(path, points, **columns):
    np.savetxt(
        path,
        np.column_stack([lon_lat(points), *columns.values()]),
        "%.9f",
        ",",
        header=",".join(["lon", "lat", *columns]),
    )


def crater_survey(folder, **changes):
    rng = np.random.default_rng(0)
    events = np.vstack([rng.normal((700, 300), 60, (600, 2)), rng.uniform(0, 1000, (150, 2))])
    seen = events[np.abs(events[:, :1] - LINES_M).min(axis=1) < 5]
    save(folder / "events.csv", seen)
    ends = [(*lon_lat((x, y))[0], f"L{x}") for y in (0, 1000) for x in LINES_M]  # each line's rows are not together
    (folder / "tracks.csv").write_text("lon,lat,line\n" + "".join(f"{lon},{lat},{name}\n" for lon, lat, name in ends))
    sections = {
        "site": {"events": "events.csv", "tracks": "tracks.csv"},
        "model": UNSET | {"kind": "intensity"},
        "vehicle": {"swath_m": 10},
    }
    merged = {name: sections.get(name, {}) | changes.get(name, {}) for name in sections | changes}
    return write_survey(folder, SQUARE, **merged), events, seen


def test_events_along_tracks_give_a_target_area_and_a_count(guidance, tmp_path):
    survey, events, seen = crater_survey(tmp_path)
    paths = tmp_path / "map.csv", tmp_path / "areas.geojson"
    summary = json.loads(guidance("map", survey, "--out", paths[0], "--areas", paths[1], "--json"))
    assert summary["events_seen"] == len(seen)
    assert summary["events_low_90"] < len(events) < summary["events_high_90"] < 2 * len(events)
    (feature,) = json.loads(paths[1].read_text())["features"]
    outline = shapely.transform(shapely.geometry.shape(feature["geometry"]), metres)
    assert shapely.contains_xy(outline, *events[:600].T).mean() > 0.9
    assert outline.area == pytest.approx(feature["properties"]["area_m2"], rel=1e-3)
    assert outline.area < 0.2 * SQUARE.area
    cells = read_csv(paths[0])
    assert cells["mean"].mean() * SQUARE.area == pytest.approx(summary["events_expected"], rel=0.05)
    assert ((cells["low_90"] < cells["mean"]) & (cells["mean"] < cells["high_90"])).all()

    model = tomllib.loads(guidance("fit", survey))["model"]
    guidance("map", crater_survey(tmp_path, model=model)[0], "--out", paths[0])
    assert read_csv(paths[0])["mean"].max() == pytest.approx(cells["mean"].max(), rel=0.2)


def test_a_plan_for_the_highest_intensity_sweeps_the_cluster_beside_the_earlier_tracks(guidance, tmp_path):
    plan = {"criterion": "max-intensity", "budget_m": 5000}
    survey, events, seen = crater_survey(tmp_path, plan=plan, vehicle={"turn_radius_m": 5})
    guidance("plan", survey, "--out", tmp_path / "route.csv")
    route = shapely.LineString(metres(np.loadtxt(tmp_path / "route.csv", delimiter=",", skiprows=1)[:, :2]))
    in_swath = events[shapely.dwithin(route, shapely.points(events), 5)]
    found = set(map(tuple, in_swath)) - set(map(tuple, seen))
    assert 4750 < route.length < 5001
    assert len(found) > 300  # of 600; ground taken at random would give 35


def test_events_with_no_tracks_are_a_census_and_those_off_the_tracks_are_reported(guidance, tmp_path):
    survey, events, _ = crater_survey(tmp_path, site={"tracks": None})
    save(tmp_path / "events.csv", events)
    assert "whole site" in guidance("check", survey)
    summary = json.loads(guidance("map", survey, "--out", tmp_path / "map.csv", "--json"))
    assert (summary["events_low_90"], summary["events_high_90"]) == pytest.approx((750, 750), abs=10)
    survey, _, _ = crater_survey(tmp_path)
    save(tmp_path / "events.csv", [(54, 500), (59, 500)])
    assert "1 of the 2 events lie outside the swath_m" in guidance("check", survey)


def test_held_out_villages_are_predicted_far_better_than_by_a_constant_rate(shared, tmp_path):
    ours, constant = held_out_deviances(shared, tmp_path, "cloglog", ["ELEVATION", "MAX9901"], folds=2)
    assert ours < 0.4 * constant


def test_exceedance_is_indicator_kriging_and_ground_is_left_only_at_the_reliability(guidance, tmp_path):
    rng = np.random.default_rng(0)
    points, cells = rng.uniform(0, 1000, (2, 300, 2))
    values = 50 * np.exp(-((points - 300) ** 2).sum(axis=1) / 200**2) + rng.random(300)
    save(tmp_path / "data.csv", points, value=values)
    save(tmp_path / "at.csv", cells)
    model = {"kind": "exceedance", "threshold": 20.0, "reliability": 0.9, "sill": 0.1, "nugget": 0.01, "range_m": 400}
    survey = write_survey(tmp_path, SQUARE, site={"prior": "data.csv"}, model=model | {"neighbourhood_m": 5000})
    chances = plain.krige(SurveySetup.load(survey).model, np.column_stack([points, values > 20]), cells)[0].clip(0, 1)
    guidance("map", survey, "--at", tmp_path / "at.csv", "--out", tmp_path / "map.csv")
    result = read_csv(tmp_path / "map.csv")
    assert result["mean"] == pytest.approx(chances, abs=1e-4)
    assert (result["dig"] == (result["chance"] >= 0.1)).all()
    assert result["chance"] - chances == pytest.approx(0.005, abs=0.0051)
    guidance("map", survey, "--at", tmp_path / "at.csv", "--out", tmp_path / "map.csv", "--finite-domain")
    assert 0 < np.abs(read_csv(tmp_path / "map.csv")["mean"] - chances).mean() < 0.05
    checks = json.loads(guidance("fit", survey, "--json"))["cross_validation"]
    assert checks["deviance"] < checks["constant_rate_deviance"] / 2


@pytest.mark.parametrize("options", [[], ["--finite-domain"]])
def test_one_quiet_spot_does_not_vouch_for_the_whole_site(guidance, tmp_path, options):
    save(tmp_path / "data.csv", [(100, 100)], value=[1])
    model = {"kind": "exceedance", "threshold": 20.0, "sill": None, "nugget": None}
    guidance(
        "map", write_survey(tmp_path, site={"prior": "data.csv"}, model=model), "--out", tmp_path / "map.csv", *options
    )
    result = read_csv(tmp_path / "map.csv")
    assert result["dig"].mean() > 0.95
    assert result["variance"].max() < 0.26


def test_a_mean_without_the_background_is_pointed_out(guidance, tmp_path, caplog):
    save(tmp_path / "data.csv", [(100, 100), (200, 100)], value=[50_010, 50_020])
    guidance(
        "map", write_survey(tmp_path, site={"prior": "data.csv"}, model={"mean": 0}), "--out", tmp_path / "map.csv"
    )
    assert "mean is 0 in [model], but the values are near 50,015" in caplog.text


def test_a_log_model_maps_logarithms_and_takes_its_threshold_in_the_values_units(guidance, tmp_path):
    save(tmp_path / "data.csv", [(100, 100), (900, 900)], value=[10, 1000])
    model = {"log": True, "threshold": 100.0, "sill": 1.0, "nugget": 1e-6}
    survey = write_survey(tmp_path, SQUARE, site={"prior": "data.csv"}, model=model)
    guidance("map", survey, "--at", tmp_path / "data.csv", "--out", tmp_path / "map.csv")
    result = read_csv(tmp_path / "map.csv")
    assert (*np.exp(result["mean"]), *result["chance"]) == pytest.approx((10, 1000, 0, 1), rel=1e-3, abs=1e-6)
    save(tmp_path / "data.csv", [(100, 100)], value=[-3])
    assert "log = true needs them above zero" in guidance("check", survey, status=2)


@pytest.mark.parametrize("row", ["3,2", "-1,2", "0.5,1"])
def test_impossible_counts_are_refused(guidance, tmp_path, row):
    (tmp_path / "data.csv").write_text(f"lon,lat,positives,trials\n10,50,1,2\n10,50,{row}\n")
    survey = write_survey(tmp_path, site={"prior": "data.csv"}, model=UNSET | {"kind": "risk"})
    assert "data.csv, data row 2" in guidance("map", survey, "--out", tmp_path / "map.csv", status=2)


def test_a_table_of_readings_becomes_a_journal_that_can_be_mapped(guidance, tmp_path):
    points = np.array([(x, y) for y in (100, 200) for x in np.arange(0, 400, 0.5)])
    times_s = 1_767_254_400 + np.arange(len(points)) / 4
    bump = 30 * np.exp(-((points - (130, 100)) ** 2).sum(axis=1) / 2)
    save(tmp_path / "readings.csv", points, nt=5e4 + bump + (times_s - times_s[0]) / 10, time=times_s)
    (tmp_path / "base.csv").write_text(f"time,value\n{times_s[0]},48000\n{times_s[0] + 600},48060\n")
    conditioning = {"base_station": "base.csv", "pick_nt": 5.0, "forward_m": 2.0}
    survey = write_survey(tmp_path, conditioning=conditioning, vehicle={"swath_m": 4}, journal={"dir": "journal"})
    arguments = "condition", survey, tmp_path / "readings.csv", "--column", "nt", "--out", tmp_path / "journal"
    assert json.loads(guidance(*arguments, "--json"))["picks"] == 1
    pick = read_csv(tmp_path / "journal/picks.csv")
    supports = read_csv(tmp_path / "journal/supports.csv")
    assert metres([pick["lon"][0], pick["lat"][0]])[0] == pytest.approx((132, 100), abs=0.05)
    assert np.sort(supports["value"])[:-2] == pytest.approx(5e4, abs=0.01)

    write_survey(tmp_path, model=UNSET | {"kind": "intensity"}, vehicle={"swath_m": 4}, journal={"dir": "journal"})
    assert json.loads(guidance("map", survey, "--out", tmp_path / "map.csv", "--json"))["events_seen"] == 1
    assert "one of this survey's inputs" in guidance(*arguments, status=2)
