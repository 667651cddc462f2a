"""Take a journal's steps again: all of them, to reproduce its runs, or only the sensors' bytes, to reprocess them."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from drivers.magnetometer import LineFormat
from guidance.journal import records
from guidance.journal.recovery import read_steps, sensed
from guidance.journal.run import RecordedRun
from guidance.journal.tables import read_journal
from guidance.journal.writer import Journal
from guidance.loader.refits import build_refitter
from guidance.loader.sensing import build_sensor_input
from guidance.loader.setup import SurveySetup
from guidance.mapping.refit import RefitRequest
from guidance.protocol.outbox import Message
from guidance.protocol.share import ShareMessage
from guidance.sensing.pipeline import Measurements

Keep = Callable[[Measurements], None]  # is shown each harvest, with its readings
Hear = Callable[[Message], None]


def runs(folder: Path) -> Iterator[tuple[records.Step, Iterator[records.Step]]]:
    """Each run's start, and its other steps."""
    starts = 0

    def number(step: records.Step) -> int:
        nonlocal starts
        starts += bool(step[0] == "start")
        return starts

    groups = (group for at, group in itertools.groupby(read_steps(folder), number) if at)
    return ((next(group), group) for group in groups)


def reproduce(
    setup: SurveySetup,
    source: Path,
    out: Journal,
    keep: Keep | None = None,
    hear: Hear | None = None,
    only_events: bool = True,
) -> tuple[int, int]:
    """Returns how many of the recorded states were compared with the replay's, and how many differed."""
    compared = differing = 0
    for start, rest in runs(source):
        out.sync()
        run, now_s, refit_request = (
            RecordedRun(setup, records.format_of(start[2]["line_format"]), out, is_recorded=False),
            start[1],
            None,
        )
        run.start(now_s, start[2]["unix_s"])
        run.survey.pipeline.keeps_readings, run.survey.outbox.wants_only_events = keep is not None, only_events
        for step in itertools.takewhile(lambda it: it[0] != "stop", rest):
            now_s = step[1]
            if step[0] == "state":
                compared, differing = compared + 1, differing + (not np.allclose(step[2], run.state(), 1e-6, 0.01))
                out.sync()
            refit_request = _take(run, setup, step, keep, refit_request)
            for message in run.messages():
                if hear:
                    hear(message)
        measurements = run.stop(now_s)
        if keep:
            keep(measurements)
    return compared, differing


def _take(
    run: RecordedRun, setup: SurveySetup, step: records.Step, keep: Keep | None, refit_request: RefitRequest | None
) -> RefitRequest | None:
    """Returns the lesson that awaits its study."""
    now_s = step[1]
    match step[0]:
        case "bytes" | "port":
            run.receive(records.port_item(step), now_s)
        case "tick":
            measurements, _, asked = run.tick(now_s)
            if keep:
                keep(measurements)
            return asked or refit_request
        case "plan":
            run.answer(records.plan_of(step), now_s)
        case "study" if refit_request:
            run.learn(records.refit_result_of(step, build_refitter(setup), refit_request), now_s)
            return None
        case "share":
            run.hear(ShareMessage.model_validate(step[2]), now_s)
        case "command":
            run.obey(records.command_of(step), now_s)
    return refit_request


def reprocess(
    setup: SurveySetup, line_format: LineFormat | None, source: Path, out: Journal, keep: Keep | None
) -> None:
    """With no `line_format`, each run's own is used.

    What the operator said and saw, and what the fleet shared, is carried over.
    """
    for start, rest in runs(source):
        out.sync()
        progress = read_journal(out.folder, setup.site)
        form = line_format or records.format_of(start[2]["line_format"])
        sensors = build_sensor_input(setup, form, progress.measurements.picks, progress.distance_m)
        sensors.pipeline.keeps_readings = keep is not None
        for measurements in sensed(sensors, rest):
            if keep:
                keep(measurements)
            if measurements:
                out.add(measurements, sensors.distance_m)
                out.sync()
        out.mark(sensors.distance_m)
    said = read_journal(source, setup.site)
    out.add(Measurements(observations=said.measurements.observations, shared=said.measurements.shared), 0.0)
    for command in said.commands:
        out.add_command(command)
