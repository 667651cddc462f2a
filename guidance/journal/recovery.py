"""Finish a run that was cut off, as a clean stop would have."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from guidance.journal.blocks import read_frames
from guidance.journal.checkpoint import Checkpoint, unpacked
from guidance.journal.records import Step, port_item
from guidance.journal.tables import TRACK, latest_line, lines_of, whole_lines
from guidance.journal.writer import RECORDS, Journal
from guidance.loader.setup import Job
from guidance.sensing.pipeline import Harvest
from guidance.sensing.sensor_input import Intake


def read_steps(folder: Path, offset: int = 0) -> Iterator[Step]:
    return (step for steps in read_frames(folder / RECORDS, offset) for step in steps)


def sensed(intake: Intake, steps: Iterable[Step]) -> Iterator[Harvest]:
    """What the steps of one run measure, up to its end. Routes and models have no bearing on that."""
    for step in steps:
        match step[0]:
            case "bytes" | "port":
                list(intake.receive(port_item(step)))
            case "begin":
                intake.has_begun = True
            case "tick":
                yield intake.take()
            case "start" | "stop":
                break
    yield intake.take(is_last=True)


def recover(journal: Journal, job: Job) -> None:
    """Add to the tables what the records after the checkpoint hold and they do not. It is safe to be cut off again.

    Without a checkpoint that this code and these settings made, the tables stand as they are: the map then lacks the
    support that was in progress, though its readings are in the records.
    """
    checkpoint = Checkpoint.read(journal.folder, journal.rows)
    if checkpoint is None or not checkpoint.intake or (intake := unpacked(checkpoint, job)) is None:
        return
    ahead = {name: journal.rows[name] - count for name, count in checkpoint.rows.items()}
    line = latest_line(whole_lines(journal.folder / TRACK)[: checkpoint.rows[TRACK]])
    for harvest in filter(None, sensed(intake, read_steps(journal.folder, checkpoint.offset))):
        lines = lines_of(harvest, job.site.frame, intake.distance_m, line)
        line += sum(vertex.follows_gap for vertex in harvest.track)
        journal.add_lines({name: new[max(ahead[name], 0) :] for name, new in lines.items()})
        ahead |= {name: ahead[name] - len(new) for name, new in lines.items()}
    journal.line = max(journal.line, line)
    journal.mark(intake.distance_m)
    journal.sync()
