"""`guidance condition`."""

import cmath
import logging
import math
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from guidance.cli.running import check_output, show
from guidance.cli.stored import survey_inputs
from guidance.journal.tables import HEADERS, PICKS, SUPPORTS, TRACK, lines_of
from guidance.loader.sensing import build_pipeline
from guidance.loader.setup import SurveySetup
from guidance.sensing.pipeline import Measurements, ReadingPipeline
from guidance.site.tables import Labels, Parsers, unix_s
from guidance.util.arrays import Floats, norms
from guidance.util.errors import InputError
from guidance.util.text import write_text

_TABLES = SUPPORTS, PICKS, TRACK
_BATCH_ROWS = 32  # few beside the fixes that the chain keeps
_GAP_STEPS = 10  # a step so many times the usual one begins a new line

log = logging.getLogger(__name__)


def condition(options: Namespace) -> None:
    """Pass a table of readings, in the order in which they were taken, through what the daemon does to its own."""
    setup, folder = SurveySetup.load(options.survey), options.out
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror})") from error
    for name in _TABLES:
        if (folder / name).exists():
            check_output(folder / name, options.readings, *survey_inputs(setup), remedy="remove it first, if it can go")
    parsers: Parsers = {"time": unix_s, "line": Labels()}
    rows = setup.inputs.read_table(options.readings, options.column, optional=["time", "line"], parsers=parsers)
    if len(rows) < 2:
        raise InputError(f"{options.readings}: needs at least two rows")
    if np.isnan(rows[0, 3]):
        if setup.config.conditioning.lag_s or setup.config.conditioning.base_station:
            raise InputError(f"{options.readings}: needs a time column, for lag_s or base_station in [conditioning]")
        rows[:, 3] = np.arange(len(rows))
    if (is_back := np.diff(rows[:, 3]) < 0).any():
        raise InputError(f"{options.readings}, data row {is_back.argmax() + 2}: time goes backwards; sort the rows")

    pipeline, whole = build_pipeline(setup, []), Measurements()
    if station := pipeline.base_station:
        missed = sum(not station.change_nt(time_s)[1] for time_s in rows[:, 3].tolist())
        if missed == len(rows):
            raise InputError(
                f"{setup.config.conditioning.base_station}: has no record near the time of any of the readings"
            )
        if missed:
            log.warning("the base station has no record near the times of %d readings", missed)
    for measurements in _batches(pipeline, rows):
        whole.supports += measurements.supports
        whole.track += measurements.track
        whole.picks += measurements.picks
    whole.picks = list({pick.number: pick for pick in whole.picks}.values())
    lines = lines_of(whole, setup.site.frame, 0.0, 0)
    for name in _TABLES:
        write_text(folder / name, HEADERS[name].decode() + "".join(lines[name]))
    counts = {"readings": len(rows), "spikes": pipeline.despiker.dropped, "supports": len(whole.supports)}
    show(counts | {"picks": len(whole.picks) if setup.config.conditioning.pick_nt else None}, options.json)


def _batches(pipeline: ReadingPipeline, rows: Floats) -> Iterator[Measurements]:
    """Each row, of x, y, value, time and line, is both a fix and a reading. Its direction is that of the track."""
    steps_m = norms(np.diff(rows[:, :2], axis=0))
    usual_m = float(np.median(steps_m[steps_m > 0])) if steps_m.any() else math.inf
    begins = (steps_m > _GAP_STEPS * usual_m) | (np.diff(np.nan_to_num(rows[:, 4])) != 0)
    for line in np.split(rows, np.flatnonzero(begins) + 1):
        places, order = line[:, 0] + 1j * line[:, 1], np.arange(len(line))
        ways = places[np.minimum(order + 2, len(line) - 1)] - places[np.maximum(order - 2, 0)]
        for first in range(0, len(line), _BATCH_ROWS):
            batch = line[first : first + _BATCH_ROWS]
            for at, (x_m, y_m, _, time_s, _) in enumerate(batch.tolist(), first):
                pipeline.add_fix(time_s, x_m, y_m, cmath.phase(ways[at]) if ways[at] else math.nan, time_s, not at)
            pipeline.add_readings(batch[:, 3], batch[:, 2].tolist(), not first)
            yield pipeline.take()
    yield pipeline.take(is_last=True)
