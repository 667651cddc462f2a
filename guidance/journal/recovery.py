"""Finish a run that was cut off, as a clean stop would have."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from guidance.journal.blocks import read_frames
from guidance.journal.checkpoint import Checkpoint, unpacked
from guidance.journal.records import Step, port_item
from guidance.journal.tables import TRACK, latest_line, lines_of, whole_lines
from guidance.journal.writer import RECORDS, Journal
from guidance.loader.setup import SurveySetup
from guidance.sensing.pipeline import Measurements
from guidance.sensing.sensor_input import SensorInput


def read_steps(folder: Path, offset: int = 0) -> Iterator[Step]:
    return (step for steps in read_frames(folder / RECORDS, offset) for step in steps)


def sensed(sensors: SensorInput, steps: Iterable[Step]) -> Iterator[Measurements]:
    """What the steps of one run measure, up to its end. Routes and models have no bearing on that."""
    for step in steps:
        match step[0]:
            case "bytes" | "port":
                list(sensors.receive(port_item(step)))
            case "begin":
                sensors.has_begun = True
            case "tick":
                yield sensors.take()
            case "start" | "stop":
                break
    yield sensors.take(is_last=True)


def recover(journal: Journal, setup: SurveySetup) -> None:
    """Add to the tables what the records after the checkpoint hold and they do not. It is safe to be cut off again.

    Without a checkpoint that this code and these settings made, the tables stand as they are: the map then lacks the
    support that was in progress, though its readings are in the records.
    """
    checkpoint = Checkpoint.read(journal.folder, journal.rows)
    if checkpoint is None or not checkpoint.sensors or (sensors := unpacked(checkpoint, setup)) is None:
        return
    ahead = {name: journal.rows[name] - count for name, count in checkpoint.rows.items()}
    line = latest_line(whole_lines(journal.folder / TRACK)[: checkpoint.rows[TRACK]])
    for measurements in filter(None, sensed(sensors, read_steps(journal.folder, checkpoint.offset))):
        lines = lines_of(measurements, setup.site.frame, sensors.distance_m, line)
        line += sum(vertex.follows_gap for vertex in measurements.track)
        journal.add_lines({name: new[max(ahead[name], 0) :] for name, new in lines.items()})
        ahead |= {name: ahead[name] - len(new) for name, new in lines.items()}
    journal.line = max(journal.line, line)
    journal.mark(sensors.distance_m)
    journal.sync()
