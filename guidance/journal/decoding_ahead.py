"""Decode a run's recorded bytes in a second process, while this one replays what they say.

Decoding is a third of the work of a replay, and depends on nothing but the bytes. So a forked copy of this process
passes the same records through the same decoders, and sends what each chunk gave.
"""

import contextlib
import gc
import logging
import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Iterable, Iterator
from itertools import islice
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

from drivers.magnetometer_format import Decoder, Records
from drivers.nmea import Fix, NmeaDecoder, Report
from drivers.nmea_line import OtherReceiver
from drivers.ports import Chunk
from guidance.journal import records
from guidance.journal.reader import RECORDS
from guidance.sensing.sensor_input import GPS, MAGNETOMETER, SensorInput
from guidance.util.errors import DaemonFailed

LEAST_BYTES = 2**21  # of records: a shorter journal is not worth a process
_BATCH_CHUNKS = 200

_Decoded = tuple[Any, ...]  # what one chunk gave, in plain tuples because those are quick to pickle


def is_worth_decoding_ahead(folder: Path) -> bool:
    """Whether the journal is long, there is a second core, and no other thread makes it unsafe to fork."""
    path = folder / RECORDS
    is_long = path.exists() and path.stat().st_size >= LEAST_BYTES
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return is_long and cores > 1 and threading.active_count() == 1


@contextlib.contextmanager
def decoding_ahead(sensors: SensorInput, run_records: Iterable[records.Record]) -> Iterator[None]:
    """Have another process decode for `sensors`, which must then receive exactly the items of `run_records`.

    That process reads its own copy of the records. The state of `sensors` can no longer be saved.
    """
    ours, theirs = multiprocessing.Pipe(duplex=False)
    with theirs:
        pid = os.fork()
        if pid == 0:
            ours.close()
            _serve(theirs, _decode(sensors.nmea, sensors.magnetometer.decoder, run_records))
    try:
        decoded = _received(ours)
        sensors.nmea = _RemoteNmea(decoded)
        sensors.magnetometer.decoder = _RemoteMagnetometer(decoded)
        yield
    finally:
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        ours.close()


def _decode(nmea: NmeaDecoder, magnetometer: Decoder, run_records: Iterable[records.Record]) -> Iterator[_Decoded]:
    """Use the decoders as `SensorInput.receive` does."""
    for item in (record.item for record in run_records if isinstance(record, records.Received)):
        if not isinstance(item, Chunk):
            if item.port == MAGNETOMETER:
                magnetometer.restart()
        elif item.port == GPS:
            reports = [(tuple(fix), unix_s, offset_m) for fix, unix_s, offset_m in nmea.reports(item.data)]
            counts = nmea.sentences, nmea.rejected, nmea.unchecked
            yield reports, counts, nmea.talkers, nmea.other_receivers, nmea.lacks_declination
        else:
            yield *magnetometer.feed_records(item.data), magnetometer.rejected, magnetometer.complaint


def _serve(connection: Connection, decoded: Iterator[_Decoded]) -> NoReturn:
    """Send all that is decoded, and never return into the code that forked."""
    try:
        gc.disable()  # a collection would copy all the memory that is shared
        logging.disable()  # the replay itself warns of damaged records
        with contextlib.suppress(ConnectionError):
            while batch := list(islice(decoded, _BATCH_CHUNKS)):
                connection.send(batch)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)


def _received(connection: Connection) -> Iterator[_Decoded]:
    while True:
        try:
            batch = connection.recv()
        except (EOFError, OSError) as error:
            raise DaemonFailed("the process that decodes the journal has stopped; run the command again") from error
        yield from batch


class _Remote:
    """Stands for a decoder in the other process. It ignores the bytes that it is fed, since that one has had them."""

    def __init__(self, decoded: Iterator[_Decoded]) -> None:
        super().__init__()
        self._decoded = decoded

    def state(self) -> dict[str, Any]:
        raise RuntimeError("a decoder in another process cannot be saved")

    def restore(self, state: dict[str, Any]) -> None:
        raise RuntimeError("a decoder in another process cannot be restored")


class _RemoteNmea(_Remote, NmeaDecoder):
    talkers: tuple[str, ...] = ()
    other_receivers: list[OtherReceiver] = []  # noqa: RUF012
    lacks_declination: bool = False

    def prompt_reports(self, data: bytes) -> list[Report]:
        reports, counts, self.talkers, self.other_receivers, self.lacks_declination = next(self._decoded)
        self.sentences, self.rejected, self.unchecked = counts
        return [Report(Fix(*fix), unix_s, offset_m) for fix, unix_s, offset_m in reports]


class _RemoteMagnetometer(_Remote):
    rejected: int = 0
    complaint: str | None = None

    def feed(self, data: bytes) -> list[float]:
        return self.feed_records(data).usable_nt

    def feed_records(self, data: bytes) -> Records:
        fields_nt, garbled_at, self.rejected, self.complaint = next(self._decoded)
        return Records(fields_nt, garbled_at)

    def restart(self) -> None:
        """The other process has read the same change of the port."""
