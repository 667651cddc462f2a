"""The report's verdict is green only when nothing speaks against the survey."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from guidance.cli.report import fit_for_report
from guidance.journal.tables import LoggedEvent
from guidance.loader.setup import SurveySetup
from guidance.mission.progress import Progress
from guidance.operator.report.contents import ObjectSearch, ReportContents
from guidance.operator.report.page import report_html
from guidance.operator.report.target_marks import draw_seeds
from guidance.operator.report.verdict import verdict
from guidance.sensing.picks import Pick
from guidance.sensing.profile.rows import no_profile
from guidance.targets.appraisal import unfitted
from guidance.targets.findings import Findings
from guidance.targets.seeds import Seed, check_seeds
from guidance.targets.sightings import sightings_of
from guidance.targets.target import Status
from tests.support import buried
from tests.support.surveys import UNSET, lon_lat, write_survey

PLACES = np.random.default_rng(0).uniform(10, 90, (60, 2))
FEW_VALUES = [0.0, 0.5, -0.5]


def ended_survey(folder, values, **sections):
    """The contents of the report of a survey that has used its budget, and has these values as its data."""
    rows = np.column_stack([lon_lat(PLACES[: len(values)]), values, values, np.ones(len(values))])
    np.savetxt(folder / "prior.csv", rows, delimiter=",", header="lon,lat,value,positives,trials", comments="")
    setup = SurveySetup.load(write_survey(folder, site={"prior": ["prior.csv"]}, **sections))
    progress = Progress()
    fit, coverage, is_fitted, warnings = fit_for_report(setup, progress.measurements)
    events = [LoggedEvent(0.0, 0.0, "stop", "planner", "the budget is used")]
    return ReportContents(setup, progress, np.empty(0), events, fit, is_fitted, coverage, warnings)


def with_seed_at_a_target(contents, status):
    conditions = buried.conditions_of(65)
    targets = [unfitted(Pick(3.0, 4.0, 20.0, 1.0, 1))._replace(number=1, status=status)]
    findings = Findings(conditions, targets, sightings_of(conditions, no_profile()))
    results = check_seeds([Seed("pipe", 3.2, 4.0)], targets, within_m=1.0)
    return replace(contents, search=ObjectSearch(findings, no_profile(), results))


def test_a_survey_that_has_ended_with_a_given_model_is_a_success(tmp_path):
    assert verdict(ended_survey(tmp_path, FEW_VALUES))["is_success"]


@pytest.mark.parametrize(
    ("values", "model", "doubt"),
    [
        (FEW_VALUES, UNSET, "No model could be fitted"),
        ([5.0] * 60, UNSET, "No model could be fitted"),
        ([0.0] * 60, UNSET | {"kind": "risk", "threshold": 10}, "No model could be fitted"),
        (np.add(FEW_VALUES, 50_000), {"mean": 0.0}, "The data speaks against the model"),
        (np.random.default_rng(0).normal(0, 100, 60), {}, "Held-out data shows"),
    ],
    ids=["too few", "all alike", "no positives", "mean off level", "rougher than given"],
)
def test_a_model_that_cannot_be_trusted_is_no_success(tmp_path, values, model, doubt):
    found = verdict(ended_survey(tmp_path, values, model=model))
    assert found["is_over"]
    assert not found["is_success"]
    assert found["model_doubt"].startswith(doubt)


@pytest.mark.parametrize(("status", "is_success"), [(Status.FIXED, True), (Status.POOR_FIT, False)])
def test_a_seed_passes_only_by_a_good_fit(tmp_path, status, is_success):
    contents = with_seed_at_a_target(ended_survey(tmp_path, FEW_VALUES), status)
    assert verdict(contents)["is_success"] is is_success
    axes = Figure().subplots()
    draw_seeds(axes, contents.search.seed_results)
    assert [line.get_label() for line in axes.lines] == ["seed found" if is_success else "seed by a poor fit"]


def test_seeds_that_could_not_be_checked_are_no_success(tmp_path):
    (tmp_path / "seeds.csv").write_text("lon,lat\n{},{}\n".format(*lon_lat(PLACES)[0]))
    found = verdict(ended_survey(tmp_path, FEW_VALUES, targets={"seeds": "seeds.csv"}))
    assert (found["is_success"], found["are_seeds_unchecked"]) == (False, True)


@pytest.mark.long
def test_the_page_says_why_its_verdict_is_not_green(tmp_path):
    page = report_html(with_seed_at_a_target(ended_survey(tmp_path, FEW_VALUES, model=UNSET), Status.POOR_FIT))
    colour, text = re.search(r'id="verdict" class="(\w*)">(.*?)</p>', page, re.DOTALL).groups()
    assert colour == ""
    assert "No model could be fitted" in text
    assert "only by a poor fit, which may be of something else: 1." in text
    assert '<td class="doubt">found (poor fit)' in page
