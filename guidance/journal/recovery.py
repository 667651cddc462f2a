"""Finish a run that was cut off, as a clean stop would have."""

from collections.abc import Iterable, Iterator

from guidance.journal import records
from guidance.journal.checkpoint import Checkpoint, unpacked
from guidance.journal.reader import read_records
from guidance.journal.tables import TRACK, latest_line, lines_of, whole_lines
from guidance.journal.writer import Journal
from guidance.loader.setup import SurveySetup
from guidance.sensing.measurements import Measurements
from guidance.sensing.sensor_input import SensorInput


def sense_again(sensors: SensorInput, run_records: Iterable[records.Record]) -> Iterator[Measurements]:
    """Pass the sensors' bytes of one run through the sensing alone. Routes and models have no bearing on that.

    The base station stays as `sensors` has it, from its file as that is now.
    """
    for record in run_records:
        match record:
            case records.Received():
                sensors.receive(record.item)
            case records.Tick():
                yield sensors.take()
            case records.Begun():
                sensors.has_begun = True
            case records.Start() | records.Stop():
                break
    yield sensors.take(is_last=True)


def recover(journal: Journal, setup: SurveySetup) -> None:
    """Add to the tables what the records after the checkpoint hold and they do not. It is safe to be cut off again.

    Without a checkpoint that this version and these settings made, the tables stand as they are. The map then lacks
    the support that was in progress, though its readings are in the records.
    """
    checkpoint = Checkpoint.read(journal.folder, journal.rows)
    if checkpoint is None or checkpoint.rows.keys() != journal.rows.keys():
        return
    sensors = unpacked(checkpoint, setup)
    if sensors is None:
        return
    already_written = {name: journal.rows[name] - count for name, count in checkpoint.rows.items()}
    track_line = latest_line(whole_lines(journal.folder / TRACK)[: checkpoint.rows[TRACK]])
    for measurements in filter(None, sense_again(sensors, read_records(journal.folder, checkpoint.offset))):
        tables = lines_of(measurements, setup.site.frame, sensors.distance_m, track_line)
        track_line += sum(vertex.follows_gap for vertex in measurements.track)
        journal.add_lines({name: lines[max(already_written[name], 0) :] for name, lines in tables.items()})
        for name, lines in tables.items():
            already_written[name] -= len(lines)
    journal.track_line = max(journal.track_line, track_line)
    journal.checkpoint(sensors.distance_m)
    journal.sync()
