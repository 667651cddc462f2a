"""`guidance export`."""

import logging
from argparse import Namespace

import numpy as np

from guidance.cli.running import check_output
from guidance.cli.stored import stored_progress, survey_inputs
from guidance.loader.setup import SurveySetup
from guidance.mission.mission import Progress
from guidance.operator.exports.features import WRITERS, Feature
from guidance.util.errors import InputError
from guidance.util.text import write_text

log = logging.getLogger(__name__)


def export(options: Namespace) -> None:
    setup = SurveySetup.load(options.survey)
    folder = setup.config.need(setup.config.sections.journal, "[journal]").dir
    check_output(options.out, *survey_inputs(setup), suffixes=(*WRITERS,))
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no journal here; run the survey, or check dir in [journal]")
    features = {"picks": _picks, "marks": _marks, "track": _track}[options.what](setup, stored_progress(setup))
    if options.what == "picks" and not features and not setup.config.conditioning.pick_nt:
        raise InputError(
            f"{setup.config.path}: anomalies were not looked for; set pick_nt in [conditioning], "
            "and `guidance replay` will find them in the journal"
        )
    write_text(options.out, WRITERS[options.out.suffix.lower()](features))
    log.info("%s: %d %s", options.out, len(features), "lines of track" if options.what == "track" else options.what)


def _picks(setup: SurveySetup, progress: Progress) -> list[Feature]:
    return [
        Feature(
            "point",
            f"Pick {it.number}",
            setup.site.frame.lon_lat(np.array([it[:2]])),
            {"pick": it.number, "amplitude_nt": it.amplitude_nt, "width_m": it.width_m},
        )
        for it in progress.measurements.picks
    ]


def _marks(setup: SurveySetup, progress: Progress) -> list[Feature]:
    seen = {None: "", True: "yes", False: "no"}
    return [
        Feature(
            "point",
            f"Mark {number}",
            np.array([it.at]),
            {"mark": number, "note": it.note, "observed": seen[it.positive]},
        )
        for number, it in enumerate(progress.marks, 1)
    ]


def _track(setup: SurveySetup, progress: Progress) -> list[Feature]:
    lines = progress.measurements.lines(setup.model.support_m)
    return [
        Feature("track", f"Line {at}", setup.site.frame.lon_lat(it), {"line": at}) for at, it in enumerate(lines, 1)
    ]
