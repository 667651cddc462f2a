"""`guidance replay`."""

import contextlib
import logging
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from guidance.cli.running import check_output, show
from guidance.cli.stored import survey_inputs
from guidance.journal.digest import settings_digest
from guidance.journal.replay import Keep, reprocess, reproduce, runs
from guidance.journal.tables import check_site, read_journal
from guidance.journal.writer import RECORDS, Journal, check_format
from guidance.loader.setup import SurveySetup
from guidance.protocol.outbox import Message
from guidance.sensing.conditioning.diurnal import DAY_S
from guidance.sensing.pipeline import Measurements
from guidance.site.frame import Frame
from guidance.util.errors import InputError

log = logging.getLogger(__name__)


def replay(options: Namespace) -> None:
    """With the settings that the journal was made with, its runs are reproduced. With others, it is reprocessed."""
    setup = SurveySetup.load(options.survey)
    source = options.journal or setup.config.need(setup.config.sections.journal, "[journal]").dir
    check_format(source)
    check_site(source, setup.site)
    if not (settings := [start[2]["settings"] for start, _ in runs(source)]):
        raise InputError(f"{source / RECORDS}: holds no recorded run; `guidance map` needs only the journal's tables")
    if options.out and options.out.exists() and (not options.out.is_dir() or any(options.out.iterdir())):
        raise InputError(f"{options.out}: is not empty; give --out a new folder")
    if options.readings:
        check_output(options.readings, *survey_inputs(setup), suffixes=(".csv", ".xyz"))
    is_same = set(settings) == {settings_digest(setup)} and not options.reprocess
    result: dict[str, Any] = {"mode": "reproduced" if is_same else "reprocessed", "runs": len(settings)}
    with contextlib.ExitStack() as stack:
        folder = options.out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        keep = stack.enter_context(_export(options.readings, setup.site.frame)) if options.readings else None
        with Journal(folder, setup.site, is_durable=False) as out:
            if is_same:
                result["states_compared"], result["states_differing"] = reproduce(setup, source, out, keep, _log_event)
            else:
                magnetometer = setup.config.sections.magnetometer if not _is_rehearsal(source) else None
                reprocess(setup, magnetometer.line_format() if magnetometer else None, source, out, keep)
        if out.problem:
            raise InputError(out.problem.partition(";")[0])
        progress = read_journal(folder, setup.site)
    if not progress.measurements.supports:
        log.warning("no reading was both usable and on the site; check [magnetometer] and the boundary")
    counts = {"supports": len(progress.measurements.supports), "picks": len(progress.measurements.picks)}
    show(result | counts | {"distance_m": progress.distance_m}, options.json)


def _is_rehearsal(folder: Path) -> bool:
    """`guidance-sim drive` sends plain lines, whatever instrument the survey file names, and has no clock."""
    return not next(runs(folder))[0][2]["unix_s"]


def _log_event(message: Message) -> None:
    if message.topic == "event":
        log.info("%s: %s", message.body["kind"], message.body["text"])


@contextlib.contextmanager
def _export(path: Path, frame: Frame) -> Iterator[Keep]:
    """Positioned readings as CSV, or as Geosoft XYZ, where each unbroken stretch is a numbered line."""
    is_xyz, line = path.suffix.lower() == ".xyz", 0

    def keep(measurements: Measurements) -> None:
        nonlocal line
        points = np.reshape([reading[:2] for reading in measurements.readings], (-1, 2))
        places = np.hstack([frame.lon_lat(points), frame.to_table(points)]).tolist() if len(points) else []
        for (lon, lat, x, y), reading in zip(places, measurements.readings, strict=True):
            if reading.follows_gap or not line:
                line += 1
                file.write(f"Line {line}\n" if is_xyz else "")
            day, time = datetime.fromtimestamp(reading.unix_s, UTC).isoformat("T", "milliseconds")[:-6].split("T")
            is_dated, cells = reading.unix_s > 2 * DAY_S, f"{lon:.9f} {lat:.9f} {x:.12g} {y:.12g} {reading.value:.10g}"
            if is_xyz:
                file.write(f"{cells} {day.replace('-', '/') if is_dated else '*'} {time}\n")
            else:
                file.write(f"{cells.replace(' ', ',')},{f'{day}T' * is_dated}{time},{line}\n")

    try:
        with path.open("w") as file:
            file.write("/ lon lat x y value date time\n" if is_xyz else "lon,lat,x,y,value,time,line\n")
            yield keep
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error
