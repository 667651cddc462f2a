"""`guidance replay`."""

import contextlib
import logging
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from guidance.cli.running import check_output, show
from guidance.cli.stored import review_of, survey_inputs
from guidance.journal.digest import settings_digest
from guidance.journal.reader import RECORDS, check_format, is_rehearsal, read_runs
from guidance.journal.replay import reprocess, reproduce
from guidance.journal.tables import check_site, read_journal
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.operator.exports.readings import SUFFIXES, writing_readings
from guidance.protocol.topics import Event, Publication
from guidance.util.errors import InputError

log = logging.getLogger(__name__)


def replay(options: Namespace) -> None:
    """Reproduce a journal's runs if the settings are those that it was made with, and else reprocess them."""
    setup = SurveySetup.load(options.survey).rehearsed()  # any run on a local grid was simulated
    config = setup.config
    source = options.journal or config.need(config.sections.journal, "[journal]").dir
    check_format(source)
    check_site(source, setup.site)
    starts = [run.start for run in read_runs(source)]
    if not starts:
        raise InputError(f"{source / RECORDS}: holds no recorded run; `guidance map` needs only the journal's tables")
    _check_outputs(options, setup)
    is_same = {start.settings for start in starts} == {settings_digest(setup)} and not options.reprocess
    # A rehearsal sends plain lines, whatever instrument the survey file names.
    magnetometer = None if is_rehearsal(source) else config.sections.magnetometer
    result: dict[str, Any] = {"mode": "reproduced" if is_same else "reprocessed", "runs": len(starts)}
    with contextlib.ExitStack() as stack:
        folder = options.out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        write = stack.enter_context(writing_readings(options.readings, setup.site.frame)) if options.readings else None
        with Journal(folder, setup.site, is_durable=False) as out:
            if is_same:
                agreement = reproduce(setup, source, out, write, _log_event)
                result |= {"states_compared": agreement.compared, "states_differing": agreement.differing}
            else:
                reprocess(setup, magnetometer.magnetometer_format() if magnetometer else None, source, out, write)
        out.check_written()
        progress = read_journal(folder, setup.site)
    measurements = progress.measurements
    if not measurements.supports:
        log.warning("no reading was both usable and on the site; check [magnetometer] and the boundary")
    counts = {"supports": len(measurements.supports), "picks": len(measurements.picks)}
    review = review_of(setup, measurements).summary(options.json)
    show(result | counts | {"distance_m": progress.distance_m} | review, options.json)


def _check_outputs(options: Namespace, setup: SurveySetup) -> None:
    if options.out and options.out.exists() and (not options.out.is_dir() or any(options.out.iterdir())):
        raise InputError(f"{options.out}: is not empty; give --out a new folder")
    if options.readings:
        check_output(options.readings, *survey_inputs(setup), suffixes=SUFFIXES)


def _log_event(publication: Publication) -> None:
    if isinstance(publication.payload, Event):
        log.info("%s: %s", publication.payload.kind, publication.payload.text)
