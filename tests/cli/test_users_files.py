"""Commands on the files that crews have: the reference cases, base stations, two sensors, and `process`."""

import json
import logging
import shutil
import time

import numpy as np
import pytest
import shapely

from guidance.cli import running
from guidance.loader.setup import SurveySetup
from guidance.site.data_outline import outline_round
from tests.support.readings import field_nt, lines, times_s
from tests.support.surveys import lon_lat, read_csv


@pytest.fixture
def case(shared, tmp_path, monkeypatch):
    def enter(name):
        folder = shutil.copytree(shared / "cases" / name, tmp_path / name, copy_function=shutil.copyfile)
        folder.chmod(0o755)
        monkeypatch.chdir(folder)
        return folder

    return enter


def conditioned(guidance, *arguments):
    return json.loads(guidance("condition", "survey.toml", *arguments, "--out", "out", "--json"))


@pytest.mark.parametrize(
    ("name", "mean"), [("blank-header-shift", 48010.34), ("null-value", 48010.11), ("geosoft-xyz", 48010.34)]
)
def test_a_case_maps_to_its_right_value(guidance, case, name, mean):
    folder = case(name)
    guidance("map", "survey.toml", "--at", "at.csv", "--out", "map.csv")
    assert read_csv(folder / "map.csv")["mean"] == pytest.approx(mean, abs=0.005)


@pytest.mark.parametrize("name", ["whole-second-times", "date-time-columns"])
def test_a_case_gives_its_right_pick(guidance, case, name):
    folder = case(name)
    assert conditioned(guidance, "readings.csv")["supports"] == 45
    pick = read_csv(folder / "out/picks.csv")
    assert (pick["lon"], pick["amplitude_nt"]) == (pytest.approx(9.2007401, abs=1e-7), 75.9)


@pytest.mark.parametrize(
    ("name", "file", "readings"),
    [
        *(("blank-cell", f"{file}.csv", 39) for file in ("blank", "nan", "star")),
        ("dummy-value", "readings.csv", 35),
        ("sealink-date-time", "marine-magnetics-sealink.txt", 4),
        ("xlsx", "table.xlsx", 12),
    ],
)
def test_a_case_keeps_its_good_readings(guidance, case, name, file, readings):
    case(name)
    assert conditioned(guidance, file)["readings"] == readings


@pytest.mark.parametrize(
    ("file", "date", "said"),
    [("", "", ""), ("readings.csv", "2026-05-14T", "no date"), ("base.txt", "14 V 26", "no certain date")],
)
def test_a_gem_base_station_takes_out_the_days_change_even_if_one_file_has_no_date(
    guidance, case, caplog, file, date, said
):
    folder = case("gem-base-file")
    if file:
        (folder / file).write_text((folder / file).read_text().replace(date, ""))
    assert conditioned(guidance, "readings.csv")["picks"] == 0
    assert read_csv(folder / "out/supports.csv")["value"] == pytest.approx([48000] * 45, abs=0.01)
    assert said in caplog.text


def test_a_base_station_that_stops_early_fails_its_check(guidance, case, caplog):
    base = case("gem-base-file") / "base.txt"
    assert conditioned(guidance, "readings.csv")["checks"]["base station"] is True
    base.write_text("".join(base.read_text().splitlines(keepends=True)[:7]))
    assert conditioned(guidance, "readings.csv")["checks"]["base station"] is False
    assert "no record near the times of" in caplog.text
    base.write_text(base.read_text().replace("\n10", "\n12"))
    said = guidance("condition", "survey.toml", "readings.csv", "--out", "out", status=2)
    assert "spans 2026-05-14 12:00 to 2026-05-14 12:00, and they span 2026-05-14 10:00" in said


def test_a_base_station_needs_times_that_can_be_read(guidance, case):
    readings = case("gem-base-file") / "readings.csv"
    readings.write_text(readings.read_text().replace("2026-05-14", "2026-14-14"))
    said = guidance("condition", "survey.toml", readings, "--out", "out", status=2)
    assert "line 2: the date is '2026-14-14'; times are needed" in said


