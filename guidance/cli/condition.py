"""`guidance condition`: pass a table of readings through what the daemon does to its own."""

import cmath
import logging
import math
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from guidance.cli.running import check_output, show, working
from guidance.cli.stored import review_of, survey_inputs
from guidance.journal.tables import ACQUISITION, PICKS, PROFILE, SUPPORTS, TRACK, header_of, lines_of, read_journal
from guidance.kriging.roughness import SUPPORTS_PER_GAP, line_gap_m
from guidance.loader.sensing import build_pipeline
from guidance.loader.setup import SurveySetup
from guidance.sensing.conditioning.diurnal import BaseStation
from guidance.sensing.measurements import Measurements
from guidance.sensing.pipeline import ReadingPipeline
from guidance.site.readings import Readings
from guidance.site.table.times import Clock
from guidance.util.arrays import Floats, Ints, norms
from guidance.util.errors import InputError
from guidance.util.text import write_text

TABLES = SUPPORTS, PICKS, TRACK, ACQUISITION, PROFILE
_BATCH_ROWS = 32  # few beside the fixes that the pipeline keeps
_NEARLY_ZERO_S = 1e-9  # the pipeline takes a time of 0 to be unknown
_GAP_STEPS = 10  # a step so many times the usual one begins a new line
_DIRECTION_ROWS = 2  # the direction at a row is taken from so many rows before it to so many after

log = logging.getLogger(__name__)


class Conditioned(NamedTuple):
    """What a table of readings gives."""

    measurements: Measurements
    counts: dict[str, Any]


def condition(options: Namespace) -> None:
    """Write the supports, picks and track that a table of readings gives, and show their counts and their review."""
    setup = SurveySetup.load(options.survey)
    counts = write_tables(setup, options.readings, options.out, options.column, options.second_column)
    written = read_journal(options.out, setup.site).measurements  # rounded as `map` will find them
    show(counts | review_of(setup, written).summary(options.json), options.json)


def write_tables(
    setup: SurveySetup, path: Path, folder: Path, column: str, second_column: str | None
) -> dict[str, Any]:
    """Condition the readings in a file, write the journal's tables into a folder, and return their counts."""
    _prepare_folder(folder, path, setup)
    measurements, counts = conditioned(setup, path, column, second_column)
    write_measurements(setup, measurements, folder)
    return counts


def write_measurements(setup: SurveySetup, measurements: Measurements, folder: Path) -> None:
    """Write the journal's tables into a folder, in place of any that are there."""
    lines = lines_of(measurements, setup.site.frame, 0.0, 0)
    for name in TABLES:
        write_text(folder / name, header_of(name, setup.site.frame).decode() + "".join(lines[name]))


def looks_like_gradient(column: str, second_column: str | None) -> bool:
    """Whether a table's readings are the difference between two sensors, by the titles of its columns."""
    return bool(second_column) or "grad" in column.lower()


def conditioned(setup: SurveySetup, path: Path, column: str, second_column: str | None) -> Conditioned:
    """Condition the readings in a file."""
    return conditioned_readings(setup, read_checked(setup, path, column, second_column))


def conditioned_readings(setup: SurveySetup, readings: Readings) -> Conditioned:
    """Condition what `read_checked` gave."""
    support_m = _support_m(setup, readings)
    pipeline = build_pipeline(setup, [], can_wait=False, support_m=support_m)
    if pipeline.base_station:
        readings = _on_clock_of(pipeline.base_station, readings, setup)

    with working(f"conditioning {len(readings.values):,} readings"):
        whole = measure(pipeline, readings)

    counts = {
        "readings": len(readings.values),
        "spikes": pipeline.despiker.dropped,
        "supports": len(whole.supports),
        "support_m": support_m,
        "picks": len(whole.picks) if setup.config.conditioning.pick_nt else None,
    }
    return Conditioned(whole, counts)


def _support_m(setup: SurveySetup, readings: Readings) -> float:
    """For a field whose model is to be learned, a share of the gap between the table's own lines."""
    settings = setup.config.model
    is_free = settings.is_learned and not (settings.support_m or settings.range_m)
    gap_m = line_gap_m(readings.points) if is_free and setup.config.conditioning.support_value == "mean" else None
    return setup.model.support_m if gap_m is None else gap_m / SUPPORTS_PER_GAP


