"""`guidance report`."""

import importlib
import logging
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from guidance.cli.findings import findings_of, with_stored_profile
from guidance.cli.running import check_output
from guidance.cli.stored import stored_fit, stored_progress, survey_inputs
from guidance.config.schema import PlanSection
from guidance.journal.digest import settings_digest
from guidance.journal.reader import is_rehearsal, read_runs
from guidance.journal.replay import reproduce
from guidance.journal.tables import LoggedEvent, read_distances, read_events
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.loader.warnings import setup_warnings
from guidance.mapping.fits import Fit
from guidance.mission.progress import Progress
from guidance.operator.report.contents import ObjectSearch, ReportContents
from guidance.sensing.measurements import Measurements
from guidance.sensing.swath import Coverage
from guidance.targets.seeds import Seed, check_seeds
from guidance.util.errors import InputError, needs_extra
from guidance.util.text import write_text

log = logging.getLogger(__name__)


class Fitted(NamedTuple):
    """The fit that a report rests on, and all that it is to warn of."""

    fit: Fit
    coverage: Coverage | None
    is_fitted: bool  # to the data; if not, the model is as given or as first guessed
    warnings: list[str]


def report(options: Namespace) -> None:
    """Write the report of a survey, from its prior data and its journal."""
    with needs_extra("report", "report"):
        importlib.import_module("guidance.operator.report.page")
    setup = SurveySetup.load(options.survey)
    check_output(options.out, *survey_inputs(setup), suffixes=(".html", ".htm"))
    seeds = setup.inputs.read_seeds()  # this raises before the slow work
    progress = stored_progress(setup)  # once, since a running survey adds to it
    fitted = fit_for_report(setup, progress.measurements)
    search = search_for_report(setup, progress.measurements, seeds)
    write_report(setup, progress, fitted, search, options.out)
    print(options.out)


def search_for_report(setup: SurveySetup, measurements: Measurements, seeds: list[Seed]) -> ObjectSearch | None:
    """Fit a journal's targets and look for the seeds. None if anomalies are not picked, or it has no whole profile."""
    whole = with_stored_profile(setup, measurements)
    if whole is None:
        return None
    findings = findings_of(setup, whole)
    results = check_seeds(seeds, findings.targets, setup.config.targets.seed_within_m)
    return ObjectSearch(findings, whole.profile, results)


def fit_for_report(setup: SurveySetup, measurements: Measurements) -> Fitted:
    """Fit the stored data. If no model can be learned, the first guess stands: a short survey still gets its report."""
    warnings = setup_warnings(setup)
    is_fitted = setup.config.model.is_learned
    try:
        fit, coverage = stored_fit(setup, is_fitted, measurements=measurements)
    except InputError as error:
        is_fitted = False
        fit, coverage = stored_fit(setup, is_fitted, measurements=measurements)
        warnings.append(str(error).removeprefix(f"{setup.config.path}: "))
    if is_fitted and fit.shortfall:
        is_fitted = False
        warnings.append(fit.shortfall)
    warnings += [note.text for note in setup.spec.misfits(fit.model, fit.rows) + fit.doubts()]
    station = setup.inputs.read_base_station_if_ready()
    if station and station.warning:
        warnings.append(station.warning)
    return Fitted(fit, coverage, is_fitted, warnings)


def write_report(
    setup: SurveySetup, progress: Progress, fitted: Fitted, search: ObjectSearch | None, out: Path
) -> None:
    """Write the page. It needs the `report` extra."""
    from guidance.operator.report.page import report_html

    if setup.config.sections.plan is None:
        setup = setup.with_sections(plan=PlanSection())
    journal = setup.config.sections.journal
    distances_m = read_distances(journal.dir, setup.site.frame) if journal else np.empty(0)
    events = _events(setup, journal.dir) if journal else None
    fit, coverage, is_fitted, warnings = fitted
    if setup.config.targets.seeds and search is None:
        warnings = [*warnings, "the seeds are not checked here, since there is no dig list; try `guidance targets`"]
    is_simulated = journal is not None and is_rehearsal(journal.dir)
    contents = ReportContents(
        setup, progress, distances_m, events, fit, is_fitted, coverage, warnings, search, is_simulated
    )
    write_text(out, report_html(contents))


def _events(setup: SurveySetup, folder: Path) -> list[LoggedEvent] | None:
    """The journal's events. One that kept none gives them again in a replay, if its settings are unchanged."""
    if events := read_events(folder):
        return events
    if {run.start.settings for run in read_runs(folder)} != {settings_digest(setup)}:
        return None
    log.info("replaying the journal for its faults")
    with tempfile.TemporaryDirectory() as scratch:
        with Journal(Path(scratch), setup.site, is_durable=False) as out:
            reproduce(setup.rehearsed(), folder, out)
        return read_events(Path(scratch))
