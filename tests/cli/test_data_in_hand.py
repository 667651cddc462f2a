"""Real surveys that come through `condition`: their supports, their maps, and where to go next."""

import json
import shutil

import numpy as np
import pytest

from guidance.cli.stored import stored_fit
from guidance.kriging.covariance import Covariance
from guidance.kriging.model import Model
from guidance.loader.setup import SurveySetup
from tests.support.real_ground import held_out_lines, rms, spline_through
from tests.support.surveys import read_csv


def conditioned(guidance, shared, folder, case, column):
    """The survey file of a case whose readings are in its journal, and what `condition` printed."""
    folder = shutil.copytree(shared / "cases" / case, folder / case, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    survey = folder / "survey.toml"
    arguments = folder / "survey.csv.gz", "--out", folder / "journal", "--column", column, "--json"
    return survey, json.loads(guidance("condition", survey, *arguments))


@pytest.mark.long
def test_conditioned_data_plans_as_prior_data_does_and_its_distance_is_reported(guidance, shared, tmp_path):
    survey, _ = conditioned(guidance, shared, tmp_path, "where-next", "sensor1_nt")
    from_journal, from_prior = survey.with_name("next.toml"), survey.with_name("prior.toml")
    # A table of supports has no times, so it cannot be levelled as the journal would be.
    from_journal.write_text(from_journal.read_text().replace("[journal]", "[conditioning]\nlevel = false\n[journal]"))
    text = from_journal.read_text().split("[journal]")[0]
    from_prior.write_text(text.replace("[site]", '[site]\nprior = "journal/supports.csv"'))
    forecasts = []
    for path in (from_journal, from_prior):
        forecasts.append(json.loads(guidance("plan", path, "--out", tmp_path / "route.csv", "--seconds", 1, "--json")))
        _, y_m = SurveySetup.load(path).inputs.read_table(tmp_path / "route.csv").T
        assert np.mean(y_m < 25) > 0.9  # the north is quiet
        assert not any("guess" in warning or "stay unknown" in warning for warning in forecasts[-1]["warnings"])
    assert forecasts[0]["error_now_nt"] == pytest.approx(forecasts[1]["error_now_nt"], rel=1e-3)
    assert forecasts[0]["length_m"] == pytest.approx(500, rel=0.02)

    guidance("report", survey, "--out", tmp_path / "report.html")
    assert "after 4,1" in (tmp_path / "report.html").read_text()  # of the 4.2 km that were walked


@pytest.mark.long
def test_a_dense_survey_keeps_its_detail(guidance, shared, tmp_path):
    survey, counts = conditioned(guidance, shared, tmp_path, "gradiometer-blur", "gradient_nt")
    assert counts["support_m"] < 0.25
    guidance("map", survey, "--out", tmp_path / "map.csv")
    mean = read_csv(tmp_path / "map.csv")["mean"]
    assert mean.min() < -15  # the readings run from -20.8 to 55.8 nT
    assert mean.max() > 40


@pytest.mark.long
def test_the_cells_follow_the_lines_whichever_sensor_is_mapped_or_are_as_asked(guidance, shared, tmp_path):
    cells = []
    for column in ("sensor1_nt", "sensor2_nt"):
        survey, _ = conditioned(guidance, shared, tmp_path / column, "variogram-misfit", column)
        guidance("map", survey, "--out", tmp_path / "map.csv")
        cells.append(len(read_csv(tmp_path / "map.csv")))
    assert cells[0] == cells[1] > 10_000
    guidance("map", survey, "--out", tmp_path / "map.csv", "--cell-m", 10)
    assert np.diff(np.unique(read_csv(tmp_path / "map.csv")["x"].round(3))) == pytest.approx(10, abs=0.01)
    assert "or more" in guidance("map", survey, "--out", tmp_path / "map.csv", "--cell-m", 0.01, status=2)


@pytest.mark.long
def test_a_fit_that_contradicts_the_variogram_or_loses_to_a_spline_is_doubted(guidance, shared, tmp_path):
    survey, _ = conditioned(guidance, shared, tmp_path, "variogram-misfit", "sensor1_nt")
    fit, _ = stored_fit(SurveySetup.load(survey), learns=True, is_stationary=True)
    assert fit.doubts() == []
    fit.model = Model(Covariance("gaussian", 7.6), 11_770, 1.0, 1.0, 15.0)  # as an earlier version fitted it
    assert {note.code for note in fit.doubts()} == {"variogram-misfit", "loses-to-spline"}


@pytest.mark.long
@pytest.mark.parametrize("column", ["sensor1_nt", "sensor2_nt"])
def test_held_out_lines_are_predicted_at_least_as_well_as_by_a_spline(shared, tmp_path, column):
    ours, splines = [], []
    for parity in (0, 1):
        (folder := tmp_path / str(parity)).mkdir()
        supports, held, mapped = held_out_lines(shared, folder, column, parity)
        ours += list(mapped - held[:, 2])
        splines += list(spline_through(supports, held) - held[:, 2])
    assert rms(ours) <= rms(splines)
