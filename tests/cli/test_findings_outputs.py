"""What `map`, `report`, `process` and `check` make of a survey's findings."""

import csv
import json
import re
import shutil
from argparse import Namespace

import numpy as np
import pytest
import rasterio

from guidance.cli import findings, main, process, stored
from guidance.cli.first_look import write_first_survey
from guidance.loader.setup import SurveySetup
from guidance.operator.report.smallest import NOTHING_SEEN_AM2
from tests.support import buried
from tests.support.surveys import read_csv

MAIN = buried.direction(65)
OBJECTS = buried.Objects(np.array([(12, 4.4, -1.0), (30, 7.3, -1.2)]), np.outer([1.0, 3.0], MAIN))
LANES_M = [*range(12), *range(21, 24)]  # with a gap from 11 to 21
SURVEY = """
[site]
boundary = "boundary.csv"
crs = "local"
[model]
covariance = "spherical"
range_m = 10
sill = 100.0
nugget = 1.0
[journal]
dir = "tables"
[targets]
smallest_am2 = 0.3
depth_m = 0.8
height_m = 0.4
inclination_deg = 65
seeds = "lists/seeds.csv"
"""


def write_readings(path, column="value"):
    points, lines = buried.lines(42, LANES_M, step_m=0.2)
    values = buried.total_nt(points, OBJECTS, MAIN) + np.random.default_rng(0).normal(0, 0.05, len(points))
    table = np.column_stack([points, values, lines])
    np.savetxt(path, table, "%.3f", ",", header=f"x,y,{column},line", comments="")
    return path


@pytest.fixture(scope="module")
def processed(tmp_path_factory):
    readings = write_readings(tmp_path_factory.mktemp("readings") / "readings.csv")
    folder = tmp_path_factory.mktemp("processed")
    (folder / "survey.toml").write_text(SURVEY)
    (folder / "boundary.csv").write_text("x,y\n0,0\n42,0\n42,23\n0,23\n")
    (folder / "lists").mkdir()
    (folder / "lists/seeds.csv").write_text("name,x,y,depth_m\n<b>pipe</b>,12.3,4.4,0.4\nlost,20,16,0.5\n")
    assert main(["process", str(readings), "--out", str(folder)]) == 0
    return folder, readings


@pytest.fixture
def folder(processed, tmp_path):
    return shutil.copytree(processed[0], tmp_path / "out")


def edit(folder, old, new):
    survey = folder / "survey.toml"
    assert old in survey.read_text()
    survey.write_text(survey.read_text().replace(old, new))
    return survey


def page_of(folder):
    return re.sub(r'src="[^"]*"', "", (folder / "report.html").read_text())


@pytest.mark.long
def test_the_map_ends_with_the_smallest_object_and_fits_no_dipole_for_it(guidance, folder, monkeypatch):
    monkeypatch.setattr(findings, "find_targets", lambda _, __, picks: pytest.fail("fitted") if picks else [])
    summary = json.loads(guidance("map", folder / "survey.toml", "--out", folder / "m.csv", "--json"))
    cells = read_csv(folder / "m.csv")
    assert cells.dtype.names == ("x", "y", "mean", "variance", "smallest_am2")
    is_swept = (cells["y"] < 11) & (abs(cells["x"] - 21) < 17)  # less is seen at the ends of a line
    assert cells["smallest_am2"][is_swept].max() < 0.3 < cells["smallest_am2"][abs(cells["y"] - 16) < 2].min()
    half_swath_m = SurveySetup.load(folder / "survey.toml").config.derived.swath_m / 2
    assert 0.9 * 13 / 23 < summary["smallest_seen_share"] < (13 + 3 * half_swath_m) / 23
    assert (folder / "m.csv").read_text() == (folder / "map.csv").read_text()
    printed = float(re.search(r"seen on ([\d.]+)% of the site", page_of(folder))[1])
    assert printed == pytest.approx(100 * summary["smallest_seen_share"], abs=0.1)
    with rasterio.open(folder / "map.tif") as file:
        assert file.descriptions[-1] == "smallest_am2"
        assert np.nanmax(file.read(file.count)) == pytest.approx(cells["smallest_am2"].max())


def test_a_place_where_nothing_is_sure_to_be_seen_has_a_finite_number(guidance, folder):
    (folder / "at.csv").write_text("x,y\n20,5\n20,900\n")
    guidance("map", folder / "survey.toml", "--at", folder / "at.csv", "--out", folder / "m.csv")
    near, far = read_csv(folder / "m.csv")["smallest_am2"]
    assert near < 0.3
    assert far == NOTHING_SEEN_AM2


def test_the_report_lists_the_dig_list_in_its_order_and_with_its_numbers(processed):
    folder, _ = processed
    rows = list(csv.DictReader((folder / "targets.csv").read_text().splitlines()))
    assert [float(row["x"]) for row in rows] == pytest.approx([30, 12], abs=0.1)
    listed = re.findall(r"<tr><td>(\d+)</td><td><strong>(\d+)</strong>", page_of(folder))
    assert listed == [(row["rank"], row["target"]) for row in rows]


