"""`guidance report`."""

import logging
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

from guidance.cli.running import check_output
from guidance.cli.stored import stored_fit, stored_progress, survey_inputs
from guidance.journal.replay import reproduce, runs
from guidance.journal.tables import read_distances, read_events
from guidance.journal.writer import Journal
from guidance.loader.setup import Job
from guidance.mapping.fits import misfits
from guidance.protocol.outbox import Body
from guidance.util.errors import InputError, needs_extra
from guidance.util.text import write_text

log = logging.getLogger(__name__)


def report(options: Namespace) -> None:
    with needs_extra("report", "report"):
        from guidance.operator.report.contents import Account
        from guidance.operator.report.page import report_html

    job = Job(options.survey)
    check_output(options.out, *survey_inputs(job), suffixes=(".html", ".htm"))
    journal, warnings, is_fitted = job.sections.journal, job.warnings, job.settings.is_learned
    try:
        fit, coverage = stored_fit(job, is_fitted)
    except InputError as error:  # a short survey still deserves its report
        (fit, coverage), is_fitted = stored_fit(job, learns=False), False
        warnings.append(str(error).removeprefix(f"{job.path}: "))
    distances_m = read_distances(journal.dir, job.site.frame) if journal else np.empty(0)
    events = _events(job, journal.dir) if journal else None
    warnings += misfits(job.recipe, fit.model, fit.rows)
    account = Account(job, stored_progress(job), distances_m, events, fit, is_fitted, coverage, warnings)
    write_text(options.out, report_html(account))
    print(options.out)


def _events(job: Job, folder: Path) -> list[Body] | None:
    """A journal that kept none gives them again in a replay, if its settings are unchanged."""
    if events := read_events(folder):
        return events
    if {start[2]["settings"] for start, _ in runs(folder)} != {job.digest}:
        return None
    log.info("replaying the journal for its faults")
    with tempfile.TemporaryDirectory() as scratch:
        with Journal(Path(scratch), job.site, is_durable=False) as out:
            reproduce(job, folder, out)
        return read_events(Path(scratch))
