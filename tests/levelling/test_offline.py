"""Levelling a table of readings."""

import json

import numpy as np
import pytest

from guidance.cli import main
from guidance.cli.stored import stored_fit, stored_progress
from guidance.levelling.circumstances import CLOCK_S, WIDTH, CircumstanceLog, heading_terms
from guidance.levelling.corrections import Verdict
from guidance.levelling.crossings import crossings_of
from guidance.loader.setup import SurveySetup
from guidance.sensing.acquisition import Acquisition
from guidance.util.errors import InputError
from tests.support.readings import (
    CROSSED,
    SPEED_MPS,
    START_UNIX_S,
    conditioned,
    field_nt,
    fit_and_error_nt,
    lines,
    stripes_nt,
    times_s,
)
from tests.support.surveys import lon_lat, read_csv, write_survey, write_toml


def measured_nt(track, lag_s=0.0):
    ahead = np.column_stack([np.sin(track[:, 2]), np.cos(track[:, 2])])
    return field_nt(track[:, :2] - lag_s * SPEED_MPS * ahead) + np.random.default_rng(1).normal(0, 0.05, len(track))


def drift_nt(unix_s):
    return 12 * np.sin((unix_s - START_UNIX_S) / 200)


def test_clean_readings_are_left_exactly_as_they_are(tmp_path):
    fit, _ = fit_and_error_nt(conditioned(tmp_path / "on", CROSSED, measured_nt(CROSSED)))
    off, _ = fit_and_error_nt(
        conditioned(tmp_path / "off", CROSSED, measured_nt(CROSSED), conditioning={"level": False})
    )
    found = fit.levelling
    assert {found.heading_nt.verdict, found.drift_nt.verdict, found.lag_s.verdict} == {Verdict.NONE_FOUND}
    assert off.levelling is None
    assert np.array_equal(fit.rows, off.rows)


@pytest.mark.long
@pytest.mark.parametrize("lag_s", [-0.3, 0.2])
def test_drift_heading_error_and_lag_are_found_together_and_the_table_stays_as_measured(tmp_path, lag_s):
    values = (
        measured_nt(CROSSED, lag_s) + 5 * np.cos(CROSSED[:, 2]) - 2 * np.sin(CROSSED[:, 2]) + drift_nt(times_s(CROSSED))
    )
    fit, error_nt = fit_and_error_nt(conditioned(tmp_path / "on", CROSSED, values))
    _, unlevelled_nt = fit_and_error_nt(conditioned(tmp_path / "off", CROSSED, values, conditioning={"level": False}))
    found = fit.levelling
    assert error_nt < unlevelled_nt / 3
    assert found.lag_s.values[0] == pytest.approx(lag_s, rel=0.2)
    assert found.heading_nt.values[::2] == pytest.approx([5, -2, -5, 2], abs=0.5)
    assert np.isnan(found.heading_nt.values[1::2]).all()
    assert np.std(found.drift_nt.values - drift_nt(found.knots_s)) < 0.7
    assert (tmp_path / "on/journal/supports.csv").read_text() == (tmp_path / "off/journal/supports.csv").read_text()


def test_what_is_declared_is_corrected_first_and_not_found_again(tmp_path):
    values = measured_nt(CROSSED, 0.3) + 5 * np.cos(CROSSED[:, 2])
    declared = {"heading_error_nt": [5, 0, -5, 0], "lag_s": 0.3}
    found = fit_and_error_nt(conditioned(tmp_path, CROSSED, values, conditioning=declared))[0].levelling
    assert (found.heading_nt.verdict, found.lag_s.verdict) == (Verdict.NONE_FOUND, Verdict.NONE_FOUND)


def test_parallel_lines_cannot_show_drift_so_a_regional_slope_is_left_alone(tmp_path, capsys):
    track = lines(12)
    fit, _ = fit_and_error_nt(conditioned(tmp_path, track, 10 * (measured_nt(track) - 5e4) + track[:, 1]))
    assert "the track cannot show it" in capsys.readouterr().out
    assert fit.levelling.drift_nt.verdict is Verdict.NOT_SHOWN
    assert not np.any(fit.levelling.corrections.levels_nt)


