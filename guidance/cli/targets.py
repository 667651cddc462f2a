"""`guidance targets`: the dig list, from the journal or from a table of readings."""

import logging
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from guidance.cli.condition import conditioned_readings, looks_like_gradient, read_checked
from guidance.cli.findings import findings_of, sensed_again, with_stored_profile
from guidance.cli.maps import seen_keys
from guidance.cli.running import check_output, show, working
from guidance.cli.stored import stored_progress, survey_inputs
from guidance.loader.setup import SurveySetup
from guidance.loader.targets import reading_of
from guidance.operator.exports.dig_list import COLUMNS, dig_list
from guidance.operator.exports.features import SUFFIXES, writer_for
from guidance.sensing.measurements import Measurements
from guidance.targets.findings import Findings
from guidance.targets.seeds import SeedResult, check_seeds
from guidance.targets.target import Status
from guidance.util.errors import InputError
from guidance.util.text import write_text

_ENOUGH_SEEN = 0.99  # of the site
_LEAST_PICK_NT = 1.0  # where the survey file gives no threshold, and the noise sets it

log = logging.getLogger(__name__)


def targets(options: Namespace) -> None:
    """Write the dig list in the format that the output's ending names, and show what it holds."""
    setup = SurveySetup.load(options.survey)
    check_output(options.out, options.readings, options.survey, *survey_inputs(setup), suffixes=SUFFIXES)
    writer_for(options.out, setup.site.frame)  # these two raise before the slow work
    seeds = setup.inputs.read_seeds()
    if not setup.config.conditioning.pick_nt:
        least = f"{_LEAST_PICK_NT:g} {setup.config.unit}"
        log.info("with no pick_nt or smallest object, a peak of 5 times the noise and %s is a pick", least)
        setup = setup.picking_by_noise(_LEAST_PICK_NT)
    if options.readings:
        readings = read_checked(setup, options.readings, options.column, options.second_column)
        setup = with_reading(setup, readings.title, options.second_column)
        measurements = conditioned_readings(setup, readings).measurements
    elif options.second_column or options.column != "value":
        raise InputError("--column and --second-column are for a table of readings; name one after the survey file")
    else:
        measurements = _from_journal(setup)

    findings = findings_of(setup, measurements)
    for assumption in findings.assumptions:
        log.warning(assumption)
    write_dig_list(setup, findings, options.out)
    results = check_seeds(seeds, findings.targets, setup.config.targets.seed_within_m)
    seen = seen_keys(setup, findings)
    _warn_of_what_is_unseen(setup, findings, seen)
    show(_summary(findings, len(measurements.picks)) | seen | _seed_summary(results), options.json)


def write_dig_list(setup: SurveySetup, findings: Findings, out: Path) -> None:
    """Write the ranked targets."""
    frame = setup.site.frame
    write_text(out, writer_for(out, frame, COLUMNS)(dig_list(findings.targets, frame)))
    log.info("%s: written. A target is an anomaly's source, and not an identified item", out)


def with_reading(setup: SurveySetup, title: str, second_column: str | None) -> SurveySetup:
    """The survey, told that its readings are gradients if the table's columns show that."""
    settings = setup.config.targets
    if second_column and settings.reading == "field":
        raise InputError(f'{setup.config.path}: [targets] reading: "field" does not go with --second-column')
    is_unsaid = settings.reading is None and reading_of(setup.config) == "field"
    if not (is_unsaid and looks_like_gradient(title, second_column)):
        return setup
    log.info("the readings are taken to be a vertical gradient of the total field")
    return setup.with_sections(targets=settings.model_copy(update={"reading": "gradient"}))


def _from_journal(setup: SurveySetup) -> Measurements:
    """The journal's picks and profile. Where it has no whole profile, both are made again from its records."""
    folder = setup.config.need(setup.config.sections.journal, "[journal], or a table of readings,").dir
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no journal here; run the survey, or name a table of readings")
    if stored := with_stored_profile(setup, stored_progress(setup).measurements):
        return stored
    with working("picking anomalies from the journal's records"):
        measurements = sensed_again(setup, folder)
    if not len(measurements.profile):
        raise InputError(
            f"{folder}: holds no readings to fit; if it was made from a table, name that table after the survey file"
        )
    log.info("the journal has no whole profile, so picks are made afresh, and their numbers are not its own")
    return measurements


def _warn_of_what_is_unseen(setup: SurveySetup, findings: Findings, seen: dict[str, float]) -> None:
    """A short list must not pass for a clean site."""
    extent_m = np.hypot(*np.ptp(findings.sightings[:, :2], axis=0)) if len(findings.sightings) else 0.0
    if extent_m < findings.conditions.window_m / 2:
        log.warning("there is too little track to pick from: a line should be %g m long", findings.conditions.window_m)
    elif not findings.targets:
        log.warning("nothing passed %.3g %s; check the readings' unit", findings.usual_threshold_nt, setup.config.unit)
    if seen and seen["smallest_seen_share"] < _ENOUGH_SEEN:
        log.warning(
            "the smallest object could have been missed on %.0f%% of the site: at this noise its swath is %.1f m",
            100 * (1 - seen["smallest_seen_share"]),
            seen["swath_m"],
        )


def _summary(findings: Findings, picks: int) -> dict[str, Any]:
    counts = Counter(target.status for target in findings.targets)
    conditions = findings.conditions
    return {
        "picks": picks,
        "targets": len(findings.targets),
        **{status.name.lower(): counts[status] for status in Status},
        "threshold_nt": findings.usual_threshold_nt,
        "inclination_deg": conditions.main_field.inclination_deg,
        "declination_deg": conditions.main_field.declination_deg,
        "position_error_m": conditions.position_error_m,
    }


def _seed_summary(results: list[SeedResult]) -> dict[str, Any]:
    if not results:
        return {}
    offsets_m = [result.offset_m or 0.0 for result in results if result.is_found]
    depths_m = [result.depth_offset_m for result in results if result.depth_offset_m is not None]
    return {
        "seeds": len(results),
        "seeds_found": len(offsets_m),
        "greatest_seed_offset_m": round(max(offsets_m), 2) if offsets_m else None,
        "greatest_seed_depth_offset_m": round(max(map(abs, depths_m)), 2) if depths_m else None,
        "seeds_found_by_poor_fit": [result.seed.name for result in results if result.is_by_poor_fit],
        "seeds_missed": [result.seed.name for result in results if not result.is_found],
    }