def test_two_sensors_give_a_gradient(guidance, case, caplog):
    folder = case("second-sensor")
    table = read_csv(folder / "readings.csv")
    difference_nt = np.mean(table["sensor1_nt"] - table["sensor2_nt"])
    for keys, separation_m in (("", 1), ('[magnetometer]\nport = "p"\nsecond_column = 2\nseparation_m = 0.5\n', 0.5)):
        (folder / "survey.toml").write_text('[site]\nboundary = "site.csv"\ncrs = "local"\n' + keys)
        conditioned(guidance, "readings.csv", "--column", "sensor1_nt", "--second-column", "sensor2_nt")
        supports = read_csv(folder / "out/supports.csv")
        assert np.average(supports["value"], weights=supports["readings"]) == pytest.approx(
            difference_nt / separation_m, rel=0.05
        )
    conditioned(guidance, "readings.csv", "--column", "sensor1_nt")
    assert "name a table's second sensor with --second-column" in caplog.text


@pytest.mark.long
def test_process_goes_from_readings_to_a_levelled_map_picks_and_a_report(guidance, tmp_path, caplog):
    track = lines(14)
    anomaly_nt = 150 * np.exp(-np.sum((track[:, :2] - track[700, :2]) ** 2, axis=1) / 8)
    values = field_nt(track[:, :2]) + 6 * np.sin(track[:, 2]) + anomaly_nt
    table = np.column_stack([lon_lat(track[:, :2]), values, times_s(track)])
    table[5, :2] = 11, 51  # a stray
    np.savetxt(tmp_path / "log.csv", table, "%.9f", ",", header="Longitude,Latitude,TMI,Time", comments="")
    out = tmp_path / "out"
    arguments = "process", tmp_path / "log.csv", "--out", out

    result = json.loads(guidance(*arguments, "--json"))
    assert "assumed: the boundary is drawn round the readings" in caplog.text
    assert "for lying far off the site too: line 7" in caplog.text
    assert SurveySetup.load(out / "survey.toml").site.area.area == pytest.approx(9e4, rel=0.2)
    assert result["levelling"]["heading_error"]["values_nt"][2] == pytest.approx(6, abs=2)
    picks = read_csv(out / "picks.csv")
    strongest = picks["amplitude_nt"].argmax()
    assert (picks["lon"][strongest], picks["lat"][strongest]) == pytest.approx(table[700, :2], abs=1e-5)
    assert "log.csv" in (out / "report.html").read_text()
    guidance("map", out / "survey.toml", "--out", tmp_path / "map.csv")
    assert (tmp_path / "map.csv").read_text() == (out / "map.csv").read_text()

    (out / "survey.toml").write_text(
        (out / "survey.toml").read_text().replace("pick_nt =", "level = false\npick_nt = 500 #")
    )
    again = json.loads(guidance(*arguments, "--json"))
    assert (again["picks"], again["levelling"]) == (0, None)
    assert "set pick_nt there" in guidance(*arguments, "--pick-nt", 3, status=2)
    (out / "tables/checkpoint").touch()
    assert "a journal that `process` did not write" in guidance(*arguments, status=2)
    assert (out / "tables/supports.csv").exists()


@pytest.mark.parametrize(
    ("text", "said"),
    [("x,y,value\n9.2,49.6,1\n9.3,49.6,2\n", "degrees or metres"), ("lon,lat,value\n9.2,49.6,1\n", "two places")],
)
def test_process_refuses_what_it_cannot_place_and_leaves_nothing(guidance, tmp_path, text, said):
    (tmp_path / "t.csv").write_text(text)
    assert said in guidance("process", tmp_path / "t.csv", "--out", tmp_path / "out", status=2)
    assert not (tmp_path / "out").exists()


def test_the_outline_follows_a_corner_and_keeps_blocks_apart():
    block = lines(60)[:, :2]
    points = np.vstack([block[(block < 150).any(axis=1)], block + np.array([600, 0])])
    parcels = outline_round(points, 5.0)
    assert sorted(parcel.area for parcel in parcels) == pytest.approx([67_500, 90_000], rel=0.1)
    assert shapely.intersects_xy(shapely.MultiPolygon(parcels), *points.T).all()


def test_long_work_says_that_it_goes_on(monkeypatch, caplog):
    monkeypatch.setattr(running, "PROGRESS_EVERY_S", 0.01)
    with caplog.at_level(logging.INFO), running.working("thinking"):
        deadline_s = time.monotonic() + 30
        while not caplog.messages and time.monotonic() < deadline_s:
            time.sleep(0.01)
    assert caplog.messages[0].startswith("still thinking")