def test_a_second_day_and_prior_data_are_brought_to_the_first_days_level(tmp_path):
    is_later = CROSSED[:, 3] >= 8
    places = np.column_stack([np.arange(0, 300, 4.0)] * 2)
    prior = np.column_stack([lon_lat(places), field_nt(places) - 5e4])
    np.savetxt(tmp_path / "prior.csv", prior, delimiter=",", header="lon,lat,value")
    values, times = measured_nt(CROSSED) + 40 * is_later, times_s(CROSSED) + 86_400 * is_later
    fit, _ = fit_and_error_nt(conditioned(tmp_path, CROSSED, values, times, site={"prior": ["prior.csv"]}))
    day, earlier = fit.levelling.offsets
    assert (day.name[:21], earlier.name) == ("session 2, from 2026-", "prior data")
    assert [day.value_nt, earlier.value_nt] == pytest.approx([40, -5e4], abs=0.5)
    assert np.median(fit.rows[:, 2]) == pytest.approx(np.median(measured_nt(CROSSED)), abs=2)


def test_a_given_model_is_levelled_only_on_request_and_the_export_has_both_values(tmp_path):
    values = measured_nt(CROSSED) + 5 * np.cos(CROSSED[:, 2])
    model = {"covariance": "matern", "smoothness": 2.5, "range_m": 80, "sill": 270, "nugget": 0.01, "support_m": 5}
    assert fit_and_error_nt(conditioned(tmp_path / "off", CROSSED, values, model=model))[0].levelling is None
    setup = conditioned(tmp_path / "on", CROSSED, values, model=model, conditioning={"level": True})
    assert main(["export", str(setup.config.path), "supports", "--out", str(tmp_path / "supports.csv")]) == 0
    table = read_csv(tmp_path / "supports.csv")
    assert np.ptp(table["as_measured"] - table["value"]) == pytest.approx(10, abs=0.5)


def test_levelling_is_refused_for_a_map_of_anomalies(tmp_path):
    with pytest.raises(InputError, match="level: goes with"):
        SurveySetup.load(write_survey(tmp_path, conditioning={"level": True, "background_m": 20}))


