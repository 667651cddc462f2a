"""Fit the targets of a stored survey, for the commands that list, map, count or report them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np

from guidance.cli.running import working
from guidance.journal.reader import read_runs
from guidance.journal.recovery import sense_again
from guidance.journal.tables import read_profile
from guidance.levelling.circumstances import DATED_UNIX_S
from guidance.loader.sensing import build_sensor_input
from guidance.loader.setup import SurveySetup
from guidance.loader.targets import ASSUMED_FIELD, ASSUMED_SEPARATION_M, build_conditions, reading_of
from guidance.sensing.acquisition import FIX_GRADES, Acquisition
from guidance.sensing.measurements import Measurements
from guidance.sensing.profile.rows import PROFILE_VALUE
from guidance.targets.conditions import POSITION_ERRORS_M, Conditions
from guidance.targets.doubts import doubts
from guidance.targets.findings import Findings
from guidance.targets.position_error import measured_position_error_m
from guidance.targets.search import find_targets
from guidance.targets.sightings import sightings_of
from guidance.targets.target import ranked

_LEAST_TOTAL_FIELD_NT = 10_000.0
_MANY_PICKS = 300
_MOST_RTK_ERROR_M = 0.12  # as from a tilted antenna, or a small lag
_LONGEST_UNDATED_S = 3e7  # a time of day, or seconds since a start, stays below a year

log = logging.getLogger(__name__)


def with_stored_profile(setup: SurveySetup, measurements: Measurements) -> Measurements | None:
    """A journal's measurements with their profile; None if anomalies are not picked, or it has no whole one."""
    journal = setup.config.sections.journal
    if journal is None or not setup.config.conditioning.pick_nt:
        return None
    whole = replace(measurements, profile=read_profile(journal.dir, setup.site.frame))
    return whole if len(whole.profile) and whole.has_whole_profile else None


def stored_findings(setup: SurveySetup, measurements: Measurements) -> Findings | None:
    """The findings of a journal; None if anomalies are not picked, or it has no whole profile."""
    whole = with_stored_profile(setup, measurements)
    return None if whole is None else findings_of(setup, whole)


def sensed_again(setup: SurveySetup, folder: Path) -> Measurements:
    """What the sensors' recorded bytes give under the present settings."""
    setup = setup.rehearsed()
    batches: list[Measurements] = []
    for start, run_records in read_runs(folder):
        sensors = build_sensor_input(setup, start.magnetometer_format, Measurements.joined(batches).picks, 0.0)
        batches += filter(None, sense_again(sensors, run_records))
    return Measurements.joined(batches)


def findings_of(setup: SurveySetup, measurements: Measurements) -> Findings:
    """Fit dipoles to the picks of measurements that have their profile."""
    profile, picks = measurements.profile, measurements.picks
    conditions = build_conditions(setup.config, setup.site, _day(measurements.acquisitions))
    notes = _assumptions(setup, measurements)
    if len(picks) > _MANY_PICKS:
        log.info("%d picks may take minutes to fit; a higher pick_nt in [conditioning] gives fewer", len(picks))
    with working(f"fitting dipoles to {len(picks):,} picks"):
        if not setup.config.targets.position_error_m:
            error_m, is_known = _position_error_m(conditions, measurements)
            conditions = replace(conditions, position_error_m=error_m)
            if picks and not is_known:
                notes.append(
                    f"nothing shows how good the positions are, so each pass is taken to be within {error_m:g} m; "
                    "give position_error_m in [targets]"
                )
        targets = find_targets(conditions, profile, picks)
    notes += doubts(targets, setup.site.area)
    return Findings(conditions, ranked(targets), sightings_of(conditions, profile), notes)


def _position_error_m(conditions: Conditions, measurements: Measurements) -> tuple[float, bool]:
    """The error of a pass's position, and whether anything shows it.

    It goes by the usual grade of the fixes, or is more if the anomalies show that. Fixed RTK is never doubted by much.
    """
    grade = int(np.median([row.fix_grade for row in measurements.acquisitions] or [0]))
    measured_m = measured_position_error_m(conditions, measurements.profile, measurements.picks)
    if measured_m is None:
        return POSITION_ERRORS_M[grade], FIX_GRADES[grade] != "unknown"
    if FIX_GRADES[grade] == "rtk-fixed":
        return min(measured_m, _MOST_RTK_ERROR_M), True
    return (measured_m if FIX_GRADES[grade] == "unknown" else max(measured_m, POSITION_ERRORS_M[grade])), True


def _day(acquisitions: Sequence[Acquisition]) -> date:
    """The day in the middle of the survey; today, if its times have no date."""
    times_s = [row.unix_s for row in acquisitions if _LONGEST_UNDATED_S < row.unix_s < DATED_UNIX_S[1]]
    return (datetime.fromtimestamp(float(np.median(times_s)), UTC) if times_s else datetime.now(UTC)).date()


def _assumptions(setup: SurveySetup, measurements: Measurements) -> list[str]:
    """What the fits take for granted, because the survey file does not say."""
    config = setup.config
    settings = config.targets
    magnetometer = config.sections.magnetometer
    values = measurements.profile[:, PROFILE_VALUE]
    notes = []
    if settings.inclination_deg is None and not setup.site.frame.is_georeferenced:
        notes.append(
            f"a local grid has no IGRF, so the main field is taken to dip by {ASSUMED_FIELD.inclination_deg:g} degrees "
            "towards +y; give inclination_deg and declination_deg in [targets]"
        )
    if reading_of(config) != "field":
        if not (settings.separation_m or (magnetometer and magnetometer.separation_m)):
            notes.append(
                f"the two sensors are taken to be {ASSUMED_SEPARATION_M:g} m apart; give separation_m in [targets]"
            )
    elif not settings.reading and len(values) and abs(np.median(values)) < _LEAST_TOTAL_FIELD_NT:
        notes.append("the readings are taken to be a total-field anomaly; for a gradient, give reading in [targets]")
    if not (settings.height_m or settings.height_from):
        notes.append("the sensor's height is not known, so no target has a depth; give height_m in [targets]")
    return notes