def test_a_missed_seed_is_in_the_verdict_and_a_found_one_has_its_offsets(processed):
    page = page_of(processed[0])
    assert re.search(r'id="verdict" class="">(?:(?!</p>).)*Seeds missed: 1 of 2', page, re.DOTALL)
    found = re.search(r"&lt;b&gt;pipe&lt;/b&gt;</td>.*?found</td>(.*?)</tr>", page, re.DOTALL)[1]
    _, offset_m, depth_offset_m, _ = re.findall(r"<td>(.*?)</td>", found)
    assert (float(offset_m), float(depth_offset_m)) == pytest.approx((0.3, 0.2), abs=0.05)
    assert "seeds = seeds.csv" in page
    assert "lists/" not in page


@pytest.mark.long
def test_report_and_process_each_read_the_journal_once(guidance, folder, processed, monkeypatch):
    read_journal, folders = stored.read_journal, []
    monkeypatch.setattr(stored, "read_journal", lambda path, site: folders.append(path) or read_journal(path, site))
    guidance("report", folder / "survey.toml", "--out", folder / "report.html")
    assert folders == [folder / "tables"]
    guidance("process", processed[1], "--out", folder)
    assert folders == 2 * [folder / "tables"]


def test_a_journal_with_no_profile_gives_the_map_and_the_report_without_findings(guidance, folder):
    (folder / "tables/profile.csv").unlink()
    guidance("map", folder / "survey.toml", "--out", folder / "m.csv")
    assert read_csv(folder / "m.csv").dtype.names == ("x", "y", "mean", "variance")
    guidance("report", folder / "survey.toml", "--out", folder / "report.html")
    assert "<h2>Dig list" not in page_of(folder)
    assert "the seeds are not checked" in page_of(folder)


@pytest.mark.parametrize(
    "text", ["x,y,other\n1,1,1\n2,2,2\n", "x,y,value\n" + "".join(f"{x},70,5\n" for x in range(40))]
)
def test_bad_readings_leave_the_earlier_tables_and_dig_list(guidance, folder, tmp_path, text):
    paths = [*(folder / "tables").iterdir(), folder / "targets.csv"]
    before = [path.read_bytes() for path in paths]
    (tmp_path / "bad.csv").write_text(text)
    guidance("process", tmp_path / "bad.csv", "--out", folder, status=2)
    assert [path.read_bytes() for path in paths] == before


@pytest.mark.long
def test_process_knows_a_gradient_by_its_column_when_the_survey_file_does_not_say(guidance, folder, tmp_path):
    guidance("process", write_readings(tmp_path / "new.csv", "gradient"), "--column", "gradient", "--out", folder)
    assert "<th>Sensor</th><td>a gradiometer</td>" in page_of(folder)
    assert "A vertical gradient of the total field" in page_of(folder)
    assert "(IGRF) is not taken out" not in page_of(folder)


def test_process_does_not_write_its_dig_list_over_the_seeds(guidance, folder, processed):
    edit(folder, "lists/seeds.csv", "targets.csv")
    assert "is one of this survey's inputs" in guidance("process", processed[1], "--out", folder, status=2)


def test_process_leaves_very_many_picks_unfitted_and_says_so(guidance, folder, processed, monkeypatch):
    monkeypatch.setattr(process, "_MOST_FITTED_PICKS", 1)
    edit(folder, 'seeds = "lists/seeds.csv"', "[conditioning]\npick_nt = 5")
    edit(folder, "smallest_am2 = 0.3", "")
    assert json.loads(guidance("process", processed[1], "--out", folder, "--json"))["targets"] is None
    assert not (folder / "targets.csv").exists()
    assert "there is no dig list" in page_of(folder)
    assert "smallest_am2" in read_csv(folder / "map.csv").dtype.names


@pytest.mark.parametrize(("column", "reading"), [("gradient_nt", "gradient"), ("value", None)])
def test_the_first_survey_file_names_a_gradient_and_has_hints_that_load(tmp_path, column, reading):
    readings = write_readings(tmp_path / "readings.csv", column)
    survey = tmp_path / "out/survey.toml"
    options = Namespace(readings=readings, column=column, second_column=None, crs=None, pick_nt=5, base_station=None)
    write_first_survey(survey, options)
    settings = SurveySetup.load(survey).config.targets
    assert (settings.reading, settings.height_m) == (reading, None)
    survey.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", survey.read_text()))
    settings = SurveySetup.load(survey).config.targets
    assert (settings.height_m, settings.inclination_deg) == (0.3, 60)


def test_check_shows_what_follows_from_the_smallest_object_and_reads_the_seeds(guidance, folder):
    survey = folder / "survey.toml"
    (folder / "lists/seeds.csv").write_text("name,x,y\nin,5,5\nout,50,5\n")
    summary = json.loads(guidance("check", survey, "--json"))
    derived = SurveySetup.load(survey).config.derived
    assert (summary["swath_m"], summary["least_pick_nt"]) == (derived.swath_m, derived.pick_nt)
    assert (summary["smallest_am2"], summary["seeds"]) == (0.3, 2)
    assert any(warning.endswith("1 of 2, of which the first is out") for warning in summary["warnings"])
    (folder / "lists/seeds.csv").write_text("name\nnowhere\n")
    assert "seeds.csv" in guidance("check", survey, status=2)
