"""Each quality check passes good data and fails bad, offline and live."""

import json
import shutil

import numpy as np
import pytest
import shapely

from guidance.cli import main
from guidance.cli.stored import review_of, stored_progress
from guidance.journal.writer import Journal
from guidance.loader.quality import finished_dataset, measurements_to_resume
from guidance.loader.setup import SurveySetup
from guidance.operator.review import Review
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.conditioning.station_spikes import are_spikes
from sim.closed_loop import ClosedLoop
from tests.support.loops import bodies, finish, quick
from tests.support.readings import CROSSED, START_UNIX_S, conditioned, field_nt, times_s
from tests.support.surveys import metres, read_csv, write_survey

MODEL = {"covariance": "matern", "smoothness": 2.5, "range_m": 80, "sill": 270, "nugget": 0.01, "support_m": 5}
IS_BAD = np.isin(CROSSED[:, 3], (2, 3))


def table_survey(folder, fault=None):
    track, values, times = CROSSED, field_nt(CROSSED[:, :2]), times_s(CROSSED)
    rng = np.random.default_rng(0)
    values = values + rng.normal(0, np.where(IS_BAD & (fault == "noise"), 2.0, 0.1))
    kept = np.ones(len(track), bool)
    base_s = np.arange(times[0], times[-1] + 120, 10)
    base_nt = np.zeros(len(base_s))
    if fault == "spacing":
        kept = ~IS_BAD | (np.arange(len(track)) % 3 == 0)
    elif fault == "speed":
        times = START_UNIX_S + np.cumsum(np.diff(times, prepend=times[0]) * np.where(IS_BAD, 0.5, 1))
    elif fault == "gaps":
        kept[700:730] = False
    elif fault == "base station":
        base_nt[10:40] = 6 * np.sin(np.arange(30) * np.pi / 5)
    elif fault == "crossings":
        values += 6 * (track[:, 3] >= 8)
    values += np.interp(times, base_s, base_nt)
    np.savetxt(folder / "base.csv", np.column_stack([base_s, 48_000 + base_nt]), "%.3f", ",", header="time,value")
    changes = {"conditioning": {"base_station": "base.csv", "spike_nt": 0}, "quality": {"spacing_m": 2}}
    return conditioned(folder, track[kept], values[kept], times[kept], model=MODEL, **changes)


def outcomes(setup):
    return {row.name: row.has_passed for row in review_of(setup, stored_progress(setup).measurements).results}


@pytest.mark.parametrize("fault", [None, "noise", "spacing", "speed", "gaps", "base station", "crossings"])
def test_a_fault_in_a_table_fails_its_own_check_and_no_other(tmp_path, fault, capsys):
    found = outcomes(table_survey(tmp_path, fault))
    assert found.pop("fix") is None
    assert found == {name: name != fault for name in found}
    assert (f"{fault} check" in capsys.readouterr().out) == (fault is not None)


def test_the_noise_is_the_readings_standard_deviation_even_beside_a_sharp_anomaly(tmp_path):
    values = 5e4 + np.random.default_rng(0).normal(0, 0.3, len(CROSSED))
    values += 2000 / (1 + np.sum((CROSSED[:, :2] - (150, 131)) ** 2, axis=1)) ** 1.5
    setup = conditioned(tmp_path, CROSSED, values, model=MODEL | {"support_m": 20}, conditioning={"spike_nt": 0})
    assert np.median(read_csv(tmp_path / "journal/acquisition.csv")["noise_nt"]) == pytest.approx(0.3, rel=0.1)
    assert Review(setup, stored_progress(setup).measurements).failed_lines == []


@pytest.mark.long
def test_a_limit_can_be_changed_afterwards_and_the_report_and_the_export_follow(tmp_path):
    survey = table_survey(tmp_path, "noise").config.path
    for limit, said, count in (
        ("", "fails 1 of its 6 quality checks: noise", 2),
        ("noise_nt = 9\n", "passes the 6", 0),
    ):
        survey.write_text(survey.read_text() + limit)
        assert main(["report", str(survey), "--out", str(tmp_path / "report.html")]) == 0
        assert said in (tmp_path / "report.html").read_text()
        assert main(["export", str(survey), "failed", "--out", str(tmp_path / "again.geojson")]) == 0
        found = [
            metres(it["geometry"]["coordinates"])
            for it in json.loads((tmp_path / "again.geojson").read_text())["features"]
        ]
        assert [round(line[0, 1]) for line in found] == [94, 131][:count]


def test_a_good_pass_replaces_a_failed_one_in_the_map_and_the_checks(tmp_path):
    track = np.vstack([CROSSED, CROSSED[IS_BAD] + np.array([0, 0.5, 0, 20])])
    noise_nt = np.r_[np.where(IS_BAD, 3.0, 0.1), np.full(IS_BAD.sum(), 0.1)]
    values = field_nt(track[:, :2]) + np.random.default_rng(0).normal(0, noise_nt)
    setup = conditioned(tmp_path, track, values, model=MODEL, conditioning={"spike_nt": 0})
    measurements = stored_progress(setup).measurements
    assert outcomes(setup)["noise"]
    assert Review(setup, measurements).failed_lines == []
    assert len(measurements.supports) - len(finished_dataset(setup, measurements)) == pytest.approx(112, abs=8)