def make_folder(folder: Path) -> None:
    """Make a folder for the tables, unless it is there. Raises InputError."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror})") from error


def _prepare_folder(folder: Path, readings_path: Path, setup: SurveySetup) -> None:
    """Make the output folder. Raises InputError if a table there is one that must not be overwritten."""
    make_folder(folder)
    for name in TABLES:
        if (folder / name).exists():
            check_output(folder / name, readings_path, *survey_inputs(setup), remedy="remove it first, if it can go")


def read_checked(setup: SurveySetup, path: Path, column: str, second_column: str | None) -> Readings:
    """Read the table, and say what was assumed. Raises InputError if it lacks what the survey file needs."""
    with working(f"reading {path}"):
        readings = setup.inputs.read_readings(path, column, second_column)
    if len(readings.values) < 2:
        raise InputError(f"{path}: needs at least two rows")
    for note in readings.notes:
        log.warning("%s: %s", path, note)

    if readings.heights_m is not None and not (readings.heights_m > 0).any():
        raise InputError(
            f"{path}: has no heights in a column {setup.config.targets.height_column}; "
            "name it as height_column in [targets], or remove height_from"
        )
    conditioning = setup.config.conditioning
    if readings.clock is None and (conditioning.lag_s or conditioning.base_station):
        cause = (
            f", {readings.time_fault}; times are needed"
            if readings.time_fault
            else ": needs a time column (name it with columns in [site]),"
        )
        raise InputError(f"{path}{cause} for lag_s or base_station in [conditioning]")
    if readings.clock is Clock.ELAPSED and conditioning.base_station:
        raise InputError(f"{path}: its times are bare seconds; base_station in [conditioning] needs the time of day")
    if readings.time_fault:
        log.warning("%s, %s; so its times are not used", path, readings.time_fault)
    elif readings.clock is None and setup.spec.is_levelled:
        log.warning("%s has no time column, so it cannot be levelled", path)
    return _as_gradients(readings, setup, second_column)


def _as_gradients(readings: Readings, setup: SurveySetup, second_column: str | None) -> Readings:
    """The difference between two sensors, over the separation that the survey file gives them."""
    magnetometer = setup.config.sections.magnetometer
    if not second_column:
        if magnetometer and magnetometer.second_column:
            log.warning("second_column is for the serial port; name a table's second sensor with --second-column")
        return readings
    if setup.config.conditioning.base_station:
        raise InputError(f"{setup.config.path}: a gradient has no daily change; remove base_station")
    if magnetometer and magnetometer.separation_m:
        return replace(readings, values=readings.values / magnetometer.separation_m)
    if not setup.config.targets.separation_m:
        log.warning("with no separation_m in [magnetometer], a reading is the difference between the sensors, in nT")
    return readings


def _on_clock_of(station: BaseStation, readings: Readings, setup: SurveySetup) -> Readings:
    """The readings, on the station's day if they have no date. Raises InputError if it has no record near any."""
    path = setup.config.conditioning.base_station
    if station.warning:
        log.warning(station.warning)
    if readings.clock is Clock.TIME_OF_DAY and station.is_dated:
        midnights_unix_s = station.midnights_unix_s(readings.times_s)
        if len(midnights_unix_s) > 1:
            raise InputError(f"{path}: spans several days, and the readings have no date; give them a date column")
        if midnights_unix_s:
            log.warning("the readings have no date, so they are taken to be of the base station's day")
            readings = replace(readings, times_s=readings.times_s + midnights_unix_s[0], clock=Clock.DATED)
    if not any(has_record for _, has_record in map(station.change_nt, readings.times_s.tolist())):
        raise InputError(
            f"{path}: has no record near the time of any of the readings; it spans {_span(station.times_unix_s)}, "
            f"and they span {_span(readings.times_s)}; check the dates, and that both are in UTC or name their zone"
        )
    if missed := int((~station.covers(readings.times_s)).sum()):
        log.warning("the base station has no record near the times of %d readings", missed)
    return readings


def _span(times_unix_s: Floats) -> str:
    first, last = (datetime.fromtimestamp(time_s, UTC) for time_s in times_unix_s[[0, -1]])
    form = "%Y-%m-%d %H:%M" if first.year > 1970 else "%H:%M"
    return f"{first:{form}} to {last:{form}}"


def measure(pipeline: ReadingPipeline, readings: Readings) -> Measurements:
    """All that a pipeline makes of a table of readings."""
    return Measurements.joined(_batches(pipeline, readings))


def _batches(pipeline: ReadingPipeline, readings: Readings) -> Iterator[Measurements]:
    """Feed the pipeline each row, as both a fix and a reading, and yield what comes out."""
    for line in _lines(readings):
        points = readings.points[line]
        times_s = readings.times_s[line]
        values = readings.values[line]
        angles_rad = _directions_rad(points)
        heights_m = None if readings.heights_m is None else readings.heights_m[line].tolist()
        for first in range(0, len(line), _BATCH_ROWS):
            batch = slice(first, first + _BATCH_ROWS)
            fixes = zip(times_s[batch].tolist(), points[batch].tolist(), strict=True)
            for index, (time_s, (x_m, y_m)) in enumerate(fixes, first):
                unix_s = (time_s or _NEARLY_ZERO_S) if readings.clock else 0.0
                if pipeline.heights and heights_m and heights_m[index] > 0:
                    pipeline.heights.add_sounding(time_s, heights_m[index])
                pipeline.add_fix(time_s, x_m, y_m, angles_rad[index], unix_s, follows_gap=index == 0)
            pipeline.add_readings(times_s[batch], values[batch].tolist(), follows_gap=first == 0)
            yield pipeline.take()
    yield pipeline.take(is_last=True)


def _lines(readings: Readings) -> list[Ints]:
    """The row numbers of each line. A line begins where the line column changes, and after an unusually long step."""
    steps_m = norms(np.diff(readings.points, axis=0))
    usual_m = float(np.median(steps_m[steps_m > 0])) if steps_m.any() else math.inf
    is_gap = (steps_m > _GAP_STEPS * usual_m) | (np.diff(readings.line_numbers) != 0)
    return np.split(np.arange(len(readings.points)), np.flatnonzero(is_gap) + 1)


def _directions_rad(points: Floats) -> list[float]:
    """The direction of a line at each of its points; NaN where it does not move."""
    places = points[:, 0] + 1j * points[:, 1]
    indices = np.arange(len(places))
    ahead = places[np.minimum(indices + _DIRECTION_ROWS, len(places) - 1)]
    behind = places[np.maximum(indices - _DIRECTION_ROWS, 0)]
    return [cmath.phase(chord) if chord else math.nan for chord in (ahead - behind).tolist()]
