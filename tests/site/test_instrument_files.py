import math

import numpy as np
import pytest

from guidance.site.frame import Frame, read_crs
from guidance.site.table.times import unix_s
from guidance.site.tables import Labels, read_columns, read_points
from guidance.util.errors import InputError


def read(path, **spellings):
    return read_columns(path, [("lon", "lat", "value", "time")], spellings=spellings)[1]


@pytest.mark.parametrize(
    ("name", "count", "first", "time"),
    [
        ("geometrics-magarrow.csv", 14, (24.113613, 56.862286, 51383.1835), "2020-09-28T13:37:53"),
        ("marine-magnetics-bob.txt", 5, (-8.67865835, 51.40192102, 48640.927), "2016-04-16T17:15:13.5"),
        ("marine-magnetics-sealink.txt", 4, (-8.23892, 51.564855, 48487.41), "2016-03-22T15:21:38.7"),
        (
            "sensys-magdrone-r3.csv",
            41,
            (24.113208, 56.8623953, math.hypot(10195.42, 14678.99, 48024.38)),
            "2020-10-23T10:10:36.398",
        ),
    ],
)
def test_a_makers_export_reads_as_any_table(shared, name, count, first, time):
    rows = read(shared / "data/mag-exports" / name)
    assert len(rows) == count
    assert rows[0] == pytest.approx((*first, unix_s(time)), abs=1e-6, rel=0)


def test_rows_between_fixes_are_placed_by_time(shared):
    assert read(shared / "data/mag-exports/sensys-magdrone-r3.csv")[10, :2] == pytest.approx(
        (24.113208175, 56.86239535), abs=1e-10, rel=0
    )


def test_rows_that_the_instrument_marks_as_bad_are_left_out_and_another_column_can_be_chosen(shared, tmp_path):
    text = (shared / "data/mag-exports/geometrics-magarrow.csv").read_text()
    (tmp_path / "a.csv").write_text(text.replace("51383.46800, 1", "0.0, 0"))
    assert len(read(tmp_path / "a.csv")) == 13
    assert read(tmp_path / "a.csv", value="Track")[0, 2] == 252.3
    text = (shared / "data/mag-exports/marine-magnetics-bob.txt").read_text()
    (tmp_path / "b.txt").write_text(text.replace("48640.847", "*") + "\n" + text)
    assert len(read(tmp_path / "b.txt")) == 9


def test_a_column_mapping_wins_over_a_column_of_the_same_name_and_is_optional(tmp_path, shared):
    (tmp_path / "a.csv").write_text("lon,lat,value,TMI (nT)\n10,50,1,2\n")
    assert read_points(tmp_path / "a.csv", Frame(10, 50), "value", spellings={"value": "tmi", "lon": "L"})[0, 2] == 2
    frame = Frame(4.5, 0, read_crs("EPSG:32632"))
    path = shared / "data/mag-geophpy-ex1/Mag_ex1.dat"
    assert len(read_points(path, frame, "value", spellings={"value": "VRT_GRAD"})) == 12_450
    assert read_points(path, frame, "value")[0, 2] == 45459.079
    with pytest.raises(InputError, match=r"give those names with columns in \[site\]"):
        read_points(path, frame, "weight")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lon,lat\n50,10\n50.001,10\n", "with lon and lat swapped"),
        ("lon,lat\n" + "1" * 100_001, "line 2: is over 100,000"),
    ],
    ids=["swapped", "long"],
)
def test_swapped_positions_and_endless_lines_are_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_points(tmp_path / "a.csv", Frame(10, 50))


@pytest.mark.parametrize("dump", ["mag-stage2018/data_all.stn.gz", "mag-zolizard/Block1.stn.gz"])
def test_a_real_g858_dump_agrees_with_its_converted_table(shared, dump):
    path = shared / "data" / dump
    choice = ("x", "y", "sensor1_nt", "sensor2_nt", "time", "line")
    ours, theirs = (
        read_columns(file, [choice], {"line": Labels()})[1] for file in (path, path.with_name("survey.csv.gz"))
    )
    assert np.abs(ours - theirs)[:, :5].max() < 1e-3
    assert np.array_equal(np.diff(ours[:, 5]) != 0, np.diff(theirs[:, 5]) != 0)


@pytest.mark.parametrize("name", ["gradiometer-01m1/survey.csv.gz", "blanca/grid.csv.gz", "geophpy-ex1/Mag_ex1.dat"])
def test_a_real_table_loads_whole_as_it_is(shared, name):
    path = shared / f"data/mag-{name}"
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2), encoding="utf-8")
    assert np.array_equal(read_columns(path, [("x", "y", "value")])[1], expected)


GEM_SURVEY = """/Gem Systems GSM-19W 1234567 v7.0 7 VIII 2012 M
/ID 1 file 02survey.wm  02VIII12
/UTC+02
/X Y elevation nT sq cor-nT sat time
line 000017
049.6000000 -009.2000000 000210 48001.50 99 000000.00 09 235959.5
049.6000100 -009.2000000 000210 12345.67 90 000000.00 09 235959.8
049.6000200 -009.2000000 000210 48002.50 79 000000.00 09 000000.5
"""


@pytest.mark.parametrize("degrees", ["49.6", "049.6", "0049.6"])
def test_a_gem_survey_has_its_latitude_first_its_zone_and_no_poor_readings(tmp_path, degrees):
    (tmp_path / "a.txt").write_text(GEM_SURVEY.replace("049.6", degrees))
    first_s = unix_s("2012-08-02T21:59:59.5")
    assert read(tmp_path / "a.txt").tolist() == [[-9.2, 49.6, 48001.5, first_s], [-9.2, 49.60002, 48002.5, first_s + 1]]


def test_a_skyhub_log_loses_the_rows_that_are_not_valid(tmp_path):
    rows = [f"2026/05/14,9:00:0{row}.100,49.6,9.2,90,{row % 2},4800{row}" for row in range(4)]
    (tmp_path / "a.csv").write_text("\n".join(["Date,Time,Latitude,Longitude,Heading,Valid,TMI", *rows]))
    assert read(tmp_path / "a.csv")[:, 2:].tolist() == [
        [48000 + row, unix_s(f"2026-05-14T09:00:0{row}.1")] for row in (1, 3)
    ]