def driven(folder, faults, **plan):
    changes = {"sim": {"faults": faults}, "journal": {"dir": "journal"}, "vehicle": {"swath_m": 4}}
    setup = SurveySetup.load(write_survey(folder, model={"support_m": 8}, plan=plan, quality={"gap_m": 15}, **changes))
    with Journal(folder / "journal", setup.site, is_durable=False) as journal:
        loop = ClosedLoop(setup, quick, journal)
        events = [event for event in bodies(finish(loop), "event") if event["kind"] == "quality"]
        loop.run()
    return setup, [(event["source"], event["passes"]) for event in events]


def test_a_sound_drive_passes_with_no_event(tmp_path):
    setup, events = driven(tmp_path, [])
    assert events == []
    assert [outcomes(setup)[name] for name in ("noise", "spacing", "speed", "fix", "gaps")] == [True] * 5


def test_driving_on_without_readings_is_a_gap(tmp_path):
    faults = [{"kind": "unplug", "sensor": "magnetometer", "at_s": 60}, {"kind": "drive-on", "at_s": 60}]
    setup, events = driven(tmp_path, faults)
    assert events == [("gaps", False)]
    assert outcomes(setup)["gaps"] is False


@pytest.mark.long
def test_lost_rtk_fails_live_and_that_ground_is_driven_again_on_request(tmp_path):
    setup, events = driven(tmp_path, [{"kind": "rtk-loss", "at_s": 120, "seconds": 50}])
    assert events == [("fix", False), ("fix", True)]
    assert outcomes(setup)["fix"] is False
    measurements = stored_progress(setup).measurements
    (line,) = Review(setup, measurements).failed_lines
    assert line.length_m == pytest.approx(200, rel=0.1)

    again = SurveySetup.load(write_survey(tmp_path, vehicle={"swath_m": 4}, plan={"drive_failed_again": True}))
    resumed = measurements_to_resume(again, measurements)
    assert len(measurements.supports) - len(resumed.supports) == len(line.points)
    seen_m2 = [again.prior.dataset(either).coverage.area_m2 for either in (measurements, resumed)]
    assert seen_m2[0] - seen_m2[1] == pytest.approx(4 * line.length_m, rel=0.15)

    driven(tmp_path, [], budget_m=1800, drive_failed_again=True)
    later = stored_progress(setup).measurements.supports[len(measurements.supports) :]
    later_track = shapely.multipoints([support[:2] for support in later])
    assert np.median(shapely.distance(later_track, shapely.points(line.points))) < 25


def test_a_journal_without_acquisitions_is_not_checked(tmp_path):
    setup = table_survey(tmp_path)
    (tmp_path / "journal/acquisition.csv").unlink()
    assert set(outcomes(setup).values()) == {None}


def test_one_bad_base_record_makes_no_pick_and_gets_a_warning(tmp_path, shared, caplog):
    case = shutil.copytree(shared / "cases/base-station-spike", tmp_path / "case")
    assert (
        main(["condition", str(case / "survey.toml"), str(case / "readings.csv"), "--out", str(tmp_path / "out")]) == 0
    )
    assert read_csv(tmp_path / "out/supports.csv")["value"] == pytest.approx(48_000, abs=0.01)
    assert (tmp_path / "out/picks.csv").read_text().count("\n") == 1
    assert "as spikes or for poor quality: 1" in caplog.text


@pytest.mark.parametrize("size_nt", [-17_000, -30, 12])
@pytest.mark.parametrize("bad", [[0], [1, 2], [40], [40, 41, 42, 43], [99]])
def test_base_station_spikes_are_found_wherever_they_are(bad, size_nt):
    fields_nt = 48_000 + 0.3 * np.arange(100) + np.random.default_rng(0).normal(0, 0.2, 100)
    fields_nt[bad] += size_nt
    assert np.flatnonzero(are_spikes(fields_nt)).tolist() == bad


def test_a_storm_a_step_and_a_real_day_are_no_spikes(shared):
    storm_nt = 48_000 + 200 * np.sin(np.arange(300) / 4) + 80 * (np.arange(300) > 100)
    assert not are_spikes(storm_nt).any()
    assert not are_spikes(np.repeat([48_000.0, 48_060.0], 30)).any()
    assert BaseStation.read(shared / "data/base-boulder/bou20141105vmin.min").left_out == 0


def test_a_poor_base_record_is_left_out_though_its_value_is_plausible(tmp_path):
    (tmp_path / "base.csv").write_text("time,value,sq\n1000000000,48000,99\n1000000003,48003,90\n1000000006,48000,79\n")
    station = BaseStation.read(tmp_path / "base.csv")
    assert (station.left_out, station.changes_nt.tolist()) == (1, [0, 0])
