"""`guidance export`: write what a journal holds for other programs."""

import logging
from argparse import Namespace
from pathlib import Path

import numpy as np

from guidance.cli.running import check_output
from guidance.cli.stored import review_of, stored_progress, survey_inputs
from guidance.loader.setup import SurveySetup
from guidance.mission.progress import Progress
from guidance.operator.exports.features import SUFFIXES, Feature, FeatureType, writer_for
from guidance.operator.review import Review
from guidance.util.errors import InputError
from guidance.util.text import write_text

_NOUNS = {"track": "lines of track", "failed": "stretches to drive again"}
_OBSERVED_TEXT = {None: "", True: "yes", False: "no"}

log = logging.getLogger(__name__)


def export(options: Namespace) -> None:
    """Write one sort of thing from the journal, in the format that the output's ending names."""
    write_features(SurveySetup.load(options.survey), options.what, options.out)


def write_features(setup: SurveySetup, what: str, out: Path, progress: Progress | None = None) -> None:
    """The same, for a survey that has been loaded. Its journal is read unless that is given as `progress`."""
    folder = setup.config.need(setup.config.sections.journal, "[journal]").dir
    check_output(out, *survey_inputs(setup), suffixes=SUFFIXES)
    write = writer_for(out, setup.site.frame)
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no journal here; run the survey, or check dir in [journal]")
    features_of = {"picks": _picks, "marks": _marks, "track": _track, "supports": _supports, "failed": _failed}[what]
    features = features_of(setup, progress or stored_progress(setup))
    if what == "picks" and not features and not setup.config.conditioning.pick_nt:
        raise InputError(
            f"{setup.config.path}: anomalies were not looked for; set pick_nt in [conditioning], "
            "and `guidance replay` will find them in the journal"
        )
    write_text(out, write(features))
    log.info("%s: %d %s", out, len(features), _NOUNS.get(what, what))


def _picks(setup: SurveySetup, progress: Progress) -> list[Feature]:
    return [
        Feature(
            FeatureType.POINT,
            f"Pick {pick.number}",
            setup.site.frame,
            np.array([(pick.x_m, pick.y_m)]),
            {"pick": pick.number, "amplitude_nt": pick.amplitude_nt, "width_m": pick.width_m},
        )
        for pick in progress.measurements.picks
    ]


def _marks(setup: SurveySetup, progress: Progress) -> list[Feature]:
    return [
        Feature(
            FeatureType.POINT,
            f"Mark {number}",
            setup.site.frame,
            setup.site.frame.metres(np.array([mark.at])),
            {"mark": number, "note": mark.note, "observed": _OBSERVED_TEXT[mark.positive]},
        )
        for number, mark in enumerate(progress.marks, 1)
    ]


def _supports(setup: SurveySetup, progress: Progress) -> list[Feature]:
    """Each is at its levelled place."""
    measured, levelled = review_of(setup, progress.measurements).support_rows
    frame = setup.site.frame
    values = zip(measured[:, 2].tolist(), levelled[:, 2].round(4).tolist(), strict=True)
    return [
        Feature(
            FeatureType.POINT, f"Support {number}", frame, place[None], {"value": value, "as_measured": as_measured}
        )
        for number, (place, (as_measured, value)) in enumerate(zip(levelled[:, :2], values, strict=True), 1)
    ]


def _failed(setup: SurveySetup, progress: Progress) -> list[Feature]:
    return [
        Feature(
            FeatureType.ROUTE,
            f"Again {number}",
            setup.site.frame,
            line.points,
            {"line": number, "failed": ", ".join(line.checks)},
        )
        for number, line in enumerate(Review(setup, progress.measurements).failed_lines, 1)
    ]


def _track(setup: SurveySetup, progress: Progress) -> list[Feature]:
    lines = progress.measurements.lines(setup.model.support_m)
    return [
        Feature(FeatureType.TRACK, f"Line {number}", setup.site.frame, line, {"line": number})
        for number, line in enumerate(lines, 1)
    ]