def test_a_table_without_times_is_not_levelled_and_says_so(tmp_path, capsys, caplog):
    table = np.column_stack([lon_lat(CROSSED[:, :2]), measured_nt(CROSSED)])
    np.savetxt(tmp_path / "readings.csv", table, delimiter=",", header="lon,lat,value")
    survey = write_survey(tmp_path, model=None)
    assert (
        main(["condition", str(survey), str(tmp_path / "readings.csv"), "--out", str(tmp_path / "out"), "--json"]) == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert (result["levelling"], result["checks"]["speed"]) == (None, None)
    assert "no time column" in caplog.text


@pytest.mark.long
def test_the_stripes_of_a_real_walked_survey_go(tmp_path, shared):
    table = np.genfromtxt(shared / "cases/heading-stripes/survey.csv.gz", delimiter=",", dtype=str)
    table = np.vstack([table[:1], table[1:][abs(table[1:, 3].astype(float) - 55) < 25]])
    np.savetxt(tmp_path / "north.csv", table, "%s", ",")
    site = {"boundary": str(shared / "cases/heading-stripes/site.csv"), "crs": "EPSG:32631"}
    survey = write_toml(tmp_path / "survey.toml", {"site": site, "journal": {"dir": "journal"}})
    arguments = [survey, tmp_path / "north.csv", "--column", "sensor1_nt", "--out", tmp_path / "journal"]
    assert main(["condition", *map(str, arguments)]) == 0
    fit, _ = stored_fit(SurveySetup.load(survey), learns=True)
    points = np.mgrid[0:101:5, 32:80:2].reshape(2, -1).T.astype(float)
    assert stripes_nt(table[1:, 4].astype(float), table[1:, 2].astype(float)) > 10
    assert stripes_nt(fit.kriged_map(points).mean(), points[:, 0]) < 2


@pytest.mark.parametrize(
    ("times", "steps_s"),
    [
        ([86_390, 86_399, 8], [9, 9]),  # midnight, from a receiver that sends no date
        ([1.7e9, 1.7e9 - 1, 1.7e9 + 1], [0, 2]),  # a leap second
        ([1.7e9, 1.6e9, 1.6e9 + 1], [86_400, 1]),  # a clock that was wrong
    ],
)
def test_the_clock_of_the_circumstances_never_runs_backwards(times, steps_s):
    log = CircumstanceLog(np.pi / 2)
    clock_s = [log.of_support(Acquisition(0, 0, unix_s, *[0] * 9))[CLOCK_S] for unix_s in times]
    assert np.diff(clock_s).tolist() == steps_s


def test_the_heading_terms_of_a_support_on_a_bend_are_their_means_along_it():
    headings_rad = np.linspace(0.3, 1.4, 50)
    plain = [function(order * headings_rad).mean() for order in (1, 2) for function in (np.cos, np.sin)]
    assert heading_terms(np.array([plain[1]]), np.array([plain[0]]))[0] == pytest.approx(plain, abs=0.01)


def test_each_crossing_is_found_once_with_the_later_pass_less_the_earlier():
    track = CROSSED[::7]
    circumstances = np.zeros((len(track), WIDTH))
    circumstances[1:, -1] = np.diff(track[:, 3])
    values = track[:, 0] - 2 * track[:, 1] + 3 * (track[:, 3] >= 8)
    crossings = crossings_of(np.column_stack([track[:, :2], values]), circumstances)
    assert crossings.differences == pytest.approx([3] * 40)


def test_a_ridge_along_parallel_lines_is_not_taken_for_drift(tmp_path):
    track = lines(14)
    fit, _ = fit_and_error_nt(conditioned(tmp_path, track, measured_nt(track) + 60 * np.abs(track[:, 1] / 150 - 1)))
    assert fit.levelling.drift_nt.verdict is Verdict.NOT_SHOWN
    assert not np.any(fit.levelling.corrections.levels_nt)


def test_the_first_reading_of_a_line_has_the_lines_speed(tmp_path):
    track = lines(4, step_m=5.0)
    setup = conditioned(
        tmp_path, track, measured_nt(track), model={"support_m": 1.0, "covariance": None, "range_m": None}
    )
    speeds_mps = [acquisition.speed_mps for acquisition in stored_progress(setup).measurements.acquisitions]
    assert speeds_mps == pytest.approx([SPEED_MPS] * len(track), rel=0.01)


@pytest.mark.long
def test_a_real_walked_survey_gives_one_lag_and_one_review_whatever_is_declared(guidance, shared, tmp_path):
    """Its G-858 has close lines, and fewer readings than supports could hold."""
    table = np.genfromtxt(shared / "data/mag-zolizard/survey.csv.gz", str, delimiter=",")
    is_part = [True, *(40 <= int(line) < 64 for line in table[1:, 0])]
    np.savetxt(tmp_path / "part.csv", table[is_part], "%s", ",")
    (tmp_path / "site.csv").write_text("x,y\n19,0\n33,0\n33,30\n19,30\n")
    totals_s = []
    for declared_s, plan in ((0.0, {}), (0.35, {"plan": {"budget_m": 5000}})):
        journal = tmp_path / f"journal-{declared_s}"
        sections = {"site": {"boundary": "site.csv", "crs": "EPSG:32631"}, "conditioning": {"lag_s": declared_s}}
        survey = write_toml(tmp_path / "survey.toml", sections | plan | {"journal": {"dir": journal.name}})
        result = json.loads(guidance("condition", survey, tmp_path / "part.csv", "--out", journal, "--json"))
        totals_s.append(declared_s + result["levelling"]["lag"]["value_s"])
        assert result["checks"]["spacing"] is True
        if not plan:
            guidance("report", survey, "--out", tmp_path / "report.html")
    assert totals_s[0] == pytest.approx(totals_s[1], rel=0.2)
